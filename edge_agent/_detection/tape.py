"""The last few frames, kept as evidence. Row `frame % FRAMES` holds a frame."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.frame import Floats, Indices

FRAMES = 128


def _no_meters() -> np.ndarray:
    return np.empty((FRAMES, 0), np.float32)


def widen(array: np.ndarray, meters: int, fill: float) -> np.ndarray:
    """The array with its last axis filled up to this many meters."""
    padding = np.full((*array.shape[:-1], meters - array.shape[-1]), fill, array.dtype)
    return np.concatenate([array, padding], axis=-1)


@dataclass
class Tape:
    count: int = 0  # frames so far
    test: bool = False  # the newest frame is test traffic
    times_s: Floats = field(default_factory=lambda: np.zeros(FRAMES))
    log_odds: Floats = field(default_factory=lambda: np.zeros(FRAMES))
    raw: np.ndarray = field(default_factory=_no_meters)  # levels: NaN is no reading, -inf no voltage
    clean: np.ndarray = field(default_factory=_no_meters)  # NaN also for wild, stuck and low readings
    deviations: np.ndarray = field(default_factory=_no_meters)  # from what the other meters predict

    def widen(self, meters: int) -> None:
        self.raw, self.clean, self.deviations = (
            widen(array, meters, np.nan) for array in (self.raw, self.clean, self.deviations)
        )

    @property
    def now(self) -> int:
        """The newest frame's row."""
        return (self.count - 1) % FRAMES

    @property
    def time_s(self) -> float:
        return float(self.times_s[self.now])

    @property
    def oldest(self) -> int:
        return max(0, self.count - FRAMES)

    @property
    def interval_s(self) -> float | None:
        return float(np.median(np.diff(self.times_s[self.since(0)]))) if self.count > 1 else None

    def since(self, frame: int) -> Indices:
        """The rows from this frame, or the oldest kept, to the newest."""
        return np.arange(max(frame, self.oldest), self.count) % FRAMES

    def left_out(self, rows: Indices | int) -> np.ndarray:
        """Which readings the zones took to be wrong."""
        return np.isfinite(self.deviations[rows]) & np.isnan(self.clean[rows])

    def last(self, frames: int) -> Indices:
        return self.since(self.count - frames)
