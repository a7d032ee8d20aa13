"""A read-only view of the recent voltages, against each meter's usual one, and of which meter is next to which."""

import math
from functools import cached_property

import numpy as np

from edge_agent._core.levels import against_usual, to_per_unit
from edge_agent._types.frame import Floats, Indices

from ..normal.baseline import Baseline
from ..normal.fitting import median
from ..window import Window
from .table import MeterTable

DARK_PU = 0.05
DARK_LEVEL = math.log(DARK_PU)
SAG_PU, SWELL_PU = 0.8, 1.1  # beyond these, a voltage is no longer a matter of load
ABSURD_PU = 2.0  # not even a fault gives more
NORMAL = 0.05  # the levels within this of usual say where the supply is
SUPPLY_RANGE = 0.2  # as far as the supply takes all of them together
TENTH = 0.1  # from which that is a sag or a swell
SCALE_ERROR = 0.03
MOST_DECADES = 9  # from millivolts to megavolts


class Voltages:
    """It is of one frame. Marks are over the table's meters."""

    def __init__(self, window: Window, table: MeterTable, baseline: Baseline, partial: bool = False) -> None:
        self.window, self.table, self.baseline, self.partial = window, table, baseline, partial
        self._span: tuple[Floats, np.ndarray, Floats] | None = None  # the longest that has been asked for

    def since(self, frame: int) -> Floats:
        """Frames by meters in per unit, less the supply's wander. NaN is no reading, or an unwatched meter."""
        return self._since(frame)[0]

    def rises(self, frame: int) -> np.ndarray:
        """Since then. When most meters sag, the rest only seem to rise: they are no higher than usual."""
        return self._since(frame)[1]

    def _since(self, frame: int) -> tuple[Floats, np.ndarray, Floats]:
        """Also each frame's supply. A mean in which the supply came back is low, and says nothing: it is left out."""
        window, table = self.window, self.table
        frames = window.count - (first := max(frame, window.oldest))
        if self._span is None or len(self._span[0]) < frames:
            levels, *tallies = against_usual(
                window.raw, window.oldest, first, window.count, table.usual, table.band, DARK_LEVEL, NORMAL
            )
            supply = _supply(levels, *tallies)
            self._span = levels, to_per_unit(levels, supply, table.band), supply
            levels.flags.writeable = False
        per_unit, rises, supply = self._span
        return per_unit[-frames:], rises[-frames:], supply[-frames:]

    @cached_property
    def now(self) -> Floats:
        return self.since(self.window.newest)[0]

    @cached_property
    def supply_pu(self) -> float:
        return math.exp(self._since(self.window.newest)[2][0])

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
        decades, far = np.zeros(len(self.now)), self._far
        decades[far] = np.log10(self.now[far]).round().clip(-MOST_DECADES, MOST_DECADES)
        return decades

    @cached_property
    def _far(self) -> Indices:
        """The meters that may be nearer to another power of ten."""
        return np.flatnonzero((self.now > 3) | ((self.now < 1 / 3) & (self.now > 0)))

    @cached_property
    def rescaled(self) -> np.ndarray:
        """At a power of ten times the usual reading."""
        rescaled = np.zeros(len(self.now), bool)
        if len(far := self._far):
            rescaled[far] = np.abs(self.now[far] / 10 ** self.decades[far] - 1) < SCALE_ERROR
        return rescaled

    @cached_property
    def phases(self) -> Indices:
        """-1 for a meter that the baseline lacks."""
        return np.append(self.baseline.phases, np.full(len(self.table.names) - len(self.baseline.meters), -1))

    def phases_of(self, marks: np.ndarray) -> list[int]:
        """In order, and without -1."""
        return np.flatnonzero(np.bincount(self.phases[marks] + 1)[1:]).tolist()

    def devices(self, marks: np.ndarray) -> int:
        return int(np.count_nonzero(np.bincount(self.table.devices[np.flatnonzero(marks)])))

    def beside(self, meters: np.ndarray, others: np.ndarray, telling: np.ndarray) -> np.ndarray:
        """Those of `meters` whose nearest neighbour, among the `telling` ones, is one of `others`."""
        found = np.zeros(len(meters), bool)
        if not len(rows := np.flatnonzero(meters[: len(self.baseline.meters)])):
            return found
        is_told = telling[first := self.baseline.neighbours[rows, 0]] & (first != rows)  # as a rule
        found[rows], rows = others[first] & is_told, rows[~is_told]
        around = self.baseline.neighbours[rows]
        usable = telling[around] & (around != rows[:, None])
        found[rows] = others[around[np.arange(len(rows)), usable.argmax(axis=1)]] & usable.any(axis=1)
        return found

    def is_section(self, meters: np.ndarray, least_share: float = 0.7) -> bool:
        """Whether these lie together, as on one cable, or are scattered, as under one collector."""
        together = self.beside(meters, meters, meters | ~np.isnan(self.now))
        return bool(together.sum() >= least_share * meters.sum())


def _supply(levels: Floats, heard: Floats, normal: Floats, normal_sums: Floats) -> Floats:
    """For each frame: where all the meters are, if they have moved as one, and else where the normal ones are."""
    supply = normal_sums / np.maximum(normal, 1)
    if len(rows := np.flatnonzero(4 * normal < heard)):
        moved = levels[rows]
        middle = median(moved.T).clip(-SUPPLY_RANGE, SUPPLY_RANGE)[:, None]
        near = (np.abs(moved - middle) < 2 * NORMAL) & (np.abs(middle) < SUPPLY_RANGE)
        means = np.sum(moved, axis=1, where=near) / np.maximum(counts := near.sum(axis=1), 1)
        supply[rows] = np.where(counts > 0.9 * heard[rows], means, supply[rows])
    return supply
