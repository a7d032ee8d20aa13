import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logsumexp

from edge_agent._core.posterior import Posterior, advance


def onset_log_odds(log_ratios, rho):
    """Each term of the paper's sum over onsets k <= N, over the term for k > N, with the product of g cancelled."""
    count = len(log_ratios)
    since = np.cumsum(np.asarray(log_ratios, np.longdouble)[::-1])[::-1]
    return (math.log(rho) + (np.arange(count) - count) * math.log1p(-rho) + since).astype(float)


def fed(log_ratios, rho, alpha=1e-5):
    posterior = Posterior(rho, alpha)
    for log_ratio in log_ratios:
        posterior.add(log_ratio)
    return posterior


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=40), st.floats(1e-12, 0.99))
def test_matches_the_sum_over_onsets(log_ratios, rho):
    posterior, terms = fed(log_ratios, rho), onset_log_odds(log_ratios, rho)
    assert posterior.log_odds == pytest.approx(logsumexp(terms), abs=1e-10)
    assert posterior.probability == pytest.approx(expit(logsumexp(terms)), rel=1e-9, abs=1e-300)
    assert terms[-posterior.onset_age] == pytest.approx(terms.max(), abs=1e-10)


def test_without_evidence_it_is_the_prior():
    assert fed([], 0.01).probability == 0
    assert fed([0] * 50, 0.01).probability == pytest.approx(1 - 0.99**50)


@pytest.mark.parametrize("alpha", [0.5, 1e-5, 1e-16, 1e-20])
@pytest.mark.parametrize("margin", [-1e-9, 1e-9])
def test_the_rule_is_exact(alpha, margin):
    rho = 1e-4
    log_ratio = math.log((1 - alpha) / alpha * (1 - rho) / rho) + margin
    with localcontext(prec=60):
        changed = Decimal(rho) * Decimal(log_ratio).exp()
        expected = changed / (changed + 1 - Decimal(rho)) >= 1 - Decimal(alpha)
    assert fed([log_ratio], rho, alpha).alarmed == expected == (margin > 0)


def test_does_not_drift_over_a_million_updates():
    log_ratios = np.random.default_rng(0).normal(-0.005, 0.1, 1_000_000)
    posterior, terms = fed(log_ratios.tolist(), 1e-4), onset_log_odds(log_ratios, 1e-4)
    assert posterior.log_odds == pytest.approx(logsumexp(terms), abs=1e-9)
    assert posterior.onset_age == len(terms) - terms.argmax()


def test_recovers_from_an_impossible_sample():
    posterior = fed([5, -math.inf, 2], 0.1)
    assert (posterior.log_odds, posterior.onset_age) == (pytest.approx(fed([2], 0.1).log_odds), 1)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_refuses_a_ratio_that_would_stick(bad):
    with pytest.raises(ValueError, match="cannot be"):
        fed([bad], 0.1)


def test_the_bare_recursion_matches_the_sum_over_onsets():
    log_ratios, log_odds = np.random.default_rng(1).normal(0, 30, 25), -np.inf
    for log_ratio in log_ratios:
        log_odds = advance(log_odds, 0.01, log_ratio)
    assert log_odds == pytest.approx(logsumexp(onset_log_odds(log_ratios, 0.01)), abs=1e-11)
