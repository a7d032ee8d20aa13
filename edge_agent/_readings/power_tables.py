"""Gathers the powers, energies and currents of a table, be it one of their own or that of the voltages."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from edge_agent._types.frame import Indices
from edge_agent._types.grid import PHASES

from .channels import is_value
from .flows import NET, UNITS, Flow, describes_flows, flow_of, is_only_flow, may_name_flow
from .gather import Gatherer
from .header import find_head
from .headings import words
from .layout import FileOptions, Layout, Sample, find_decimal_mark, find_roles
from .names import Meters
from .numbers import split_number
from .quality import HEADING, judged_by
from .quantities import Channel, voltage_channel
from .refusals import Allowance, NoReadings, Notes, quoted
from .rows import Rows, split_pieces
from .series import Series
from .tables import Table
from .times import Piece, Times
from .tracks import PowerSource, Track, by_series

_NO_VALUE = (-999, -9999, -99999, -32768, -32767)
_MOST = 1e15
_WAY = re.compile(r"(flow )?direction|flow|tariff?")


class _Series(Series):
    """Keeps whatever may be a flow. Which it is, and whose, is settled once the meters are known."""

    def __init__(self, layout: Layout, feeder: str | None, said: list[bool], chosen: list[str]) -> None:
        super().__init__(layout, feeder)
        self._said, self._chosen = said, chosen

    def says_flow(self, cell: str) -> bool:
        return may_name_flow(cell) or _is_chosen(cell, self._chosen)

    def _decide(self) -> None:
        layout, labels = self._layout, list(self._numbers)
        places = [place for place, column in enumerate(self.columns) if column != layout.labels.get("phase")]
        says = np.array([any(self.says_flow(cells[place]) for place in places) for cells in labels])
        scales = [channel.volts_per_unit for channel in layout.channels.values()]
        self.scales = np.where(says[:, np.newaxis] | self._said, scales, math.nan)
        meter = self.columns.index(layout.labels["meter"]) if "meter" in layout.labels else None
        self.names = [layout.table.stem if meter is None else cells[meter] for cells in labels for _ in scales]


class PowerTable(Gatherer, PowerSource):
    QUANTITY = "power"
    UNITS = {"": 1.0} | {unit: scale for unit, (_, _, scale) in UNITS.items()}

    def __init__(
        self,
        layout: Layout,
        sample: Sample,
        options: FileOptions,
        is_of_power: bool,
        times: Times,
        room: Allowance,
        notes: Notes,
    ) -> None:
        PowerSource.__init__(self, layout.table.origin, is_of_power)
        self._chosen = [name.casefold() for name in options.power_columns]
        self._is_wide = layout.is_wide if layout.channels else None
        self._cell_units: dict[int, str] = {}
        layout = self._own_layout(layout, sample, options)
        self._said = [is_of_power or self._says_flow(layout, column) for column in layout.channels]
        self._flows = _Series(layout, options.feeder, self._said, self._chosen)
        Gatherer.__init__(self, layout, self._flows, times, room, notes)
        self.labels: dict[int, set[str]] = {}  # of the tracks from each column

    @property
    def has_columns(self) -> bool:
        return bool(self._layout.channels)

    @property
    def has_readings(self) -> bool:
        return bool(self._pieces) and not self.problem

    def read(self, rest: Iterator[Table]) -> None:
        layout = self._layout
        if not layout.channels:
            raise NoReadings(f"{self.origin} has no power among {quoted(layout.header)}; name it with --power-column")
        for rows in split_pieces(layout.table.part(layout.start), rest, layout.decimal, *self._columns):
            self._add(rows)
        self.close()
        if not self._pieces:
            raise NoReadings(f"{self.origin} has no row with a time, a meter and a power")

    def offer(self, rows: Rows) -> None:
        """A piece of the voltages' table."""
        cells = (cell for column in self._flows.columns if column in rows.words for cell in rows.words[column].texts)
        if not self.problem and (any(self._said) or any(map(self._flows.says_flow, cells))):
            with self.giving_up():
                self._add(Rows(rows.piece, self._layout.decimal, *self._columns))

    def close(self) -> None:
        """Lets go of the first piece."""
        self._layout.table = replace(self._layout.table, data=b"")

    def tracks(self, meters: Meters, own_meter: str = "") -> Iterator[Track]:
        layout, names = self._layout, self._series.names
        codes = np.arange(len(names)).reshape(self._series.scales.shape)
        blocks = list(self._times.blocks(self.origin, self._pieces, codes, names))
        cells = {column: words.texts for column, words in self._series.labels().items()}
        of_file = None
        if "meter" not in layout.labels and not self._is_wide:
            of_file = (own_meter, "") if own_meter else meters.of_file(self.origin, self.stem)
            headings = [layout.header[column] for column in layout.channels]
            if not own_meter and any(meters.split(each) and not is_only_flow(each) for each in headings):
                of_file = None
        for series, times_s, values in by_series(blocks):
            said = {column: texts[series] for column, texts in cells.items()}
            for place, column in enumerate(layout.channels):
                if math.isnan(self._series.scales[series, place]) or np.isnan(values[:, place]).all():
                    continue
                if found := self._meaning(column, said, meters, of_file):
                    self.labels.setdefault(column, set()).add(found[0])
                    yield Track(self.origin, *found, times_s, values[:, place])

    def _meaning(
        self, column: int, cells: dict[int, str], meters: Meters, of_file: tuple[str, str] | None
    ) -> tuple[str, str, Flow] | None:
        """The label, the meter and the flow."""
        layout, heading = self._layout, self._layout.header[column]
        label = {role: cells[each] for role, each in layout.labels.items() if each in cells}
        is_wide = "meter" not in label and not of_file
        name = heading if is_wide else label.get("meter", "")
        if not (found := of_file or meters.split(name)):
            self.strangers.add(name)
            return None
        meter, rest = found
        parts = [cells[each] for each in layout.quantities]
        parts += [heading] * (not is_wide and (may_name_flow(heading) or not is_value(heading, of_rows=True)))
        text = " ".join(filter(None, [rest, *parts]))
        phase = f" phase {label['phase']}" if label.get("phase") else ""
        flow = flow_of(text + phase, self._cell_units.get(column) or label.get("unit", ""))
        is_chosen = any(_is_chosen(each, self._chosen) for each in (heading, name, *parts))
        if is_chosen:
            flow = (flow or Flow())._replace(doubt=-1)
        elif flow and rest and not flow.quantity and flow.direction == NET and not _is_phase(rest):
            self.strangers.add(name)  # m1_2 is not m1
            return None
        elif not flow or self._chosen or not self._is_clear(flow):
            self.others.update([text] * bool(text))
            return None
        if column in self._cell_units:
            flow = flow._replace(scale=1.0)
        shown = "" if _is_phase(text) else text
        return " ".join(filter(None, (shown, label.get("unit")))), meter, flow

    def _is_clear(self, flow: Flow) -> bool:
        is_said = bool(flow.quantity or flow.direction) and (flow.doubt <= 1 or flow.scale is not None)
        return self.is_of_power or is_said

    def _says_flow(self, layout: Layout, column: int) -> bool:
        heading = layout.header[column]
        is_named = may_name_flow(heading) or _is_chosen(heading, self._chosen)
        return is_named or (column in self._cell_units and not is_value(heading, of_rows=True))

    def _own_layout(self, layout: Layout, sample: Sample, options: FileOptions) -> Layout:
        head, header, taken = sample.head, layout.header, set(layout.word_columns)
        quantities = [c for c in sample.texts if c not in taken and describes_flows(header[c], head.columns[c])]
        quantities += [c for c in sample.numeric if c not in taken and _WAY.fullmatch(words(header[c]))]
        taken.update(quantities)
        quantities += [c for c in layout.quantities if c not in sample.texts or _may_tell(head.columns[c], header[c])]
        of_rows = bool(quantities or {"meter", "unit"} & layout.labels.keys())
        channels = {}
        for column in (column for column in sample.numeric if column not in taken):
            heading, scale = header[column], 1.0
            if column not in layout.channels or not layout.is_wide:
                numbers = (split_number(cell, ".") for cell in head.columns[column] if cell[-1].isalpha())
                for unit, _ in Counter(number[1] for number in numbers if number and number[1] in UNITS).most_common(1):
                    self._cell_units[column], scale = unit, UNITS[unit][2]
            is_said = self._says_flow(layout, column)
            if column in layout.channels:  # only its values may yet show that it is no voltage
                is_said = is_said and layout.is_wide and " " in words(heading) and flow_of(heading) is not None
            if (self.is_of_power and heading) or is_said or (of_rows and is_value(heading, of_rows=True)):
                channels[column] = Channel("", "", scale)
        # What picks out the voltages' rows would leave none of power.
        choosing = {*quantities, layout.labels.get("unit"), layout.labels.get("meter")} if layout.channels else set()
        wanted = {column: patterns for column, patterns in layout.wanted.items() if column not in choosing}
        own = replace(layout, channels=channels, quantities=quantities, tags=[], wanted=wanted, spares=[], qualities={})
        places = {column: place for place, column in enumerate(channels)}
        columns = list(both := dict(sorted((channels | layout.channels).items())))
        judged = judged_by(header, sample.qualities, both) if channels else {}
        for column, quality in sample.qualities.items():
            about = [columns[place] for place in judged.get(column, ())]
            if not about and may_name_flow(HEADING.sub("", quality.heading)):
                about = [column - 1] if column - 1 in places else [c for c in places if c not in layout.channels]
            if its := [places[each] for each in about if each in places]:
                own.qualities[column] = quality, its
        find_decimal_mark(own, head, options)
        if own.decimal_is_guess and layout.channels:
            own.decimal = layout.decimal
        return own

    def _check(self, piece: Piece, rows: Rows, kept: Indices) -> None:
        piece.volts[np.isin(piece.volts, _NO_VALUE) | (abs(piece.volts) > _MOST)] = np.nan


