"""What an open line does to the voltages, and the evidence that it has stopped doing so.

The readers measure the shift's size in each frame, as standard normals in health. The sizes since the onset give the
outage a distribution of its own: the paper's f, kept by the same prior-weighted rank-one updates. The all-clear is a
second quickest detection, from that distribution back to the healthy one.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent._core import kernels
from edge_agent._core.statistics import Statistics
from edge_agent._types.frame import Floats, Indices

from ..baseline.covariance import Covariance
from ..scoring.change import Change, mean_variance
from ..window import rearranged

REPAIR_RHO = 0.02  # the prior chance a frame that an outage ends
ONSET_RHO = 0.6  # the first frames weigh less: the onset is uncertain, and the first mean may hold only part of it
HEALTHY_WEIGHT = 0.1  # in frames, of the healthy distribution, from which an outage's own starts
QUIET_VARIANCE = 1.3  # of a size once the line is back,
QUIET_LEAK = 0.03  # and the share of the outage's size that may seem to remain
TAIL_DOF = 4
MEMORY = 0.7  # of a size from one frame to the next
QUIET_LOG_RATIOS = (1.12, 2.2)  # the least and most that a quiet frame says. A line may idle for some hours, not many
QUIET_SIGMAS = 2.0
LEAST_LOG_RATIO = -8.0
SWING_ENERGY = 100.0  # a term after the mean is part of the footprint from this size on
KEPT_SIZES = 32


@dataclass(eq=False)
class Footprint:
    shifts: Floats  # rows over the table's meters, that scoring is to ignore
    marks: Floats  # the few rows by which the repair is told, the main one first
    offset: Floats  # what was there before it
    energy: float

    def rearranged(self, order: Indices) -> "Footprint":
        """Each part may lack the table's last meters, which were not in the baseline when it was learned."""
        parts = (self.shifts, self.marks, self.offset)
        shifts, marks, offset = (rearranged(rows, np.where(order < rows.shape[-1], order, -1), 0) for rows in parts)
        return Footprint(shifts, marks, offset, self.energy)


def learn_footprint(change: Change, zones: list[int], shapes: Floats) -> Footprint:
    """`shapes` are those of the likeliest lines. A faint shift is better known by them than by its own few frames."""
    baseline, leading = change.baseline, change.shift(zones[0])
    covariance, directions = baseline.guarded, change.along(leading.courses)
    weighted = covariance.weigh(shapes)
    fitted = np.linalg.lstsq(weighted @ shapes.T, weighted @ directions[0], rcond=1e-6)[0] @ shapes
    local = np.vstack([directions[0] - fitted, directions[1:][leading.energies[1:] > SWING_ENERGY]])
    inside = np.zeros(local.shape[1], bool)
    for number in zones:
        members = baseline.zones[number].members
        inside[members] = True
        local[:, members] -= np.median(local[:, members], axis=1, keepdims=True)
    local *= inside
    rest = float(covariance.energies(local[:1])[0])
    local[0] = fitted + max(1 - inside.sum() * mean_variance(change.frames) / (rest + 1e-9), 0) * local[0]
    energies = covariance.energies(local)
    by_phase = np.vstack([directions[0] * baseline.phase_masks, fitted * baseline.phase_masks])
    offset = covariance.off_modes(change.offset)  # loads move on
    return Footprint(np.vstack([by_phase, directions[1:]]), local[np.argsort(-energies)], offset, float(energies.sum()))


def readers_of(marks: Floats, covariance: Covariance) -> Floats:
    weighted = covariance.weigh(marks)
    gram = weighted @ marks.T
    factor = np.linalg.cholesky(gram + (1e-6 * gram.max() + 1e-12) * np.eye(len(gram)))
    return np.asarray(np.linalg.inv(factor) @ weighted, float)


def weigh_repair(out: Floats, now: Floats, last: Floats) -> float:
    """The log likelihood ratio of "back" to "still out". `out` are the sizes while it was out, a row a frame."""
    count = len(now)
    statistics = Statistics(count, ONSET_RHO)
    statistics.start_from(np.zeros(count), math.sqrt(QUIET_VARIANCE) * np.eye(count), weight=HEALTHY_WEIGHT)
    statistics.add(out)
    mean, factor = statistics.mean, statistics.factor
    quiet = QUIET_VARIANCE + QUIET_LEAK**2 * float(np.mean(out**2, axis=0).max())
    back = _log_density(now, math.sqrt(quiet) * np.eye(count), 4 * TAIL_DOF)
    factor *= math.sqrt(1 - MEMORY**2)
    for noise in np.eye(count):
        kernels.cholesky_update(factor, noise)
    log_ratio = back - _log_density(now - mean - MEMORY * (last - mean), factor, TAIL_DOF)
    if max(now @ now, last @ last) < quiet * (QUIET_SIGMAS**2 + 2 * (count - 1)):
        return float(np.clip(log_ratio, *QUIET_LOG_RATIOS))
    return max(log_ratio, LEAST_LOG_RATIO)


def _log_density(x: Floats, factor: Floats, dof: float) -> float:
    """Student's, with this upper Cholesky factor of the scale matrix."""
    white, count = x.copy(), len(x)
    kernels.solve(factor, white)
    constant = math.lgamma((dof + count) / 2) - math.lgamma(dof / 2) - count / 2 * math.log(dof * math.pi)
    return constant - float(np.log(factor.diagonal()).sum()) - (dof + count) / 2 * math.log1p(white @ white / dof)
