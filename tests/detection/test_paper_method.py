"""The paper's method behind the detector's interface."""

import numpy as np
import pytest
from support.streams import LEARN_STEPS, frames_of, happening, only, step_of, stream, watch

from edge_agent import Detector, InputError, Settings

PAPER = Settings(method="paper")


def gappy():
    sim = stream("MESHED", happening("mesh", 28, 30, "L3"), happening("mesh", 130, 30, "L32"))
    return sim, np.where(np.random.default_rng(0).random(sim.volts.shape) < 0.03, np.nan, sim.volts)


def test_it_finds_one_outage_after_another_although_readings_are_missing():
    sim, volts = gappy()
    events = watch(sim, volts, settings=PAPER)
    assert [event.event for event in only(events, "outage", "restored")] == ["outage", "restored"] * 2
    for outage, truth in zip(only(events, "outage"), sim.outages, strict=True):
        assert 0 <= step_of(sim, outage.time_s) - step_of(sim, truth.start_s) <= 4
        assert outage.candidates
        assert all(
            each.shift_percent is None and each.correlation[1] < each.correlation[0] for each in outage.candidates
        )
    assert only(events, "outage")[0].candidates != only(watch(sim, volts), "outage")[0].candidates


def test_restarts_change_nothing():
    sim, volts = gappy()
    detector, events = Detector(learn_until_s=sim.learn_until_s, settings=PAPER), []
    for step, frame in enumerate(frames_of(sim, volts)):
        events += detector.step(frame)
        if step > LEARN_STEPS and not step % 9:
            detector = Detector.from_bytes(detector.to_bytes(), settings=PAPER)
    assert [event for event in events if event.event != "learning"] == watch(sim, volts, settings=PAPER)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="default or paper, not 'magic'"):
        Settings(method="magic")
