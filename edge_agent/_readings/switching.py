"""Reads a switching log, as it is kept by hand."""

import logging
import os
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from edge_agent._errors import InputError, within
from edge_agent._types.grid import Switching

from .header import FEW_COLUMNS
from .headings import FEEDER, TIME, UNIT_CELL, words
from .local_time import both_passes
from .refusals import Notes, quoted
from .rows import date_part
from .stamps import (
    DATE_ORDERS,
    DAY_S,
    is_time_of_day,
    looks_like_stamp,
    parse_stamp,
    parse_zone,
    proven_date_order,
    unknown_zone,
)
from .states import state_of
from .tables import HEAD_ROWS, Row, Table, open_lists

MAX_ENTRIES = 100_000
_YEARS_S = (631_152_000, 4_102_444_800)  # 1990 to 2100
_NAME = r"( ?(id|name|no|nr|number))?"
_LINES = (  # the first that is there counts
    re.compile(rf"(line|branch|cable|leitung|kabel|ligne|l[ií]nea){_NAME}"),
    re.compile(rf"(switch|breaker|tie|link|section|circuit|schalter){_NAME}"),
    re.compile(rf"(device|equipment|asset|element|object|apparatus|plant|item|betriebsmittel){_NAME}"),
    re.compile("name|id"),
)
_STATE = re.compile(
    r"(new |to |switch(ing)? |line )?(state|status|position|action|operation|event)|switched( to)?|open closed?"
    r"|(schalt)?(zustand|stellung|handlung)|aktion|[eé]tat|estado"
)
_ABOUT_TIME = re.compile(r"\b(at|date|time|utc|local)\b")
_NOT_WHEN = re.compile("plan|schedul|request|logged|entered|recorded|created")
_HOUR = re.compile(r"[\sT](?!00:00)\d\d?:\d\d")
_CANCELLED = re.compile("cancell?ed|withdrawn|storniert", re.I)


def read_switching(
    path: str | os.PathLike[str],
    *,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    encoding: str | None = None,
) -> tuple[Switching, ...]:
    """A table (CSV, xlsx or Parquet) with the columns time, line and state, in time order.

    Times that name no zone are in `timezone`, or else UTC.
    """
    log = SwitchingLog(Path(path), timezone=timezone, date_order=date_order, encoding=encoding)
    for note in log.notes:
        logging.getLogger("edge_agent").warning("%s", note)
    return log.entries


class SwitchingLog:
    """Its entries in time order, with their lines spelt as in `lines`, and what was assumed or looks wrong."""

    def __init__(
        self,
        path: Path,
        *,
        timezone: str | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
        feeder: str | None = None,
        lines: Collection[str] = (),
    ) -> None:
        if date_order not in (None, *DATE_ORDERS):
            raise InputError(f"the date order is one of {', '.join(DATE_ORDERS)}")
        self._zone, self._notes = parse_zone(timezone) if timezone else None, Notes()
        written = _of_feeder(list(_written(path, encoding)), feeder, path)
        with within(path):
            self._order = date_order or proven_date_order(each.stamp for each in written)
        spelling = {name.casefold(): name for name in lines}
        places: dict[Switching, _Written] = {}
        for each in written:
            name = each.line if each.line in lines else spelling.setdefault(each.line.casefold(), each.line)
            if lines and name not in lines:
                self._notes.add(each.place, f"the line list has no line {name!r}")
            places.setdefault(Switching(self._time_s(each), name, each.state), each)
        self.entries = tuple(sorted(places))
        before: dict[str, Switching] = {}
        for entry in self.entries:
            if (last := before.get(entry.line)) and last.time_s == entry.time_s:
                raise InputError(
                    f"{places[entry].place} opens {entry.line} at the time at which {places[last].place} closes it; "
                    "give the later one a later time"
                )
            if last and last.state == entry.state:
                self._notes.add(places[entry].place, f"{entry.line} is already {entry.state}; is an entry missing?")
            before[entry.line] = entry
        self.notes = self._notes.lines()

    def _time_s(self, entry: "_Written") -> float:
        with within(entry.place):
            stamp = parse_stamp(entry.stamp, self._order)
            if not stamp or not _YEARS_S[0] < stamp.time_s < _YEARS_S[1]:
                raise InputError(f"{entry.stamp[:40]!r} is not a time; write it like 2024-11-15 09:15")
            if stamp.time_s % DAY_S == 0 and stamp.local and not re.search(r"[\sT](0?0|12|24)[:.h]?00", entry.stamp):
                raise InputError(f"{entry.stamp!r} has no time of day; write it like 2024-11-15 09:15")
            if not stamp.local:
                return stamp.time_s
            if self._zone:
                first_s, second_s = (float(each[0]) for each in both_passes(np.array([stamp.time_s]), self._zone))
                if first_s != second_s:
                    raise InputError(
                        f"{entry.stamp!r} came twice, as the clocks went back; add its offset, as in +01:00"
                    )
                return first_s
            if name := unknown_zone(entry.stamp):
                raise InputError(f"{name} may mean several zones; pass --timezone, as in Asia/Kolkata")
        self._notes.add(entry.place, "the times name no zone, and are taken as UTC; --timezone changes that")
        return stamp.time_s


