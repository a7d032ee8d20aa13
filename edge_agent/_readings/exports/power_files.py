"""Collects a feeder's power from all its files. Only those that the user names as power may refuse to be read."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.events import iso_time
from edge_agent._types.grid import bus_and_phase

from ..columns.layout import FileOptions, Layout, Sample
from ..columns.shapes import upright
from ..formats.cim import Reader
from ..formats.tables import Table, tables_in
from ..formats.unpack import Stream, open_streams
from ..gathering.blocks import ReadingBlock
from ..gathering.times import Times
from ..notation.names import Meters
from ..notation.stamps import parse_zone
from ..power.layout import roles_without_voltage
from ..power.powers import Powers
from ..power.tables import PowerTable
from ..power.tracks import PowerSource, Track
from ..refusals import Allowance, NoReadings, Notes, quoted
from .cim_files import PowerDocument, voltage_logs

_UNCONNECTED = 0.1  # of a meter's highest voltage: a phase that is not in use may read a few volts


class PowerFiles:
    def __init__(self, options: FileOptions, interval_s: float | None) -> None:
        self._options, self._interval_s = options, interval_s
        self._notes, self._room = Notes(), Allowance()
        self._times = Times(options.date_order, parse_zone(options.timezone) if options.timezone else None, self._notes)
        self._sources: list[PowerSource] = []
        self._named: list[Path] = []
        self._problems: list[str] = []
        self._taken: set[tuple[str, str]] = set()  # origins and labels
        self.feeders: set[str] = set()  # that the tables name, be they of voltage or of power
        self.notes: list[str] = []

    def beside(self, layout: Layout, sample: Sample) -> PowerTable | None:
        """For a table of voltages that may have power too."""
        table = PowerTable(layout, sample, self._options, False, self._times, self._room, self._notes)
        table.close()
        self._sources += [table] * table.has_columns
        return table if table.has_columns else None

    def document(self, origin: str, is_of_power: bool = False) -> PowerDocument:
        self._sources.append(document := PowerDocument(origin, is_of_power, self._times, self._room, self._notes))
        return document

    def add_table(self, first: Table, rest: Iterator[Table], meters: Meters | None = None) -> None:
        """One without voltages. It is known to be of power if it comes after them, with their meters."""
        layout, sample = roles_without_voltage(first, self._options, meters)
        table = PowerTable(layout, sample, self._options, meters is not None, self._times, self._room, self._notes)
        del sample  # of a wide table it is large
        table.read(rest)
        self.feeders |= table.feeders
        self._sources.append(table)

    def add_files(self, files: Iterable[Path], meters: Meters, is_named: bool) -> None:
        """Whose values are power, whether or not they say so."""
        refusals: list[str] = []
        tables = len(self._sources)
        for file in files:
            self._named += [file] * is_named
            try:
                for stream in open_streams(file):
                    refusals += self._add_stream(stream, meters)
            except InputError as error:
                if is_named:
                    raise
                refusals.append(str(error))
        if is_named and refusals and len(self._sources) == tables:
            raise NoReadings(refusals[-1].replace("and voltages", "and powers"))
        self.notes += [f"skipped: {refusal}" for refusal in refusals]

    def powers(
        self, voltages: list[ReadingBlock], names: Sequence[str], own: Mapping[PowerSource | None, str]
    ) -> Powers | None:
        """`own` has the meter of each table that is named after its file."""
        self._problems += [table.problem for table in self._sources if table.problem]
        tables = [table for table in self._sources if table.has_readings and self._is_of_feeder(table)]
        powers = None
        if tables:
            channels, level_v = _live_channels(voltages, names)
            span_s = min(b.stamps_s[0] for b in voltages), max(b.stamps_s[-1] for b in voltages)
            powers = Powers(self._tracks(tables, Meters(names), own, span_s), channels, level_v)
            self._problems += powers.left_out
            self._taken = {(track.origin, track.label) for track in powers.tracks if powers}
        strangers = sorted({name for table in tables for name in table.strangers} - {""})
        if self._named and not powers:
            raise InputError(f"{self._named[0]} gives no power: {self._why_none(strangers, names)}")
        if self._options.power_columns and not powers and not self._options.no_power:
            why = self._problems[0] if self._problems else "no column or row of numbers has such a name"
            raise InputError(f"--power-column {quoted(self._options.power_columns)} gives no power: {why}")
        self.notes += powers.notes + self._notes.lines() if powers else []
        self.notes += [f"power is left out: {problem}" for problem in dict.fromkeys(self._problems)]
        if strangers and (powers or any(table.is_of_power for table in tables)):
            self.notes.append(f"power is left out: no voltage is of {quoted(strangers, 3)}")
        return powers or None

    def columns_taken(self, table: PowerTable | None) -> list[int]:
        """Those that the notes on power account for."""
        labels = table.labels.items() if table else ()
        return [column for column, own in labels if table and any((table.origin, each) in self._taken for each in own)]

    def is_about_power(self, refusal: str) -> bool:
        """Whether it is that of a table which has no voltages, but gave power."""
        return refusal.startswith(tuple(origin + mark for origin, _ in self._taken for mark in " :"))

    def _is_of_feeder(self, source: PowerSource) -> bool:
        """Each table has seen only its own column of feeders."""
        own = source.feeders if isinstance(source, PowerTable) else set()
        return not own or self._options.feeder in own or len(self.feeders) < 2

    def _add_stream(self, stream: Stream, meters: Meters) -> Iterator[str]:
        """Gives the refusals of the tables in it that are about something else."""
        if stream.format == "xml":
            reader, document = Reader(self._options.codes, with_flows=True), self.document(stream.origin, True)
            deque(voltage_logs(stream, reader, self._options.encoding, document), maxlen=0)
            document.others.update(reader.taken, reader.other_readings)
            return
        for pieces in tables_in(stream, self._options.encoding):
            for first, rest in upright(pieces, self._interval_s):
                try:
                    self.add_table(first, rest, meters)
                except NoReadings as refusal:
                    yield str(refusal)

    def _tracks(
        self,
        tables: list[PowerSource],
        meters: Meters,
        own: Mapping[PowerSource | None, str],
        span_s: tuple[float, float],
    ) -> list[Track]:
        """A meter's power comes from the files of power if they have it."""
        tracks: dict[bool, list[Track]] = {True: [], False: []}
        for table in tables:
            try:
                tracks[table.is_of_power] += table.tracks(meters, own.get(table, ""))
            except InputError as error:
                if self._named and table.is_of_power:
                    raise
                self._problems.append(str(error))
        for found in filter(None, tracks.values()):
            start_s, end_s = min(track.times_s[0] for track in found), max(track.times_s[-1] for track in found)
            if start_s > span_s[1] or end_s < span_s[0]:
                self._problems.append(
                    f"that of {found[0].origin} runs from {iso_time(start_s)} to {iso_time(end_s)}, and the voltages "
                    f"from {iso_time(span_s[0])} to {iso_time(span_s[1])}; export the same span"
                )
                found.clear()
        given = {track.meter for track in tracks[True]}
        if self._named and not given:
            return []
        return tracks[True] + [track for track in tracks[False] if track.meter not in given]

    def _why_none(self, strangers: list[str], names: Sequence[str]) -> str:
        if self._problems:
            return self._problems[0]
        if others := sorted({name for each in self._sources if each.is_of_power for name in each.others}):
            return f"it has only {quoted(others)}; name the power with --power-column"
        if strangers:
            meters = list(dict.fromkeys(bus_and_phase(name)[0] for name in names))
            return f"it is of {quoted(strangers, 3)}, and the voltages are of {quoted(meters, 3)}; use the same names"
        return "it has no two readings of active power, energy or current for any channel that has a voltage"


def _live_channels(blocks: list[ReadingBlock], names: Sequence[str]) -> tuple[list[str], float]:
    """And their typical voltage. A meter of one phase may have empty columns for the others."""
    levels = np.zeros(len(names))
    for block in blocks:
        if not levels[block.used_codes()].all():
            of_series = np.zeros(block.codes.shape)
            if len(of_series) == 1:
                of_series[0] = np.fmax.reduce(block.volts, axis=0, initial=0)
            else:
                for column, volts in enumerate(block.volts.T):
                    np.maximum.at(of_series[:, column], block.series, np.nan_to_num(volts))
            np.maximum.at(levels, block.codes, of_series)
    meter_of = np.unique([bus_and_phase(name)[0] for name in names], return_inverse=True)[1]
    highest = np.zeros(len(names))
    np.maximum.at(highest, meter_of, levels)
    live = levels > _UNCONNECTED * highest[meter_of]
    return [names[code] for code in np.flatnonzero(live).tolist()], float(np.sort(levels)[-1 - live.sum() // 2])
