"""Strict reading of TOML: every key is known and has the right type, or the error says where it is not."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError, within

Reader = Callable[[Any], Any]


def load_toml(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        # Windows tools write byte-order marks and UTF-16, which TOML does not allow.
        marked_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if marked_utf16 else "utf-8-sig")
        if "\0" in text:
            raise InputError("this is not UTF-8 text; save the file as UTF-8")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}") from None


def read_table(value: Any, readers: Mapping[str, Reader]) -> dict[str, Any]:
    result = {}
    for key, item in _expect(value, dict, "a table").items():
        if key not in readers:
            close = difflib.get_close_matches(key.lower(), readers, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(readers)}"
            raise InputError(f"unknown key {key!r}; {hint}")
        with within(key):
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
