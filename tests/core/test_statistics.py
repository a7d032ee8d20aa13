import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from edge_agent._core.statistics import Statistics


def lemma_3(samples, rho):
    """The paper's two double sums, as printed."""
    count = len(samples)
    prior = [rho * (1 - rho) ** k for k in range(count)]
    total = sum(prior[k] * (count - k) for k in range(count))
    mean = sum(prior[k] * samples[k:].sum(axis=0) for k in range(count)) / total
    return mean, sum(prior[k] * (samples[k:] - mean).T @ (samples[k:] - mean) for k in range(count)) / total


def learned(samples, rho):
    statistics = Statistics(samples.shape[1], rho)
    statistics.add(samples)
    return statistics


def assert_moments(statistics, mean, covariance, tolerance):
    factor = statistics.factor
    assert_array_equal(factor, np.triu(factor))
    assert_allclose(statistics.mean, mean, rtol=tolerance, atol=tolerance)
    assert_allclose(factor.T @ factor, covariance, rtol=0, atol=tolerance * np.abs(covariance).max() + 1e-25)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(1, 24), st.integers(1, 50), st.floats(1e-9, 1), st.integers(0, 1000))
def test_matches_lemma_3(size, count, rho, seed):
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((count, size)) @ rng.standard_normal((size, size)) + rng.standard_normal(size)
    assert_moments(learned(samples, rho), *lemma_3(samples, rho), 1e-12)


def test_does_not_drift_over_a_million_updates(variant):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((1_000_000, 9)) @ rng.standard_normal((9, 9)) + 230
    weights = 1 - (1 - 1e-4) ** np.arange(1, len(samples) + 1)
    statistics = learned(samples, 1e-4)
    assert statistics.count == len(samples)
    mean, covariance = np.average(samples, axis=0, weights=weights), np.cov(samples.T, aweights=weights, ddof=0)
    assert_moments(statistics, mean, covariance, 1e-10)


def test_keeps_a_variance_too_small_for_the_covariance_itself(variant):
    first, noise = np.random.default_rng(1).standard_normal((2, 5000))
    statistics = learned(np.column_stack([first, first + 1e-10 * noise]), 0.01)
    assert statistics.factor[1, 1] == pytest.approx(1e-10, rel=0.05, abs=0)


def test_takes_constant_and_repeated_meters(variant):
    samples = np.random.default_rng(2).standard_normal((40, 12))
    samples[:, 0], samples[:, 5] = 0, samples[:, 4]
    assert_moments(learned(samples, 0.1), *lemma_3(samples, 0.1), 1e-12)


def test_takes_strided_input_one_sample_at_a_time():
    samples = np.random.default_rng(3).standard_normal((10, 60)).T[::-2, ::2]
    statistics = Statistics(5, 0.1)
    for sample in samples:
        statistics.add(sample)
    assert_array_equal(statistics.factor, learned(samples, 0.1).factor)
    assert_moments(statistics, *lemma_3(samples, 0.1), 1e-12)


def test_a_copy_goes_its_own_way():
    samples = np.random.default_rng(4).standard_normal((20, 3))
    original = learned(samples[:10], 0.1)
    copy = original.copy()
    copy.add(samples[10:])
    assert_moments(original, *lemma_3(samples[:10], 0.1), 1e-12)
    assert_moments(copy, *lemma_3(samples, 0.1), 1e-12)


@pytest.mark.parametrize("bad", [[1, 2], [[1, 2, 3], [1, np.nan, 3]], [1, 2, np.inf]])
def test_a_bad_sample_changes_nothing(bad):
    statistics = Statistics(3, 0.1)
    with pytest.raises(ValueError, match="3 finite numbers"):
        statistics.add(bad)
    assert statistics.count == 0
