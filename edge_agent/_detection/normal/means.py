"""The levels of the last days as means over a few hours each, whether or not they are learned from."""

from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from edge_agent._core.levels import mean_of_heard
from edge_agent._types.frame import Floats, Indices

from ..window import Window, rearranged
from .baseline import Baseline

BLOCK_S = 3 * 3600
KEPT_BLOCKS = 96


@dataclass
class BlockMeans:
    """The oldest come first, and the last is still growing."""

    levels: np.ndarray = field(default_factory=partial(np.empty, (0, 0), np.float32))  # blocks by the table's meters
    frames: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # each one's first,
    times_s: Floats = field(default_factory=partial(np.empty, 0))  # and its time
    is_healthy: np.ndarray = field(default_factory=partial(np.empty, 0, np.bool_))  # no incident was open in it
    last_count: int = 0  # of frames in the last
    next_frame: int = 0  # the first that is in none

    def rearrange(self, order: Indices) -> None:
        if len(self.levels):
            self.levels = rearranged(self.levels, order, np.nan)

    def healthy(self) -> Indices:
        """The complete blocks that a change can be held against."""
        return np.flatnonzero(self.is_healthy[:-1])

    def take(self, window: Window, baseline: Baseline) -> bool:
        """The window's new frames, with the missing readings filled in. Returns whether a block was completed."""
        first, self.next_frame = max(self.next_frame, window.oldest), window.count
        rows = window.since(first)
        x, times_s = baseline.centred(window.net(rows)), window.times_s[rows].tolist()
        missing, has_begun, stop = np.isnan(x), False, 0
        baseline.guarded.precision.fill_in(x)
        for block, own in groupby(time_s // BLOCK_S for time_s in times_s):
            start, stop, mean = stop, stop + len(list(own)), np.empty(window.clean.shape[1], np.float32)
            skipped, count = mean_of_heard(x[start:stop], missing[start:stop], baseline.mean, mean)
            if count and len(self.times_s) and self.times_s[-1] // BLOCK_S == block:
                self.last_count += count
                self.levels[-1] += (mean - self.levels[-1]) * count / self.last_count
            elif count:
                self._begin(mean, first + start + skipped, times_s[start + skipped])
                self.last_count, has_begun = count, True
        return has_begun

    def set_aside(self, since_s: float) -> None:
        """An incident has been open since this time."""
        self.is_healthy &= self.times_s // BLOCK_S < since_s // BLOCK_S

    def follow_drops(self, earlier: np.ndarray, drops: np.ndarray) -> None:
        """The same frames' drops have been worked out anew. Levels with them and without are not to be compared."""
        if len(earlier) != len(drops):
            self.set_aside(0)
        elif len(drops) and len(self.levels):
            moved = earlier - drops
            self.levels += np.nansum(moved, axis=0) / np.maximum(np.isfinite(moved).sum(axis=0), 1)

    def forget(self, meters: np.ndarray, since_s: float) -> None:
        if len(self.levels):
            self.levels[np.ix_(self.times_s + BLOCK_S > since_s, meters)] = np.nan

    def _begin(self, levels: np.ndarray, frame: int, time_s: float) -> None:
        kept = slice(1 - KEPT_BLOCKS, None)
        self.levels = np.concatenate([self.levels[kept].reshape(-1, len(levels)), levels[None]])
        self.frames = np.concatenate([self.frames[kept], [frame]])
        self.times_s = np.concatenate([self.times_s[kept], [time_s]])
        self.is_healthy = np.concatenate([self.is_healthy[kept], [True]])
