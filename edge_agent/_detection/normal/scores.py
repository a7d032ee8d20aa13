"""The scores that the classifier has given this feeder's changes, from which its alarms are calibrated."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edge_agent._types.frame import Floats

EDGES = np.arange(0.0, 8.0)  # each bin's lower edge. The last is open above
MEMORY_DAYS = 180.0
EPISODE_FRAMES = 32


@dataclass
class Scores:
    """An episode is one change, however often it is weighed. It counts once, with its highest score."""

    counts: Floats = field(default_factory=partial(np.zeros, len(EDGES)))  # of past episodes, the older ones fading
    days: float = 0.0  # that were watched meanwhile, fading alike
    peak: float = -math.inf  # of the episode that was weighed last,
    first_frame: int = 0  # and the frames in which it was
    last_frame: int = -1

    def note(self, score: float, onset: int, frame: int) -> None:
        self.end_episode(onset, frame)
        self.peak, self.last_frame = max(self.peak, score), frame

    def end_episode(self, onset: int, frame: int) -> None:
        """Unless a change with this onset is more of the last one."""
        if onset > self.last_frame or frame > self.first_frame + EPISODE_FRAMES:
            if self.peak >= EDGES[0]:
                self.counts[np.searchsorted(EDGES, self.peak, "right") - 1] += 1
            self.peak, self.first_frame = -math.inf, frame

    def add_time(self, watched_s: float) -> None:
        kept = math.exp(-watched_s / 86400 / MEMORY_DAYS)
        self.counts, self.days = kept * self.counts, kept * self.days + (1 - kept) * MEMORY_DAYS
