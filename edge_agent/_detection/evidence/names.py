"""Features go by name, so that a classifier can tell when it is given others than it was trained on."""

from collections.abc import Iterable
from functools import cache
from typing import TypeVar

Features = dict[str, float]
Value = TypeVar("Value")


def named(prefix: str, names: str, values: Iterable[Value]) -> dict[str, Value]:
    """`names` are parted by spaces."""
    return dict(zip(_names(prefix, names), values, strict=True))


@cache
def _names(prefix: str, names: str) -> tuple[str, ...]:
    return tuple(f"{prefix}.{name}" for name in names.split())
