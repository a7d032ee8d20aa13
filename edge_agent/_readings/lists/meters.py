"""Reads a feeder's table of meters."""

import os
import re
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.grid import PHASES, Meter

from ..formats.tables import HEAD_ROWS, Row, Table, open_lists
from ..notation.headings import UNIT_CELL, words

MAX_ROWS = 250_000
_HEADINGS = {
    "meter": re.compile(r"(meter|device|serial|channel)( ?(id|name|no|number|serial))?|m ?rid"),
    "bus": re.compile(r"(bus|node)( ?(id|name|no|number))?"),
    "phase": re.compile(r"phases?( ?(code|connection))?"),
}
_PHASE_NAMES = {
    name: phase
    for number, phase in enumerate(PHASES, 1)
    for name in (phase, f"{phase}n", f"{number}", f"{number}.0", f"l{number}", f"l{number}n")
}
_NO_ONE_PHASE = re.compile(r"|\?|-|n/?a|unknown|[abc]{2,3}n?|(l?[123]){2,3}n?")


def read_meters(path: str | os.PathLike[str], *, encoding: str | None = None) -> tuple[Meter, ...]:
    """A table (CSV, xlsx or Parquet) with the column meter, and bus, phase or both. An empty cell is "not known"."""
    for table, rows in open_lists(Path(path), encoding, HEAD_ROWS + MAX_ROWS + 1):
        for index, row in enumerate(rows[:HEAD_ROWS]):
            columns = {
                name: column
                for column, cell in reversed(list(enumerate(row.cells)))
                for name, pattern in _HEADINGS.items()
                if pattern.fullmatch(words(cell))
            }
            if "meter" in columns and len(columns) > 1:
                if len(rows) - index - 1 > MAX_ROWS:
                    raise InputError(f"{table.origin} lists more than {MAX_ROWS:,} meters; split it by feeder")
                return _meters(table, columns, [each for each in rows[index + 1 :] if each.cells != row.cells])
    raise InputError(
        f"{path} is no table of meters; its header is meter,bus,phase, of which bus or phase may be left out"
    )


def _meters(table: Table, columns: dict[str, int], rows: list[Row]) -> tuple[Meter, ...]:
    meters: dict[str, Meter] = {}
    for row in rows:
        name, bus, phase = (row.cell(columns.get(key)) for key in _HEADINGS)
        is_units = all(map(UNIT_CELL.fullmatch, (name, bus, phase)))
        if not (bus or phase) or is_units or row.cells[0].startswith("#"):
            continue
        if not name:
            raise InputError(f"{table.place(row.start)} names no meter")
        table.check_names((name, bus))
        code = re.sub(r"[\s,+]|(?<=\w)-", "", phase.casefold())
        if code not in _PHASE_NAMES and not _NO_ONE_PHASE.fullmatch(code):
            raise InputError(
                f"{table.place(row.start)}: the phase is {phase!r}; give a, b or c, L1, L2 or L3, or nothing"
            )
        meter = Meter(name, bus or None, _PHASE_NAMES.get(code))
        if meters.setdefault(name.casefold(), meter) != meter:
            raise InputError(
                f"{table.place(row.start)}: meter {name} is listed twice; for its channels, write {name}.a and so on"
            )
    if not meters:
        raise InputError(f"{table.origin} has a header but no meters")
    return tuple(meters.values())
