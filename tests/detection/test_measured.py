"""What measured readings hold, and simulated power flows do not."""

import numpy as np
import pytest
from support.streams import LEARN_STEPS, frames_of, happening, only, play, settled, step_of, stream, watch

from edge_agent import Detector
from edge_agent._detection.evidence.change import Rows
from edge_agent._sim.scenario import Meters

START = LEARN_STEPS + 40


def said(events):
    return [event.kind or event.reason for event in only(events, "outage", "warning")]


def section():
    sim = stream("SPURS")
    return sim, sim.volts.copy(), np.isin(sim.meters, stream("SPURS", happening("dead", 20, 30)).outages[0].meters)


@pytest.mark.parametrize(("factor", "reason"), [(0.5, "sag"), (0.78, "sag"), (0.88, "sag"), (1.14, "swell")])
@pytest.mark.parametrize("is_whole", [False, True])
@pytest.mark.parametrize("frames", [1, 2, 12])
def test_many_meters_that_fall_or_rise_together_are_a_warning(factor, reason, is_whole, frames):
    sim, volts, meters = section()
    volts[START : START + frames, meters | is_whole] *= factor
    events = watch(sim, volts)
    assert said(events) == [reason]
    (warning,) = only(events, "warning")
    assert step_of(sim, warning.onset_s) == 40
    assert step_of(sim, warning.time_s) <= 42


def test_a_supply_that_drifts_high_is_a_swell_until_it_is_back():
    sim, volts, _ = section()
    volts[START : START + 40] *= 1 + 0.14 * np.sin(np.linspace(0, np.pi, 40))[:, None]
    events = watch(sim, volts)
    assert said(events) == ["swell"]
    assert events[-1].event == "meter_ok"


@pytest.mark.parametrize("share", [0.3, 0.6, 0.85])
def test_a_mean_in_which_the_supply_returns_is_no_broken_neutral(share):
    sim, volts, meters = section()
    volts[START : START + 12, meters] = 0
    volts[START + 12, meters] *= share
    events = watch(sim, volts)
    assert {event.kind for event in only(events, "outage", "update", "restored", "warning")} == {"dead"}
    assert only(events, "restored")


def test_inverters_whose_first_mean_of_the_day_is_low():
    sim, volts, meters = section()
    volts[START : START + 40, meters] = np.nan
    volts[START + 40, meters] *= np.linspace(0.6, 0.85, meters.sum())
    assert said(watch(sim, volts)) == ["silence"]


@pytest.mark.parametrize("name", ["MESHED", "STREET"])
def test_a_month_of_mishaps_raises_no_outage(name):
    sim = stream(name, days=37, meters=Meters(mishaps_per_week=7))
    assert len(sim.disturbances) > 20
    steps_s = [time_s for kind, time_s in sim.disturbances if kind == "section_stepped"]  # as an island does
    assert not [each for each in only(watch(sim), "outage") if each.onset_s not in steps_s]


@pytest.mark.parametrize("interval_s", [5, 30, 900])
def test_a_large_change_that_lasts_is_told_within_the_hour_whatever_it_is(interval_s):
    sim = stream(
        "RADIAL", interval_s=interval_s, learn_days=LEARN_STEPS * interval_s / 86400, days=1500 * interval_s / 86400
    )
    volts = sim.volts.copy()
    volts[START:, [3, 14, 25, 36]] *= 0.98
    first = only(watch(sim, volts), "outage", "warning")[0]
    assert first.kind or first.reason == "unexplained"
    assert 0 <= first.time_s - sim.times_s[START] < 3600
    assert first.onset_s == sim.times_s[START]


@pytest.mark.parametrize(
    ("interval_s", "lasting_s", "alarms"), [(5, 100, 0), (30, 120, 0), (5, 1000, 1), (30, 1200, 1)]
)
def test_on_fast_data_a_line_must_be_out_for_minutes(interval_s, lasting_s, alarms):
    days = {"learn_days": 4000 * interval_s / 86400, "days": 4400 * interval_s / 86400}
    sim = stream("MESHED", happening("mesh", 40, lasting_s // interval_s, "L3"), interval_s=interval_s, **days)
    events = watch(sim, with_lines=True)
    assert len(only(events, "outage")) == len(only(events, "restored")) == alarms
    for outage in only(events, "outage"):
        assert 300 - interval_s <= outage.time_s - sim.outages[0].start_s <= 400
        assert (outage.onset_s, settled(events, outage).candidates[0].line) == (sim.outages[0].start_s, "L3")


@pytest.mark.parametrize(("lasting_s", "is_stuck"), [(3000, False), (9000, True)])
def test_on_fast_data_a_value_must_be_repeated_for_long_to_be_stuck(lasting_s, is_stuck):
    sim = stream("MESHED", interval_s=30, learn_days=4000 * 30 / 86400, days=4400 * 30 / 86400)
    volts = sim.volts.copy()
    volts[4020 : 4020 + lasting_s // 30, 9] = volts[4020, 9]
    assert [event.reason for event in only(watch(sim, volts), "meter_trouble")] == ["stuck"] * is_stuck


@pytest.mark.parametrize("name", ["MESHED", "RADIAL"])
def test_neighbours_behind_a_link_that_repeats_their_last_values_are_no_island(name):
    sim = stream(name)
    volts = sim.volts.copy()
    volts[START : START + 40, 20:26] = volts[START - 1, 20:26]
    assert not only(watch(sim, volts), "outage")


def test_a_meter_that_was_missing_at_first_is_not_warned_of_once_it_is_watched():
    sim = stream("MESHED", days=19)
    volts = sim.volts.copy()
    volts[:LEARN_STEPS, 9] = 0
    detector, frames = Detector(learn_until_s=sim.learn_until_s), frames_of(sim, volts)
    play(detector, frames[: LEARN_STEPS + 1])
    assert [each.meters for each in detector.status().warnings] == [(sim.meters[9],)]
    play(detector, frames[LEARN_STEPS + 1 :])
    assert not detector.status().warnings


def test_a_frozen_meter_is_known_though_one_of_its_readings_was_struck():
    frozen, struck, lost, moving = [1, 1, 1, 1], [1, np.nan, 1, 1], [1, np.nan, np.nan, 1], [2, np.nan, 1, 1]
    rows = Rows(np.column_stack([frozen, struck, lost, moving]), np.arange(4), 900.0 * np.arange(4), 900.0)
    assert rows.have_stood(4).tolist() == [True, True, False, False]
