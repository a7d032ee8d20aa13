"""Turns TOML tables into frozen dataclasses, strictly: a misspelt key or a value out of range is an error."""

import tomllib
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from datetime import UTC, date, datetime, time
from difflib import get_close_matches
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from edge_agent._errors import InputError

T = TypeVar("T", bound="Checked")
_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    dict: "a table",
    datetime: "a date such as 2024-04-01 or 2024-04-01T06:00:00Z",
}


def between(low: float, high: float, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def one_of(*choices: str, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"choices": choices})


@dataclass(frozen=True)
class Checked:
    """Enforces `between` and `one_of`, however the values arrive."""

    def __post_init__(self) -> None:
        for key in fields(self):
            value = getattr(self, key.name)
            if value is not None and "range" in key.metadata:
                low, high = key.metadata["range"]
                if not low <= value <= high:
                    raise InputError(f"{key.name} must be from {low:g} to {high:g}, not {value}")
            choices = key.metadata.get("choices")
            for choice in value if isinstance(value, tuple) else (value,):
                if choices and choice not in choices:
                    raise InputError(f'{key.name} must be one of {", ".join(choices)}, not "{choice}"')


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def from_table(kind: type[T], table: dict[str, Any], where: str = "") -> T:
    keys = {key.name: key for key in fields(kind)}
    try:
        for name in table.keys() - keys:
            close = get_close_matches(name.lower(), keys, 1)
            hint = f'did you mean "{close[0]}"?' if close else f"the keys are {', '.join(keys)}"
            raise InputError(f'unknown key "{name}"; {hint}')
        for name, key in keys.items():
            if name not in table and key.default is MISSING and key.default_factory is MISSING:
                raise InputError(f"{name} is missing")
        return kind(**{name: _value(keys[name].type, value, name) for name, value in table.items()})
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def _value(kind: Any, value: Any, name: str) -> Any:
    if isinstance(kind, UnionType):  # with None, which TOML cannot say
        kind = get_args(kind)[0]
    if get_origin(kind) is tuple:
        items = value if isinstance(value, list) else [value]
        return tuple(_value(get_args(kind)[0], item, f"{name}, entry {i}") for i, item in enumerate(items, 1))
    if is_dataclass(kind):
        return from_table(kind, _value(dict, value, name), f"in {name}: ")  # type: ignore[type-var,arg-type]
    kind = get_origin(kind) or kind
    if kind is datetime and isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind:
        raise InputError(f"{name} must be {_WANTED[kind]}, not {value!r}")
    return value
