"""Reads a table's rows, given its layout, piece by piece into arrays of readings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from edge_agent._core.cells import count_lines, scan
from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from ..formats.tables import MAX_CELL_BYTES, MAX_ROW_BYTES, Table, tidy, tidy_all
from ..notation.numbers import proven_decimal_mark, split_number
from ..notation.placeholders import blank_no_values
from ..notation.stamps import is_number, parse_stamp
from .series import Words

_MAX_CELLS = 4_000_000  # at once: short rows under a long header would take far more memory than their text


class OpenQuote(InputError):
    def __init__(self, piece: Table, offset: int) -> None:
        super().__init__(f"{piece.place(offset)} opens a quote that is never closed; mend it")


class ScannedRows:
    """One piece, split into its columns of numbers and of words."""

    def __init__(self, piece: Table, decimal: str, number_columns: list[int], word_columns: list[int]) -> None:
        self.piece, self._decimal = piece, decimal
        try:
            self._starts, self.widths, self._numbers, words, self._odd_texts, self._odd_cells = scan(
                piece.data, ord(piece.delimiter), ord(decimal), number_columns, word_columns, MAX_CELL_BYTES
            )
        except EOFError as error:
            raise OpenQuote(piece, error.args[0]) from None
        except OverflowError as error:
            raise piece.long_cell(error.args[0]) from None
        self.words = {
            column: Words(tidy_all(texts), codes) for column, (texts, codes) in zip(word_columns, words, strict=True)
        }

    def place(self, row: int) -> str:
        return self.piece.place(int(self._starts[row]))

    def cells(self, row: int) -> list[str]:
        end = self._starts[row + 1] if row + 1 < len(self._starts) else None
        found = next(replace(self.piece, data=self.piece.data[self._starts[row] : end]).rows(), None)
        return found.cells if found else [""]

    def is_cut_short(self, width: int) -> bool:
        """Whether the file ends in the middle of the last row."""
        tail = self.piece.data[self._starts[-1] :]
        return not tail.endswith(b"\n") and tail.count(self.piece.delimiter.encode()) + 1 < width

    def other_decimal_mark(self) -> str | None:
        """The mark that its numbers prove, if that is not the one it was read with."""
        proven = proven_decimal_mark(self._odd_texts)
        return proven if proven != self._decimal else None

    def stamps(self, time: int, clock: int | None) -> Words:
        """The column of times, joined with that of the time of day."""
        if clock is None:
            return self.words[time]
        dates, clocks = [date_part(text) for text in self.words[time].texts], self.words[clock].texts
        pairs, codes = np.unique(self.words[time].codes * len(clocks) + self.words[clock].codes, return_inverse=True)
        parts = [(dates[pair // len(clocks)], clocks[pair % len(clocks)]) for pair in pairs.tolist()]
        return Words([f"{date} {time}" if time else "" for date, time in parts], codes)

    def values(
        self, rows: Indices, series: Indices, scales: Floats, units: Mapping[str, float]
    ) -> tuple[Floats, Indices, str]:
        """These rows' values, scaled; then the rows with a cell in none of the units, and the first such cell."""
        odd_rows, columns, codes = self._odd_cells[np.isin(self._odd_cells[:, 0], rows)].T
        parsed = [split_number(tidy(text), self._decimal) for text in self._odd_texts]
        known = [number if number and number[1] in units else None for number in parsed]
        self._numbers[odd_rows, columns] = np.array([number[0] if number else math.nan for number in known])[codes]
        values = self._numbers if len(rows) == len(self._numbers) else self._numbers[rows]
        blank_no_values(values)
        if np.any(scales[np.isfinite(scales)] != 1) or any(number and number[1] for number in known):
            factors = scales[series]
            own = np.array([units[number[1]] if number and number[1] else 0 for number in known])[codes]
            factors[np.searchsorted(rows, odd_rows[own > 0]), columns[own > 0]] = own[own > 0]
            scaled = factors != 1
            values[scaled] = np.round(values[scaled] * factors[scaled], 6)
        unread = np.array([number is None for number in known])[codes]
        return values, odd_rows[unread], self._odd_texts[codes[unread][0]] if unread.any() else ""


def split_pieces(
    first: Table, rest: Iterator[Table], decimal: str, number_columns: list[int], word_columns: list[int]
) -> Iterator[ScannedRows]:
    """A piece that ends within a quoted cell is joined with the next."""
    held: tuple[Table, OpenQuote] | None = None
    most_rows = _MAX_CELLS // (len(number_columns) + len(word_columns)) + 1
    for piece in (part for whole in chain([first], rest) for part in _parts(whole, most_rows)):
        if held:
            piece = replace(piece, data=held[0].data + piece.data, lines_before=held[0].lines_before)
        try:
            rows, held = ScannedRows(piece, decimal, number_columns, word_columns), None
        except OpenQuote as error:
            if len(piece.data) > MAX_ROW_BYTES + len(first.data):
                raise
            held = piece, error
        else:
            if len(rows.widths):
                yield rows
    if held:
        raise held[1]


def _parts(piece: Table, most_rows: int) -> Iterator[Table]:
    data = piece.data
    if count_lines(data) <= most_rows:
        yield piece
    else:
        middle = data.find(b"\n", len(data) // 2, -1) + 1 or data.rfind(b"\n", 0, -1) + 1
        yield from chain(_parts(piece.part(0, middle), most_rows), _parts(piece.part(middle), most_rows))


def date_part(text: str) -> str:
    if is_number(text) and (stamp := parse_stamp(text)):
        return str(np.datetime64(int(stamp.time_s), "s").astype("datetime64[D]"))
    return text[:10] if text[10:16] in ("T00:00", " 00:00") else text
