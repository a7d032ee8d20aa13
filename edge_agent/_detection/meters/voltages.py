"""A read-only view of the recent voltages, against each meter's usual one, and of which meter is next to which."""

from functools import cached_property

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..normal.baseline import Baseline
from ..normal.fitting import median
from ..window import Window
from .table import MeterTable

DARK_PU = 0.05
SAG_PU, SWELL_PU = 0.8, 1.1  # beyond these, a voltage is no longer a matter of load
ABSURD_PU = 2.0  # not even a fault gives more
NORMAL = 0.05  # the levels within this of usual say where the supply is
SUPPLY_RANGE = 0.2  # as far as the supply takes all of them together
TENTH = 0.1  # from which that is a sag or a swell
WAKING_FRAMES = 2  # without a reading, after which a first mean may hold a spell without supply
SCALE_ERROR = 0.03
MOST_DECADES = 9  # from millivolts to megavolts


class Voltages:
    """It is of one frame. Marks are over the table's meters."""

    def __init__(self, window: Window, table: MeterTable, baseline: Baseline, partial: bool = False) -> None:
        self.window, self.table, self.baseline, self.partial = window, table, baseline, partial

    def since(self, frame: int) -> Floats:
        """Frames by meters in per unit, less the supply's wander. NaN is no reading, or an unwatched meter."""
        levels = self._levels(frame)
        return np.asarray(np.exp(np.minimum(levels - _supply(levels), 50), dtype=float), float)

    def rises(self, frame: int) -> np.ndarray:
        """Since then. When most meters sag, the rest only seem to rise: they are no higher than usual."""
        return (self.since(frame) > 1 + self.table.band) & (self._levels(frame) > self.table.band / 2)

    def _levels(self, frame: int) -> Floats:
        """Less the usual ones. A mean in which the supply came back is low, and says nothing: it is left out."""
        levels = self.window.raw[self.window.since(frame - WAKING_FRAMES)] - self.table.usual
        absent, is_low = np.isnan(levels), (levels < -self.table.band) & (levels > np.log(DARK_PU))
        woken = np.zeros(levels.shape, bool)
        woken[WAKING_FRAMES:] = (levels[1:-1] < np.log(DARK_PU)) | (absent[1:-1] & ~(levels[:-2] > np.log(DARK_PU)))
        return np.where(woken & is_low, np.nan, levels)[-len(self.window.since(frame)) :]

    @cached_property
    def now(self) -> Floats:
        return self.since(self.window.newest)[0]

    @cached_property
    def supply_pu(self) -> float:
        return float(np.exp(_supply(self._levels(self.window.newest))[0, 0]))

    @cached_property
    def dark(self) -> np.ndarray:
        return (self.now < DARK_PU) & ~self.rescaled

    @cached_property
    def live(self) -> np.ndarray:
        return self.now >= SAG_PU

    @cached_property
    def silent(self) -> np.ndarray:
        """Nobody is, in a frame whose readings are still coming in."""
        return np.isnan(self.now) & self.table.watched & (not self.partial)

    @cached_property
    def off(self) -> np.ndarray:
        """Outside the band, at a voltage that a fault could give."""
        return self.is_off(self.now) & ~self.rescaled

    def is_off(self, per_unit: Floats) -> np.ndarray:
        return (np.abs(per_unit - 1) > self.table.band) & (per_unit >= DARK_PU) & (per_unit < ABSURD_PU)

    @cached_property
    def decades(self) -> Floats:
        return np.log10(np.where(self.now > 0, self.now, 1.0)).round().clip(-MOST_DECADES, MOST_DECADES).astype(float)

    @cached_property
    def rescaled(self) -> np.ndarray:
        """At a power of ten times the usual reading."""
        return (self.decades != 0) & (np.abs(self.now / 10**self.decades - 1) < SCALE_ERROR)

    @cached_property
    def phases(self) -> Indices:
        """-1 for a meter that the baseline lacks."""
        return np.pad(self.baseline.phases, (0, len(self.table.names) - len(self.baseline.meters)), constant_values=-1)

    def devices(self, marks: np.ndarray) -> int:
        return len(np.unique(self.table.devices[np.flatnonzero(marks)]))

    def beside(self, meters: np.ndarray, others: np.ndarray, telling: np.ndarray) -> np.ndarray:
        """Those of `meters` whose nearest neighbour, among the `telling` ones, is one of `others`."""
        found = np.zeros(len(meters), bool)
        rows = np.flatnonzero(meters[: len(self.baseline.meters)])
        around = self.baseline.neighbours[rows]
        usable = telling[around] & (around != rows[:, None])
        found[rows] = others[around[np.arange(len(rows)), usable.argmax(axis=1)]] & usable.any(axis=1)
        return found

    def is_section(self, meters: np.ndarray, least_share: float = 0.7) -> bool:
        """Whether these lie together, as on one cable, or are scattered, as under one collector."""
        together = self.beside(meters, meters, meters | ~np.isnan(self.now))
        return bool(together.sum() >= least_share * meters.sum())


def _supply(levels: Floats) -> Floats:
    """For each frame: where all the meters are, if they have moved as one, and else where the normal ones are."""
    normal, heard = np.abs(levels) < NORMAL, np.sum(~np.isnan(levels), axis=1, keepdims=True)
    telling = normal
    if (has_moved := 4 * normal.sum(axis=1, keepdims=True) < heard).any():
        middle = median(levels.T).clip(-SUPPLY_RANGE, SUPPLY_RANGE)[:, None]
        near = (np.abs(levels - middle) < 2 * NORMAL) & (np.abs(middle) < SUPPLY_RANGE)
        telling = np.where(has_moved & (near.sum(axis=1, keepdims=True) > 0.9 * heard), near, normal)
    return np.sum(levels, axis=1, where=telling, keepdims=True) / np.maximum(telling.sum(axis=1, keepdims=True), 1)
