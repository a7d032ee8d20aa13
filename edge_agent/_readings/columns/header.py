"""Finds a table's header, and a sample of each of its columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice, zip_longest

from edge_agent._errors import InputError

from ..formats.tables import HEAD_ROWS, Row, Table
from ..notation.quantities import names_other_quantity
from ..notation.stamps import is_number, looks_like_stamp
from ..refusals import NoReadings, check_meter_count

FEW_COLUMNS = 64  # a table with more has a column for each meter
_SPREAD_ROWS = 120
_UNIT = re.compile(r"[(\[]?(|-|[km]?(v|volts?|a|wh?|varh?)|p\.?u\.?|hz|s|%|utc)[)\]]?", re.I)


@dataclass(frozen=True, slots=True)
class Head:
    table: Table  # its first piece
    header: list[str]
    start: int  # offset of the first row of data
    rows: list[list[str]]  # the first, then some from all over the piece
    columns: list[list[str]]  # their cells that are not empty


def find_head(table: Table, all_columns: bool) -> Head:
    """`all_columns`: no option picks some out, so too many can be refused here."""
    header, data, anchor = _split_header(table, list(islice(table.rows(), HEAD_ROWS)))
    if all_columns:
        check_meter_count(table.origin, (name for name in header[1:] if name and not names_other_quantity(name)))
    rows = [row.cells for row in data]
    if len(header) <= FEW_COLUMNS:  # in a file sorted by meter or by quantity, the first rows show only one
        spread = _spread_rows(table, data[-1].start)
        rows += [cells for cells in spread if anchor < len(cells) <= len(header) and looks_like_stamp(cells[anchor])]
    columns = [[cell for cell in cells if cell] for _, *cells in zip_longest(header, *rows)]
    beyond = [cell for cells in columns[len(header) :] for cell in cells]
    if table.delimiter != "," or not any(map(str.isdigit, beyond)):  # else they may be the tails of 231,4
        header += [""] * (len(columns) - len(header))
    return Head(table, header, data[0].start, rows, columns[: len(header)])


def mostly(flags: list[bool], if_empty: bool = False) -> bool:
    return 2 * sum(flags) > len(flags) if flags else if_empty


def _spread_rows(table: Table, after: int) -> Iterator[list[str]]:
    data, lines, end = table.data, [], after
    for offset in range(after, len(data), (len(data) - after) // _SPREAD_ROWS + 1):
        start = data.find(b"\n", max(offset, end)) + 1
        if not start or (end := data.find(b"\n", start)) < 0:
            break
        if data.count(b'"', start, end) % 2 == 0:
            lines.append(data[start:end])
    return (row.cells for row in replace(table, data=b"\n".join(lines)).rows())


def _split_header(table: Table, head: list[Row]) -> tuple[list[str], list[Row], int]:
    """The data is the first long run of rows with a stamp in one column, and the header is what comes before it.

    Returns the header, the rows of data, and that column.
    """
    rows = [row for row in head if len(row.cells) > 1]
    rows = [row for i, row in enumerate(rows) if not _is_comment(row, rows[i + 1 : i + 2])]
    probes = rows[len(rows) // 2 :: max(1, len(rows) // 8)] + rows[-1:]
    stamps = {
        (is_number(cell), column)
        for row in probes
        for column, cell in enumerate(row.cells)
        if min(column, len(row.cells) - column) < FEW_COLUMNS and looks_like_stamp(cell)
    }
    if not stamps:
        shown = f"; its first row is {table.delimiter.join(head[0].cells)[:80]!r}" if head else ""
        raise NoReadings(
            f"{table.origin} has no readings: it needs a header, a column of dates with times, and voltages, "
            f"parted by commas, semicolons or tabs{shown}"
        )
    anchor = min(stamps)[1]
    dated = [i for i, row in enumerate(rows) if looks_like_stamp(row.cell(anchor))]
    width = max(len(rows[i].cells) for i in dated)
    runs = [[i for _, i in run] for _, run in groupby(enumerate(dated), lambda pair: pair[1] - pair[0])]

    def is_title(run: list[int]) -> bool:
        """Such as "Exported;2024-10-28"."""
        return len(run) < 2 or 2 * max(len(rows[i].cells) for i in run) <= width

    for first, *_ in sorted(runs, key=is_title):
        if first:
            header = _header([row.cells for row in rows[max(0, first - 2) : first]])
            return header, [rows[i] for i in dated if i >= first], anchor
    raise InputError(f"{table.origin} has no header; add a first row that names the columns, such as time,m1,m2")


def _header(above: list[list[str]]) -> list[str]:
    """The last of the rows above the data or, if that one holds units, the one before it."""
    names = above[-1]
    if len(above) == 2 and mostly([bool(_UNIT.fullmatch(cell)) for cell in above[1]]):
        units = [unit.strip("[]()-") for unit in above[1]]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(above[0], units, fillvalue="")]
    return [names[0].lstrip("# "), *names[1:]]


def _is_comment(row: Row, following: list[Row]) -> bool:
    return row.cells[0].startswith("#") and any(len(row.cells) < len(other.cells) - 1 for other in following)
