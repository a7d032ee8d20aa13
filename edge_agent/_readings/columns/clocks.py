"""Fills in the times that a table leaves out because they follow from the rows above."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise

from edge_agent._errors import InputError

from ..formats.tables import Row, Table
from ..framing.cadence import MAX_INTERVAL_S
from ..notation import headings
from ..notation.headings import words
from ..notation.numbers import split_number
from ..notation.stamps import is_time_of_day, later, looks_like_stamp, parse_stamp

_ROWS_JUDGED = 5000  # three days of minutes
_CLOCK_OBJECT = "0.1.0.0"  # in its OBIS code
_LABELS = (headings.METER, headings.MAYBE_METER, headings.PHASE, headings.QUANTITY)


def filled_clocks(
    table: Table, head: list[Row], interval_s: float | None
) -> Callable[[Iterator[list[str]]], Iterator[list[str]]] | None:
    """What rewrites the rows, if most of them have no date."""
    for place, row in enumerate(head[:-2]):
        columns = [column for column, cell in enumerate(row.cells[:_ROWS_JUDGED]) if _heads_times(cell)]
        below = [other for other in head[place + 1 :] if len(other.cells) > 1]
        if not columns or len(row.cells) < 2 or len(below) < 3:
            continue
        if any(2 * sum(looks_like_stamp(other.cell(column)) for other in below) > len(below) for column in columns):
            return None
        rows = [other for other in islice(table.rows(), place + 1, _ROWS_JUDGED) if len(other.cells) > 1]
        for column in columns:
            stamped = [number for number, other in enumerate(rows) if looks_like_stamp(other.cell(column))]
            if stamped and sum(_is_left_out(other.cell(column)) for other in rows) > 0.9 * (len(rows) - len(stamped)):
                step_s = 0.0 if _shares_times(row, rows[stamped[0] :][:2], column) else _step_s(rows, stamped, column)
                if step_s is None and (step_s := interval_s) is None:
                    raise InputError(
                        f"{table.origin} has a time in only some rows under {row.cells[column]!r}, and they do not "
                        "show how far apart the others are; give that with --interval"
                    )
                return partial(_fill, place, column, step_s, rows[stamped[0]].cell(column), -stamped[0])
    return None


def _heads_times(cell: str) -> bool:
    return bool(headings.TIME.search(words(cell))) or _CLOCK_OBJECT in words(cell).replace(" ", ".")


def _is_left_out(cell: str) -> bool:
    number = split_number(cell, ".")
    return is_time_of_day(cell) or (number is not None and number[0] != number[0])


def _shares_times(header: Row, pair: list[Row], column: int) -> bool:
    """Whether the rows below a stamp have their own time of day, or are of other meters at the same time."""
    labels = [
        c for c, cell in enumerate(header.cells) if c != column and any(p.fullmatch(words(cell)) for p in _LABELS)
    ]
    differ = any(pair[0].cell(c) != pair[-1].cell(c) != "" for c in labels if words(header.cells[c]) != "id")
    return differ or any(map(is_time_of_day, pair[-1].cells))


def _step_s(rows: list[Row], stamped: list[int], column: int) -> float | None:
    """The commonest, since a meter also stamps the first row after a gap."""
    steps_s: Counter[float] = Counter()
    for order in ("dmy", "mdy"):
        stamps = [(number, stamp) for number in stamped if (stamp := parse_stamp(rows[number].cell(column), order))]
        for (before, one), (after, other) in pairwise(stamps):
            step_s = (other.time_s - one.time_s) / (after - before)
            if 0 < abs(step_s) <= MAX_INTERVAL_S and MAX_INTERVAL_S % step_s == 0:
                steps_s[step_s] += after - before
    return max(steps_s, key=steps_s.__getitem__, default=None)


def _fill(
    header: int, column: int, step_s: float, stamp: str, since: int, rows: Iterator[list[str]]
) -> Iterator[list[str]]:
    """`since` counts the rows from the one with `stamp`."""
    yield from islice(rows, header + 1)
    for cells in rows:
        if len(cells) > 1:
            cells += [""] * (column + 1 - len(cells))
            if is_time_of_day(cells[column]):
                cells[column] = f"{_date_of(stamp)} {cells[column]}"
            elif _is_left_out(cells[column]):
                cells[column] = later(stamp, since * step_s)
            elif looks_like_stamp(cells[column]):
                stamp, since = cells[column], 0
            else:
                since -= 1
            since += 1
        yield cells


def _date_of(stamp: str) -> str:
    return stamp.replace("T", " ").partition(" ")[0]
