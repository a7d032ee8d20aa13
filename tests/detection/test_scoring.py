"""The compiled posterior against its NumPy transcription, and the baseline against the truth."""

import numpy as np
import pytest
from numpy_step import NumpyStep
from support.streams import LEARN_STEPS, frames_of, happening, stream

from edge_agent import Detector, Frame, Settings
from edge_agent._core import kernels
from edge_agent._core.scan import MEMORY_FRAMES
from edge_agent._detection.evidence.block import fit_block
from edge_agent._detection.normal.covariance import Covariance
from edge_agent._detection.normal.fitting import fit_covariance


@pytest.mark.parametrize("with_lines", [False, True])
@pytest.mark.parametrize(("name", "missing"), [("MESHED", 0), ("MESHED", 0.2), ("STREET", 0)])
def test_the_log_odds_match_numpy_through_health_and_an_outage(variant, name, missing, with_lines):
    sim = stream(name, happening("mesh", 20, 30, *["L3"] * (name == "MESHED")))
    frames, rng = frames_of(sim), np.random.default_rng(0)
    detector = Detector(learn_until_s=sim.learn_until_s, grid=sim.lines if with_lines else ())
    for frame in frames[: LEARN_STEPS + 1]:
        detector.step(frame)
    monitor, window = detector._watch._monitor, detector._state.window
    oracle, columns = NumpyStep(monitor.hypotheses, 1e-4), [sim.meters.index(m) for m in detector._state.table.names]
    for row in window.last(MEMORY_FRAMES):
        oracle.step(np.exp(window.clean[row].astype(float)))
    ours, theirs = [], []
    for frame in frames[LEARN_STEPS + 1 : LEARN_STEPS + 28]:
        detector._intake.record(
            Frame(frame.time_s, sim.meters, np.where(rng.random(len(columns)) < missing, np.nan, frame.volts))
        )
        ours.append(monitor.scorer.score(window.newest))
        theirs.append(oracle.step(np.exp(window.clean[window.now].astype(float))))
    assert kernels.active() == variant
    assert np.median(ours[:19]) < 0 < 20 < ours[-1]
    assert ours == pytest.approx(theirs, abs=0.3, rel=0.01)


def gaussian(rng, frames, meters, modes=3):
    loadings, noise = rng.normal(0, 2e-3, (modes, meters)), rng.uniform(2e-4, 3e-4, meters)
    return noise, 5.4 + rng.normal(size=(frames, modes)) @ loadings + noise * rng.normal(size=(frames, meters))


def test_on_gaussian_data_the_test_itself_passes_its_threshold_no_more_often_than_alpha_allows():
    """Under the prior, it passes before the outage with a chance of at most alpha. No classifier has a say here."""
    rng, alpha, rho = np.random.default_rng(0), 0.01, 0.002
    _, levels = gaussian(rng, 51_000, 12)
    detector, names, log_odds = (
        Detector(learn_until_s=900 * 1000, settings=Settings(rho=rho)),
        tuple("abcdefghijkl"),
        [],
    )
    for step, volts in enumerate(np.exp(levels)):
        detector.step(Frame(900.0 * step, names, volts))
        log_odds.append(detector._watch._monitor.scorer.log_odds if step >= 1000 else -np.inf)
    is_above = np.array(log_odds) >= np.log((1 - alpha) / alpha)
    assert np.max(log_odds) > np.log(rho) + 2  # it does stir
    assert np.sum(is_above[1:] & ~is_above[:-1]) <= 3 * alpha * rho * 50_000  # three times what is expected at most


@pytest.mark.parametrize(("frames", "meters", "missing"), [(2000, 30, 0), (2000, 30, 0.3), (60, 150, 0)])
def test_the_baseline_whitens_frames_that_it_has_not_seen(frames, meters, missing):
    rng = np.random.default_rng(1)
    noise, levels = gaussian(rng, frames + 500, meters)
    history = np.where(rng.random((frames, meters)) < missing, np.nan, levels[:frames])
    history[rng.integers(frames, size=5), rng.integers(meters, size=5)] += [0.02, -0.05, 3, -np.inf, 0.01]
    fit = fit_covariance(history.astype(np.float32))
    assert np.median(fit.covariance.noise / noise) == pytest.approx(1, abs=0.08)
    assert np.mean(fit.covariance.energies(levels[frames:] - fit.mean)) / meters == pytest.approx(1, abs=0.15)


def test_homes_behind_one_transformer_are_a_group_and_a_newcomer_disturbs_nobody():
    rng = np.random.default_rng(2)
    _, levels = gaussian(rng, 1800, 120)
    transformers = np.arange(120) // 4
    levels += 1e-3 * rng.normal(size=(1800, 30))[:, transformers]
    history = levels[:1300].astype(np.float32)
    history[:1100, 7] = np.nan
    fit, without = fit_covariance(history), fit_covariance(np.delete(history, 7, axis=1))
    groups, settled = np.delete(fit.covariance.groups, 7), np.delete(transformers, 7)
    found, true = groups[:, None] == groups, settled[:, None] == settled
    assert found[true].all()
    assert len(set(groups)) >= 24  # a few transformers may be taken together, which costs nothing
    assert np.delete(fit.covariance.noise, 7) == pytest.approx(without.covariance.noise)
    sigmas = fit.covariance.weigh(levels[1300:] - fit.mean) * fit.covariance.spreads
    assert 0.7 < sigmas[:, 7].std() < 1.2


def grouped(rng, meters):
    groups = rng.integers(meters // 2, size=meters)
    shared = rng.normal(size=meters)
    blocks = Covariance(groups, np.empty(0), np.empty(0)).blocks
    own = blocks.join(lambda stack: np.eye(stack.shape[1]) + shared[stack][:, None] * shared[stack][..., None])
    return Covariance(groups, own, rng.normal(0, 30, (4, meters)))


@pytest.mark.parametrize("share", [0.1, 0.7])
@pytest.mark.parametrize("meters", [15, 200])
def test_missing_readings_get_their_conditional_mean(variant, share, meters):
    rng = np.random.default_rng(2)
    covariance = grouped(rng, meters)
    dense = covariance.dense(np.arange(meters))
    x = rng.multivariate_normal(np.zeros(meters), dense, 20).astype(np.float32)
    missing = rng.random(x.shape) < share
    filled = np.where(missing, np.float32(np.nan), x)
    scores = covariance.precision.complete(filled)
    only_filled = np.where(missing, np.float32(np.nan), x)
    covariance.precision.fill_in(only_filled)
    assert np.array_equal(only_filled, filled)
    assert covariance.weigh(x.astype(float)) == pytest.approx(np.linalg.solve(dense, x.T).T, abs=1e-6)
    for row, gone, score in zip(x, missing, scores, strict=True):
        assert score[~gone] == pytest.approx(np.linalg.solve(dense[np.ix_(~gone, ~gone)], row[~gone]), abs=0.05)
        assert not score[gone].any()


def test_a_block_is_found_although_the_modes_have_moved_more():
    rng = np.random.default_rng(3)
    position = np.linspace(0, 1, 60)
    covariance = Covariance.of_singles(np.ones(60), 30 * np.array([position**0, position, position**2]))
    inside = position > 0.7
    assert np.array_equal(
        fit_block(covariance, (20 * inside + 25 * position + rng.normal(size=60))[None]).inside, inside
    )
