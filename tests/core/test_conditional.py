from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import cholesky

from edge_agent._core.conditional import conditional_correlations, conditional_covariances, precision


def schur_complement(covariance, kept):
    """The paper's conditional covariance of `kept`, given all the rest."""
    rest = [k for k in range(len(covariance)) if k not in kept]
    across = covariance[np.ix_(kept, rest)]
    return covariance[np.ix_(kept, kept)] - across @ np.linalg.solve(covariance[np.ix_(rest, rest)], across.T)


def assert_matches_the_paper(covariance, tolerance):
    factor = cholesky(covariance)
    covariances, correlations = conditional_covariances(factor), conditional_correlations(factor)
    assert_array_equal(covariances, covariances.T)
    assert_array_equal(correlations, correlations.T)
    for i in range(len(covariance)):
        assert covariances[i, i] == pytest.approx(schur_complement(covariance, [i]).item(), rel=tolerance, abs=0)
        assert correlations[i, i] == 1
    for i, j in combinations(range(len(covariance)), 2):
        pair = schur_complement(covariance, [i, j])
        scale = np.sqrt(pair[0, 0] * pair[1, 1])
        assert covariances[i, j] == pytest.approx(pair[0, 1], abs=tolerance * scale)
        assert correlations[i, j] == pytest.approx(pair[0, 1] / scale, abs=tolerance)


def random_covariance(size, seed):
    samples = np.random.default_rng(seed).standard_normal((size + 3, size))
    return samples.T @ samples


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 12), st.integers(0, 1000))
def test_matches_a_schur_complement_for_each_pair(size, seed):
    assert_matches_the_paper(random_covariance(size, seed), 1e-10)


def test_near_singular():
    loadings = np.random.default_rng(0).standard_normal((10, 3))
    assert_matches_the_paper(loadings @ loadings.T + 1e-10 * np.eye(10), 1e-3)


@pytest.mark.parametrize("size", [1, 32, 33, 97])
def test_precision_is_the_inverse(size):
    covariance = random_covariance(size, 1)
    assert_allclose(precision(cholesky(covariance)) @ covariance, np.eye(size), atol=1e-10)


def test_takes_a_strided_factor_and_leaves_it_alone():
    factor = cholesky(random_covariance(6, 2))
    room = np.full((12, 18), np.nan)
    strided = room[::2, ::3]
    strided[np.triu_indices(6)] = factor[np.triu_indices(6)]
    assert_array_equal(conditional_correlations(strided), conditional_correlations(factor))
    assert_array_equal(np.triu(strided), factor)


def test_refuses_what_is_no_factor():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        precision(np.diag([1.0, 0.0]))
    with pytest.raises(ValueError, match="square"):
        precision(np.ones((2, 3)))
