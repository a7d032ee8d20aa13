"""Paths into a JSON document, as a source's keys write them."""

import re
from typing import Any

from edge_agent._errors import InputError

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
