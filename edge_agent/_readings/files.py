"""From files of readings, as people save them, to frames."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Frame
from edge_agent._types.grid import bus_and_phase

from .blocks import Block, Body
from .frames import MAX_METERS, Assembler
from .layout import FileOptions, NoReadings, find_layout, quoted
from .stamps import DATE_ORDERS, parse_zone, proven_date_order
from .tables import is_table_file, open_tables, stem

LINE_LIST_STEM = "lines"
_CHUNK_READINGS = 50_000
_STRAY_GAP_S = 30 * 86400

PathLike = str | os.PathLike[str]


def read_frames(
    paths: PathLike | Iterable[PathLike],
    *,
    interval_s: float | None = None,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    time_column: str | None = None,
    meter_column: str | None = None,
    voltage_columns: Iterable[str] = (),
    feeder: str | None = None,
) -> Iterator[Frame]:
    """The frames of one feeder's files or folders (CSV, xlsx or Parquet), in time order.

    The options are needed only where an InputError asks for one. Rows and columns that are left out
    are logged as warnings.
    """
    options = FileOptions(
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        time_column=time_column,
        meter_column=meter_column,
        voltage_columns=[voltage_columns] if isinstance(voltage_columns, str) else list(voltage_columns),
        feeder=feeder,
    )
    recording = Recording([paths] if isinstance(paths, str | os.PathLike) else paths, options, interval_s)
    for note in recording.notes:
        logging.getLogger("edge_agent").warning("%s", note)
    return iter(recording)


class Recording:
    """One feeder's readings, read whole and checked. Iterating gives its frames."""

    def __init__(self, paths: Iterable[PathLike], options: FileOptions, interval_s: float | None = None) -> None:
        self.notes: list[str] = []  # what was left out or assumed
        self.progress = 0.0
        self._interval_s = interval_s
        self._assembler = Assembler(interval_s)
        self._blocks, self.meters = _merge_names(self._read(table_files(paths), options))
        if len(self.meters) > MAX_METERS:
            raise InputError(
                f"there are {len(self.meters):,} meters, such as {quoted(self.meters, 3)}, and a feeder may have "
                f"{MAX_METERS:,}; split the data by feeder, or check --meter-column"
            )
        if len({bus_and_phase(meter)[0] for meter in self.meters}) == 1:
            self.notes.append(f"all readings are of one meter ({quoted(self.meters)}); is a column of meters missing?")
        if empty := _empty_columns(self._blocks, self.meters):
            self.notes.append(f"not watched, for want of any reading: {quoted(empty)}")
        _check_units(self._blocks)
        self._drop_stray_start()

    @property
    def counts(self) -> dict[str, int]:
        """Readings by what became of them, so far."""
        return self._assembler.counts

    @property
    def interval_s(self) -> float | None:
        return self._assembler.interval_s

    def __iter__(self) -> Iterator[Frame]:
        self._assembler = assembler = Assembler(self._interval_s)
        times_s = np.sort(np.concatenate([block.times_s for block in self._blocks]), kind="stable")
        chunks = sum(block.volts.size for block in self._blocks) // _CHUNK_READINGS + 1
        borders_s = [*np.unique(times_s[:: len(times_s) // chunks + 1]), np.inf]
        for done, span_s in enumerate(pairwise(borders_s)):
            pieces = [_readings(block, span_s) for block in self._blocks]
            times, codes, volts = (np.concatenate(column) for column in zip(*pieces, strict=True))
            order = np.argsort(times, kind="stable") if len(pieces) > 1 else slice(None)
            self.progress = done / (len(borders_s) - 1)
            yield from assembler.add_many(times[order], self.meters, codes[order], volts[order])
        self.progress = 1.0
        yield from assembler.finish()

    def _read(self, files: list[Path], options: FileOptions) -> list[Block]:
        if options.date_order not in (None, *DATE_ORDERS) or options.decimal not in (None, ".", ","):
            raise InputError(f'the date order is one of {", ".join(DATE_ORDERS)}, and the decimal mark "." or ","')
        zone = parse_zone(options.timezone) if options.timezone else None
        bodies, blocks, refusals = [], [], []
        for table in (table for file in files for table in open_tables(file, options.encoding)):
            try:
                bodies.append(Body(find_layout(table, options), self.notes))
            except NoReadings as refusal:
                refusals.append(refusal)
        # One file's dates may settle the order for all.
        order = options.date_order or proven_date_order(date for body in bodies for date in body.dates)
        for body in bodies:
            try:
                blocks.append(_sorted(body.block(order, zone, options.feeder)))
            except NoReadings as refusal:
                refusals.append(refusal)
        if not blocks:
            raise refusals[-1]
        self.notes += [f"skipped: {refusal}" for refusal in refusals]
        return blocks

    def _drop_stray_start(self) -> None:
        """Sorting puts a meter whose clock is years behind before all others, where it would start the learning."""
        first_s = np.full(len(self.meters), np.inf)
        for block in self._blocks:
            of_series_s = np.full(len(block.codes), np.inf)
            np.minimum.at(of_series_s, block.series, block.times_s)
            np.minimum.at(first_s, block.codes, of_series_s[:, np.newaxis])
        start_s = np.sort(first_s)[min(3, (len(first_s) - 1) // 2)]  # a device has up to three phases
        before_s = np.unique(np.concatenate([[start_s], *(b.times_s[b.times_s < start_s] for b in self._blocks)]))
        if (gaps := np.flatnonzero(np.diff(before_s) > _STRAY_GAP_S)).size:
            start_s = before_s[gaps[-1] + 1]
            strays = [self.meters[meter] for meter in np.flatnonzero(first_s < start_s)]
            self.notes.append(f"left out: readings of {quoted(strays)} stamped over a month before all others")
            self._blocks = [_rows(block, block.times_s >= start_s) for block in self._blocks]


def table_files(paths: Iterable[PathLike]) -> list[Path]:
    """A folder stands for the tables in it, but for its line list."""
    files = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        inside = [
            file for file in sorted(path.iterdir()) if is_table_file(file) and stem(file).lower() != LINE_LIST_STEM
        ]
        if not inside:
            raise InputError(f"{path} holds no CSV, xlsx or Parquet file of readings")
        files += inside
    if not files:
        raise InputError("name at least one file of readings")
    return files


def _rows(block: Block, rows: np.ndarray) -> Block:
    return replace(block, times_s=block.times_s[rows], series=block.series[rows], volts=block.volts[rows])


def _sorted(block: Block) -> Block:
    return _rows(block, np.argsort(block.times_s, kind="stable")) if np.any(np.diff(block.times_s) < 0) else block


def _readings(block: Block, span_s: tuple[float, float]) -> tuple[Floats, np.ndarray, Floats]:
    rows = slice(*np.searchsorted(block.times_s, span_s))
    times_s = np.repeat(block.times_s[rows], block.volts.shape[1])
    return times_s, block.codes[block.series[rows]].ravel(), block.volts[rows].ravel()


def _merge_names(blocks: list[Block]) -> tuple[list[Block], tuple[str, ...]]:
    """Number the meters of all blocks together. Names that differ only in case are one meter."""
    index: dict[str, int] = {}
    names: list[str] = []
    merged = []
    for block in blocks:
        codes = np.zeros(len(block.names), np.intp)
        for code in block.used_codes():
            codes[code] = index.setdefault(block.names[code].casefold(), len(index))
            if len(index) > len(names):
                names.append(block.names[code])
        merged.append(replace(block, codes=codes[block.codes]))
    return [replace(block, names=names) for block in merged], tuple(names)


def _empty_columns(blocks: list[Block], meters: Sequence[str]) -> list[str]:
    """The meters that head a column of a wide table, and have no value in any file."""
    heading = {code for block in blocks if len(block.codes) == 1 for code in block.codes[0].tolist()}
    for block in blocks:
        heading.difference_update(block.codes[:, (block.volts >= 0).any(axis=0)].ravel().tolist())
    return [meters[code] for code in sorted(heading)]


def _check_units(blocks: list[Block]) -> None:
    """Any unit will do for a meter, but not one in this file and another in that."""
    levels: dict[int, tuple[float, str]] = {}
    for block in blocks if len(blocks) > 1 else ():
        step = block.volts.size // 200_000 + 1
        codes, volts = block.codes[block.series[::step]].ravel(), block.volts[::step].ravel()
        live = (volts > 0) & (volts != 6553.5)
        order = np.lexsort((volts[live], codes[live]))
        meters, starts, counts = np.unique(codes[live][order], return_index=True, return_counts=True)
        for meter, level in zip(meters.tolist(), volts[live][order][starts + counts // 2].tolist(), strict=True):
            first, origin = levels.setdefault(meter, (level, block.origin))
            if not 1 / 50 < level / first < 50:
                raise InputError(
                    f"{block.names[meter]} reads about {first:g} in {origin} but {level:g} in {block.origin}; "
                    'use one unit, or state kilovolts in the header, as in "voltage (kV)"'
                )
