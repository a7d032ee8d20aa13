"""Reads a feeder's line list."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE, Line, bus_and_phase

from .headings import split_unit, words
from .numbers import likely_decimal_mark, split_number
from .tables import Row, Table, open_tables

_HEADINGS = {
    "line": re.compile(r"(line|branch|cable)( ?(id|name|no|number))?"),
    "from": re.compile(r"from( ?(bus|node))?|(bus|node) ?(1|from)"),
    "to": re.compile(r"to( ?(bus|node))?|(bus|node) ?(2|to)"),
    "r_ohm": re.compile(r"(r|resistance)( ?m?(ohms?|ω))?"),
    "x_ohm": re.compile(r"(x|reactance)( ?m?(ohms?|ω))?"),
}
_OTHER_NAMES = re.compile("name|id")
_OHMS_PER_UNIT = {"": 1.0, "ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mω": 1e-3}


def read_lines(path: str | os.PathLike[str], *, encoding: str | None = None) -> tuple[Line, ...]:
    """A table (CSV, xlsx or Parquet) with the columns line, from, to, r_ohm and x_ohm. The supply bus is "source"."""
    missing = list(_HEADINGS)
    for table in open_tables(Path(path), encoding):
        rows = list(table.rows())
        for index, row in enumerate(rows):
            columns = _columns(row.cells)
            if len(columns) == len(_HEADINGS):
                return _lines(table, row.cells, columns, rows[index + 1 :])
            missing = min(missing, [name for name in _HEADINGS if name not in columns], key=len)
    raise InputError(f"{path} has no column {', '.join(missing)}; a line list's header is {','.join(_HEADINGS)}")


def spelt_like(lines: Sequence[Line], meters: Iterable[str]) -> tuple[Line, ...]:
    """The lines, with their buses in the letter case that the meters use."""
    spelling = {bus.casefold(): bus for bus, _ in map(bus_and_phase, meters)} | {SOURCE: SOURCE}

    def spelt(bus: str) -> str:
        return spelling.get(bus.casefold(), bus)

    return tuple(replace(line, from_bus=spelt(line.from_bus), to_bus=spelt(line.to_bus)) for line in lines)


def _columns(cells: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name, pattern in (*_HEADINGS.items(), ("line", _OTHER_NAMES)):
        if found := [column for column, cell in enumerate(cells) if pattern.fullmatch(words(cell))]:
            columns.setdefault(name, found[0])
    return columns


def _lines(table: Table, header: list[str], columns: dict[str, int], rows: list[Row]) -> tuple[Line, ...]:
    def cell(row: Row, name: str) -> str:
        return "".join(row.cells[columns[name] : columns[name] + 1])

    def ohms(row: Row, name: str) -> float:
        heading = header[columns[name]]
        value, unit = split_number(cell(row, name), decimal) or (math.nan, "")
        unit = unit or split_unit(heading)[1] or words(heading).partition(" ")[2]
        if unit not in _OHMS_PER_UNIT:
            raise InputError(f"{table.place(row.start)}: give {name} in ohms for the whole line, not in {unit}")
        if not math.isfinite(value) or (value < 0 and name == "r_ohm"):
            raise InputError(
                f"{table.place(row.start)}: {name} is {cell(row, name)!r}; give it in ohms (an estimate will do)"
            )
        return value * _OHMS_PER_UNIT[unit]

    def bus(row: Row, name: str) -> str:
        return spelling.setdefault(cell(row, name).casefold(), cell(row, name))

    rows = [row for row in rows if (cell(row, "from") or cell(row, "to")) and row.cells != header]
    rows = [row for row in rows if not row.cells[0].startswith("#") or split_number(cell(row, "r_ohm") or "x", ".")]
    decimal = likely_decimal_mark([cell(row, name) for row in rows for name in ("r_ohm", "x_ohm")], table.delimiter)
    spelling = {SOURCE: SOURCE}
    lines: dict[str, Line] = {}
    for row in rows:
        if len(row.cells) > len(header):
            raise InputError(
                f"{table.place(row.start)} has more cells than the header; put numbers with a decimal comma in quotes"
            )
        for name in ("line", "from", "to"):
            if not cell(row, name):
                raise InputError(f"{table.place(row.start)}: the cell under {header[columns[name]]!r} is empty")
        line = Line(cell(row, "line"), bus(row, "from"), bus(row, "to"), ohms(row, "r_ohm"), ohms(row, "x_ohm"))
        table.check_names((line.name, line.from_bus, line.to_bus))
        if line.from_bus == line.to_bus:
            raise InputError(
                f"{table.place(row.start)}: {line.name} starts and ends at {line.to_bus}; mend or remove it"
            )
        if lines.setdefault(line.name, line) != line:
            raise InputError(f"{table.place(row.start)}: another line is already named {line.name}; rename one")
    if not lines:
        raise InputError(f"{table.origin} has a header but no lines")
    if not any(SOURCE in (line.from_bus, line.to_bus) for line in lines.values()):
        raise InputError(
            f'{table.origin} has no bus named "{SOURCE}"; give that name to the bus that supplies the feeder'
        )
    return tuple(lines.values())
