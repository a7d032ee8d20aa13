"""The compiled posterior against its NumPy transcription, and the baseline against the truth."""

import numpy as np
import pytest
from numpy_step import NumpyStep
from support.streams import LEARN_STEPS, frames_of, happening, stream

from edge_agent import Detector, Frame, Settings
from edge_agent._core import kernels
from edge_agent._detection.baseline import fit_baseline, impute


@pytest.mark.parametrize("with_lines", [False, True])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_log_odds_match_numpy_through_health_and_an_outage(variant, missing, with_lines):
    sim = stream("MESHED", happening("mesh", 20, 30, "L3"))
    frames, grid = frames_of(sim), sim.lines if with_lines else ()
    detector = Detector(learn_until_s=sim.learn_until_s, grid=grid, settings=Settings(alpha=1e-300))
    for frame in frames[: LEARN_STEPS + 1]:
        detector.step(frame)
    (zone,) = detector._zones
    oracle, rng = NumpyStep(zone, zone.baseline.mean), np.random.default_rng(0)
    ours, theirs = [], []
    for frame in frames[LEARN_STEPS + 1 : LEARN_STEPS + 24]:
        volts = frame.volts[[sim.meters.index(name) for name in zone.names]]
        volts[rng.random(len(volts)) < missing] = np.nan
        detector.step(Frame(frame.time_s, tuple(zone.names), volts))
        ours.append(zone.bank.log_odds)
        theirs.append(oracle.step(volts))
    assert kernels.active() == variant
    assert max(ours[:19]) < 0 < 20 < ours[-1]
    assert ours == pytest.approx(theirs, abs=0.02, rel=1e-3)


def gaussian(rng, frames, meters, modes=3):
    loadings, noise = rng.normal(0, 2e-3, (modes, meters)), rng.uniform(2e-4, 3e-4, meters)
    return (
        loadings,
        noise,
        5.4 + rng.normal(size=(frames, modes)) @ loadings + noise * rng.normal(size=(frames, meters)),
    )


def test_false_alarms_on_gaussian_data_stay_within_alpha():
    """Under the prior, an alarm comes before the outage with a chance of at most alpha."""
    rng, alpha, rho = np.random.default_rng(0), 0.2, 0.02
    *_, levels = gaussian(rng, 20_000, 12)
    detector = Detector(learn_until_s=900 * 1000, settings=Settings(alpha=alpha, rho=rho))
    frames = (Frame(900.0 * step, tuple("abcdefghijkl"), volts) for step, volts in enumerate(np.exp(levels)))
    alarms = sum(event.event == "outage" for frame in frames for event in detector.step(frame))
    assert alarms <= alpha * rho * 19_000


@pytest.mark.parametrize(("frames", "meters", "missing"), [(2000, 30, 0), (2000, 30, 0.3), (60, 150, 0)])
def test_the_baseline_whitens_frames_that_it_has_not_seen(frames, meters, missing):
    rng = np.random.default_rng(1)
    _, noise, levels = gaussian(rng, frames + 500, meters)
    history = np.where(rng.random((frames, meters)) < missing, np.nan, levels[:frames])
    history[rng.integers(frames, size=5), rng.integers(meters, size=5)] += [0.02, -0.05, 3, -np.inf, 0.01]
    baseline = fit_baseline(history.astype(np.float32))
    assert np.median(baseline.noise / noise) == pytest.approx(1, abs=0.08)
    assert np.mean(baseline.whiten(levels[frames:] - baseline.mean) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("share", [0.1, 0.7])
def test_imputing_gives_the_conditional_mean(share):
    rng = np.random.default_rng(2)
    factors, x = rng.normal(0, 30, (4, 15)), rng.normal(size=(20, 15))
    missing, covariance = rng.random(x.shape) < share, np.eye(15) + factors.T @ factors
    for row, gone, filled in zip(x, missing, impute(x, missing, factors), strict=True):
        expected = covariance[:, ~gone] @ np.linalg.solve(covariance[np.ix_(~gone, ~gone)], row[~gone])
        assert filled == pytest.approx(expected, abs=1e-7)
