"""Gathers the voltages of a table, and says what it took and what it left out."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..columns.header import FEW_COLUMNS, mostly
from ..columns.layout import Layout
from ..formats.tables import Table
from ..notation.headings import VOLTS_PER_UNIT
from ..notation.levels import FIRST_READINGS, swings, voltage_columns
from ..notation.placeholders import blank_states
from ..refusals import Allowance, NoReadings, Notes, quoted
from .blocks import ReadingBlock
from .clashes import check_rows
from .gather import Gatherer
from .rows import ScannedRows, split_pieces
from .series import Series, Words
from .times import Piece, Times

_SERIES_JUDGED = 25
_BLOCKS_JUDGED = 3


class Body(Gatherer):
    """Made while its file is open. Its blocks can be had once all files are read."""

    QUANTITY, UNITS = "voltage", VOLTS_PER_UNIT

    def __init__(
        self,
        layout: Layout,
        rest: Iterator[Table],
        feeder: str | None,
        times: Times,
        room: Allowance,
        notes: Notes,
        beside: Callable[[ScannedRows], None] | None = None,
    ) -> None:
        """`beside` is shown each piece, for the other quantities in it."""
        super().__init__(layout, Series(layout, feeder), times, room, notes)
        self._voltage_columns = list(layout.channels)
        for rows in split_pieces(layout.table.part(layout.start), rest, layout.decimal, *self._columns):
            self._add(rows)
            if beside:
                beside(rows)
            layout.table = rows.piece  # the last knows whether the encoding was a guess
        layout.table = replace(layout.table, data=b"")
        self._series.finish()

    @property
    def phases(self) -> list[str] | None:
        """Of its blocks' names, if only the file's name says which meter it is of."""
        return None if "meter" in self._layout.labels or self._layout.is_wide else self._series.phases

    def blocks(self) -> list[ReadingBlock]:
        scales, names = self._series.scales, self._series.names
        is_voltage = self._series.is_taken
        for place, piece in enumerate(self._pieces):
            self._pieces[place] = piece.rows(is_voltage[piece.series])
        codes = np.arange(len(names)).reshape(scales.shape)
        blocks = list(self._times.blocks(self.origin, self._pieces, codes, names))
        if self._layout.spares:
            _blank_spares(blocks, self._layout.spares)
        if not any(np.any(block.volts >= 0) for block in blocks):
            if self._emptied_by:
                raise NoReadings(f"{self.origin} {self._emptied_by}")
            chosen = " among those that --where leaves" * bool(self._layout.wanted)
            raise NoReadings(f"{self.origin} has no row with a time, a meter and a voltage{chosen}")
        self._layout.table.check_names(names[code] for code in codes[is_voltage].ravel().tolist())
        meter_of = np.unique([name.casefold() for name in names[:: scales.shape[1]]], return_inverse=True)[1]
        if len(set(meter_of[is_voltage].tolist())) < is_voltage.sum():  # several series go by one name
            times_s, series, volts = _first_rows(blocks)
            cells = {column: Words(words.texts, series) for column, words in self._series.labels().items()}
            check_rows(self._layout, times_s, meter_of[series], volts, lambda: cells)
        return blocks

    def voltages_only(self, blocks: list[ReadingBlock], trusted: set[str]) -> list[ReadingBlock]:
        """Where no name says so, leave out the columns that do not start as voltages do: currents, counters.

        `trusted` holds the meters of files that start earlier, and gains this one's.
        """
        layout, columns = self._layout, list(self._layout.channels)
        if not self._series.certain:
            first = _first_readings(blocks)
            names = blocks[0].names
            if layout.is_wide:
                stays = voltage_columns(names[: len(columns)], next(iter(first.values())))
            else:
                stays = [not mostly([swings(volts[:, c]) for volts in first.values()]) for c in range(len(columns))]
            if layout.is_wide or len(columns) == 1:
                series = next(iter(first))
                stays = [
                    stay or names[code] in trusted for stay, code in zip(stays, blocks[0].codes[series], strict=True)
                ]
            if not any(stays):
                shown = quoted([layout.header[column] for column in columns])
                raise NoReadings(f"{self.origin}: {shown} swings too much to be voltage; use --voltage-column if it is")
            if not all(stays):
                columns = [column for column, stay in zip(columns, stays, strict=True) if stay]
                for place, block in enumerate(blocks):
                    blocks[place] = replace(block, volts=block.volts[:, stays], codes=block.codes[:, stays])
        trusted.update(blocks[0].names[code] for block in blocks for code in block.used_codes())
        self._voltage_columns = columns
        return blocks

    def tell(self, power_columns: Collection[int]) -> None:
        """Say what was decided, unless there was nothing to decide."""
        layout, header, columns = self._layout, self._layout.header, self._voltage_columns
        used = {
            *columns,
            *power_columns,
            *layout.labels.values(),
            *layout.wanted,
            *layout.qualities,
            *self._series.telling,
        }
        unused = [heading for column, heading in enumerate(header) if heading and column not in used]
        if not (unused or self._series.decisions or layout.qualities) and (layout.is_wide or layout.certain):
            return
        time = " with ".join(repr(header[layout.labels[role]]) for role in ("time", "clock") if role in layout.labels)
        values = quoted([header[column] for column in columns], 3)
        if layout.is_wide:
            parts = [f"the time is {time}", f"the meters are {values}"]
        else:
            meter = repr(header[layout.labels["meter"]]) if "meter" in layout.labels else "the file's name"
            parts = [f"the time is {time}", f"the meter {meter}", f"the value {values}"]
        parts += [f"the {role} {header[layout.labels[role]]!r}" for role in ("phase", "unit") if role in layout.labels]
        parts += [f"the quality {quoted([header[column] for column in layout.qualities], 3)}"] * bool(layout.qualities)
        ignored = [f"not used: {quoted(unused)}"] * bool(unused)
        self._notes.add(self.origin, "; ".join([", ".join(parts), *self._series.decisions, *ignored]))

    def _check(self, piece: Piece, rows: ScannedRows, kept: Indices) -> None:
        if states := blank_states(piece.volts, piece.series):
            self._notes.add(
                self.origin, "a whole number that stays is a historian's state, and counts as missing", states
            )
        if not self._pieces:
            check_rows(self._layout, piece.times_s, piece.series, piece.volts, lambda: self._other_columns(rows, kept))

    def _other_columns(self, rows: ScannedRows, kept: Indices) -> dict[int, Words]:
        layout = self._layout
        used = {*layout.channels, *layout.labels.values()}
        columns = [
            column for column, heading in enumerate(layout.header[:FEW_COLUMNS]) if heading and column not in used
        ]
        words = ScannedRows(rows.piece, self._decimal, [], columns).words if columns else {}
        return {column: Words(cells.texts, cells.codes[kept]) for column, cells in words.items()}


def _blank_spares(blocks: list[ReadingBlock], spares: list[int]) -> None:
    has_better = np.zeros(len(blocks[0].codes), bool)
    for block in blocks:
        has_better[block.series[(block.volts[:, : spares[0]] > 0).any(axis=1)]] = True
    for block in blocks:
        block.volts[has_better[block.series], spares[0] :] = np.nan
        block.volts[~has_better[block.series], : spares[0]] = np.nan


def _first_rows(blocks: list[ReadingBlock]) -> tuple[Floats, Indices, Floats]:
    """The time, series and values of the rows at the file's start, whichever piece they were in."""
    stamps_s = np.unique(np.concatenate([block.stamps_s[:FIRST_READINGS] for block in blocks]))
    parts = [block.until(stamps_s[:FIRST_READINGS][-1]) for block in blocks]
    times_s, series, volts = (np.concatenate(column) for column in zip(*parts, strict=True))
    return times_s, series, volts


def _first_readings(blocks: list[ReadingBlock]) -> dict[int, Floats]:
    """The earliest rows of some series."""
    early = sorted(blocks, key=lambda block: block.stamps_s[0])[:_BLOCKS_JUDGED]
    times_s = [block.times_s for block in early]
    first = {}
    for series in np.unique(early[0].series)[:_SERIES_JUDGED].tolist():
        rows = [np.flatnonzero(block.series == series)[:FIRST_READINGS] for block in early]
        order = np.argsort(np.concatenate([times[own] for times, own in zip(times_s, rows, strict=True)]))
        volts = np.concatenate([block.volts[own] for block, own in zip(early, rows, strict=True)])
        first[series] = volts[order[:FIRST_READINGS]]
    return first
