"""Paths into a JSON document, as a source's keys write them, and the numbers that they lead to."""

import math
import re
from collections.abc import Mapping
from typing import Any

from edge_agent._errors import InputError
from edge_agent._types.grid import PHASES

JsonPath = tuple[str, ...]
JsonPaths = tuple[JsonPath, ...]  # the first that holds something counts

_KEY = re.compile(r'"([^"]*)"|([^."]+)')
_PATH = re.compile(rf"(?:{_KEY.pattern})(?:\.(?:{_KEY.pattern}))*")


class _Positive(tuple[str, ...]):
    """A path at which 0 says nothing."""


def parse_path(text: str) -> JsonPath:
    """`a.b` or `a."b.c".0`; a lone dot is the payload itself. Any may end in ` > 0`."""
    if text.endswith(" > 0"):
        return _Positive(parse_path(text.removesuffix(" > 0")))
    if text == ".":
        return ()
    if not _PATH.fullmatch(text):
        raise InputError(f'{text!r} is no path; write keys joined by dots, as in ENERGY.Voltage, or "." for it all')
    return tuple(quoted or bare for quoted, bare in _KEY.findall(text))


def value_at(document: Any, path: JsonPath | None) -> Any:
    if path is None:
        return None
    for key in path:
        if isinstance(document, dict):
            document = document.get(key)
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return None
    return None if document == 0 and isinstance(path, _Positive) else document


def first_value(document: Any, paths: JsonPaths) -> Any:
    for path in paths:
        if (value := value_at(document, path)) is not None and value != "":
            return value
    return None


def by_phase(document: Any, paths_by_phase: Mapping[str, JsonPaths], topic_phase: str) -> dict[str, Any]:
    """The phase "" is none. A list in its place has a value for each."""
    found: dict[str, Any] = {}
    for phase, paths in paths_by_phase.items():
        value = first_value(document, paths)
        if isinstance(value, list) and not phase and len(value) <= len(PHASES):
            found.update(zip(PHASES, value, strict=False))
        elif value is not None:
            found[phase or topic_phase] = value
    return found


def numbers_in(values: dict[str, Any], least: float, limit: float) -> tuple[dict[str, float], list[Any]]:
    """The usable values, and the bad ones. Null, "" and NaN are neither: they say that there is no reading."""
    given = values.values()
    if set(map(type, given)) == {float} and min(given) >= least and sum(map(abs, given) if least else given) < limit:
        return values, []  # a NaN fails the sum
    numbers, bad = {}, []
    for name, value in values.items():
        number = value
        if type(value) is not float:
            try:
                number = math.nan if value in (None, "") else math.inf if isinstance(value, bool) else float(value)
            except (ValueError, TypeError, OverflowError):
                number = math.inf
        if least <= number < limit:
            numbers[name] = number
        elif not math.isnan(number):
            bad.append(value)
    return numbers, bad
