"""Reads a switching log, as it is kept by hand."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from edge_agent._errors import InputError
from edge_agent._types.grid import Line, Switching

from ..columns.header import FEW_COLUMNS
from ..columns.layout import FileOptions
from ..formats.tables import HEAD_ROWS, Row, Table, open_lists
from ..gathering.rows import date_part
from ..notation.headings import FEEDER, TIME, UNIT_CELL, words
from ..notation.stamps import looks_like_stamp
from ..notation.states import state_of
from ..refusals import Notes, quoted
from .typed_times import TypedTimes, clock_of, with_clock

MAX_ENTRIES = 100_000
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
    log = SwitchingLog(Path(path), FileOptions(timezone=timezone, date_order=date_order, encoding=encoding))
    for note in log.notes:
        logging.getLogger("edge_agent").warning("%s", note)
    return log.entries


def is_log(path: Path, encoding: str | None) -> bool:
    """By its header alone."""
    return any(_logs(path, encoding))


class SwitchingLog:
    """Its entries in time order, with their lines spelt as in `grid`, and what was assumed or looks wrong."""

    def __init__(self, path: Path, options: FileOptions, grid: Sequence[Line] = ()) -> None:
        written = list(_written(path, options.encoding))
        self.feeders = {each.feeder for each in written} - {""}
        written = _of_feeder(written, self.feeders, options.feeder, path)
        notes = Notes()
        times = TypedTimes(path, [each.stamp for each in written], options, notes)
        lines = {line.name for line in grid}
        spelling = {line.name.casefold(): line.name for line in grid}
        places: dict[Switching, _Written] = {}
        for each in written:
            name = each.line if each.line in lines else spelling.setdefault(each.line.casefold(), each.line)
            if lines and name not in lines:
                notes.add(each.place, f"the line list has no line {name!r}")
            places.setdefault(Switching(times.time_s(each.place, each.stamp), name, each.state), each)
        self.entries = tuple(sorted(places))
        before: dict[str, Switching] = {}
        for entry in self.entries:
            if (last := before.get(entry.line)) and last.time_s == entry.time_s:
                raise InputError(
                    f"{places[entry].place} opens {entry.line} at the time at which {places[last].place} closes it; "
                    "give the later one a later time"
                )
            if last and last.state == entry.state:
                notes.add(places[entry].place, f"{entry.line} is already {entry.state}; is an entry missing?")
            before[entry.line] = entry
        self.notes = notes.lines()


class _Written(NamedTuple):
    place: str
    stamp: str
    line: str
    state: str
    feeder: str


def _of_feeder(entries: list[_Written], feeders: set[str], feeder: str | None, path: Path) -> list[_Written]:
    if len(feeders) > 1 and feeder is None:
        raise InputError(f"{path} holds the feeders {quoted(sorted(feeders))}; choose one with --feeder")
    return [entry for entry in entries if len(feeders) < 2 or entry.feeder in ("", feeder)]


def _written(path: Path, encoding: str | None) -> Iterator[_Written]:
    if not (logs := list(_logs(path, encoding))):
        raise InputError(f"{path} is no switching log; its header is time,line,state, and a state is open or closed")
    for table, header, columns, rows in logs:
        if len(rows) > MAX_ENTRIES:
            raise InputError(f"{table.origin} has more than {MAX_ENTRIES:,} entries; split it by feeder")
        yield from _entries(table, header, columns, rows)


def _logs(path: Path, encoding: str | None) -> Iterator[tuple[Table, Row, "_Columns", list[Row]]]:
    for table, rows in open_lists(path, encoding, HEAD_ROWS + MAX_ENTRIES + 1):
        for index, row in enumerate(rows[:HEAD_ROWS]):
            if columns := _columns([words(cell) for cell in row.cells], rows[index + 1 : index + 1 + HEAD_ROWS]):
                yield table, row, columns, rows[index + 1 :]
                break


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
    clocks = [
        c for c in others if c != time and count(c, clock_of) and not count(time, lambda cell: _HOUR.search(cell))
    ]
    return _Columns(
        line, state, {time: ""}, min(clocks, key=lambda c: (c not in named, abs(c - time)), default=None), feeder
    )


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
                stamp = with_clock(date, row.cell(columns.clock))
            yield _Written(place, stamp, line, state, row.cell(columns.feeder))
