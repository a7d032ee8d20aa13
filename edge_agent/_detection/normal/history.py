"""The healthy frames that the baseline is learned from: a bounded window that follows the season."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.frame import Indices

from ..window import FRAMES, Window, no_powers, rearranged, with_quantities

ROWS = 2688  # four weeks of quarter hours
LEAST_SPAN_S = 10 * 86400  # fast data is thinned until the window spans this, so that it holds every time of the week


def _lengthened(levels: np.ndarray, rows: int) -> np.ndarray:
    """The first rows of room for a full history. The rest takes no memory until it is used, and then nothing moves."""
    room, shape = levels.base, (ROWS, levels.shape[1])
    if not (isinstance(room, np.ndarray) and room.shape == shape and room.flags.owndata and len(levels)):
        room = np.empty(shape, np.float32)
        room[: len(levels)] = levels
    room[len(levels) : rows] = np.nan
    return room[:rows]


@dataclass
class History:
    levels: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))  # a ring once it is full
    rows: int = 0  # in use
    next_row: int = 0
    stride: int = 1  # every so many frames are kept
    next_frame: int = 0  # the first frame that has been neither taken nor skipped
    fresh: int = 0  # rows since the baseline was learned
    left_out: list[tuple[int, int]] = field(default_factory=list)  # the first and last frames of what may be outages
    powers: np.ndarray = field(default_factory=no_powers)  # in the same rows, once there have been any

    def rearrange(self, order: Indices) -> None:
        self.powers = rearranged(self.powers, order, np.nan) if len(self.powers) else self.powers
        self.levels = rearranged(self.levels, order, np.nan)

    def take(self, window: Window, until_frame: int, mend: Callable[[Indices], np.ndarray] | None = None) -> None:
        """Keep the frames up to this one, exclusive, with what `mend` adds to them."""
        first, self.next_frame = max(self.next_frame, window.oldest), max(self.next_frame, until_frame)
        if self.rows + (until_frame - first) // self.stride > ROWS:
            interval_s = window.time_s - window.times_s[window.now - 1]  # a gap only puts the thinning off
            if self.stride * ROWS * interval_s < LEAST_SPAN_S:
                self._thin()
        frames = np.arange(first + -first % self.stride, until_frame, self.stride)
        for start, last in self.left_out:
            frames = frames[(frames < start) | (frames > last)]
        self.left_out = [span for span in self.left_out if span[1] >= until_frame]
        rows = frames % FRAMES
        levels = window.clean.take(rows, axis=0)
        self.append(
            levels + mend(frames) if mend else levels, window.powers[rows] if len(window.powers) else window.powers
        )

    def leave_out(self, first: int, last: int) -> None:
        """These frames, which may be yet to come."""
        while self.left_out and self.left_out[-1][1] >= first - 1:
            start, end = self.left_out.pop()
            first, last = min(first, start), max(last, end)
        self.left_out.append((first, last))

    def is_left_out(self, frame: int) -> bool:
        return bool(self.left_out) and self.left_out[-1][1] >= frame

    def forget(self, meters: np.ndarray, frames: float) -> None:
        """These meters' readings in so many of the newest frames kept."""
        rows = (self.next_row - 1 - np.arange(int(min(frames / self.stride, self.rows)))) % max(self.rows, 1)
        self.levels[np.ix_(rows, meters)] = np.nan

    def forget_powers(self, meters: np.ndarray) -> None:
        self.powers[:, :, meters] = np.nan

    def append(self, levels: np.ndarray, powers: np.ndarray) -> None:
        needed = min(self.rows + len(levels), ROWS)
        if len(self.levels) < needed:
            self.levels = _lengthened(self.levels, min(needed + 256, ROWS))
        rows = (self.next_row + np.arange(len(levels))) % ROWS
        self.levels[rows] = levels
        if len(powers) or len(self.powers):
            self.powers = with_quantities(self.powers, self.levels.shape, powers.shape[1])
            self.powers[rows] = with_quantities(powers, levels.shape, self.powers.shape[1])
        self.rows, self.next_row = needed, (self.next_row + len(levels)) % ROWS
        self.fresh += len(levels)

    def ordered(self) -> np.ndarray:
        """A copy, oldest first."""
        return self._in_order(self.levels)

    def ordered_powers(self) -> np.ndarray:
        return self._in_order(self.powers)

    def _in_order(self, ring: np.ndarray) -> np.ndarray:
        return np.concatenate([ring[self.next_row : self.rows], ring[: self.next_row]])

    def _thin(self) -> None:
        self.levels, self.powers = self.ordered()[::2].copy(), self.ordered_powers()[::2].copy()
        self.rows = self.next_row = len(self.levels)
        self.stride, self.fresh = 2 * self.stride, self.fresh // 2
