"""Reads measured loads: a column of times, or a first one of step numbers, and a column for each home."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from edge_agent._errors import InputError
from edge_agent._readings.formats.tables import HEAD_ROWS, Row, Table, open_tables
from edge_agent._readings.notation.numbers import likely_decimal_mark, split_number
from edge_agent._readings.notation.stamps import (
    AmbiguousDate,
    is_time_of_day,
    looks_like_stamp,
    parse_stamp,
    proven_date_order,
)
from edge_agent._types.frame import Floats

LAYOUT = "give a header, a column of times or step numbers, and then a column for each home"


@dataclass(frozen=True)
class Profiles:
    values: Floats  # steps by homes, in any one unit
    interval_s: float
    start_s: float | None  # None: the first row starts a day


def read_profiles(path: Path, interval_s: float | None) -> Profiles:
    """Rows are put in order, and gaps are interpolated."""
    return _read(path, interval_s, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read(path: Path, interval_s: float | None, _modified_ns: int) -> Profiles:
    table = max(open_tables(path), key=lambda table: len(table.data))
    rows = [row for row in table.rows() if not row.cells[0].startswith("#")]
    first, column, timed = _layout(table, rows[:HEAD_ROWS])
    header = rows[first - 1].cells
    rows = [row for row in rows[first:] if row.cells != header and len(row.cells) > column]
    while rows and not any(character.isdigit() for character in rows[-1].cells[column]):
        rows.pop()  # a total, say
    for row in rows:  # a date and a time of day in two columns
        if timed and any(map(is_time_of_day, row.cells[column + 1 : column + 2])):
            row.cells[column : column + 2] = [" ".join(row.cells[column : column + 2]), ""]

    given = _times_s(table, rows, column) if timed else _steps(table, rows, interval_s)
    places, kept = np.unique(given, return_index=True)
    spacing = float(np.median(np.diff(places))) if len(places) > 1 else math.inf
    mostly_there = places[-1] - places[0] < 2 * len(places) * spacing < math.inf
    if not mostly_there or (not timed and spacing != 1):
        raise InputError(f"{table.origin} has too few evenly spaced rows; {LAYOUT}")
    regular = np.arange(places[0], places[-1] + spacing / 2, spacing)
    homes = []
    for home in filter(_is_home, np.delete(_values(table, rows, len(header)), column, axis=1)[kept].T):
        known = np.isfinite(home)
        homes.append(np.interp(regular, places[known], home[known]))
    if not homes or not np.mean(homes) > 0:
        raise InputError(f"{table.origin} has no column of consumption above zero; {LAYOUT}")
    return Profiles(np.transpose(homes), spacing if timed else interval_s or 0, float(places[0]) if timed else None)


def _is_home(values: Floats) -> bool:
    """Whether a column holds consumption, rather than remarks or row numbers."""
    mostly_numbers = np.isfinite(values).mean() > 0.5
    return bool(mostly_numbers) and not np.array_equal(values, values[0] // 1 + np.arange(len(values)))


def _layout(table: Table, head: list[Row]) -> tuple[int, int, bool]:
    """The first row of data, the column of times or steps, and whether it holds times."""
    typical = head[2 * len(head) // 3].cells if head else []
    stamped = [column for column, cell in enumerate(typical) if looks_like_stamp(cell)]
    column, fits = (stamped[0], looks_like_stamp) if stamped else (0, str.isdecimal)
    fitting = [any(map(fits, row.cells[column : column + 1])) for row in head]
    first = next((i for i in range(len(head) - 1) if fitting[i] and fitting[i + 1]), 0)  # a title may hold one date
    if not first:
        raise InputError(f"{table.origin} does not look like load profiles; {LAYOUT}")
    return first, column, bool(stamped)


def _times_s(table: Table, rows: list[Row], column: int) -> list[float]:
    order = proven_date_order(row.cells[column] for row in rows)
    times_s = []
    for row in rows:
        try:
            stamp = parse_stamp(row.cells[column], order)
        except AmbiguousDate:
            stamp = None
        if stamp is None:
            problem = f"{row.cells[column]!r} is not plainly a time; write times like 2024-11-28 09:30"
            raise InputError(f"{table.place(row.start)}: {problem}")
        times_s.append(stamp.time_s)
    return times_s


def _steps(table: Table, rows: list[Row], interval_s: float | None) -> list[float]:
    for row in rows:
        if not row.cells[0].isdecimal():
            raise InputError(f"{table.place(row.start)}: {row.cells[0]!r} is no time or step number; {LAYOUT}")
    if interval_s is None:
        raise InputError(f"{table.origin} has no times, so set profile_interval_s under [loads]")
    return [float(row.cells[0]) for row in rows]


def _values(table: Table, rows: list[Row], width: int) -> Floats:
    """NaN where a cell holds no number."""
    decimal = likely_decimal_mark([cell for row in rows[:HEAD_ROWS] for cell in row.cells], table.delimiter)
    numbers: dict[str, float] = {}  # meters repeat a few thousand values
    values = np.full((len(rows), width), np.nan)
    for row, into in zip(rows, values, strict=True):
        if len(row.cells) > width:
            problem = "has more cells than the header; put numbers with a decimal comma in quotes"
            raise InputError(f"{table.place(row.start)} {problem}")
        cells = row.cells
        numbers |= {cell: (split_number(cell, decimal) or (math.nan,))[0] for cell in cells if cell not in numbers}
        into[: len(cells)] = [numbers[cell] for cell in cells]
    return values
