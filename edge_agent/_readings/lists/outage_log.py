"""Reads a log of outages, as it is kept by hand."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edge_agent._errors import InputError
from edge_agent._types.logged import Logged
from edge_agent._words import KINDS

from ..columns.header import FEW_COLUMNS
from ..columns.layout import FileOptions
from ..formats.tables import HEAD_ROWS, Row, Table, open_lists
from ..gathering.rows import date_part
from ..notation.headings import FEEDER, TIME, UNIT_CELL, words
from ..notation.stamps import DAY_S, is_time_of_day, looks_like_stamp
from ..refusals import Notes, quoted
from .typed_times import TypedTimes, clock_of, with_clock

MAX_ENTRIES = 100_000
_START = re.compile(
    r"\b(start\w*|beg[ia]n\w*|from|since|off|out|onset|trip\w*|lost|occurred|opened|von|anfang|d[eé]but|inicio)\b"
)
_END = re.compile(
    r"\b(end(e|ed|time|date)?|to|until|on|back|restor\w*|repair\w*|clear\w*|closed|fixed|finish\w*|stop|bis|fin)\b"
)
_PAPERWORK = re.compile(r"plan|schedul|estimat|logged|entered|recorded|created|updated|report|dispatch|arriv|on site")
_DURATION = re.compile(r"\b(duration|dauer|dur[eé]e|minutes|hours)\b")
_UNITS_S = {r"min(ute[ns]?|s)?": 60, r"h|hrs?|hours?|std|stunden": 3600, r"s|secs?|seconds?": 1}
_LINE = re.compile(
    r"(fault(ed|y)? |affected )?(line|branch|cable|section|asset|equipment|leitung|kabel|ligne|l[ií]nea)"
    r"( ?(id|name|no|nr|number|ref))?"
)
_KIND = re.compile(r"(outage |fault |event )?(kind|type|category|art|typ)( of \w+)?")
_KIND_WORDS = {words(name): kind for kind, title in KINDS.items() for name in (kind, title)} | {"loop": "mesh"}
_NO_END = re.compile(r"|[-–—?]+|n/?a|null|none|nat|unknown|ongoing|(still )?(open|out)|offen", re.I)
_HOUR = re.compile(r"[\sT](?!00:00)\d\d?:\d\d")


class _Moment(NamedTuple):
    date: int  # the column of the whole stamp, if there is no clock
    clock: int | None = None

    def text(self, row: Row, date_above: str) -> str:
        if self.clock is None:
            return row.cell(self.date)
        clock = row.cell(self.clock)
        return with_clock(row.cell(self.date) or date_above, clock) if not _NO_END.fullmatch(clock) else ""


class _Columns(NamedTuple):
    start: _Moment
    end: _Moment | None
    duration: int | None
    line: int | None
    kind: int | None
    feeder: int | None


class _Written(NamedTuple):
    place: str
    start: str
    end: str
    has_own_date: bool  # its end has
    duration_s: float | None
    line: str
    kind: str
    feeder: str


class OutageLog:
    """Its entries in time order, and what was assumed."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        written = list(_written(path, options.encoding))
        if len(feeders := {each.feeder for each in written} - {""}) > 1:
            if options.feeder not in feeders:
                raise InputError(f"{path} holds the feeders {quoted(sorted(feeders))}; choose one with --feeder")
            written = [each for each in written if each.feeder in ("", options.feeder)]
        notes, entries = Notes(), dict[Logged, None]()
        times = TypedTimes(path, [stamp for each in written for stamp in (each.start, each.end)], options, notes)
        for each in written:
            if (entry := _entry(each, times)) in entries:
                notes.add(each.place, "left out: the same outage once more")
            entries[entry] = None
        self.entries = tuple(sorted(entries, key=lambda entry: entry.start_s))
        self.notes = notes.lines()


def _entry(written: _Written, times: TypedTimes) -> Logged:
    start_s = times.time_s(written.place, written.start)
    end_s = None if written.duration_s is None else start_s + written.duration_s
    if written.end:
        end_s = times.time_s(written.place, written.end)
        end_s += DAY_S * (end_s < start_s and not written.has_own_date)  # past midnight
        if end_s < start_s:
            raise InputError(f"{written.place} ends ({written.end}) before it starts ({written.start})")
    return Logged(start_s, end_s, written.line or None, _KIND_WORDS.get(words(written.kind), written.kind or None))


def _written(path: Path, encoding: str | None) -> Iterator[_Written]:
    is_log = False
    for table, rows in open_lists(path, encoding, HEAD_ROWS + MAX_ENTRIES + 1):
        for index, row in enumerate(rows[:HEAD_ROWS]):
            if columns := _columns(row, rows[index + 1 : index + 1 + HEAD_ROWS]):
                if len(rows) - index - 1 > MAX_ENTRIES:
                    raise InputError(f"{table.origin} has more than {MAX_ENTRIES:,} entries; split it by feeder")
                is_log = True
                yield from _rows(table, row, columns, rows[index + 1 :])
                break
    if not is_log:
        raise InputError(f"{path} is no log of outages; its header is start,end, and perhaps line and kind")


