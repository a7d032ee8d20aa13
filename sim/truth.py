"""What really happened, in the terms that an alert is judged by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from edge_agent._types.frame import Floats

VISIBLE = 25.0  # the least strength: a shift of five standard deviations
STRENGTH_STEPS = 16  # at the start of an outage, over which its strength is taken
HEALTHY_SAMPLES = 1500  # at most, evenly spaced, for the healthy covariance
LEAST_VARIANCE = 1e-3  # in units of the meters' own; an axis with less is as good as noise alone
FINEST_PU = 1e-6  # stands in for the error of exact meters

Sides = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, slots=True)
class Branch:
    line: str
    buses: tuple[str, str]
    ends: Sides  # the nearest meters on its two sides
    near: Sides  # those, and the next ones
    same: tuple[str, ...] = ()  # on a field feeder, the lines that no meter can tell from it, itself too
    alike: Sides | None = None  # on a one-line feeder, the ends and the meters that noise hides from them

    def is_line(self, line: str | None) -> bool:
        return line == self.line or line in self.same

    def named_by(self, between: Sequence[str], *, nearly: bool = False) -> bool:
        return _spans(between, self.near if nearly else self.ends)

    def could_be(self, between: Sequence[str]) -> bool:
        """Whether these two are its ends, for all that the readings tell."""
        return _spans(between, self.alike or self.ends)


def _spans(between: Sequence[str], sides: Sides) -> bool:
    (one, other), (a, b) = sides, between
    return a != b and ((a in one and b in other) or (b in one and a in other))


@dataclass(frozen=True, slots=True, kw_only=True)
class Outage:
    kind: str
    start_s: float
    end_s: float | None  # of the first frame after the repair
    strength: float
    branches: tuple[Branch, ...]
    meters: tuple[str, ...]  # cut off from the source
    phases: tuple[str, ...]  # of a short circuit, a fuse or an open phase
    cause: str | None = None  # on a field feeder; `kind` is then what an alert should call it
    heard: bool = True  # not if meters fell silent without one last gasp
    shift_pu: Floats = field(repr=False, compare=False)  # what it did to each channel in its first steps

    @property
    def visible(self) -> bool:
        return self.heard and self.strength >= VISIBLE

    @property
    def cuts_off(self) -> bool:
        """Whether it is on a field feeder, and so placed by the set of its meters: behind a break, all look alike."""
        return self.cause is not None and self.kind not in ("mesh", "double", "short_circuit")


@dataclass(frozen=True, slots=True)
class Joint:
    """A bad joint in the service of one channel."""

    meter: str
    start_s: float
    ohm: float  # what it adds once it has grown


class Yardstick:
    """Measures shifts against the true per-unit magnitudes of the healthy feeder, and the meters' error."""

    def __init__(self, healthy_pu: Floats, error_pu: Floats) -> None:
        self._error_pu = np.maximum(error_pu, FINEST_PU)
        sample = healthy_pu[:: math.ceil(len(healthy_pu) / HEALTHY_SAMPLES)] / self._error_pu
        sample = (sample - sample.mean(axis=0)) / np.sqrt(len(sample))
        # In units of the meters' error the covariance is 1 + S'S. Decompose S on its shorter side.
        if len(sample) >= sample.shape[1]:
            variances, self._axes = eigh(sample.T @ sample)
        else:
            variances, weights = eigh(sample @ sample.T, subset_by_value=(LEAST_VARIANCE, np.inf))
            self._axes = sample.T @ (weights / np.sqrt(variances))
        self._variances = variances.clip(min=0)

    def strength(self, shift_pu: Floats) -> float:
        """The median squared Mahalanobis length of a shift's first steps, against healthy readings."""
        shift = shift_pu[:STRENGTH_STEPS] / self._error_pu
        along = shift @ self._axes
        across = shift - along @ self._axes.T
        return float(np.median((along**2 / (1 + self._variances)).sum(axis=1) + (across**2).sum(axis=1)))
