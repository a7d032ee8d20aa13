"""Gathers the readings below a table's header, piece by piece, be they of voltage or of power."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from ..columns.layout import Layout
from ..refusals import Allowance, Notes
from .blocks import narrow
from .misdated import standing_rows
from .rows import ScannedRows
from .series import Series, where_flag
from .times import Piece, Times

_CODES_TOLD = 5
_FREE_STRAYS, _ROWS_A_STRAY = 5, 20  # rows without a time: a footer and a few slips, but not a misread format


class Gatherer(ABC):
    QUANTITY: ClassVar[str]
    UNITS: ClassVar[Mapping[str, float]]  # that a cell may end in

    def __init__(self, layout: Layout, series: Series, times: Times, room: Allowance, notes: Notes) -> None:
        self._layout, self._series, self._times, self._room, self._notes = layout, series, times, room, notes
        self.origin, self.stem = layout.table.origin, layout.table.stem
        self._columns = list(layout.channels), layout.word_columns
        self._pieces: list[Piece] = []
        self._rows = self._strays = 0
        self._first_stray = self._first_unread = self._emptied_by = ""
        self._decimal_is_guess, self._decimal = layout.decimal_is_guess, layout.decimal

    @property
    def feeders(self) -> set[str]:
        return self._series.feeders

    def _add(self, rows: ScannedRows) -> None:
        if self._settle_decimal_mark(rows) != self._layout.decimal:
            rows = ScannedRows(rows.piece, self._decimal, *self._columns)
        if piece := self._read(rows):
            self._room.spend(self.origin, piece.volts.size)
            self._pieces.append(piece)

    @abstractmethod
    def _check(self, piece: Piece, rows: ScannedRows, kept: Indices) -> None:
        """What holds for this quantity alone. It may blank values."""

    def _settle_decimal_mark(self, rows: ScannedRows) -> str:
        if self._decimal_is_guess and (proven := rows.other_decimal_mark()):
            if self._pieces and self._layout.decimal_matters:
                raise InputError(f"{self.origin} shows its decimal mark only far down; pass --decimal {proven}")
            self._decimal_is_guess, self._decimal = False, proven
        return self._decimal

    def _note(self, rows: ScannedRows, which: Indices, remark: str) -> None:
        if len(which):
            self._notes.add(rows.place(which[0]), remark, len(which))

    def _read(self, rows: ScannedRows) -> Piece | None:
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
        is_taken = self._series.is_taken[series]
        if not is_taken.all():
            kept, series = kept[is_taken], series[is_taken]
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
        values, unread, cell = rows.values(kept, series, self._series.scales, self.UNITS)
        self._first_unread = self._first_unread or cell[:40]
        self._note(rows, unread, f"{self._first_unread!r} is no {self.QUANTITY}, and counts as missing")
        self._blank_flagged(rows, kept, values)
        piece = Piece(stamps, narrow(column.codes[kept]), narrow(series), values)
        self._check(piece, rows, kept)
        return piece

    def _blank_flagged(self, rows: ScannedRows, kept: Indices, values: Floats) -> None:
        for column, (quality, places) in self._layout.qualities.items():
            words, heading = rows.words[column], self._layout.header[column]
            verdicts = np.array([quality.verdict(text) for text in words.texts])
            if (verdicts == "good").all():
                continue
            codes, own = words.codes[kept], values[:, places]
            doubtful = (verdicts == "unknown")[codes, np.newaxis] & (own == 0)
            flagged = (verdicts == "bad")[codes, np.newaxis] | (doubtful & quality.is_of_data)
            values[:, places] = np.where(flagged, np.nan, own)
            for code in np.unique(codes[flagged.any(axis=1)])[:_CODES_TOLD].tolist():
                marked = kept[flagged.any(axis=1) & (codes == code)]
                self._note(rows, marked, f"marked {words.texts[code][:40]!r}, so it counts as missing")
                self._emptied_by = (
                    f"has only readings that are marked {words.texts[code][:40]!r} or the like; "
                    f"to take them all the same, pass {where_flag(heading, '*')}"
                )
            if not quality.is_of_data and self.QUANTITY == "voltage":
                remark = f"a 0 with an unknown {heading!r} counts as lost supply; if it is a missing reading, pass"
                self._note(rows, kept[doubtful.any(axis=1)], f"{remark} {where_flag(heading, quality.usual)}")

    def _sound_rows(self, rows: ScannedRows, timed: np.ndarray) -> np.ndarray:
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
