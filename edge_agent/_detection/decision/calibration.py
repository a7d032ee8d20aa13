"""What a score is worth on one feeder, from the scores that this feeder has given so far.

Episodes come at two rates. Those of healthy changes have an exponential tail: r exp(-s / b) a year score above s.
Those of outages, R a year, are spread evenly over the scores, so that faint outages which went unreported do not pass
for a heavy tail. The counts give a posterior over (r, b, R) on a grid, whose prior is what training saw.
"""

from functools import cache

import numpy as np

from edge_agent._types.frame import Floats

from ..normal.scores import EDGES, Scores

YEAR_DAYS = 365.25
HEALTHY_RATE, RATE_SPREAD = 20.0, 1.2  # the prior's median of r, and its standard deviation in e-folds
TAIL_SCALE, SCALE_SPREAD = 0.82, 0.18  # the same of b
OUTAGE_RATE, OUTAGE_SPREAD = 12.0, 1.5  # and of R
NOVEL_RATE = 10.0  # is added to r: however calm a feeder has been, something new may come
LEAST_SHARE = 1 / 3  # of the false alarms that were asked for
OUTAGE_SHARE = 0.04  # of outages, whose score falls in one unit


class Calibration:
    def __init__(self, scores: Scores) -> None:
        self._rates, self._scales, self._outages, log_prior, log_expected, in_all = _grid()
        log_weights = log_prior + log_expected @ scores.counts - in_all * scores.days / YEAR_DAYS
        weights = np.exp(log_weights - log_weights.max())
        self._weights = weights / weights.sum()

    def false_alarms_a_year(self, threshold: float) -> float:
        return float(self._weights @ self._above(threshold))

    def is_alarm(self, score: float, false_alarms_a_year: float) -> bool:
        """One that is less likely real than not must be rarer: on a calm feeder, new loads outrun the fitted tail."""
        share = np.exp(np.clip(self.log_odds(score), np.log(LEAST_SHARE), 0))
        return bool(self.false_alarms_a_year(score) <= share * false_alarms_a_year)

    def log_odds(self, score: float) -> float:
        """That a change with this score is an outage."""
        healthy = self._weights @ (self._above(score) / self._scales)
        return float(np.log(OUTAGE_SHARE * (self._weights @ self._outages)) - np.log(healthy + 1e-300))

    def _above(self, score: float) -> Floats:
        return self._rates * np.exp((EDGES[0] - score) / self._scales)


@cache
def _grid() -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Each point's r, b and R, its log prior, and the episodes a year that it expects: the log by bin, and in all."""
    sigmas = np.array(np.meshgrid(np.linspace(-3, 4, 29), np.linspace(-3, 4, 8), np.linspace(-3, 3, 10))).reshape(3, -1)
    medians, spreads = np.array([[HEALTHY_RATE, TAIL_SCALE, OUTAGE_RATE], [RATE_SPREAD, SCALE_SPREAD, OUTAGE_SPREAD]])
    rates, scales, outages = medians[:, None] * np.exp(spreads[:, None] * sigmas)
    rates += NOVEL_RATE
    above = rates[:, None] * np.exp((EDGES[0] - EDGES) / scales[:, None])
    above += outages[:, None] * (1 - OUTAGE_SHARE * (EDGES - EDGES[0]))
    expected = -np.diff(above, append=0)
    return rates, scales, outages, -np.sum(sigmas**2, axis=0) / 2, np.log(expected), expected.sum(axis=1)