def _columns(header: Row, rows: list[Row]) -> _Columns | None:
    """By their headings, among those whose cells fit: "from" may as well head a column of buses."""
    names = [words(cell) for cell in header.cells[:FEW_COLUMNS]]
    cells = [[row.cell(column) for row in rows] for column in range(len(names))]
    if any(map(looks_like_stamp, header.cells)) or any(len(row.cells) > len(names) == 1 for row in rows):
        return None  # a row of data, or a title
    used = [column for column, name in enumerate(names) if not _DURATION.search(name)]
    dated = [c for c in used if any(map(looks_like_stamp, cells[c])) or (not rows and _is_bare(names, c))]
    dated = [c for c in dated if not _PAPERWORK.search(names[c])] or dated
    clocks = [c for c in used if c not in dated and any(map(clock_of, cells[c])) and not _PAPERWORK.search(names[c])]

    def headed(heading: re.Pattern[str], among: list[int]) -> list[int]:
        return [column for column in among if heading.search(names[column])]

    def is_end(column: int) -> bool:
        return bool(_END.search(names[column])) and not _START.search(names[column])

    def moment(dates: list[int], own_clocks: list[int]) -> _Moment:
        is_whole = any(_HOUR.search(cell) for cell in cells[dates[0]])
        return _Moment(dates[0], own_clocks[0] if own_clocks and not is_whole else None)

    early, early_clocks = ([column for column in each if not is_end(column)] for each in (dated, clocks))
    if not (starts := headed(_START, early) or headed(TIME, early) or early):
        return None
    start = moment(starts, headed(_START, early_clocks) or headed(TIME, early_clocks))
    ends, end_clocks = list(filter(is_end, dated)), list(filter(is_end, clocks))
    end = moment(ends, end_clocks) if ends else _Moment(start.date, end_clocks[0]) if end_clocks else None
    everyone = list(range(len(names)))
    if end is None and (unread := [c for c in everyone if names[c] == "end" and any(cells[c])]):
        end = _Moment(unread[0])  # so that its cells are refused, and not passed over
    line, kind, feeder = (next((c for c in everyone if x.fullmatch(names[c])), None) for x in (_LINE, _KIND, FEEDER))
    return _Columns(start, end, None if end else next(iter(headed(_DURATION, everyone)), None), line, kind, feeder)


def _is_bare(names: list[str], column: int) -> bool:
    """Whether it is the start in a header with no rows, and no remark that happens to have such a word."""
    return bool(_START.search(names[column]) and any(map(_END.search, names[column + 1 :])))


def _rows(table: Table, header: Row, columns: _Columns, rows: list[Row]) -> Iterator[_Written]:
    date, number, offset = "", 1 + table.lines_before, 0
    for row in rows:
        number, offset = number + table.data.count(b"\n", offset, row.start), row.start
        place, stamp = f"{table.origin}, line {number}", row.cell(columns.start.date)
        is_remark = len(row.cells) == 1 < len(header.cells) and not looks_like_stamp(stamp)
        is_total = words(row.cells[0]) in ("total", "sum", "summe")
        is_units = row is rows[0] and all(map(UNIT_CELL.fullmatch, row.cells))
        if is_remark or is_total or is_units or row.cells[0].startswith("#") or row.cells == header.cells:
            continue
        date = date_part(stamp) or date  # written once for a day's entries
        start, end = columns.start.text(row, date), columns.end.text(row, date) if columns.end else ""
        has_own_date = bool(columns.end and columns.end.date != columns.start.date and row.cell(columns.end.date))
        if is_time_of_day(end):
            end, has_own_date = with_clock(re.split(r"[\sT]\d\d?:", start)[0], end), False
        elif not has_own_date and columns.end and columns.end.clock is not None and end:
            end = with_clock(re.split(r"[\sT]\d\d?:", start)[0], row.cell(columns.end.clock))
        table.check_names([row.cell(columns.line)])
        yield _Written(
            place,
            start,
            "" if _NO_END.fullmatch(end) else end,
            has_own_date,
            _duration_s(place, row.cell(columns.duration), header.cell(columns.duration)),
            *(row.cell(column) for column in (columns.line, columns.kind, columns.feeder)),
        )


def _duration_s(place: str, cell: str, heading: str) -> float | None:
    if _NO_END.fullmatch(cell):
        return None
    if match := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", cell):
        return 3600.0 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)
    if match := re.fullmatch(r"(\d+(?:[.,]\d\d?)?|\d+\.\d+) ?([a-z]*)", cell.lower()):
        said = [match[2]] if match[2] else re.findall("[a-z]+", heading.lower())
        for unit, unit_s in _UNITS_S.items():
            if any(re.fullmatch(unit, word) for word in said):
                return float(match[1].replace(",", ".")) * unit_s
    raise InputError(f"{place}: the duration {cell[:40]!r} needs a unit; write it like 90 min, 1.5 h or 1:30")
