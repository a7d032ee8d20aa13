"""A feeder's frames as matrices."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from edge_agent._types.frame import Floats, Frame, Indices

FURTHEST = 0.12  # from a meter's median level. Beyond it is a fault or a wild reading, and no load
FINEST_STEP = 1e-6  # of the voltage. Less is arithmetic


@dataclass(frozen=True)
class Readings:
    """Frames by meters. NaN is no reading."""

    meters: tuple[str, ...]
    levels: np.ndarray  # logarithms of the voltages
    powers_kw: np.ndarray | None
    steps: Floats  # each meter's resolution, as a share of its voltage

    @classmethod
    def of(cls, frames: Sequence[Frame], meters: tuple[str, ...]) -> "Readings":
        columns = columns_in(meters)
        volts = np.full((len(frames), len(meters) + 1), np.nan, np.float32)  # the last is for all other meters
        has_powers = any(frame.powers_kw is not None for frame in frames)
        powers_kw = volts.copy() if has_powers else None
        for row, frame in enumerate(frames):
            volts[row, columns(frame.meters)] = frame.volts
            if powers_kw is not None and frame.powers_kw is not None:
                powers_kw[row, columns(frame.meters)] = frame.powers_kw
        levels = np.log(np.where(volts > 0, volts, np.nan)[:, :-1])
        levels[~(np.abs(levels - centre(levels)) < FURTHEST)] = np.nan
        return cls(meters, levels, None if powers_kw is None else powers_kw[:, :-1], _steps(levels))


def without_powers(frames: Iterable[Frame]) -> list[Frame]:
    return [replace(frame, powers_kw=None, powers_kvar=None) for frame in frames]


def columns_in(meters: Sequence[str]) -> Callable[[tuple[str, ...]], Indices]:
    """Gives the place among `meters` of each meter of a frame, or -1."""
    index = {name: i for i, name in enumerate(meters)}
    return cache(lambda names: np.array([index.get(name, -1) for name in names], np.intp))


def evenly(values: Indices, most: int) -> Indices:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(np.intp)]


def centre(values: np.ndarray) -> Floats:
    """Each column's median, or 0."""
    return np.array([np.median(seen) if len(seen := each[np.isfinite(each)]) else 0.0 for each in values.T])


def bridged(values: np.ndarray) -> np.ndarray:
    """With a straight line across each column's gaps. An empty column is 0."""
    filled, rows = np.zeros(values.shape, np.float32), np.arange(len(values))
    for column, each in enumerate(values.T):
        if (seen := np.isfinite(each)).any():
            filled[:, column] = np.interp(rows, rows[seen], each[seen])
    return filled


def _steps(levels: np.ndarray) -> Floats:
    gaps = np.diff(np.sort(levels, axis=0), axis=0)
    return centre(np.where(gaps > FINEST_STEP, gaps, np.nan))
