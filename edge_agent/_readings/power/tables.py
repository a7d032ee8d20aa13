"""Gathers the powers, energies and currents of a table, be it one of their own or that of the voltages."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Indices
from edge_agent._types.grid import PHASES

from ..columns.channels import is_value
from ..columns.layout import FileOptions, Layout, Sample
from ..formats.tables import Table
from ..gathering.gather import Gatherer
from ..gathering.rows import ScannedRows, split_pieces
from ..gathering.series import Series
from ..gathering.times import Piece, Times
from ..notation.cim_codes import flow_of_type, is_reading_type
from ..notation.flows import NET, UNITS, Flow, flow_of, is_only_flow, may_name_flow, may_name_meter_and_flow
from ..notation.names import Meters
from ..refusals import Allowance, NoReadings, Notes, quoted
from .layout import is_chosen, power_columns
from .tracks import PowerSource, Track, by_series

_NO_VALUE = (-999, -9999, -99999, -32768, -32767)
_MOST = 1e15


class _Series(Series):
    """Keeps whatever may be a flow. Which it is, and whose, is settled once the meters are known."""

    def __init__(self, layout: Layout, feeder: str | None, said: list[bool], chosen: Sequence[str]) -> None:
        super().__init__(layout, feeder)
        self._said, self._chosen = said, chosen
        self._cells: dict[tuple[int, str], bool] = {}

    def says_flow(self, column: int, cell: str) -> bool:
        if (says := self._cells.get((column, cell))) is None:
            names = may_name_meter_and_flow if column == self._layout.labels.get("meter") else may_name_flow
            says = self._cells[column, cell] = names(cell) or is_reading_type(cell) or is_chosen(cell, self._chosen)
        return says

    def _decide(self) -> None:
        layout, labels = self._layout, list(self._numbers)
        says = np.array([all(self._said) or any(map(self.says_flow, self.columns, cells)) for cells in labels])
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
        self._chosen = options.power_columns
        self._is_wide = layout.is_wide if layout.channels else None
        layout, self._said, self._cell_units = power_columns(layout, sample, options, is_of_power)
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

    def offer(self, rows: ScannedRows) -> None:
        """A piece of the voltages' table."""
        cells = (
            self._flows.says_flow(column, cell)
            for column in self._flows.columns
            if column in rows.words
            for cell in rows.words[column].texts
        )
        if not self.problem and (any(self._said) or any(cells)):
            with self.giving_up():
                self._add(ScannedRows(rows.piece, self._layout.decimal, *self._columns))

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
        text = "(A)" if text == "A" and not rest and "B" not in layout.header else text
        phase = f" phase {label['phase']}" if label.get("phase") else ""
        flow = flow_of(text + phase, self._cell_units.get(column) or label.get("unit", ""))
        flow = flow_of_type(text) if is_reading_type(text) else flow
        if any(is_chosen(each, self._chosen) for each in (heading, name, *parts)):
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

    def _check(self, piece: Piece, rows: ScannedRows, kept: Indices) -> None:
        piece.volts[np.isin(piece.volts, _NO_VALUE) | (abs(piece.volts) > _MOST)] = np.nan


def _is_phase(text: str) -> bool:
    return text.lower() in PHASES or bool(re.fullmatch(r"l[123]|phase.?[abc123]", text.lower()))
