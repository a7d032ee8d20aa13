"""The last few frames, kept as evidence. Levels are logarithms of voltages, so that units and gains cancel."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.frame import Floats, Indices

FRAMES = 128
NO_VOLTAGE = -1000.0  # below the logarithm of any number
LEAST_SPIKE = 0.03  # a smaller jump of one level may be a load


def rearranged(array: np.ndarray, order: Indices, fill: float) -> np.ndarray:
    """The array with its meters, which are its last axis, in this order. -1 stands for a new one."""
    if np.array_equal(order, np.arange(array.shape[-1])):
        return array
    padding = np.full((*array.shape[:-1], 1), fill, array.dtype)
    return np.ascontiguousarray(np.concatenate([array, padding], axis=-1)[..., order])


def _no_meters() -> np.ndarray:
    return np.empty((FRAMES, 0), np.float32)


def _no_drops() -> np.ndarray:
    return np.empty((0, 0), np.float32)


def no_powers() -> np.ndarray:
    """Until a first power comes, they take no room."""
    return np.empty((0, 0, 0), np.float32)


def with_quantities(powers: np.ndarray, shape: tuple[int, ...], quantities: int) -> np.ndarray:
    """For levels of this shape, with room for so many kinds of power."""
    if powers.shape[1] >= quantities and len(powers) == shape[0]:
        return powers
    wider = np.full((shape[0], max(quantities, powers.shape[1]), shape[1]), np.nan, np.float32)
    wider[: len(powers), : powers.shape[1], : powers.shape[2]] = powers
    return wider


@dataclass
class Window:
    """Row `frame % FRAMES` holds a frame."""

    count: int = 0  # frames so far
    test: bool = False  # the newest frame is test traffic
    times_s: Floats = field(default_factory=lambda: np.zeros(FRAMES))
    log_odds: Floats = field(default_factory=lambda: np.zeros(FRAMES))  # of a new outage, for people to see
    model_end_s: float | None = None  # of the history that went before frame 0, after a start from a model
    edits: int = 0  # to past frames, which then have to be scored again
    raw: np.ndarray = field(default_factory=_no_meters)  # levels: NaN is no reading, -inf no voltage
    clean: np.ndarray = field(default_factory=_no_meters)  # NaN also for the readings that are left out
    deviations: np.ndarray = field(default_factory=_no_meters)  # of `raw`, from what the clean readings predict

    powers: np.ndarray = field(default_factory=no_powers)  # frames by kW and kvar by meters, as they were given
    drops: np.ndarray = field(default_factory=_no_drops)  # that the loads make, while power is used. NaN is not known

    def rearrange(self, order: Indices) -> None:
        self.powers = rearranged(self.powers, order, np.nan) if len(self.powers) else self.powers
        self.drops = rearranged(self.drops, order, 0) if len(self.drops) else self.drops
        self.raw, self.clean, self.deviations = (
            rearranged(array, order, np.nan) for array in (self.raw, self.clean, self.deviations)
        )

    @property
    def newest(self) -> int:
        return self.count - 1

    @property
    def oldest(self) -> int:
        return max(0, self.count - FRAMES)

    @property
    def model_age_s(self) -> float:
        """At frame 0, for as long as that is kept. Else 0."""
        return 0.0 if self.oldest or self.model_end_s is None else float(self.times_s[0]) - self.model_end_s

    @property
    def now(self) -> int:
        """The newest frame's row."""
        return (self.count - 1) % FRAMES

    @property
    def time_s(self) -> float:
        return float(self.times_s[self.now])

    @property
    def interval_s(self) -> float | None:
        return float(np.median(np.diff(self.times_s[self.since(0)]))) if self.count > 1 else None

    def time_of(self, frame: int) -> float:
        return float(self.times_s[frame % FRAMES])

    def since(self, frame: int) -> Indices:
        """The rows from this frame, or the oldest kept, to the newest."""
        return np.arange(max(frame, self.oldest), self.count) % FRAMES

    def last(self, frames: int) -> Indices:
        return self.since(self.count - frames)

    def net(self, rows: Indices | list[int]) -> np.ndarray:
        """A copy of the clean levels, less what the loads explain."""
        return self.clean[rows] - self.drops[rows] if len(self.drops) else self.clean[rows]

    def finite_deviations(self, rows: Indices | int) -> np.ndarray:
        """Fit for arithmetic: no reading is 0, and no voltage is merely very low."""
        return np.nan_to_num(self.deviations[rows], neginf=NO_VOLTAGE)
