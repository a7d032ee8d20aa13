"""Rewrites a table of any other shape as one with a time in each row."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise, zip_longest

from ..formats import cmep
from ..formats.tables import HEAD_ROWS, Row, Table, pieces_of, table_of
from ..notation import headings
from ..notation.headings import words
from ..notation.quantities import voltage_channel
from ..notation.stamps import DAY_S, is_number, is_time_of_day, looks_like_stamp, parse_stamp
from . import quality
from .clocks import filled_clocks
from .time_parts import STEPS_A_DAY, joined_times

Rewriter = Callable[[Iterator[list[str]]], Iterable[Sequence[object]]]

_TITLE_ROWS = 10
_MIN_TURNED_STAMPS = 8
_CLOCK = r"(\d\d?)[:.h_]?(\d\d)(?::00)? ?(?:([ap])m)?"
_TIME_HEADING = re.compile(rf"[^\d]*(?:{_CLOCK} ?(?:-|–|to) ?)?{_CLOCK}(?: ?\D*)", re.I)  # of a span, its end
_NUMBERED = re.compile(r"\D*(\d{1,4})\D*")
_LABELS = (headings.METER, headings.PHASE, headings.UNIT, headings.QUANTITY, headings.FEEDER)


def upright(pieces: Iterator[Table], interval_s: float | None) -> Iterator[tuple[Table, Iterator[Table]]]:
    """Each table's first piece, and its others."""
    for first, rest in _turned(pieces):
        head = list(islice(first.rows(), HEAD_ROWS))
        rewriter = cmep.readings(first, head) or _days(head)
        if rewriter := rewriter or joined_times(first, head, interval_s) or filled_clocks(first, head, interval_s):
            rest = _rewritten(first, rest, rewriter)
            first = next(rest)
        yield first, rest


def _turned(pieces: Iterator[Table]) -> Iterator[tuple[Table, Iterator[Table]]]:
    """With a column for each time, each piece is turned into a table of its own."""
    first = next(pieces)
    for row in islice(first.rows(), _TITLE_ROWS):
        stamps = row.cells[1:]
        if len(stamps) >= _MIN_TURNED_STAMPS and all(looks_like_stamp(c) and not is_number(c) for c in stamps):
            for piece in chain([first], pieces):
                below = (other.cells for other in piece.rows() if piece is not first or other.start > row.start)
                turned = table_of(zip_longest(["time", *stamps], *below), first.origin, first.stem)
                yield replace(turned, guessed_encoding=piece.guessed_encoding), iter(())
            return
    yield first, pieces


def _rewritten(first: Table, rest: Iterator[Table], rewriter: Rewriter) -> Iterator[Table]:
    guessed = first.guessed_encoding

    def rows() -> Iterator[list[str]]:
        nonlocal guessed
        for piece in chain([first], rest):
            guessed = piece.guessed_encoding
            last_line = piece.data.rfind(b"\n") + 1
            marks = piece.data.count(first.delimiter.encode(), last_line)
            width = 0
            for row in piece.rows():
                is_cut_short = row.start >= last_line and marks + 1 < width  # then so may its last number be
                yield row.cells[:-1] if is_cut_short else row.cells
                width = len(row.cells)

    for piece in pieces_of(rewriter(rows()), f"{first.origin} (as a row for each time)", first.stem, first.delimiter):
        yield replace(piece, guessed_encoding=guessed)


def _days(head: list[Row]) -> Rewriter | None:
    """For a row a day, with a column for each time of day."""
    for place, row in enumerate(head[:-1]):
        if len(row.cells) <= STEPS_A_DAY[0] or any(map(looks_like_stamp, row.cells[:_TITLE_ROWS])):
            continue
        below = head[place + 1 :][-_TITLE_ROWS:]
        if (times_s := _times_of_day(row.cells)) and _holds_only_dates(row.cells[: min(times_s)], below):
            return lambda rows: _by_time(row.cells, times_s, islice(rows, place + 1, None))
    return None


def _times_of_day(header: list[str]) -> dict[int, int]:
    """By column, if they go through a day in even steps. Intervals that are numbered end at their number."""
    clocks, numbers = {}, {}
    for column, cell in enumerate(header):
        if quality.HEADING.search(words(cell)):
            continue
        if match := _TIME_HEADING.fullmatch(cell):
            hour, minute, half = match.groups()[-3:]
            hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
            clocks[column] = 3600 * hours + 60 * int(minute)
        if match := _NUMBERED.fullmatch(cell):
            numbers[column] = int(match[1])
    if clocks and clocks[max(clocks)] == 0:
        clocks[max(clocks)] = DAY_S
    for found, unit_s in ((clocks, 1), (numbers, DAY_S // max(len(numbers), 1))):
        times_s = {column: unit_s * value for column, value in found.items()}
        steps_s = {after - before for before, after in pairwise(times_s.values())}
        if len(found) in STEPS_A_DAY and steps_s == {DAY_S // len(found)} and max(times_s.values()) <= DAY_S:
            return times_s
    return {}


def _holds_only_dates(header: list[str], rows: list[Row]) -> bool:
    """Else the table has a column for each meter, and they are numbered."""
    cells = [cell for row in rows for cell in row.cells[: len(header)]]
    stamps = [parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy") for cell in cells]
    at_midnight = [stamp.time_s % DAY_S == 0 for stamp in stamps if stamp]
    has_clock = any(map(is_time_of_day, cells)) or any(words(name) == "hour" for name in header)
    return sum(at_midnight) > 0.6 * len(rows) and not has_clock


def _by_time(header: list[str], times_s: dict[int, int], rows: Iterator[list[str]]) -> Iterator[list[str]]:
    first, last = min(times_s), max(times_s)
    flagged = first + 1 not in times_s  # each value has its quality beside it

    def is_label(column: int) -> bool:
        name = words(header[column])
        if column < first:
            return not (voltage_channel(header[column]) or headings.VALUE.fullmatch(name))
        return column > last + flagged and bool(quality.HEADING.search(name) or any(p.fullmatch(name) for p in _LABELS))

    labels = list(filter(is_label, range(len(header))))
    clocks = {column: f"{time_s // 3600:02}:{time_s // 60 % 60:02}" for column, time_s in times_s.items()}
    yield [*(header[column] for column in labels), "time of day", "value", *["quality"] * flagged]
    for cells in rows:
        if cells != header and len(cells) > first:
            cells += [""] * (len(header) + 1 - len(cells))
            lead = [cells[column] for column in labels]
            yield from ([*lead, clock, *cells[column : column + 1 + flagged]] for column, clock in clocks.items())
