import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.gaussian_grid import GaussianGrid

from edge_agent._errors import InputError
from edge_agent._paper.gaussian import Gaussian


def distances(gaussian, volts):
    return np.square(np.linalg.solve(gaussian.factor.T, (np.diff(volts, axis=0) - gaussian.mean).T)).sum(axis=0)


@pytest.mark.parametrize("phasors", [False, True])
def test_a_long_history_gives_the_true_distribution(phasors):
    grid = GaussianGrid(10, phasors=phasors)
    learned = Gaussian.learn(grid.readings(np.random.default_rng(0), 20_000))
    assert 0 < grid.gaussian().divergence(learned) < 0.01
    assert 5_000 < learned.weight < 40_000


@pytest.mark.parametrize("history", [100, 200, 201, 202, 220, 600])
def test_new_frames_are_as_far_as_they_should_be_however_short_the_history(history):
    volts = GaussianGrid(200).readings(np.random.default_rng(1), history + 500)
    learned = Gaussian.learn(volts[:history])
    assert distances(learned, volts[history:]).mean() == pytest.approx(200, rel=0.15)


def test_each_meter_may_have_its_own_unit():
    volts, units = GaussianGrid(4).readings(np.random.default_rng(2), 200), np.array([1, 1e-3, 1 / 230, 50])
    assert_allclose(distances(Gaussian.learn(volts * units), volts * units), distances(Gaussian.learn(volts), volts))


def test_takes_constant_dead_and_repeated_meters():
    volts = GaussianGrid(8).readings(np.random.default_rng(3), 600)
    volts[:, 0], volts[:, 1], volts[:, 2] = 230, 0, volts[:, 3]
    assert distances(Gaussian.learn(volts[:300]), volts[300:]).mean() == pytest.approx(5, rel=0.2)


def test_the_divergence_has_its_closed_form_value():
    f, g = Gaussian.from_moments([1, 0], [[2, 1], [1, 1]]), Gaussian.from_moments([0, 0], [[4, 0], [0, 1]])
    assert f.divergence(g) == pytest.approx((1.5 + 0.25 - 2 + np.log(4)) / 2)


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (np.ones((99, 3)), "at least 100 frames"),
        (np.ones((200, 3)), "never vary"),
        (np.ones(200), "a row for each frame"),
        ([["a"]], "must be numbers"),
        ([[1, 2], [3]], "must be numbers"),
        ([[1, 2], [3, np.nan]], "row 1, column 1 is nan"),
        ([[1, complex(1, np.inf)]], "row 0, column 1 is inf"),
    ],
)
def test_refuses_unusable_history(volts, message):
    with pytest.raises(InputError, match=message):
        Gaussian.learn(volts)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (np.eye(3), "do not fit"),
        (np.ones((2, 2)), "not positive definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        (np.eye(2) * np.nan, "finite"),
        (np.eye(2) * 1j, "must be real"),
    ],
)
def test_refuses_unusable_moments(covariance, message):
    with pytest.raises(InputError, match=message):
        Gaussian.from_moments([0, 0], covariance)
