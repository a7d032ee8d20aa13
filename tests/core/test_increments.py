"""The compiled step against a transcription of docs/paper-method.md that refits everything at every frame."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.special import logsumexp

from edge_agent._core.increments import IncrementTest

RHO = 0.01


def blend(mean, covariance, weight, samples, weights):
    """The mean, covariance and weight of a prior estimate together with weighted samples."""
    total = weight + weights.sum()
    centre = (weight * mean + weights @ samples) / total
    scatter = weight * (covariance + np.outer(mean - centre, mean - centre))
    return centre, (scatter + (samples - centre).T * weights @ (samples - centre)) / total, total


def log_predictive(x, mean, covariance, weight):
    return stats.multivariate_t(mean, covariance * (weight + 1) / (weight + 2), df=weight + 2).logpdf(x)


def log_ratios(increments, before, weight, after):
    exact, ratios, start, lead = math.isinf(weight), [], 0, 0.0

    def baseline(count):
        return (*before, weight) if exact else blend(*before, weight, increments[:count], np.ones(count))

    for n, x in enumerate(increments):
        seen = max(n - 1, 0)
        g = baseline(seen)
        log_g = stats.multivariate_normal(*before).logpdf(x) if exact else log_predictive(x, *g)
        if after:
            ratios.append(stats.multivariate_normal(*after).logpdf(x) - log_g - len(x) * (len(x) + 3) / (2 * g[2]))
            continue
        *origin, origin_weight = baseline(start)
        since = increments[start:seen]
        f = blend(*origin, min(8 + 2 * len(x), origin_weight / 4), since, 1 - 0.5 ** np.arange(1, len(since) + 1))
        wide = stats.multivariate_t(*g[:2], df=4).logpdf(x)
        ratios.append(logsumexp([log_predictive(x, *f), wide], b=[0.9, 0.1]) - log_g)
        lead += ratios[-1]
        if lead < -3:
            start, lead = n, 0.0
    return np.array(ratios), start


def compiled(before, weight, after):
    factored = [each and (each[0], np.ascontiguousarray(linalg.cholesky(each[1]))) for each in (before, after)]
    return IncrementTest(factored[0], weight, factored[1], RHO, 1e-5)


@pytest.mark.parametrize("size", [1, 11])
@pytest.mark.parametrize("weight", [math.inf, 60])
@pytest.mark.parametrize("known", [True, False])
def test_matches_the_batch_formulas(size, weight, known):
    rng = np.random.default_rng(0)
    before, after = ((rng.normal(0, 0.1, size), a.T @ a) for a in rng.standard_normal((2, 3 * size, size)))
    increments = np.vstack([rng.multivariate_normal(*before, 170), rng.multivariate_normal(*after, 15)])
    after = after if known else None
    ratios, last_restart = log_ratios(increments, before, weight, after)
    assert known or size == 1 or last_restart > 0  # so restarts are covered
    expected = [
        logsumexp([math.log(RHO) + (k - n) * math.log1p(-RHO) + ratios[k:n].sum() for k in range(n)])
        for n in (1, 2, 3, 40, 170, 185)
    ]

    log_odds = np.empty(186)
    readings = np.cumsum(np.vstack([np.full(size, 230), increments]), axis=0)
    assert compiled(before, weight, after).scan(readings, log_odds, False) == 186
    assert log_odds[0] == -math.inf
    assert_allclose(log_odds[[1, 2, 3, 40, 170, 185]], expected, atol=1e-8)


def test_steps_allocate_nothing():
    test = compiled((np.zeros(20), np.eye(20)), 500, None)
    readings, log_odds = np.random.default_rng(1).standard_normal((20_000, 20)).cumsum(axis=0), np.empty(20_000)
    tracemalloc.start()
    test.scan(readings, log_odds, False)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 2000  # the views of the two arguments
