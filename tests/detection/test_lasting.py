"""Outages that last for days: found late if they are faint, and cleared only on evidence."""

import numpy as np
import pytest
from support.streams import LEARN_STEPS, frames_of, happening, only, play, settled, step_of, stream, watch

from edge_agent import Detector
from edge_agent._detection.incidents.repair import Repair

DAY = 96
FIRST, FRAMES = 5 * DAY + 30, 4 * DAY


def faint(share):
    """As if the line carried this share of its current."""
    healthy, sim = stream("MESHED", days=19), stream("MESHED", happening("mesh", FIRST, FRAMES, "L3"), days=19)
    return sim, healthy.volts + share * (sim.volts - healthy.volts)


def test_an_outage_too_faint_for_hours_is_found_in_days_with_its_onset():
    sim, volts = faint(0.05)
    events = watch(sim, volts, with_lines=True)
    outage, restored = only(events, "outage", "restored")
    assert DAY / 2 < step_of(sim, outage.time_s) - FIRST < 3 * DAY
    assert step_of(sim, outage.onset_s) == pytest.approx(FIRST, abs=24)
    assert settled(events, outage).candidates[0].line == "L3"
    assert step_of(sim, restored.time_s) >= FIRST + FRAMES


def test_what_is_found_late_is_taken_out_of_the_history_and_survives_a_restart():
    sim, volts = faint(0.05)
    frames, stop = frames_of(sim, volts), LEARN_STEPS + FIRST + FRAMES - 20
    detector = Detector(learn_until_s=sim.learn_until_s, grid=sim.lines)
    play(detector, frames[:stop])
    assert detector.status().state == "incident"
    learned = np.isfinite(detector._state.normal.learning.history.ordered()).any(axis=1).sum()
    assert learned <= LEARN_STEPS + FIRST + 24
    twin = Detector.from_bytes(detector.to_bytes(), grid=sim.lines)
    assert play(twin, frames[stop:]) == play(detector, frames[stop:]) != []


def followed(loads, is_out):
    """The log odds of a repair, for a line whose size follows its load."""
    rng = np.random.default_rng(0)
    samples = np.column_stack([loads, loads, 3 * np.maximum(loads + 1.5, 0) * is_out + rng.normal(size=len(loads))])
    repair, story = Repair(samples[:8]), []
    for time_s, sample in enumerate(samples[8:]):
        repair.add(sample, time_s)
        story.append("back" if repair.is_back else "unknown" if repair.is_unknown else "out")
    return ["out"] * 8 + story


LOADS = np.maximum(2.2 * np.cos(np.arange(4 * DAY) * 2 * np.pi / DAY), -1.5)  # idle for six hours each night


def test_a_line_that_idles_each_night_is_unknown_then_and_never_back():
    story = followed(LOADS, is_out=True)
    assert "back" not in story
    assert [story[day * DAY + 60] for day in range(4)] == ["unknown"] * 4
    assert [story[day * DAY] for day in range(4)] == ["out"] * 4


@pytest.mark.parametrize(("repaired", "earliest", "latest"), [(2 * DAY, 0, 4), (2 * DAY + 40, 20, 40)])
def test_a_repair_shows_as_soon_as_the_line_would_carry_enough(repaired, earliest, latest):
    story = followed(LOADS, np.arange(len(LOADS)) < repaired)
    assert earliest <= story.index("back") - repaired <= latest


def test_an_incident_says_when_it_cannot_tell():
    sim, volts = faint(0.05)
    events = watch(sim, volts, with_lines=True)
    outage, restored = only(events, "outage", "restored")
    unknown = [event for event in only(events, "update") if event.reason == "unknown"]
    assert {(event.id, event.kind, event.candidates[0].line) for event in unknown} == {(outage.id, "mesh", "L3")}
    assert "cannot tell" in unknown[0].message
    assert step_of(sim, restored.time_s) >= FIRST + FRAMES
