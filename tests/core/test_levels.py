"""The compiled levels against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge_agent._core.levels import against_usual, centred, mean_of_heard, to_per_unit

ROWS, METERS, DARK, NORMAL = 16, 37, -3.0, 0.05


def ring(rng):
    """Most levels are normal. The others are low, high, dark, absurd or missing."""
    usual, band = rng.normal(5.4, 0.01, METERS), rng.uniform(0.06, 0.1, METERS)
    usual[0], band[0] = np.nan, np.inf
    odd = rng.choice([0, -0.3, 0.2, 0.05, -5, -np.inf, 80, np.nan], (ROWS, METERS), p=[0.44, *[0.08] * 7])
    return (5.4 + odd + rng.normal(0, 0.02, odd.shape)).astype(np.float32), usual, band


@pytest.mark.parametrize(("oldest", "first", "stop"), [(0, 0, 5), (0, 1, 16), (9, 9, 25), (9, 20, 25), (9, 24, 25)])
def test_levels_against_the_usual_ones(oldest, first, stop):
    raw, usual, band = ring(np.random.default_rng(first))
    levels = raw[np.arange(oldest, stop) % ROWS] - usual
    woken = np.zeros(levels.shape, bool)
    woken[2:] = (levels[1:-1] < DARK) | (np.isnan(levels[1:-1]) & ~(levels[:-2] > DARK))
    expected = np.where(woken & (levels < -band) & (levels > DARK), np.nan, levels)[first - oldest :]
    found, heard, normal, sums = against_usual(raw, oldest, first, stop, usual, band, DARK, NORMAL)
    assert_array_equal(found, expected)
    assert_array_equal(heard, np.sum(~np.isnan(expected), axis=1))
    assert_array_equal(normal, np.sum(np.abs(expected) < NORMAL, axis=1))
    assert_allclose(sums, np.sum(expected, axis=1, where=np.abs(expected) < NORMAL), atol=1e-14)


def test_per_unit_and_rises(variant):
    raw, usual, band = ring(rng := np.random.default_rng(0))
    levels, supply = raw - usual, rng.uniform(-0.2, 0.1, ROWS)
    expected = np.exp(np.minimum(levels - supply[:, None], 50))
    risen = (expected > 1 + band) & (levels > band / 2)
    assert_array_equal(to_per_unit(levels, supply, band), risen)
    assert_allclose(levels, expected, rtol=1e-13)
    assert 0 < risen.sum() < np.sum(expected > 1 + band)


def test_centring_takes_the_first_meters():
    raw, usual, _ = ring(np.random.default_rng(0))
    assert_array_equal(centred(raw[::2], usual[:30]), (raw[::2, :30] - usual[:30]).astype(np.float32))
    assert centred(raw[:0], usual).shape == (0, METERS)


def test_a_mean_leaves_out_the_frames_and_the_meters_without_readings():
    rng, levels = np.random.default_rng(0), np.zeros(12, np.float32)
    x, missing, mean = rng.standard_normal((7, 9), np.float32), rng.random((7, 9)) < 0.3, rng.normal(5, 1, 9)
    missing[[0, 4]] = missing[:, 2] = True
    expected = np.where(missing.all(axis=0), np.nan, x[[1, 2, 3, 5, 6]].mean(axis=0) + mean)
    assert mean_of_heard(x, missing, mean, levels) == (1, 5)
    assert_array_equal(levels, np.append(expected, [np.nan] * 3).astype(np.float32))
    assert mean_of_heard(x[:1], missing[:1], mean, levels)[1] == 0


def test_sizes_that_do_not_agree_are_refused():
    raw, usual, band = ring(np.random.default_rng(0))
    with pytest.raises(ValueError, match="do not agree"):
        against_usual(raw, 0, 0, ROWS + 1, usual, band, DARK, NORMAL)
    with pytest.raises(ValueError, match="do not agree"):
        to_per_unit(raw - usual, np.zeros(ROWS), band[1:])
    with pytest.raises(ValueError, match="for each meter"):
        centred(raw[:, 1:], usual)
