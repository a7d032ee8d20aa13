"""Turns TOML tables into frozen dataclasses, strictly: a misspelt key or a value out of range is an error."""

from collections.abc import Collection
from dataclasses import MISSING, dataclass, field, fields
from datetime import UTC, date, datetime, time
from difflib import get_close_matches
from functools import partial
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from edge_agent._errors import InputError, within
from edge_agent._toml import read_table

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
                    raise InputError(f"{key.name} must be from {low:,} to {high:,}, not {value}")
            choices = key.metadata.get("choices")
            for choice in value if isinstance(value, tuple) else (value,):
                if choices and choice not in choices:
                    raise InputError(f'{key.name} must be one of {", ".join(choices)}, not "{choice}"')


def require(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        some = get_close_matches(name, list(known), 5, 0.3) or list(known)[:5]
        raise InputError(f'the feeder has no {what} named "{name}"; it has {", ".join(some)}, among others')


def from_table(kind: type[T], table: Any, where: str = "") -> T:
    """`where` goes before the message of an error."""
    try:
        values = read_table(table, {key.name: partial(_value, key.type) for key in fields(kind)})
        for key in fields(kind):
            if key.name not in values and key.default is MISSING and key.default_factory is MISSING:
                raise InputError(f"{key.name} is missing")
        return kind(**values)
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def _value(kind: Any, value: Any) -> Any:
    if isinstance(kind, UnionType):  # with None, which TOML cannot say
        kind = get_args(kind)[0]
    if get_origin(kind) is tuple:
        items = []
        for number, item in enumerate(value if isinstance(value, list) else [value], 1):
            with within(f"number {number}"):
                items.append(_value(get_args(kind)[0], item))
        return tuple(items)
    kind = get_origin(kind) or kind
    if issubclass(kind, Checked):
        return from_table(kind, value)
    if kind is datetime and isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if kind is float and type(value) is int:
        return value
    if type(value) is not kind:
        raise InputError(f"expected {_WANTED[kind]}, not {value!r}")
    return value
