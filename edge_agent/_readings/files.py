"""From files of readings, as people save them, to frames."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Frame, Indices
from edge_agent._types.grid import bus_and_phase

from .blocks import Block
from .body import Body
from .cadence import Cadence
from .cim_codes import IDENTIFIERS, Codes
from .cim_files import Document, on_all_channels
from .file_names import File, name_after_files
from .folders import PathLike, table_files
from .frames import Assembler
from .layout import FileOptions, find_layout
from .levels import is_live
from .misdated import blank_wrong_days, common_end_s, last_times_s, without_stray_start
from .names import Spelling
from .refusals import Allowance, NoReadings, Notes, check_meter_count, quoted
from .shapes import upright
from .stamps import DATE_ORDERS, parse_zone
from .tables import tables_in
from .times import Times
from .unpack import open_streams

_CHUNK_READINGS = 50_000
_CHUNK_READINGS_A_BLOCK = 2_000  # a file sorted by meter has a part of each chunk in every block
_MARK_READINGS = 1_000
_OUTLASTING_S = 20 * 3600  # a meter may go on so long after the others: less than a wrong date would
_LEVEL_SAMPLE = 200_000  # readings of a file
_OTHER_UNIT_RATIO = 50  # of a meter's levels in two files: more than a fault explains, less than kV against V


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
    where: Iterable[str] = (),
    reading_types: Iterable[str] = (),
    last_gasp_codes: Iterable[str] = (),
    feeder: str | None = None,
) -> Iterator[Frame]:
    """The frames of one feeder's files or folders (CSV, xlsx, Parquet or IEC 61968-9 XML), in time order.

    The options are needed only where an InputError asks for one. What was decided or left out
    is logged as warnings.
    """
    options = FileOptions(
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        time_column=time_column,
        meter_column=meter_column,
        voltage_columns=_listed(voltage_columns),
        where=_listed(where),
        reading_types=_listed(reading_types),
        last_gasp_codes=_listed(last_gasp_codes),
        feeder=feeder,
    )
    recording = Recording([paths] if isinstance(paths, str | os.PathLike) else paths, options, interval_s)
    for note in recording.notes:
        logging.getLogger("edge_agent").warning("%s", note)
    return iter(recording)


def _listed(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


class _InOrder(Assembler):
    """For readings in time order. A meter that speaks alone before the others end is not ahead of them."""

    def __init__(self, interval_s: float | None, end_s: float) -> None:
        super().__init__(interval_s)
        self._end_s = max(end_s, 0)

    def _binning(self, cadence: Cadence, last_closed: int) -> Any:
        stage = super()._binning(cadence, last_closed)
        stage.bins.vouched = cadence.slot(self._end_s)
        return stage


class Recording:
    """One feeder's readings, all read and checked. Iterating gives its frames.

    Channels are spelt as in `model_meters`, where those have them.
    """

    def __init__(
        self,
        paths: Iterable[PathLike],
        options: FileOptions,
        interval_s: float | None = None,
        model_meters: Sequence[str] = (),
    ) -> None:
        self.notes: list[str] = []  # what was decided or left out
        self.progress = 0.0
        self._interval_s = interval_s
        self._assembler = Assembler(interval_s)
        files = table_files(paths)
        try:
            self._blocks, self.meters = _merge_names(*self._read(files, options), model_meters)
        except MemoryError:
            self._blocks = []  # the readings are let go only when this clause ends
        if not self._blocks:
            raise InputError("the readings do not fit in memory; export a shorter span, or one feeder")
        check_meter_count("the export", self.meters)
        if len({bus_and_phase(meter)[0] for meter in self.meters}) == 1:
            self.notes.append(f"all readings are of one meter ({quoted(self.meters)}); is a column of meters missing?")
        if empty := _empty_columns(self._blocks, self.meters):
            self.notes.append(f"not watched, for want of any reading: {quoted(empty)}")
        _check_units(self._blocks)
        self._blocks = without_stray_start(self._blocks, self.meters, self.notes)
        last_s = last_times_s(self._blocks, len(self.meters))
        blank_wrong_days(self._blocks, self.meters, last_s, self.notes)
        self._end_s = common_end_s(last_s)

    @property
    def counts(self) -> dict[str, int]:
        """Readings by what became of them, so far."""
        return self._assembler.counts

    @property
    def interval_s(self) -> float | None:
        return self._assembler.interval_s

    def __iter__(self) -> Iterator[Frame]:
        self._assembler = assembler = _InOrder(self._interval_s, self._end_s + _OUTLASTING_S)
        blocks = self._blocks
        marks_s = np.concatenate(
            [block.times_s[:: _MARK_READINGS // block.volts.shape[1] + 1].copy() for block in blocks]
        )
        chunk_readings = max(_CHUNK_READINGS, _CHUNK_READINGS_A_BLOCK * len(blocks))
        chunks = sum(block.volts.size for block in blocks) // chunk_readings + 1
        borders_s = [*np.unique(np.sort(marks_s)[:: len(marks_s) // chunks + 1]), np.inf]
        for done, span_s in enumerate(pairwise(borders_s)):
            pieces = [b.readings(span_s) for b in blocks if b.stamps_s[0] < span_s[1] and b.stamps_s[-1] >= span_s[0]]
            times, codes, volts = _in_time_order(pieces)
            self.progress = done / (len(borders_s) - 1)
            yield from assembler.add_many(times, self.meters, codes, volts)
        self.progress = 1.0
        yield from assembler.finish()

    def _read(self, files: list[Path], options: FileOptions) -> tuple[list[Block], list[Block]]:
        """The blocks of voltages, and those of last gasps."""
        if options.date_order not in (None, *DATE_ORDERS) or options.decimal not in (None, ".", ","):
            raise InputError(f'the date order is one of {", ".join(DATE_ORDERS)}, and the decimal mark "." or ","')
        notes, room = Notes(), Allowance()
        times = Times(options.date_order, parse_zone(options.timezone) if options.timezone else None, notes)
        bodies, documents, refusals = [], [], []

        @contextmanager
        def skipping() -> Iterator[None]:
            try:
                yield
            except NoReadings as refusal:
                refusals.append(str(refusal))

        for stream in (stream for file in files for stream in open_streams(file)):
            if stream.format == "xml":
                with skipping():
                    documents.append(Document(stream, _codes(options), options.encoding, times, room, notes))
                continue
            for pieces in tables_in(stream, options.encoding):
                for first, rest in upright(pieces, self._interval_s):
                    with skipping():
                        bodies.append(Body(find_layout(first, options), rest, options.feeder, times, room, notes))
        bodies = _of_feeder(bodies, options.feeder)
        tables: dict[Body, list[Block]] = {}
        for body in bodies:
            with skipping():
                tables[body] = body.blocks()
        trusted: set[str] = set()
        for body in sorted(tables, key=lambda body: min(block.stamps_s[0] for block in tables[body])):
            with skipping():
                tables[body] = body.voltages_only(tables.pop(body), trusted)
        blocks = name_after_files(
            [File(body.stem, tables[body], body.phases) for body in bodies if body in tables], notes
        )
        blocks += [block for document in documents for block in document.voltages()]
        if not blocks:
            raise NoReadings(refusals[-1] if refusals else "there are no voltages; name the files of readings too")
        self.notes += notes.lines() + [f"skipped: {refusal}" for refusal in refusals]
        return blocks, [block for document in documents for block in document.last_gasps()]


def _of_feeder(bodies: list[Body], feeder: str | None) -> list[Body]:
    """Each file has seen only its own column of feeders."""
    feeders = {name for body in bodies for name in body.feeders}
    if len(feeders) > 1 and feeder not in feeders:
        raise InputError(f"the files hold the feeders {quoted(sorted(feeders))}; choose one with --feeder")
    return [body for body in bodies if len(feeders) < 2 or not body.feeders or feeder in body.feeders]


def _in_time_order(pieces: list[tuple[Floats, Indices, Floats]]) -> tuple[Floats, Indices, Floats]:
    """The times, codes and voltages of pieces that are each in order."""
    if len(pieces) == 1:
        return pieces[0]
    times_s, codes, volts = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(times_s, kind="stable")
    return times_s[order], codes[order], volts[order]


def _codes(options: FileOptions) -> Codes:
    identifier = options.meter_column if options.meter_column in IDENTIFIERS else IDENTIFIERS[0]
    return Codes(reading_types=options.reading_types, last_gasp_codes=options.last_gasp_codes, identifier=identifier)


def _merge_names(
    blocks: list[Block], gasps: list[Block], model_meters: Sequence[str]
) -> tuple[list[Block], tuple[str, ...]]:
    """Number the meters of all blocks together. Last gasps go first, to win over a reading at their time."""
    used = dict.fromkeys(block.names[code] for block in blocks for code in block.used_codes())
    spelling = Spelling(model_meters, used)
    index: dict[str, int] = {}

    def numbered(block: Block) -> Block:
        codes = np.zeros(len(block.names), np.intp)
        for code in block.used_codes():
            codes[code] = index.setdefault(spelling.of(block.names[code]), len(index))
        return replace(block, codes=codes[block.codes])

    blocks = [numbered(block) for block in blocks]
    blocks[:0] = [numbered(on_all_channels(block, spelling)) for block in gasps]
    names = list(index)
    return [replace(block, names=names) for block in blocks], tuple(names)


def _empty_columns(blocks: list[Block], meters: Sequence[str]) -> list[str]:
    """The meters that head a column of a wide table, and have no value in any file."""
    heading = {code for block in blocks if len(block.codes) == 1 for code in block.codes[0].tolist()}
    for block in blocks:
        if heading:
            heading.difference_update(block.codes[:, (block.volts >= 0).any(axis=0)].ravel().tolist())
    return [meters[code] for code in sorted(heading)]


def _check_units(blocks: list[Block]) -> None:
    """Any unit will do for a meter, but not one in this file and another in that."""
    levels: dict[int, tuple[float, str]] = {}
    files = [list(group) for _, group in groupby(blocks, lambda block: block.origin)]
    for file in files if len(files) > 1 else ():
        block, step = file[0], sum(block.volts.size for block in file) // _LEVEL_SAMPLE + 1
        codes = np.concatenate([block.codes[block.series[::step]].ravel() for block in file])
        volts = np.concatenate([block.volts[::step].ravel() for block in file])
        live = is_live(volts)
        order = np.lexsort((volts[live], codes[live]))
        meters, starts, counts = np.unique(codes[live][order], return_index=True, return_counts=True)
        for meter, level in zip(meters.tolist(), volts[live][order][starts + counts // 2].tolist(), strict=True):
            first, origin = levels.setdefault(meter, (level, block.origin))
            if not 1 / _OTHER_UNIT_RATIO < level / first < _OTHER_UNIT_RATIO:
                raise InputError(
                    f"{block.names[meter]} reads about {first:g} in {origin} but {level:g} in {block.origin}; "
                    'use one unit, or state kilovolts in the header, as in "voltage (kV)"'
                )
