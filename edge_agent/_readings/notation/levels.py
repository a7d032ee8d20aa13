"""Tells voltages from other quantities by their values, where no name does."""

import re
from collections.abc import Sequence

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

FIRST_READINGS = 96  # only these are judged: later on, a voltage may swing for a fault
MOST_QUANTITIES = 12  # columns of numbers that one meter may have
_VERY_FIRST = 8
_FEWEST = 4
_STEADY_RATIO = 1.25
_MAINS_V = (120, 230, 400)
_MAINS_HZ = (50, 60)
_SMALL_COUNT = 50


def is_live(values: Floats) -> np.ndarray:
    return values > 0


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


def off_mains(values: Floats) -> float:
    """The logarithm of the ratio to the nearest usual voltage."""
    level = steady_level(values.ravel())
    return min(abs(float(np.log(level / mains))) for mains in _MAINS_V) if level else np.inf


def is_other_steady(values: Floats) -> bool:
    """Whether they are a count, a register that only rises, or a frequency."""
    live = values[is_live(values)]
    if len(live) < 2 * _VERY_FIRST:
        return False
    steps = np.diff(live)
    is_count = live.max() < _SMALL_COUNT and not (live % 1).any()
    is_frequency = any(abs(live / hz - 1).max() < 0.005 for hz in _MAINS_HZ)
    return bool(is_count or is_frequency or (steps.min() >= 0 and np.count_nonzero(steps) > 2 * _VERY_FIRST))


def pattern(name: str) -> str:
    """What the names of one kind of column share."""
    return re.sub(r"\d+", "0", bus_and_phase(name)[0].casefold())


def voltage_columns(names: Sequence[str], first: Floats) -> list[bool]:
    """For a column a meter, and the first rows. One that swings is a meter if it starts or is named like the others."""
    levels = {name: level for name, values in zip(names, first.T, strict=True) if (level := steady_level(values))}
    others = {name for name, values in zip(names, first.T, strict=True) if name in levels and is_other_steady(values)}
    others = others if len(others) < len(levels) else set()
    levels = {name: level for name, level in levels.items() if name not in others}
    patterns = set(map(pattern, levels))

    def starts_like_the_others(values: Floats) -> bool:
        start = steady_level(values[:_VERY_FIRST])
        return start is not None and (not levels or any(are_alike(start, level) for level in levels.values()))

    return [
        pattern(name) in patterns or (name not in others and (not swings(values) or starts_like_the_others(values)))
        for name, values in zip(names, first.T, strict=True)
    ]