def power_layout(table: Table, options: FileOptions) -> tuple[Layout, Sample]:
    """Of a table without voltages. An option that names a column counts only if it has that column."""
    names = [name for name in (options.time_column, options.meter_column, *options.where) if name]
    header = find_head(table, all_columns=True).header if names else []

    def fitting(name: str | None) -> str | None:
        return name if name and any(_is_chosen(heading, [name.strip().casefold()]) for heading in header) else None

    options = replace(
        options,
        voltage_columns=(),
        time_column=fitting(options.time_column),
        meter_column=fitting(options.meter_column),
        where=[each for each in options.where if fitting(each.partition("=")[0])],
    )
    layout, sample = find_roles(table, options, of_power=True)
    layout.wanted = {c: each for c, each in layout.wanted.items() if c not in layout.quantities}
    return layout, sample


def _is_chosen(name: str, patterns: list[str]) -> bool:
    return any(name.casefold() == pattern or fnmatchcase(name.casefold(), pattern) for pattern in patterns)


def _is_phase(text: str) -> bool:
    return text.lower() in PHASES or bool(re.fullmatch(r"l[123]|phase.?[abc123]", text.lower()))


def _may_tell(cells: list[str], heading: str) -> bool:
    """A column such as "customer type" does not say what is measured."""
    return (
        describes_flows(heading, cells)
        or any(may_name_flow(cell) or flow_of(cell) is None for cell in set(cells))
        or any(map(voltage_channel, set(cells)))
    )
