"""Each variant against NumPy. tests/kernels/driver.c checks strides, memory and ARM."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from edge_agent._core import kernels
from edge_agent._core.statistics import Statistics
from edge_agent._errors import InputError

SIZES = [*range(1, 36), 63, 64, 65, 100, 131]


def covariance(rng, size):
    samples = rng.standard_normal((2 * size + 3, size))
    return samples.T @ samples


def upper_factor(matrix):
    """With NaN below the diagonal, which no kernel may read."""
    return np.ascontiguousarray(linalg.cholesky(matrix) + np.tril(np.full_like(matrix, np.nan), -1))


def applied(kernel, x):
    y = np.array(x, dtype=float)
    kernel(y, y)
    return y


def test_dot_and_axpy(variant):
    rng = np.random.default_rng(0)
    for size in SIZES:
        x, y = rng.standard_normal((2, size))
        assert kernels.dot(x, y) == pytest.approx(x @ y, abs=1e-13)
        expected = y + 0.3 * x
        kernels.axpy(0.3, x, y)
        assert_allclose(y, expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("shape", [(1, 1), (7, 15), (8, 16), (9, 17), (400, 200), (11, 1024), (19, 2100)])
def test_products_match_numpy_and_are_the_same_alone_as_together(variant, shape):
    rng = np.random.default_rng(1)
    a, x = (kernels.padded(rng.standard_normal((rows, shape[1]))) for rows in (shape[0], 7))
    together, alone = np.full((2, 7, shape[0]), np.nan, np.float32)
    kernels.products_f32(a, x, together)
    for row in range(7):
        kernels.products_f32(a, x[row : row + 1], alone[row : row + 1])
    assert a.ctypes.data % 64 == 0
    assert np.array_equal(alone, together)
    assert np.all(np.abs(together - x.astype(float) @ a.T) <= 4 * np.finfo(np.float32).eps * (np.abs(x) @ np.abs(a.T)))


@pytest.mark.parametrize("shape", [(1, 1), (7, 15), (8, 16), (19, 200)])
def test_subtracting_rows(variant, shape):
    rng = np.random.default_rng(1)
    a, (y,) = (kernels.padded(rng.standard_normal((rows, shape[1]))) for rows in (shape[0], 1))
    weights = rng.standard_normal(shape[0], np.float32)
    expected = y - weights.astype(float) @ a
    kernels.subtract_rows_f32(a, weights, y)
    assert_allclose(y, expected, rtol=0, atol=1e-5)


def test_log_over_its_whole_range(variant):
    near_one = np.geomspace(1e-16, 0.5, 10_000)
    x = np.concatenate([np.geomspace(5e-324, 1.7e308, 200_001), 1 + near_one, 1 - near_one])
    assert_allclose(applied(kernels.log, x), np.log(x), rtol=1e-13)
    edges = [-np.inf, -1, -0.0, 0, 1, np.inf, np.nan]
    assert_array_equal(applied(kernels.log, edges), [np.nan, np.nan, -np.inf, -np.inf, 0, np.inf, np.nan])


def test_exp_over_its_whole_range(variant):
    x = np.concatenate([np.linspace(-700, 700, 100_001), np.linspace(-1, 1, 10_001)])
    assert_allclose(applied(kernels.exp, x), np.exp(x), rtol=1e-13)
    edges = [-np.inf, -701, 0, 701, np.inf, np.nan]
    assert_array_equal(applied(kernels.exp, edges), [0, 0, 1, np.inf, np.inf, np.nan])


def test_cholesky(variant):
    rng = np.random.default_rng(3)
    for size in SIZES:
        a = covariance(rng, size)
        expected = upper_factor(a)
        a[np.tril_indices(size, -1)] = np.nan
        assert kernels.cholesky(a) == 0
        assert_allclose(a, expected, atol=1e-12)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_cholesky_names_the_minor_that_fails(variant, bad):
    assert kernels.cholesky(np.diag([1.0, 2, bad, 4])) == 3


def test_solve(variant):
    rng = np.random.default_rng(4)
    for size in SIZES:
        r, x = upper_factor(covariance(rng, size)), rng.standard_normal(size)
        expected = linalg.solve_triangular(np.triu(r), x, trans="T")
        kernels.solve(r, x)
        assert_allclose(x, expected, atol=1e-13)


def test_cholesky_update(variant):
    rng = np.random.default_rng(5)
    for size in SIZES:
        a, x = covariance(rng, size), rng.standard_normal(size)
        r = upper_factor(a)
        kernels.cholesky_update(r, x.copy())
        assert_allclose(r, upper_factor(a + np.outer(x, x)), atol=1e-12)


def test_results_do_not_depend_on_alignment(variant):
    rng = np.random.default_rng(6)
    r, x, room = upper_factor(covariance(rng, 37)), rng.standard_normal(37), np.empty(45)
    results = set()
    for start in range(8):
        moved = room[start : start + 37]
        moved[:] = x
        kernels.solve(r, moved)
        results.add((moved.tobytes(), kernels.dot(moved, moved)))
    assert len(results) == 1


def test_sizes_are_checked():
    with pytest.raises(ValueError, match="sizes"):
        kernels.solve(np.eye(3), np.ones(4))
    with pytest.raises(ValueError, match="sizes"):
        kernels.products_f32(*(np.ones(shape, np.float32) for shape in ((2, 5), (1, 5), (1, 2))))


def test_a_chosen_variant_holds_in_other_modules(variant):
    rng = np.random.default_rng(7)
    samples = rng.standard_normal((60, 40))
    statistics = Statistics(40, 1)
    statistics.add(samples)
    # The same arithmetic through this module, bit for bit. Variants round differently.
    mean, root = np.zeros(40), np.zeros((40, 40))
    for seen, x in enumerate(samples):
        share = 1 / (seen + 1)
        kernels.cholesky_update(root, np.sqrt(share * seen) * (x - mean))
        mean += share * (x - mean)
    assert kernels.active() == variant
    assert_array_equal(statistics.factor, root / np.sqrt(60))


@pytest.mark.parametrize(("asked", "expected"), [("", kernels.variants()[-1]), ("portable", "portable")])
def test_the_environment_can_force_a_variant(asked, expected):
    code = "from edge_agent._core import kernels; print(kernels.active())"
    environment = os.environ | {"EDGE_AGENT_KERNELS": asked}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == expected


def test_an_unknown_variant_is_refused():
    with pytest.raises(InputError, match=r"'mmx'.*portable"):
        kernels.use("mmx")
