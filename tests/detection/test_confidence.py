"""An alarm's confidence, and the rate of false alarms that the user is promised."""

import numpy as np
import pytest
from example import cause_features
from support.streams import frames_of, happening, only, play, stream, watch

from edge_agent import Detector, InputError, Settings
from edge_agent._detection import classifiers
from edge_agent._detection.decision.calibration import Calibration
from edge_agent._detection.decision.verdict import classify
from edge_agent._detection.normal.scores import EDGES, Scores


def lived(rng, healthy_a_year, scale, outages_a_year, years, wanted):
    """A feeder whose scores are known to be healthy or not. Gives each alarm's confidence, and whether it was real."""
    scores, alarms, rate = Scores(), [], healthy_a_year + outages_a_year
    for episode in range(round(rate * years)):
        scores.add_time(365.25 * 86400 / rate)
        is_real = rng.random() < outages_a_year / rate
        score = EDGES[0] + (rng.uniform(0, 25) if is_real else rng.exponential(scale))
        if score > 0 and (calibration := Calibration(scores)).is_alarm(score, wanted):
            alarms.append((1 / (1 + np.exp(-calibration.log_odds(score))), is_real))
        scores.note(score, 100 * episode, 100 * episode)
    return np.array(alarms).reshape(-1, 2)


@pytest.mark.parametrize("wanted", [0.5, 2])
@pytest.mark.parametrize(("healthy_a_year", "scale"), [(10, 0.8), (200, 0.75), (60, 1.0)])
def test_calm_and_restless_feeders_get_about_the_false_alarms_that_were_asked_for(healthy_a_year, scale, wanted):
    years = 40 / wanted
    alarms = lived(np.random.default_rng(0), healthy_a_year, scale, 2, years, wanted)
    assert wanted / 4 < np.sum(alarms[:, 1] == 0) / years < 2 * wanted


@pytest.mark.parametrize("outages_a_year", [6, 60])
def test_of_the_alarms_that_claim_a_confidence_about_that_share_is_real(outages_a_year):
    alarms = lived(np.random.default_rng(1), 40, 0.85, outages_a_year, 40, 5)
    for band in (alarms[:, 0] < 0.7, alarms[:, 0] >= 0.7):
        assert alarms[band, 0].mean() == pytest.approx(alarms[band, 1].mean(), abs=0.12)


def test_a_restless_history_raises_the_bar_before_the_first_frame_is_watched():
    def rate(disturb):
        sim = stream("STREET")
        volts, rng = sim.volts.copy(), np.random.default_rng(0)
        for first in range(460, 660, 14) if disturb else ():
            volts[first : first + 4, rng.choice(len(sim.meters), 4)] *= 1 + rng.normal(0, 0.004, 4)
        detector = Detector(learn_until_s=sim.learn_until_s)
        play(detector, frames_of(sim, volts)[: sim.scenario.learn_steps + 1])
        assert detector._state.normal.scores.days > 2
        return Calibration(detector._state.normal.scores).false_alarms_a_year(4)

    assert rate(disturb=True) > 2 * rate(disturb=False)


def test_asking_for_fewer_false_alarms_is_never_sooner():
    sim = stream("MESHED", happening("mesh", 28, 60, "L11"))
    found = [only(watch(sim, settings=Settings(false_alarms_a_year=rate)), "outage") for rate in (20, 0.5, 1e-12)]
    assert found[0][0].time_s <= found[1][0].time_s
    assert found[0][0].confidence <= found[1][0].confidence
    assert not found[2]
    with pytest.raises(InputError, match="false_alarms_a_year must be a finite number above 0"):
        Settings(false_alarms_a_year=0)


def test_evidence_that_training_never_saw_lowers_the_score():
    weights, features = classifiers.weights("causes"), dict(zip(*cause_features(), strict=True))
    at = list(features).index("setting.outlier_level")
    edge = max(weights["high"][at], weights["centre"][at] + classifiers.WIDEST_SIGMAS * weights["scale"][at])
    scores = [
        classify(None, features | {"setting.outlier_level": edge + far * weights["scale"][at]})[0] for far in (0, 20)
    ]
    assert scores[1] < scores[0] - 1


@pytest.mark.parametrize("kind", ["dead", "broken_neutral", "open_phase"])
def test_every_kind_carries_a_confidence(kind):
    events = only(watch(stream("SPURS", happening(kind, 20, 30))), "outage", "update")
    assert events
    assert all(0.9 <= event.to_dict()["confidence"] <= 0.99 for event in events)
