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
class Episode:
    """One change, however often it is weighed."""

    peak: float = -math.inf
    first_frame: int = 0  # in which it was weighed
    last_frame: int = -1


@dataclass
class Scores:
    """An episode counts once, with its highest score."""

    counts: Floats = field(default_factory=partial(np.zeros, len(EDGES)))  # of past episodes, the older ones fading
    days: float = 0.0  # that were watched meanwhile, fading alike
    in_frames: Episode = field(default_factory=Episode)  # that was weighed last,
    in_days: Episode = field(default_factory=Episode)  # and the same among block means

    def note(self, score: float, onset: int, frame: int, *, is_slow: bool = False) -> None:
        last = self.in_days if is_slow else self.in_frames
        if onset > last.last_frame or (not is_slow and frame > last.first_frame + EPISODE_FRAMES):
            self.end(last)
            last.first_frame = frame
        last.peak, last.last_frame = max(last.peak, score), frame

    def end(self, episode: Episode) -> None:
        if episode.peak >= EDGES[0]:
            self.counts[np.searchsorted(EDGES, episode.peak, "right") - 1] += 1
        episode.peak = -math.inf

    def add_time(self, watched_s: float) -> None:
        kept = math.exp(-watched_s / 86400 / MEMORY_DAYS)
        self.counts, self.days = kept * self.counts, kept * self.days + (1 - kept) * MEMORY_DAYS
