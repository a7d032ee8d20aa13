"""Reads a feeder's line list."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.grid import PHASES, SOURCE, Line, Point, bus_and_phase

from ..formats.tables import HEAD_ROWS, Row, Table, open_lists
from ..notation.headings import split_unit, words
from ..notation.numbers import likely_decimal_mark, split_number
from ..notation.states import state_of

MAX_LINES = 30_000
MAX_OHM = 1e9  # far above any branch, also when referred to a high voltage
_MAX_DETAIL = 1e12  # of a coordinate or a length
_HEADINGS = {
    "line": re.compile(r"(line|branch|cable)( ?(id|name|no|number))?"),
    "from": re.compile(r"from( ?(bus|node))?|(bus|node) ?(1|from)"),
    "to": re.compile(r"to( ?(bus|node))?|(bus|node) ?(2|to)"),
    "r_ohm": re.compile(r"(r|resistance)( ?m?(ohms?|ω))?"),
    "x_ohm": re.compile(r"(x|reactance)( ?m?(ohms?|ω))?"),
}
_OPTIONAL = {
    f"{end}_{axis}": re.compile(rf"{end}( ?(bus|node))? ?({names})|({names}) ?{end}")
    for end in ("from", "to")
    for axis, names in (("x", "x|lon|lng|longitude|easting"), ("y", "y|lat|latitude|northing"))
} | {"length": re.compile(r"length( ?(m|km|ft|kft|mi))?"), "phases": re.compile("phases?")}
_STATES = {  # the first that is there counts
    "normally_open": re.compile(r"(is )?normally ?(open|closed)"),
    "normal_state": re.compile(r"normal(ly)? ?(state|status|position)?"),
    "is_open": re.compile(r"(is )?(open|closed|in ?service|out of service)"),
    "status": re.compile(r"((line|switch|branch|br) )?(status|state)"),
}
_METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}
_OTHER_NAMES = re.compile("name|id")
_OHMS_PER_UNIT = {"": 1.0, "ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mω": 1e-3}


def read_lines(path: str | os.PathLike[str], *, encoding: str | None = None) -> tuple[Line, ...]:
    """A table (CSV, xlsx or Parquet) with the columns line, from, to, r_ohm and x_ohm. The supply bus is "source"."""
    missing = list(_HEADINGS)
    for table, rows in open_lists(Path(path), encoding, HEAD_ROWS + MAX_LINES + 1):
        for index, row in enumerate(rows[:HEAD_ROWS]):
            columns = _columns(row.cells)
            if columns.keys() >= _HEADINGS.keys():
                if len(rows) - index - 1 > MAX_LINES:
                    raise InputError(
                        f"{table.origin} has more than the {MAX_LINES:,} lines that a feeder may have; "
                        "split it by feeder, or leave out the services"
                    )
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
    for name, pattern in (*_HEADINGS.items(), *_OPTIONAL.items(), *_STATES.items(), ("line", _OTHER_NAMES)):
        if found := [column for column, cell in enumerate(cells) if pattern.fullmatch(words(cell))]:
            columns.setdefault(name, found[0])
    return columns


def _lines(table: Table, header: list[str], columns: dict[str, int], rows: list[Row]) -> tuple[Line, ...]:
    def cell(row: Row, name: str) -> str:
        return row.cell(columns.get(name))

    def measure(row: Row, name: str) -> tuple[float, str]:
        """What is only drawn or reported must not make a list unusable, so it is NaN where it cannot be read."""
        value, unit = split_number(cell(row, name), marks[name]) or (math.nan, "")
        return (value if abs(value) < _MAX_DETAIL else math.nan), unit

    def point(row: Row, end: str) -> Point | None:
        x, y = (measure(row, f"{end}_{axis}")[0] for axis in "xy")
        return None if math.isnan(x + y) else (x, y)

    def metres(row: Row) -> float | None:
        (value, unit), heading = measure(row, "length"), header[columns.get("length", 0)]
        unit = unit or split_unit(heading)[1] or words(heading).removeprefix("length").strip()
        return value * _METRES_PER_UNIT[unit] if value >= 0 and unit in _METRES_PER_UNIT else None

    def with_details(line: Line, row: Row) -> Line:
        phases = cell(row, "phases").casefold().removesuffix("n")
        phases = phases if phases and set(phases) <= set(PHASES) else ""
        line = replace(line, from_xy=point(row, "from"), to_xy=point(row, "to"), length_m=metres(row))
        return replace(line, phases=phases or None, normally_open=is_open(row))

    def is_open(row: Row) -> bool:
        """A word that is not known, such as "existing", leaves it closed. O may stand for overhead."""
        if not state or (said := cell(row, state).casefold()) == "o":
            return False
        heading = "in service" if state in ("status", "normal_state") else header[columns[state]]
        return state_of(said.replace("/", "").removesuffix("."), heading) == "open"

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
        if abs(value) * _OHMS_PER_UNIT[unit] > MAX_OHM:
            raise InputError(
                f"{table.place(row.start)}: {name} is {cell(row, name)[:40]!r}, over the limit of {MAX_OHM:g} ohms; "
                "mend it or, if the line is open, remove it"
            )
        return value * _OHMS_PER_UNIT[unit]

    def bus(row: Row, name: str) -> str:
        return spelling.setdefault(cell(row, name).casefold(), cell(row, name))

    rows = [row for row in rows if (cell(row, "from") or cell(row, "to")) and row.cells != header]
    rows = [row for row in rows if not row.cells[0].startswith("#") or split_number(cell(row, "r_ohm") or "x", ".")]
    decimal = likely_decimal_mark([cell(row, name) for row in rows for name in ("r_ohm", "x_ohm")], table.delimiter)
    marks = {
        name: likely_decimal_mark([cell(row, each) for row in rows for each in (name, "r_ohm")], table.delimiter)
        for name in _OPTIONAL
    }
    state = next((name for name in _STATES if name in columns), None)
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
        earlier = lines.setdefault(line.name, with_details(line, row) if len(columns) > len(_HEADINGS) else line)
        if Line(earlier.name, earlier.from_bus, earlier.to_bus, earlier.r_ohm, earlier.x_ohm) != line:
            raise InputError(f"{table.place(row.start)}: another line is already named {line.name}; rename one")
    if not lines:
        raise InputError(f"{table.origin} has a header but no lines")
    if not any(SOURCE in (line.from_bus, line.to_bus) for line in lines.values()):
        raise InputError(
            f'{table.origin} has no bus named "{SOURCE}"; give that name to the bus that supplies the feeder'
        )
    return tuple(lines.values()) if state in (None, "normally_open") else _with_supply(list(lines.values()))


def _with_supply(lines: list[Line]) -> tuple[Line, ...]:
    """A status may be about something else. So it opens only ties, and nothing if it would open most lines."""
    is_misread = 2 * sum(line.normally_open for line in lines) > len(lines)
    parents: dict[str, str] = {}

    def root(bus: str) -> str:
        while (parent := parents.get(bus, bus)) != bus:
            parents[bus] = bus = parents.get(parent, parent)
        return bus

    ties = set()
    for line in sorted(lines, key=lambda line: line.normally_open):
        one, other = root(line.from_bus), root(line.to_bus)
        parents[one] = other
        if line.normally_open and one == other and not is_misread:
            ties.add(line.name)
    return tuple(replace(line, normally_open=line.name in ties) for line in lines)
