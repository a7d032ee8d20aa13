"""Joins a time that is spread over columns of numbers: year, month and day; hour and minute; an interval's number."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from edge_agent._errors import InputError

from ..formats.tables import Row, Table
from ..notation.headings import TIME, words
from ..notation.stamps import DAY_S, is_number, is_time_of_day, later, parse_stamp
from .header import mostly

STEPS_A_DAY = (24, 48, 96, 144, 288, 1440)
_PARTS = {
    "year": re.compile("year|yr|yyyy|jahr"),
    "month": re.compile("month|monat"),
    "day": re.compile("day( of month)?|tag"),
    "hour": re.compile("hour( ending| of day)?|hr|he|stunde"),
    "minute": re.compile("minute"),
    "second": re.compile("second"),
    "digits": re.compile(r"(\w+ )?time|hhmm(ss)?|uhrzeit"),
    "number": re.compile(r"((settlement|trading) )?(interval|period|slot)( (no|nr|num|number|id|index))?"),
}
_DATE = ("year", "month", "day")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_ROWS_JUDGED = 8

Clock = Callable[[list[str]], float]


def joined_times(
    table: Table, head: list[Row], interval_s: float | None
) -> Callable[[Iterator[list[str]]], Iterator[list[str]]] | None:
    """What rewrites the rows, if no one column has the date or the time of day."""
    for place, row in enumerate(head[:-2]):
        below = head[place + 1 :][-_ROWS_JUDGED:]
        if not any(map(str.isdecimal, below[0].cells)):
            return None
        parts = {
            part: column
            for column, name in enumerate(row.cells)
            if name[:1].isalpha()
            for part, pattern in _PARTS.items()
            if pattern.fullmatch(words(name))
            and mostly([bool(re.fullmatch(r"\d{1,6}", r.cell(column))) for r in below])
        }
        if not parts:
            continue
        dates, has_clock = _stamped(row.cells, below), any(map(is_time_of_day, below[0].cells))
        if dates is None or (has_clock if dates else not parts.keys() >= {*_DATE}):
            return None
        date, used = dates[:1] or [parts[part] for part in _DATE], []
        clock: Clock = partial(_from_units, {})
        if "hour" in parts and not has_clock:
            units_s = {parts[part]: float(unit_s) for part, unit_s in _SECONDS.items() if part in parts}
            clock, used = partial(_from_units, units_s), list(units_s)
        elif (column := parts.get("digits", parts.get("number"))) is not None and not has_clock:
            rows = [other for other in islice(table.rows(), place + 1, None) if other.cell(column).isdecimal()]
            days = len({tuple(map(other.cell, date)) for other in rows})
            numbers = {int(other.cell(column)[:7]) for other in rows}
            if len(numbers) == 1:  # the interval's length
                return None
            clock, used = _clock(f"{table.origin}: {row.cells[column]!r}", column, numbers, days, interval_s), [column]
        elif not has_clock:
            return None
        return partial(_join, place, date, clock, {*date[1:], *used})
    return None


def _stamped(header: list[str], rows: list[Row]) -> list[int] | None:
    """The columns of dates. None if one has the time of day too."""
    dates = []
    for column, heading in enumerate(header):
        cells = [row.cell(column) for row in rows]
        if _PARTS["digits"].fullmatch(words(heading)) and len(cells[0]) <= 6:
            continue  # 41500 is no spreadsheet's date here
        if not is_number(cells[0]) or TIME.search(words(heading)):
            stamps = [stamp for cell in cells if (stamp := parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy"))]
            if any(stamp.time_s % DAY_S for stamp in stamps):
                return None
            dates += [column] * (2 * len(stamps) > len(cells))
    return dates


def _clock(what: str, column: int, numbers: set[int], days: int, interval_s: float | None) -> Clock:
    """Numbers that leave none out count intervals, which end at their number. Others are HHMM or HHMMSS."""
    last = max(numbers)
    if len(numbers) < 0.9 * last and all(number % 100 < 60 for number in numbers) and 100 <= last <= 240_000:
        return partial(_from_digits, column, 100 if last <= 2400 else 1)
    if interval_s is None:
        # From 0 there is one less, and the day on which clocks go back has an hour more.
        steps = next((steps for steps in STEPS_A_DAY if days > 1 and steps - 1 <= last <= steps + steps // 24), 0)
        if not steps:
            raise InputError(
                f"{what} counts intervals up to {last}, which make no day; give their length with --interval"
            )
        interval_s = DAY_S / steps
    return partial(_from_units, {column: interval_s})


def _from_units(units_s: dict[int, float], cells: list[str]) -> float:
    return sum(int(cells[column]) * unit_s for column, unit_s in units_s.items())


def _from_digits(column: int, scale: int, cells: list[str]) -> float:
    digits = int(cells[column]) * scale
    return digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100


def _join(place: int, date: list[int], clock: Clock, gone: set[int], rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """A row whose parts cannot be read is left without a time, and is told of as any such row is."""
    header = next(islice(rows, place, None))

    def joined(cells: list[str], stamp: str) -> list[str]:
        return [stamp if column == date[0] else cell for column, cell in enumerate(cells) if column not in gone]

    yield joined(header, header[date[0]] if len(date) == 1 else "date")
    for cells in filter(header.__ne__, rows):
        stamp = ""
        with suppress(ValueError, IndexError, OverflowError):
            stamp = later("-".join(cells[column].zfill(2) for column in date), clock(cells))
        yield joined(cells, stamp)
