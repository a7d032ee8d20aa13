"""From the outages that were tried to those that were not: the chance of being found, against an outage's strength.

The strength is the mean squared Mahalanobis length of its shift, under the covariance of the loads' model.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from edge_agent._detection.location.loops import FUSE_SHARE
from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.loads import Loads
from edge_agent._detection.rehearsal.loops import Loops
from edge_agent._detection.rehearsal.outage import Outage
from edge_agent._detection.rehearsal.readings import evenly
from edge_agent._types.frame import Floats, Indices

MOST_SPANS = 96
PRIOR, PRIOR_SPREADS = np.array([3.0, 2.0]), np.array([3.0, 1.0])  # of the log strength at even odds, and the slope
LEAST_SLOPE = 0.3


class Chances:
    def __init__(self, layout: Layout, loads: Loads, loops: Loops, outages: Sequence[Outage], found: Floats) -> None:
        self._loops, self._read, self._masks = loops, loads.read, layout.wiring.baseline.phase_masks[:, loads.read]
        count = layout.phase_count
        variants = [None, *(range(count) if count > 1 else ())]
        self._open = np.array([loops.open_gaps(np.ones(count), phase) for phase in variants])
        shares = np.array([1 - FUSE_SHARE, *[FUSE_SHARE / count] * (len(variants) - 1)])
        self._shares = shares / shares.sum()
        sizes = np.array([len(each) for each in layout.wiring.stretches])
        self.weights: Floats = sizes / sizes.sum()
        self.grams = self.grams_under(loads.spread.precision)

        def moments(outage: Outage, stretches: Indices | slice) -> Floats:
            gaps = loops.gaps(outage.rows, stretches)
            return np.einsum("tsp,tsq->spq", gaps, gaps) / len(gaps)

        by_start = np.argsort([outage.rows.start for outage in outages], kind="stable")
        self.sampled = evenly(by_start, MOST_SPANS)  # the outages whose times stand for all times
        self._moments = np.array([moments(outages[each], slice(None)) for each in self.sampled])
        strengths = [
            self._strengths(moments(each, np.array([each.stretch]))[None], self.grams[[each.stretch]]).ravel()[
                variants.index(each.phase)
            ]
            for each in outages
        ]
        self._curve = _fit(np.array(strengths), found)
        self.errors: Floats = found - _chance(self._curve, np.array(strengths))  # of each trial, against the curve

    def shapes(self) -> Floats:
        """Stretches by phases by the meters that are read."""
        return self._loops.shapes[:, None, self._read] * self._masks

    def grams_under(self, precision: Floats) -> Floats:
        shapes = self.shapes()
        return shapes @ precision @ shapes.transpose(0, 2, 1)

    def table(self, grams: Floats | None = None, size: float = 1.0) -> Floats:
        """The sampled times by stretches. `size` scales all shifts."""
        strengths = self._strengths(self._moments, self.grams if grams is None else grams)
        return _chance(self._curve, size**2 * strengths) @ self._shares

    def gain(self, grams: Floats | None = None, size: float = 1.0) -> float:
        """In the share of all loop outages that is found."""
        return float((self.table(grams, size) - self.table()).mean(axis=0) @ self.weights)

    def _strengths(self, moments: Floats, grams: Floats) -> Floats:
        pairs = (self._open[:, :, None] * self._open[:, None]).reshape(len(self._open), -1)
        return (moments * grams).reshape(*moments.shape[:2], -1) @ pairs.T


def _chance(curve: Floats, strengths: Floats) -> Floats:
    return expit(max(curve[1], LEAST_SLOPE) * (np.log(np.maximum(strengths, 1e-9)) - curve[0]))


def _fit(strengths: Floats, found: Floats) -> Floats:
    def misfit(curve: Floats) -> float:
        likelihoods = np.abs(1 - found - _chance(curve, strengths)) + 1e-3  # a stray trial must not tilt it
        return float(np.sum(((curve - PRIOR) / PRIOR_SPREADS) ** 2) / 2 - np.log(likelihoods).sum())

    return minimize(misfit, [np.median(np.log(np.maximum(strengths, 1e-3))), 1.0], method="Nelder-Mead").x
