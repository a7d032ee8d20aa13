"""Reads entries of a switching log from a message, and holds them against what a feeder knows."""

import difflib
from collections.abc import Sequence
from typing import Any

from edge_agent._core.binning import has_time
from edge_agent._errors import InputError, within
from edge_agent._readings.messages.payloads import MAX_NAME_CHARS, is_name
from edge_agent._readings.notation.stamps import UNSET_CLOCK_S, parse_time
from edge_agent._types.events import iso_time
from edge_agent._types.grid import Line, Switching

MAX_ENTRIES = 100_000  # of a feeder
MOST_DOUBTS = 5
_FORM = 'an entry is {"time": "2024-11-12T09:30:00Z", "line": NAME, "state": "open" or "closed"}'


def to_fields(entry: Switching) -> dict[str, str]:
    return {"time": iso_time(entry.time_s), "line": entry.line, "state": entry.state}


def in_words(entry: Switching) -> str:
    return f"{entry.line} {entry.state} at {iso_time(entry.time_s)}"


def read_entries(document: Any) -> tuple[list[Switching], bool]:
    """One entry or a list, and whether they are test traffic."""
    if not (given := document if isinstance(document, list) else [document]):
        raise InputError(f"it has no entry; {_FORM}")
    entries = []
    for number, fields in enumerate(given, 1):
        with within(f"entry {number}, {fields!r:.120}"):
            entries.append(_entry(fields))
    tests = {fields.get("test") not in (None, False, "false") for fields in given}
    if len(tests) > 1:
        raise InputError("some entries are marked as a test and some are not; send them apart")
    return entries, tests.pop()


def _entry(fields: Any) -> Switching:
    match fields:
        case {"time": str() | int() | float() as stamp, "line": str() | int() as line, "state": str(state)}:
            if isinstance(line, bool) or not is_name(name := str(line).strip()):
                raise InputError(f"a line's name is plain text of 1 to {MAX_NAME_CHARS} characters")
            if not has_time(time_s := parse_time(str(stamp)[:64])) or time_s < UNSET_CLOCK_S[1]:
                raise InputError("no reading can have its time; check the clock that stamped it")
            return Switching(time_s, name, state.strip().lower()[:20])
    raise InputError(_FORM)


def new_entries(entries: Sequence[Switching], known: Sequence[Switching], grid: Sequence[Line]) -> list[Switching]:
    """Those that are not `known`, with their lines spelt as they are there. One wrong entry refuses them all."""
    lines = {line.name for line in grid}
    spelling = {name.casefold(): name for name in (*(entry.line for entry in known), *sorted(lines))}
    states, new = {(entry.time_s, entry.line): entry.state for entry in known}, []
    for entry in entries:
        name = entry.line if entry.line in lines else spelling.setdefault(entry.line.casefold(), entry.line)
        if (entry.time_s, name) not in states:
            states[entry.time_s, name] = entry.state
            new.append(Switching(entry.time_s, name, entry.state))
        elif (other := states[entry.time_s, name]) != entry.state:
            raise InputError(f"{in_words(entry)}: it is logged as {other} at that very time; give this a later one")
    if len(states) > MAX_ENTRIES:
        raise InputError(f"a feeder's switching log can have {MAX_ENTRIES:,} entries")
    return sorted(new)


def doubts(entries: Sequence[Switching], grid: Sequence[Line]) -> list[str]:
    """A line that the list lacks is taken as a mere name, since lists are often out of date."""
    lines, found = {line.name for line in grid}, []
    for name in sorted({entry.line for entry in entries} - lines)[:MOST_DOUBTS] if lines else ():
        hint = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, lines, 1))
        found.append(f"The line list has no line {name!r}, so it is taken as a mere name.{hint}")
    return found
