"""The loads' formula and the sparse drops against NumPy. tests/detection/test_power.py has the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from edge_agent._core.drops import add_local, load_factors


def test_a_load_is_a_power_over_the_square_of_the_voltage_within_a_tenth():
    away = np.array([[-np.inf, -0.3, -0.05, 0, 0.02, 0.1, 0.3, np.nan, 7]])
    factors = load_factors(5.4 + away, np.full(8, 5.4))
    assert_allclose(factors, np.exp(-2 * away[:, :8].clip(-0.1, 0.1)), rtol=2e-3)


@pytest.mark.parametrize("frames", [1, 16, 37])
def test_the_local_drops(frames):
    rng = np.random.default_rng(frames)
    loads, drops = (rng.standard_normal((frames, count), np.float32) for count in (22, 11))
    neighbours, local = rng.integers(22, size=(11, 5)), rng.normal(size=(11, 5))
    expected = drops + np.sum(loads[:, neighbours] * local, axis=2)
    add_local(loads, neighbours, local, drops)
    assert_allclose(drops, expected, atol=1e-5)
    with pytest.raises(ValueError, match="does not exist"):
        add_local(loads, neighbours + 22, local, drops)
