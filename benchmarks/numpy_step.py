"""The default detector's healthy step, written in NumPy: the rival in benchmarks and the oracle in tests.

It follows _core/scorer.pyx and _core/scan.pyx, with all spans in one array. Missing readings are solved for directly.
"""

import numpy as np

from edge_agent._core.scan import FRAMES, MEMORY_FRAMES
from edge_agent._detection.evidence.monitor import Hypotheses
from edge_agent._detection.evidence.signatures import RIVAL_COST, SHAPE_ERROR, Signatures
from edge_agent._types.frame import Floats

NEGLIGIBLE, RIVALS = 16, 4
SPANS = np.array(FRAMES)
BEFORE = MEMORY_FRAMES - SPANS[-1]
AGES = np.arange(MEMORY_FRAMES)[::-1]
NOW = (SPANS[:, None] > AGES) / SPANS[:, None]
EARLIER = ((SPANS[:, None] <= AGES) & (SPANS[:, None] + BEFORE > AGES)) / BEFORE


def change_of(now: Floats, before: Floats) -> Floats:
    return np.maximum(np.minimum(now, now - before), 0) + np.minimum(np.maximum(now, now - before), 0)


class NumpyScan:
    def __init__(self, signatures: Signatures) -> None:
        self.each, count = signatures, len(signatures.members)
        self.filters = np.ascontiguousarray(signatures.filters[:, :count])
        self.couplings = signatures.linked(np.vstack([signatures.gram, (self.filters * signatures.spreads).T]))
        self.scores = np.zeros((MEMORY_FRAMES, len(self.couplings)), np.float32)
        self.means = np.vstack([NOW, EARLIER]).astype(np.float32)

    def step(self, x: Floats, own: Floats) -> Floats:
        """Each span's log likelihood ratio."""
        each = self.each
        self.scores[:-1] = self.scores[1:]
        self.scores[-1] = np.concatenate([self.filters @ x[each.members].astype(np.float32), own[each.members]])
        now, before = np.split(self.means @ self.scores, 2)
        changes, means = change_of(now, before), each.linked(now)
        over = np.maximum(np.maximum(changes - each.limits[:, 1], each.limits[:, 0] - changes), 0)
        excess = over**2 * each.score_weights / 2
        totals = np.logaddexp.reduce(np.where(2 * excess > NEGLIGIBLE, excess, -np.inf), axis=1).astype(float)
        for span in np.flatnonzero((means**2 * each.link_weights >= NEGLIGIBLE).any(axis=1)):
            links = np.flatnonzero(means[span] ** 2 * each.link_weights[span] >= NEGLIGIBLE)
            mean, earlier, weights = (
                means[span, links],
                each.linked(before[span])[links],
                each.link_weights[span, links],
            )
            energies = changes[span] ** 2 * each.is_rival
            rivals = np.argsort(-energies, kind="stable")[: min(RIVALS, np.count_nonzero(energies)), None]
            c, energy = self.couplings[rivals, links], change_of(mean, earlier) ** 2
            beside = change_of(mean - c * now[span, rivals], earlier - c * before[span, rivals]) ** 2
            beside /= np.maximum(1 - c**2, 0.01) + SHAPE_ERROR * np.abs(c) * now[span, rivals] ** 2 * weights
            beyond = energy - energies[rivals] + 2 * (RIVAL_COST + excess[span, rivals]) / weights
            credit = np.minimum(energy, np.maximum(beside, beyond).min(axis=0, initial=np.inf))
            totals[span] = np.logaddexp.reduce(credit * weights / 2, initial=totals[span])
        return totals + each.log_share


class NumpyStep:
    def __init__(self, hypotheses: Hypotheses, rho: float) -> None:
        self.mean, self.covariance, self.log_rho = hypotheses.baseline.mean, hypotheses.baseline.guarded, np.log(rho)
        self.precision = self.covariance.weigh(np.eye(len(self.mean)))
        self.scans = [NumpyScan(each) for each in hypotheses.all]

    def step(self, volts: Floats) -> float:
        """Returns the log odds of an outage."""
        x = np.log(volts) - self.mean
        if len(gone := np.flatnonzero(np.isnan(x))):
            x[gone] = 0
            x[gone] = -np.linalg.solve(self.precision[np.ix_(gone, gone)], self.precision[gone] @ x)
        own, log_ratios = self.precision @ x * self.covariance.spreads, np.full((6, len(SPANS)), -np.inf)
        for scan in self.scans:
            channel = scan.each.scan.channel
            log_ratios[channel] = np.logaddexp(log_ratios[channel], scan.step(x, own))
        products = np.logaddexp(0, log_ratios).reshape(2, 3, -1).sum(axis=1)
        with np.errstate(divide="ignore"):
            terms = np.log(SPANS - SPANS // 2) + products + np.log(-np.expm1(-products))
        return float(self.log_rho + np.logaddexp.reduce(terms.ravel(), initial=0))
