"""Strict reading of TOML: every key is known and has the right type, or the error says where it is not."""

import codecs
import difflib
import math
import re
import textwrap
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError, within

Reader = Callable[[Any], Any]

MAX_BYTES = 4 << 20
MAX_DEPTH = 16
MAX_TEXT_CHARS = 4096  # as long as a path can be
_TOO_DEEP = f"tables and lists are nested more than {MAX_DEPTH} deep"
_TOO_LARGE = "a whole number is too large; TOML has 64 bits for one"
_ENDLESS_KEY = re.compile(r"(?:\.[^.=,\n]++){200}")  # tomllib's memory grows with the square of its parts


@contextmanager
def within_file(path: Path) -> Iterator[None]:
    """As `within`, and fit for a terminal, since the message may quote anything that the file holds."""
    try:
        with within(path):
            yield
    except InputError as error:
        raise InputError("".join(char if char.isprintable() else repr(char)[1:-1] for char in str(error))) from None


@contextmanager
def files_named() -> Iterator[None]:
    """Makes a file that cannot be read an InputError, so that `within` can say which key names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}" if error.filename else str(error)) from None


def load_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES >> 20} MiB, the limit for a TOML file")
    document = _parse(data)
    _check(document, 0)
    return document


def _parse(data: bytes) -> dict[str, Any]:
    try:
        # Windows tools write byte-order marks and UTF-16, which TOML does not allow.
        marked_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if marked_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text; save the file as UTF-8")
    if _ENDLESS_KEY.search(text := re.sub(r"\r\n?", "\n", text)):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {textwrap.shorten(str(error), 300)}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:  # Python reads no more than some thousand digits
        raise InputError(_TOO_LARGE) from None


def _check(value: Any, depth: int) -> None:
    """For what tomllib lets through, and no reader is prepared for."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict):
        for key, item in value.items():
            _check(key, depth)
            with within(key):
                _check(item, depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check(item, depth + 1)
    elif isinstance(value, int) and not -(1 << 63) <= value < 1 << 63:
        raise InputError(_TOO_LARGE)
    elif isinstance(value, str) and len(value) > MAX_TEXT_CHARS:
        raise InputError(f"the text that starts {value[:20]!r} is longer than {MAX_TEXT_CHARS} characters")
    elif isinstance(value, str) and "\0" in value:
        raise InputError(f"{value!r} holds the character NUL, which no name, topic or path can")


def read_table(value: Any, readers: Mapping[str, Reader]) -> dict[str, Any]:
    result = {}
    for key, item in _expect(value, dict, "a table").items():
        if key not in readers:
            close = difflib.get_close_matches(key.lower(), readers, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(readers)}"
            raise InputError(f"unknown key {key!r}; {hint}")
        with within(key), files_named():
            result[key] = readers[key](item)
    return result


def table_of(reader: Reader) -> Reader:
    """A table whose keys are the user's own."""
    return lambda value: read_table(value, dict.fromkeys(_expect(value, dict, "a table"), reader))


def one_of(*choices: str) -> Reader:
    def read(value: Any) -> str:
        if str(value) not in choices:
            raise InputError(f"expected one of {', '.join(choices)}, not {value!r}")
        return str(value)

    return read


def text(value: Any) -> str:
    if not _expect(value, str, "text in quotes").strip():
        raise InputError("it is empty; give a value or leave the key out")
    return value


def flag(value: Any) -> bool:
    return _expect(value, bool, "true or false")


def number(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise InputError(f"expected a number that is not negative, without quotes, not {value!r}")
    return float(value)


def count(value: Any, top: int = 1 << 31) -> int:
    if not 0 < _expect(value, int, "a whole number") <= top:
        raise InputError(f"expected a number from 1 to {top}, not {value}")
    return value


def _expect(value: Any, kind: type, description: str) -> Any:
    if type(value) is not kind:
        raise InputError(f"expected {description}, not {value!r}")
    return value
