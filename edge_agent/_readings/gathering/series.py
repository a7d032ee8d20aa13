"""Sorts a table's rows into series, by what they say of meter, phase, quantity and unit, and finds the voltages."""

import math
import shlex
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from ..columns.layout import Layout
from ..framing.frames import MAX_METERS
from ..notation.headings import VOLTS_PER_UNIT
from ..notation.quantities import (
    NamedVoltage,
    Rank,
    best,
    names_other_quantity,
    phase_channel,
    phase_within,
    spells_voltage,
    voltage_channel,
    voltage_channels,
)
from ..notation.tags import voltages_among
from ..refusals import NoReadings, check_meter_count, quoted

MAX_SERIES = 50 * MAX_METERS


@dataclass(frozen=True, slots=True)
class Words:
    """A column of text, as its distinct cells and each row's index among them."""

    texts: list[str]
    codes: Indices


def where_flag(heading: str, cell: str) -> str:
    return f"--where {shlex.quote(f'{heading}={cell}')}"


class Series:
    """Grows with each piece of the table. A series that is once found to be no voltage stays so."""

    def __init__(self, layout: Layout, feeder: str | None) -> None:
        self._layout, self._feeder = layout, feeder
        self._roles = {role: column for role, column in layout.labels.items() if role not in ("time", "clock")}
        self.columns = [*self._roles.values(), *layout.quantities, *layout.tags]
        self._numbers: dict[tuple[str, ...], int] = {}
        self.feeders: set[str] = set()
        self.names: list[str] = []  # for each series, one for each column of values
        self.phases: list[str] = []  # of the names
        self.scales: Floats = np.zeros((0, len(layout.channels)))  # volts per unit; NaN marks what is no voltage
        self.certain = layout.certain
        self.decisions: list[str] = []
        self.telling: list[int] = []  # the columns that were found to tell the quantity

    @property
    def is_taken(self) -> np.ndarray:
        """For each series."""
        return np.count_nonzero(np.isfinite(self.scales), axis=1) > 0

    def wanted_rows(self, words: dict[int, Words], keep: np.ndarray) -> np.ndarray:
        """Those that --where and --feeder leave."""
        for column, patterns in self._layout.wanted.items():
            cells = [text.casefold() for text in words[column].texts]
            fits = [cell in patterns or any(fnmatchcase(cell, pattern) for pattern in patterns) for cell in cells]
            keep = keep & np.array(fits)[words[column].codes]
        if "feeder" not in self._roles:
            return keep
        feeders = words[self._roles["feeder"]]
        self.feeders.update(feeders.texts[code] for code in np.unique(feeders.codes[keep]).tolist() if code)
        if self._feeder is None:
            self._check_feeder()
        return keep & np.array([self._is_of_feeder(text) for text in feeders.texts])[feeders.codes]

    def number(self, words: dict[int, Words], rows: Indices) -> Indices:
        """The series of each of these rows."""
        series = np.zeros(len(rows), np.intp)
        labels: list[tuple[str, ...]] = [()]
        for column in self.columns:
            texts = words[column].texts
            pairs = series * len(texts) + words[column].codes[rows]
            if len(labels) * len(texts) > len(rows):
                used, series = np.unique(pairs, return_inverse=True)
            else:  # the same, without sorting
                seen = np.bincount(pairs) > 0
                used, series = np.flatnonzero(seen), (np.cumsum(seen) - 1)[pairs]
            labels = [(*labels[pair // len(texts)], texts[pair % len(texts)]) for pair in used.tolist()]
        known = len(self._numbers)
        numbers = np.array([self._numbers.setdefault(label, len(self._numbers)) for label in labels], np.intp)
        if len(self._numbers) > MAX_SERIES:
            raise InputError(
                f"{self._layout.table.origin} has over {MAX_SERIES:,} combinations of "
                f"{quoted([self._layout.header[column] for column in self.columns])}; split the data by feeder"
            )
        if len(self._numbers) > known:
            self._decide()
        return numbers[series]

    def finish(self) -> None:
        """Only now is it known that no row says voltage. Then those that name another quantity are left out."""
        self._check_feeder()
        layout = self._layout
        for column, cells in self.labels().items():
            if column in layout.quantities and not self.certain and column not in layout.wanted:
                others = sorted(filter(names_other_quantity, set(cells.texts)))
                self.scales[np.isin(cells.texts, others)] = math.nan
                if others and np.isnan(self.scales).all():
                    raise NoReadings(
                        f"{layout.table.origin} has no voltages: {layout.header[column]!r} reads {quoted(others)}; "
                        f"export them or, if they go by such a name, pass {where_flag(layout.header[column], 'NAME')}"
                    )
                self.decisions += [f"rows of {quoted(others)} are left out"] * bool(others)

    def labels(self) -> dict[int, Words]:
        """What each series reads, by column."""
        columns = zip(self.columns, zip(*self._numbers, strict=True), strict=False)
        return {column: Words(list(cells), np.arange(len(cells))) for column, cells in columns}

    def _is_of_feeder(self, feeder: str) -> bool:
        return len(self.feeders) < 2 or feeder == self._feeder

    def _check_feeder(self) -> None:
        if len(self.feeders) > 1 and self._feeder not in self.feeders:
            raise InputError(
                f"{self._layout.table.origin} holds the feeders {quoted(sorted(self.feeders))}; "
                "choose one with --feeder"
            )

    def _decide(self) -> None:
        layout, self.decisions = self._layout, []
        cells = {column: words.texts for column, words in self.labels().items()}
        quantities = {c: found for c in layout.quantities if (found := self._voltages_in(c, set(cells[c])))}
        self.telling = list(quantities)
        meters = self._meters_in(set(cells[self._roles["meter"]])) if "meter" in self._roles else None
        own = NamedVoltage(layout.table.stem, "", 1.0)
        channels: dict[int, NamedVoltage] = {}
        for series in range(len(self._numbers)):
            label = {role: cells[column][series] for role, column in self._roles.items()}
            meter = own if meters is None else meters.get(label["meter"])
            said = [found.get(cells[column][series]) for column, found in quantities.items()]
            if meter and all(said) and self._is_of_feeder(label.get("feeder", "")):
                channel = _joined(meter, [part for part in said if part], label.get("phase", ""))
                if unit := label.get("unit"):
                    channel = channel._replace(volts_per_unit=VOLTS_PER_UNIT.get(unit.lower(), math.nan))
                if not math.isnan(channel.volts_per_unit):
                    channels[series] = channel
        channels = best(channels) if quantities or "phase" in self._roles else channels
        for column in quantities:
            taken = {cells[column][series] for series in channels}
            self._tell(f"the rows whose {layout.header[column]!r} is {quoted(sorted(taken))}", {*cells[column]} - taken)
        self.names, self.phases, scales = [], [], []
        for series in range(len(self._numbers)):
            row = channels.get(series, NamedVoltage("", "", math.nan))
            has_unit = "unit" in self._roles and cells[self._roles["unit"]][series]
            for channel in layout.channels.values():
                self.phases.append(channel.phase or row.phase)
                self.names.append(".".join(filter(None, (channel.meter or row.meter, self.phases[-1]))))
                scales.append(row.volts_per_unit * (1.0 if has_unit else channel.volts_per_unit))
        self.scales = np.array(scales).reshape(len(self._numbers), -1)
        voltages = {name.casefold(): name for name, v in zip(self.names, scales, strict=True) if not math.isnan(v)}
        # Until some name says voltage, each quantity of a meter still counts as a meter.
        if self.certain or not any(map(names_other_quantity, voltages.values())):
            check_meter_count(layout.table.origin, voltages.values())

    def _voltages_in(self, column: int, cells: set[str]) -> dict[str, NamedVoltage]:
        """Empty if the column is about something else: the type of the customer, say."""
        found = voltage_channels(cells, unsure=not self._layout.certain, of_cells=True)
        if column in self._layout.wanted:
            said = {cell: found.get(cell) or phase_within(cell) or NamedVoltage("", "", 1.0) for cell in cells}
            return {cell: channel._replace(rank=Rank.PLAIN) for cell, channel in said.items()}
        if not found and len(cells) > 1 and any({*map(str.lower, cells)} <= {*letters} for letters in ("abc", "ryb")):
            return {cell: each for cell in cells if (each := phase_channel(cell))} if self._has_phases(column) else {}
        self.certain |= any(map(voltage_channel, found))
        return found

    def _has_phases(self, column: int) -> bool:
        """A, B and C are phases where one meter has several of them, and else classes of meters."""
        labels = self.labels()
        meters = labels[self._roles["meter"]].texts if "meter" in self._roles else [""] * len(self._numbers)
        return len(set(zip(meters, labels[column].texts, strict=True))) > len(set(meters))

    def _meters_in(self, cells: set[str]) -> dict[str, NamedVoltage]:
        """The cells may name the quantity too, as in sensor.m1_voltage."""
        cells = cells - {""}
        found = voltages_among(cells)
        said = {cell: channel for cell, channel in found.items() if channel}
        if len(found) == len(cells) and not all(cell in said and spells_voltage(cell) for cell in cells):
            said = {}  # a meter that happens to be called "Block U"
        if said:
            self.certain |= len(said) == len(found)
            self._tell(f"the rows of {quoted(sorted(said), 2)}", cells - {*found})
        return {cell: said.get(cell) or NamedVoltage(*bus_and_phase(cell), 1.0) for cell in found}

    def _tell(self, taken: str, others: set[str]) -> None:
        self.decisions.append(f"voltages are {taken}" + (f", not {quoted(sorted(others), 3)}" if others else ""))


def _joined(meter: NamedVoltage, quantities: list[NamedVoltage], phase: str) -> NamedVoltage:
    """What all of a row's cells say. A phase that is not understood stays in the name."""
    parts = [meter, *quantities, *filter(None, [phase_channel(phase, is_phase=True)])]
    wires = next((part for part in parts[::-1] if part.phase), NamedVoltage("", phase, 1.0))
    rank = max((part.rank for part in parts if part.rank != Rank.PLAIN), default=Rank.PLAIN)
    return NamedVoltage(
        meter.meter, wires.phase, math.prod(part.volts_per_unit for part in parts), rank, wires.is_yellow
    )
