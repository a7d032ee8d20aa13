"""From files of readings, as people save them, to frames."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, Literal

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Frame, Indices
from edge_agent._types.grid import bus_and_phase

from ..columns.layout import FileOptions
from ..formats.folders import PathLike, table_files
from ..framing.cadence import Cadence
from ..framing.frames import Assembler
from ..gathering.blocks import ReadingBlock
from ..gathering.misdated import blank_wrong_days, common_end_s, last_times_s, without_stray_start
from ..notation.levels import is_live
from ..refusals import quoted
from .export import Export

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
    power: PathLike | Iterable[PathLike] | bool = True,
    power_columns: Iterable[str] = (),
) -> Iterator[Frame]:
    """The frames of one feeder's files or folders (CSV, xlsx, Parquet or IEC 61968-9 XML), in time order.

    `power` names files of the meters' power. True takes only what is among the readings, and False none.
    The other options are needed only where an InputError asks for one. What was decided or left out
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
        power_columns=_listed(power_columns),
        no_power=power is False,
    )
    power_paths = () if isinstance(power, bool) or power is None else _paths(power)
    recording = Recording(_paths(paths), options, interval_s, power_paths=power_paths)
    for note in recording.notes:
        logging.getLogger("edge_agent").warning("%s", note)
    return iter(recording)


def _paths(paths: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _listed(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


class _InOrder(Assembler):
    """For readings in time order. A meter that speaks alone before the others end is not ahead of them."""

    def __init__(self, interval_s: float | None, end_s: float) -> None:
        super().__init__(interval_s)
        self._end_s = max(end_s, 0)
        self._cadences: list[tuple[float, Cadence]] = []  # each holds for the frames after its time

    def cadence_of(self, frame: Frame) -> Cadence:
        return next(cadence for after_s, cadence in reversed(self._cadences) if frame.time_s > after_s)

    def _binning(self, cadence: Cadence, last_closed: int) -> Any:
        stage = super()._binning(cadence, last_closed)
        stage.bins.vouched = cadence.slot(self._end_s)
        self._cadences.append((self.time_s or -np.inf, cadence))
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
        power_paths: Sequence[PathLike] = (),
    ) -> None:
        self.notes: list[str] = []  # what was decided or left out
        self.progress = 0.0
        self._interval_s = interval_s
        self._assembler = Assembler(interval_s)
        files, power_files = table_files(paths), table_files(power_paths) if power_paths else []
        try:
            export = Export(files, power_files, options, interval_s, model_meters)
            self._blocks, self.meters, self._powers = export.blocks, export.meters, export.powers
            self.notes += export.notes
        except MemoryError:
            self._blocks = []  # the readings are let go only when this clause ends
        if not self._blocks:
            raise InputError("the readings do not fit in memory; export a shorter span, or one feeder")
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
        if powers := self._powers:
            return (powers.added_to(frame, assembler.cadence_of(frame)) for frame in self._frames(assembler))
        return self._frames(assembler)

    def _frames(self, assembler: Assembler) -> Iterator[Frame]:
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


def _in_time_order(pieces: list[tuple[Floats, Indices, Floats]]) -> tuple[Floats, Indices, Floats]:
    """The times, codes and voltages of pieces that are each in order."""
    if len(pieces) == 1:
        return pieces[0]
    times_s, codes, volts = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(times_s, kind="stable")
    return times_s[order], codes[order], volts[order]


def _empty_columns(blocks: list[ReadingBlock], meters: Sequence[str]) -> list[str]:
    """The meters that head a column of a wide table, and have no value in any file."""
    heading = {code for block in blocks if len(block.codes) == 1 for code in block.codes[0].tolist()}
    for block in blocks:
        if heading:
            heading.difference_update(block.codes[:, (block.volts >= 0).any(axis=0)].ravel().tolist())
    return [meters[code] for code in sorted(heading)]


def _check_units(blocks: list[ReadingBlock]) -> None:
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
