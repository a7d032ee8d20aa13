"""Whether a line that was found open is still out, is back, or would carry too little to tell.

A gauge reads the size of its shift in each frame, as a standard normal in health, and two measures of the load that
the line would carry. The paper's prior-weighted rank-one statistics of these, since the onset, say what size to expect
at today's load. The all-clear is a second quickest detection, from that to no size at all. A quiet frame in which
little was expected is no evidence.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_agent._core.posterior import advance
from edge_agent._core.statistics import Statistics
from edge_agent._types.frame import Floats

from ..evidence.monitor import Explained
from ..normal.baseline import Baseline
from ..normal.covariance import Covariance
from .footprint import Footprint

LOADS = 2  # the first columns of a sample; its sizes follow
KEPT_SAMPLES = 192
REPAIR_RHO = 0.015  # the prior chance a frame that an outage ends
BACK_LOG_ODDS, OUT_LOG_ODDS = 5.5, -2.7  # for the all-clear, and for the frames so far to count as still out
ONSET_RHO = 0.6  # the first frames weigh less: the onset is uncertain, and the first mean may hold only part of it
PRIOR_FRAMES, PRIOR_SLOPE, PRIOR_SWING = 8.0, 0.06, 0.35  # a size follows each load, and swings, by such shares
DOUBT_SIGMAS = 0.6  # of what is expected, which health could give for hours on end
OUT_MEMORY, BACK_MEMORY = 0.9, 0.2  # of a size from one frame to the next
QUIET_VARIANCE, QUIET_LEAK = 1.2, 0.03  # of a size once the line is back, and the share that may seem to remain
OUT_DOF, BACK_DOF, MOST_LOG_RATIO = 5, 12, 8.0
QUIET_SIGMAS, UNKNOWN_FRAMES = 2.0, 12  # this little for this long, without an all-clear, is "cannot tell"
OFF_SIGMAS, MOST_LEVERAGE = 5.0, 0.3  # a meter that has gone off since, away from the break, is left out


@dataclass
class Repair:
    samples: Floats = field(default_factory=lambda: np.zeros((1, LOADS + 1)))  # a row a frame since the onset
    undecided: int = 0  # of the last, that may be from after the repair
    log_odds: float = -math.inf  # that it is back
    back_s: float = 0.0  # the likeliest time of the repair
    quiet: int = 0  # frames in which it has not shown, less some for each in which it has
    is_unknown: bool = False
    gain: float = 0.0  # of the gauge that the samples are in the terms of, once that is followed

    @property
    def is_back(self) -> bool:
        return self.log_odds >= BACK_LOG_ODDS

    @property
    def energy(self) -> float:
        """Of the shift in the newest frame."""
        return float(np.sum(self.samples[-1, LOADS:] ** 2))

    def follow_gain(self, gain: float) -> None:
        """The room that is left for other changes takes a part of its shift. That is no repair."""
        if self.gain:
            self.samples[:, LOADS:] *= gain / self.gain
        self.gain = gain

    def rewound(self) -> "Repair":
        """Without the frames that may be from after the repair."""
        return Repair(self.samples[: max(len(self.samples) - self.undecided, 1)], gain=self.gain)

    def add(self, sample: Floats, time_s: float) -> None:
        if self.log_odds < OUT_LOG_ODDS or self.undecided >= KEPT_SAMPLES // 2:
            self.undecided, self.back_s = 0, time_s
        known = self.samples[: len(self.samples) - self.undecided]
        self.log_odds = advance(self.log_odds, REPAIR_RHO, _log_ratio(known, self.samples[-1], sample))
        self.samples, self.undecided = np.vstack([self.samples, sample])[-KEPT_SAMPLES:], self.undecided + 1
        is_quiet = self.energy < QUIET_SIGMAS**2 * (len(sample) - LOADS)
        self.quiet = min(self.quiet + 1, UNKNOWN_FRAMES) if is_quiet else max(self.quiet - 2, 0)
        self.is_unknown = self.quiet > 0 if self.is_unknown else self.quiet == UNKNOWN_FRAMES


class Gauge:
    """It is slow to make. `covariance` leaves room for the other incidents."""

    def __init__(self, footprint: Footprint, baseline: Baseline, covariance: Covariance) -> None:
        marks, masks = footprint.marks[:, : len(baseline.meters)], baseline.phase_masks
        weighted = covariance.weigh(marks)
        gram = weighted @ marks.T
        rounding = 1e-6 * np.abs(gram).max() + 1e-12 - 2 * min(np.linalg.eigvalsh(gram)[0], 0)
        factor = np.linalg.cholesky(gram + rounding * np.eye(len(gram)))
        sizes, self.gain = np.linalg.solve(factor, weighted), float(factor[0, 0])
        # By reciprocity, the line's current goes with the voltage between the two sides that its opening moves apart.
        sides = marks[0] - (masks @ marks[0] / masks.sum(axis=1)) @ masks
        loads = np.array([baseline.loading_reader, sides / (np.std(baseline.block_means @ sides) + 1e-30)])
        self._readers = np.vstack([loads - loads @ np.linalg.solve(factor, marks).T @ sizes, sizes])
        self._spreads, self._leverage = covariance.spreads, (sizes[0] * covariance.spreads) ** 2
        self._zero = baseline.mean + footprint.offset[: len(baseline.meters)]

    def sizes(self, deviations: Floats) -> Floats:
        """Of the main term, in complete rows."""
        return deviations @ self._readers[LOADS]

    def read(self, levels: np.ndarray, explained: Explained) -> Floats:
        """A sample for each of these frames, save those in which the meters that would tell are silent."""
        x, leverage = (levels[:, : len(self._zero)] - self._zero).astype(np.float32), self._leverage
        missing = np.isnan(x)
        sigmas = np.abs(explained.precision.complete(x)) * self._spreads
        is_off = (sigmas > OFF_SIGMAS) & (sigmas == sigmas.max(axis=1, keepdims=True)) & (leverage < MOST_LEVERAGE)
        if is_off.any():
            x[missing | is_off] = np.nan
            explained.precision.fill_in(x)
        tells = ((missing * leverage).max(axis=1) <= 0.5) & (missing @ leverage <= 0.6 * leverage.sum())
        return x[tells] @ self._readers.T


def _log_ratio(known: Floats, last: Floats, now: Floats) -> float:
    """Of "back" to "still out". `known` are samples from while it was out."""
    mean, prior = known.mean(axis=0), np.eye(len(now))
    prior[:LOADS, LOADS:] = PRIOR_SLOPE * mean[LOADS:]
    prior[LOADS:, LOADS:] *= np.hypot(1, PRIOR_SWING * mean[LOADS:])
    statistics = Statistics(len(now), ONSET_RHO)
    statistics.start_from(mean, prior, weight=PRIOR_FRAMES)
    statistics.add(known)
    mean, factor = statistics.mean, statistics.factor
    slopes = np.linalg.solve(factor[:LOADS, :LOADS], factor[:LOADS, LOADS:])
    expected = mean[LOADS:] + (np.array([last, now]) - mean)[:, :LOADS] @ slopes
    before, expected = expected - expected.clip(-DOUBT_SIGMAS, DOUBT_SIGMAS)
    swing = np.maximum(np.sum(factor[LOADS:, LOADS:] ** 2, axis=0) - 1, 0)  # the variance beyond the noise
    memory, squares = OUT_MEMORY * swing / (swing + 1), np.mean(known[:, LOADS:] ** 2, axis=0) + 1e-9
    expected += memory * (last[LOADS:] - before)
    quiet = QUIET_VARIANCE + QUIET_LEAK**2 * squares.max()
    variance = quiet + swing * (1 - memory**2) * (1 + np.minimum(expected**2 / squares, 2)) / 2  # less when idle
    back = _log_density(now[LOADS:] - BACK_MEMORY * last[LOADS:].clip(-QUIET_SIGMAS, QUIET_SIGMAS), quiet, BACK_DOF)
    return float(
        np.clip(back - _log_density(now[LOADS:] - expected, variance, OUT_DOF), -MOST_LOG_RATIO, MOST_LOG_RATIO)
    )


def _log_density(x: Floats, variance: Floats | float, dof: float) -> float:
    """Student's, for each of them."""
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof) / 2
    return float(np.sum(constant - np.log(variance) / 2 - (dof + 1) / 2 * np.log1p(x**2 / variance / dof)))