class _Written(NamedTuple):
    place: str
    stamp: str
    line: str
    state: str
    feeder: str


def _of_feeder(entries: list[_Written], feeder: str | None, path: Path) -> list[_Written]:
    feeders = {entry.feeder for entry in entries} - {""}
    if len(feeders) > 1 and feeder is None:
        raise InputError(f"{path} holds the feeders {quoted(sorted(feeders))}; choose one with --feeder")
    return [entry for entry in entries if len(feeders) < 2 or entry.feeder in ("", feeder)]


def _written(path: Path, encoding: str | None) -> Iterator[_Written]:
    is_log = False
    for table, rows in open_lists(path, encoding, HEAD_ROWS + MAX_ENTRIES + 1):
        for index, row in enumerate(rows[:HEAD_ROWS]):
            if columns := _columns([words(cell) for cell in row.cells], rows[index + 1 : index + 1 + HEAD_ROWS]):
                if len(rows) - index - 1 > MAX_ENTRIES:
                    raise InputError(f"{table.origin} has more than {MAX_ENTRIES:,} entries; split it by feeder")
                is_log = True
                yield from _entries(table, row, columns, rows[index + 1 :])
                break
    if not is_log:
        raise InputError(f"{path} is no switching log; its header is time,line,state, and a state is open or closed")


class _Columns(NamedTuple):
    line: int
    state: int | None
    times: dict[int, str]  # with the state that each is the time of, where a row has both ends of a job
    clock: int | None
    feeder: int | None


def _columns(header: list[str], rows: list[Row]) -> _Columns | None:
    """By their headings and, among those that fit, by their cells."""

    def headed(heading: re.Pattern[str]) -> list[int]:
        return [column for column, name in enumerate(header) if heading.fullmatch(name)]

    def count(column: int, fits: Callable[[str], object]) -> int:
        return sum(bool(fits(row.cell(column))) for row in rows)

    def states(column: int) -> int:
        return count(column, lambda cell: state_of(cell, header[column]))

    if (line := next((column for heading in _LINES for column in headed(heading)), None)) is None:
        return None
    others = [column for column in range(min(len(header), FEW_COLUMNS)) if column != line]
    feeder = next(iter(headed(FEEDER)), None)
    dated = [column for column in others if count(column, looks_like_stamp)]
    ends = {c: end for c in others if (end := state_of(_ABOUT_TIME.sub("", header[c])))}
    if {*ends.values()} == {"open", "closed"} and len(ends) == 2 and {*dated} <= {*ends} and not any(map(states, ends)):
        return _Columns(line, None, ends, None, feeder)
    state = max([*headed(_STATE), *filter(states, others)], key=states, default=None)
    named = [column for column in others if TIME.search(header[column]) or header[column] == "when"]
    if state is None or not (times := [column for column in named if column in dated] or dated or named):
        return None
    time = min(times, key=lambda column: ("actual" not in header[column], bool(_NOT_WHEN.search(header[column]))))
    clocks = [c for c in others if c != time and count(c, _clock) and not count(time, lambda cell: _HOUR.search(cell))]
    return _Columns(
        line, state, {time: ""}, min(clocks, key=lambda c: (c not in named, abs(c - time)), default=None), feeder
    )


def _clock(cell: str) -> str:
    """Also from 9.15, 9h15 and 0915."""
    text = re.sub(r"^(\d\d?)[.h]?(\d\d)(?![\d:])", r"\1:\2", cell).removesuffix(" Uhr")
    return text if is_time_of_day(text) else ""


def _entries(table: Table, header: Row, columns: _Columns, rows: list[Row]) -> Iterator[_Written]:
    date, line_number, offset = "", 1 + table.lines_before, 0
    for row in rows:
        line_number, offset = line_number + table.data.count(b"\n", offset, row.start), row.start
        place, line = f"{table.origin}, line {line_number}", row.cell(columns.line)
        is_remark = len(row.cells) == 1 and not re.search(r"\d:\d\d", row.cells[0])
        is_units = all(map(UNIT_CELL.fullmatch, (line, row.cell(columns.state)))) and row is rows[0]
        is_units = is_units and not any(looks_like_stamp(row.cell(column)) for column in columns.times)
        is_void = row.cells[0].startswith("#") or any(map(_CANCELLED.fullmatch, row.cells))
        if is_remark or is_units or is_void or row.cells == header.cells:
            continue
        if not line:
            raise InputError(f"{place} names no line")
        table.check_names([line])
        for column, end in columns.times.items():
            stamp, said = row.cell(column), row.cell(columns.state)
            if end and not stamp and any(map(row.cell, columns.times)):
                continue  # the job is not over
            if not (state := end or state_of(said, header.cell(columns.state))):
                raise InputError(f"{place}: the state of {line} is {said[:40]!r}; write open or closed")
            if columns.clock is not None:
                date = date_part(stamp) or date  # written once for a day's entries
                stamp = f"{date} {_clock(row.cell(columns.clock)) or row.cell(columns.clock)}".strip()
            yield _Written(place, stamp, line, state, row.cell(columns.feeder))
