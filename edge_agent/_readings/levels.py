"""Tells voltages from other quantities by their values, where no name does."""

import re
from collections.abc import Sequence

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

FIRST_READINGS = 96  # only these are judged: later on, a voltage may swing for a fault
MOST_QUANTITIES = 12  # columns of numbers that one meter may have
PLACEHOLDER_V = 6553.5  # 0xFFFF in tenths of a volt, which stands for no reading
_VERY_FIRST = 8
_FEWEST = 4
_STEADY_RATIO = 1.25


def is_live(values: Floats) -> np.ndarray:
    return (values > 0) & (values != PLACEHOLDER_V)


def are_alike(one: float, other: float) -> bool:
    return max(one, other) < _STEADY_RATIO * min(one, other)


def steady_level(values: Floats) -> float | None:
    """The median, unless the values swing as no healthy voltage does, or are too few to tell."""
    live = np.sort(values[is_live(values)])
    if len(live) >= _FEWEST and are_alike(live[len(live) // 4], live[3 * len(live) // 4]):
        return float(live[len(live) // 2])
    return None


def swings(values: Floats) -> bool:
    return is_live(values).sum() >= _FEWEST and steady_level(values) is None


def voltage_columns(names: Sequence[str], first: Floats) -> list[bool]:
    """For a column a meter, and the first rows. One that swings is a meter if it starts or is named like the others."""

    def pattern(name: str) -> str:
        return re.sub(r"\d+", "0", bus_and_phase(name)[0].casefold())

    levels = {name: level for name, values in zip(names, first.T, strict=True) if (level := steady_level(values))}
    patterns = set(map(pattern, levels))

    def starts_like_the_others(values: Floats) -> bool:
        start = steady_level(values[:_VERY_FIRST])
        return start is not None and (not levels or any(are_alike(start, level) for level in levels.values()))

    return [
        name in levels or not swings(values) or pattern(name) in patterns or starts_like_the_others(values)
        for name, values in zip(names, first.T, strict=True)
    ]
