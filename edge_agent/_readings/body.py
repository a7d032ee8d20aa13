"""Gathers the readings below a table's header, and says what it took and what it left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from .blocks import Block, narrow
from .clashes import check_rows
from .header import FEW_COLUMNS, mostly
from .layout import Layout
from .levels import FIRST_READINGS, swings, voltage_columns
from .misdated import standing_rows
from .placeholders import blank_states
from .refusals import Allowance, NoReadings, Notes, quoted
from .rows import Rows, split_pieces
from .series import Series, Words, where_flag
from .tables import Table
from .times import Piece, Times

_SERIES_JUDGED = 25
_BLOCKS_JUDGED = 3
_CODES_TOLD = 5
_FREE_STRAYS, _ROWS_A_STRAY = 5, 20  # rows without a time: a footer and a few slips, but not a misread format


class Body:
    """Made while its file is open. Its blocks can be had once all files are read."""

    def __init__(
        self, layout: Layout, rest: Iterator[Table], feeder: str | None, times: Times, room: Allowance, notes: Notes
    ) -> None:
        self._layout, self._times, self._notes = layout, times, notes
        self.origin, self.stem = layout.table.origin, layout.table.stem
        self._series = Series(layout, feeder)
        self._pieces: list[Piece] = []
        self._rows = self._strays = 0
        self._first_stray = self._first_unread = self._emptied_by = ""
        self._decimal_is_guess, self._decimal = layout.decimal_is_guess, layout.decimal
        first, columns = layout.table.part(layout.start), (list(layout.channels), layout.word_columns)
        for rows in split_pieces(first, rest, layout.decimal, *columns):
            if self._settle_decimal_mark(rows) != layout.decimal:
                rows = Rows(rows.piece, self._decimal, *columns)
            if piece := self._read(rows):
                room.spend(self.origin, piece.volts.size)
                self._pieces.append(piece)
            layout.table = rows.piece  # the last knows whether the encoding was a guess
        layout.table = replace(layout.table, data=b"")
        self._series.finish()

    @property
    def feeders(self) -> set[str]:
        return self._series.feeders

    @property
    def phases(self) -> list[str] | None:
        """Of its blocks' names, if only the file's name says which meter it is of."""
        return None if "meter" in self._layout.labels or self._layout.is_wide else self._series.phases

    def blocks(self) -> list[Block]:
        scales, names = self._series.scales, self._series.names
        is_voltage = self._series.is_voltage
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

    def voltages_only(self, blocks: list[Block], trusted: set[str]) -> list[Block]:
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
        self._tell(columns)
        return blocks

    def _tell(self, columns: list[int]) -> None:
        """Say what was decided, unless there was nothing to decide."""
        layout, header = self._layout, self._layout.header
        used = {*columns, *layout.labels.values(), *layout.wanted, *layout.qualities, *self._series.telling}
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

    def _settle_decimal_mark(self, rows: Rows) -> str:
        if self._decimal_is_guess and (proven := rows.other_decimal_mark()):
            if self._pieces and self._layout.decimal_matters:
                raise InputError(f"{self.origin} shows its decimal mark only far down; pass --decimal {proven}")
            self._decimal_is_guess, self._decimal = False, proven
        return self._decimal

    def _note(self, rows: Rows, which: Indices, remark: str) -> None:
        if len(which):
            self._notes.add(rows.place(which[0]), remark, len(which))

    def _read(self, rows: Rows) -> Piece | None:
        layout, labels = self._layout, self._layout.labels
        column = rows.stamps(labels["time"], labels.get("clock"))
        stamps = self._times.read(self.origin, column.texts)
        keep = self._series.wanted_rows(rows.words, self._sound_rows(rows, np.isfinite(stamps.times_s)[column.codes]))
        if "meter" in labels:
            meters = rows.words[labels["meter"]]
            nameless = np.array([not text for text in meters.texts])[meters.codes]
            self._note(rows, np.flatnonzero(keep & nameless), "left out, for want of a meter's name")
        if not len(kept := np.flatnonzero(keep)):
            return None
        series = self._series.number(rows.words, kept)
        is_voltage = self._series.is_voltage[series]
        if not is_voltage.all():
            kept, series = kept[is_voltage], series[is_voltage]
        if len(kept) and not layout.rounded and (standing := standing_rows(column.codes[kept], series)).any():
            meter = bus_and_phase(self._series.names[series[standing][0] * len(layout.channels)])[0]
            stamp = column.texts[column.codes[kept[standing][0]]]
            self._note(rows, kept[standing], f"left out, as the clock of {meter!r} stands at {stamp!r}")
            self._emptied_by = (
                f"has several values for one meter at one time, and no others: its clock stands at {stamp!r}, "
                "or its stamps lack their time of day"
            )
            kept, series = kept[~standing], series[~standing]
        if not len(kept):
            return None
        volts, unread, cell = rows.volts(kept, series, self._series.scales)
        self._first_unread = self._first_unread or cell[:40]
        self._note(rows, unread, f"{self._first_unread!r} is no voltage, and counts as missing")
        self._blank_flagged(rows, kept, volts)
        piece = Piece(stamps, narrow(column.codes[kept]), narrow(series), volts)
        if states := blank_states(volts, piece.series):
            self._notes.add(
                self.origin, "a whole number that stays is a historian's state, and counts as missing", states
            )
        if not self._pieces:
            check_rows(layout, piece.times_s, series, volts, lambda: self._other_columns(rows, kept))
        return piece

    def _blank_flagged(self, rows: Rows, kept: Indices, volts: Floats) -> None:
        for column, (quality, places) in self._layout.qualities.items():
            words, heading = rows.words[column], self._layout.header[column]
            verdicts = np.array([quality.verdict(text) for text in words.texts])
            if (verdicts == "good").all():
                continue
            codes, own = words.codes[kept], volts[:, places]
            doubtful = (verdicts == "unknown")[codes, np.newaxis] & (own == 0)
            flagged = (verdicts == "bad")[codes, np.newaxis] | (doubtful & quality.is_of_data)
            volts[:, places] = np.where(flagged, np.nan, own)
            for code in np.unique(codes[flagged.any(axis=1)])[:_CODES_TOLD].tolist():
                marked = kept[flagged.any(axis=1) & (codes == code)]
                self._note(rows, marked, f"marked {words.texts[code][:40]!r}, so it counts as missing")
                self._emptied_by = (
                    f"has only readings that are marked {words.texts[code][:40]!r} or the like; "
                    f"to take them all the same, pass {where_flag(heading, '*')}"
                )
            if not quality.is_of_data:
                remark = f"a 0 with an unknown {heading!r} counts as lost supply; if it is a missing reading, pass"
                self._note(rows, kept[doubtful.any(axis=1)], f"{remark} {where_flag(heading, quality.usual)}")

    def _other_columns(self, rows: Rows, kept: Indices) -> dict[int, Words]:
        layout = self._layout
        used = {*layout.channels, *layout.labels.values()}
        columns = [
            column for column, heading in enumerate(layout.header[:FEW_COLUMNS]) if heading and column not in used
        ]
        words = Rows(rows.piece, self._decimal, [], columns).words if columns else {}
        return {column: Words(cells.texts, cells.codes[kept]) for column, cells in words.items()}

    def _sound_rows(self, rows: Rows, timed: np.ndarray) -> np.ndarray:
        header, time = self._layout.header, self._layout.labels["time"]
        width = len(header)
        for row in np.flatnonzero(timed & (rows.widths > width))[:1].tolist():
            raise InputError(
                f"{rows.place(row)} has {rows.widths[row]} cells under a header of {width}; "
                "name every column, and put numbers with a decimal comma in quotes"
            )
        self._rows += len(timed)
        strays = []
        for row in np.flatnonzero(~timed & (rows.widths > 1)).tolist():
            cells = rows.cells(row)
            if header[time] in cells:  # exports joined end to end
                if cells != header[: len(cells)] or any(header[len(cells) :]):
                    raise InputError(f"{rows.place(row)} starts a table with other columns; give it a file of its own")
            elif not cells[0].startswith("#"):
                strays.append(row)
                self._strays += 1
                self._first_stray = self._first_stray or (
                    f"{rows.place(row)} and many more have no time that can be read, "
                    f"such as {''.join(cells[time : time + 1])!r}"
                )
            if self._strays > _FREE_STRAYS + self._rows // _ROWS_A_STRAY:
                raise InputError(
                    f"{self._first_stray}; write times like 2024-10-28 13:45, or check --date-order and --time-column"
                )
        self._note(rows, np.array(strays), "left out, for want of a time that can be read")
        if timed[-1] and rows.is_cut_short(width):
            self._note(rows, np.array([len(timed) - 1]), "left out, as the file ends in the middle of it")
            timed[-1] = False
        return timed


def _blank_spares(blocks: list[Block], spares: list[int]) -> None:
    has_better = np.zeros(len(blocks[0].codes), bool)
    for block in blocks:
        has_better[block.series[(block.volts[:, : spares[0]] > 0).any(axis=1)]] = True
    for block in blocks:
        block.volts[has_better[block.series], spares[0] :] = np.nan
        block.volts[~has_better[block.series], : spares[0]] = np.nan


def _first_rows(blocks: list[Block]) -> tuple[Floats, Indices, Floats]:
    """The time, series and values of the rows at the file's start, whichever piece they were in."""
    stamps_s = np.unique(np.concatenate([block.stamps_s[:FIRST_READINGS] for block in blocks]))
    parts = [block.until(stamps_s[:FIRST_READINGS][-1]) for block in blocks]
    times_s, series, volts = (np.concatenate(column) for column in zip(*parts, strict=True))
    return times_s, series, volts


def _first_readings(blocks: list[Block]) -> dict[int, Floats]:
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
