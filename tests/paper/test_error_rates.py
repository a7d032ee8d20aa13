"""Monte Carlo on Gaussian data: false alarms stay within alpha, and outages are found."""

import math

import numpy as np
import pytest
from support.gaussian_grid import GaussianGrid

from edge_agent._paper.detector import PaperDetector
from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.settings import Settings


def delay(detector, grid, rng, healthy, line, patience=150):
    """Frames from the first broken increment to the alarm; negative for a false alarm, infinite for a miss."""
    detector.reset()
    taken = len(detector.scan(grid.readings(rng, 1 + healthy, patience, line)))
    return taken - healthy - 2 if detector.alarmed else math.inf


@pytest.mark.parametrize("alpha", [0.2, 0.02])
@pytest.mark.parametrize("phasors", [False, True])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("history", [None, 200])
def test_false_alarms_stay_within_alpha(alpha, phasors, known, history):
    grid, rng, settings = GaussianGrid(8, phasors=phasors), np.random.default_rng(0), Settings(alpha=alpha, rho=0.02)
    delays = []
    for line in grid.lines * 2:
        before = Gaussian.learn(grid.readings(rng, history)) if history else grid.gaussian()
        detector = PaperDetector(grid.meters, before, grid.gaussian(line) if known else None, settings=settings)
        delays += [delay(detector, grid, rng, rng.geometric(settings.rho) - 1, line) for _ in range(80)]
    delays = np.array(delays)
    assert np.mean(delays < 0) <= alpha
    # A g from so short a history is unsure enough to take the faintest line's outage for its own error.
    assert np.mean(delays < math.inf) >= (0.95 if history else 0.99)
    assert np.median(delays) <= 3


def test_with_f_known_the_bound_is_nearly_reached_and_the_delay_is_the_papers():
    rng = np.random.default_rng(1)
    before, after = Gaussian.from_moments([0], [[1]]), Gaussian.from_moments([0.5], [[1]])

    def delays(alpha, runs):
        detector = PaperDetector(["m"], before, after, settings=Settings(alpha=alpha, rho=0.02))
        for onset in rng.geometric(0.02, runs):
            detector.reset()
            increments = rng.standard_normal(onset + 1500) + 0.5 * (np.arange(onset + 1500) >= onset)
            yield len(detector.scan(increments.cumsum()[:, None])) - 1 - onset

    assert 0.05 < np.mean(np.array(list(delays(0.1, 3000))) < 0) <= 0.1
    lemma_2 = -math.log(1e-20) / (-math.log1p(-0.02) + after.divergence(before))
    assert np.mean(list(delays(1e-20, 500))) == pytest.approx(lemma_2, rel=0.05)


@pytest.mark.parametrize(("size", "history"), [(30, 100), (120, 130), (150, 100)])
@pytest.mark.parametrize("noise_volts", [0, 0.03])
def test_short_history_and_meter_noise_raise_no_alarm(size, history, noise_volts):
    grid, rng = GaussianGrid(size), np.random.default_rng(2)
    for _ in range(3):
        volts = grid.readings(rng, history + 400) + rng.normal(0, noise_volts, (history + 400, size))
        detector = PaperDetector(grid.meters, Gaussian.learn(volts[:history]))
        assert len(detector.scan(volts[history:])) == 400
        volts[-1, 5:9] = 0
        detector.scan(volts[-1:])
        assert detector.alarmed


def test_a_healthy_month_does_not_blunt_it():
    grid, rng = GaussianGrid(16), np.random.default_rng(3)
    detector = PaperDetector(grid.meters, grid.gaussian())
    fresh, after_a_month = (
        np.array([delay(detector, grid, rng, healthy, line) for line in grid.lines * 5]) for healthy in (0, 2880)
    )
    assert after_a_month.min() >= 0
    assert np.percentile(after_a_month, 75) <= np.percentile(fresh, 75) + 2 <= 20


@pytest.mark.parametrize("phasors", [False, True])
@pytest.mark.parametrize("known", [True, False])
def test_the_largest_drop_mostly_names_the_line(phasors, known):
    grid, rng, right = GaussianGrid(24, phasors=phasors), np.random.default_rng(4), []
    for line in grid.lines:
        detector = PaperDetector(grid.meters, grid.gaussian(), grid.gaussian(line) if known else None)
        delay(detector, grid, rng, 50, line)
        right.append(detector.locate()[0].between == tuple(grid.meters[i] for i in line))
    assert np.mean(right) >= 0.75
