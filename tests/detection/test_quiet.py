"""What is not an outage raises none, and what is wrong with a meter is said to be."""

import numpy as np
import pytest
from support.streams import LEARN_STEPS, frames_of, happening, only, play, settled, step_of, stream, watch

from edge_agent import Detector, Frame
from edge_agent._detection.meters.cases import Case
from edge_agent._sim.scenario import Meters, Random

MESH = happening("mesh", 28, 30, "L3")
START = LEARN_STEPS + 20
every_feeder = pytest.mark.parametrize("name", ["MESHED", "RADIAL"])


def troubles(events):
    return [(event.reason or "ok", *event.meters) for event in only(events, "meter_trouble", "meter_ok")]


@pytest.mark.parametrize(("name", "seed"), [("MESHED", 1), ("RADIAL", 3), ("RADIAL", 4)])
def test_a_season_of_taps_pv_new_loads_and_failing_meters(name, seed):
    sim = stream(name, seed=seed, days=100, random=Random(disturbances_per_week=4))
    assert len(sim.disturbances) > 40
    assert not only(watch(sim), "outage")


def test_a_daily_charger_that_passes_for_a_faint_outage_does_so_only_once():
    """On this seed one is connected at the end of a short branch that was all but idle."""
    sim = stream("RADIAL", seed=2, days=100, random=Random(disturbances_per_week=4))
    assert len(only(watch(sim), "outage")) <= 1


@every_feeder
@pytest.mark.parametrize("factor", [0, 0.3, 0.95, 1.04, 28.5])
def test_one_wild_reading(name, factor):
    sim = stream(name)
    volts = sim.volts.copy()
    volts[START, 9] *= factor
    events = watch(sim, volts)
    assert troubles(events) == [("wild", sim.meters[9]), ("ok", sim.meters[9])]
    assert not only(events, "outage")


@every_feeder
@pytest.mark.parametrize("spread", [0.003, 0.01, 0.05])
def test_a_meter_that_stays_wild(name, spread):
    sim = stream(name)
    volts = sim.volts.copy()
    volts[START:, 9] *= 1 + spread * np.random.default_rng(0).normal(size=len(volts) - START)
    events = watch(sim, volts)
    assert troubles(events)[0] == ("wild", sim.meters[9])
    assert not only(events, "outage")


@every_feeder
@pytest.mark.parametrize(("reason", "value"), [("stuck", None), ("silent", np.nan)])
def test_a_stuck_or_silent_meter(name, reason, value):
    sim = stream(name)
    volts = sim.volts.copy()
    volts[START : START + 100, 9] = value or volts[START, 9]
    events = watch(sim, volts)
    assert troubles(events) == [(reason, sim.meters[9]), ("ok", sim.meters[9])]
    assert not only(events, "outage")


@every_feeder
@pytest.mark.parametrize("factor", [0.997, 1.003, 1.02])
def test_a_replaced_meter(name, factor):
    sim = stream(name)
    volts = sim.volts.copy()
    volts[START:, 9] *= factor
    events = watch(sim, volts)
    assert ("replaced", sim.meters[9]) in troubles(events)
    assert {meter for _, meter in troubles(events)} == {sim.meters[9]}
    assert not only(events, "outage")


@every_feeder
def test_a_crew_that_replaces_the_meters_of_a_street(name):
    sim = stream(name)
    volts = sim.volts.copy()
    for turn, meter in enumerate(range(8, 13)):
        volts[START + 3 * turn :, meter] *= 1 + 0.003 * (-1) ** (turn // 2)
    assert not only(watch(sim, volts), "outage")


def test_a_replaced_three_phase_meter():
    sim = stream("THREE_PHASE", days=10.5)
    volts = sim.volts.copy()
    volts[START:, [sim.meters.index(f"b4.{phase}") for phase in "abc"]] *= [1.003, 0.997, 1.004]
    events = watch(sim, volts)
    assert sorted(troubles(events)) == [("replaced", f"b4.{phase}") for phase in "abc"]
    assert not only(events, "outage")


@pytest.mark.parametrize("when", [20, 40])
def test_a_meter_replaced_around_an_outage_does_not_keep_it_open(when):
    sim = stream("MESHED", MESH)
    volts = sim.volts.copy()
    volts[LEARN_STEPS + when :, 30] *= 1.003
    events = watch(sim, volts)
    outage, restored = only(events, "outage", "restored")
    assert sim.outages[0].branches[0].named_by(settled(events, outage).candidates[0].between)
    assert 58 <= step_of(sim, restored.time_s) <= 58 + 16


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_missing_readings_are_neither_zeros_nor_a_blindfold(share):
    sim = stream("MESHED", MESH)
    volts = np.where(np.random.default_rng(1).random(sim.volts.shape) < share, np.nan, sim.volts)
    events = watch(sim, volts, with_lines=True)
    (outage,) = only(events, "outage")
    assert step_of(sim, outage.time_s) <= 30
    assert settled(events, outage).candidates[0].line == "L3"
    assert only(events, "restored")


def test_readings_in_whole_volts_raise_no_alarm_and_hide_no_island():
    coarse = Meters(resolution_v=1)
    assert not only(watch(stream("RADIAL", meters=coarse, days=30)), "outage", "meter_trouble")
    sim = stream("RADIAL", happening("island", 40, 30, "L36"), meters=coarse)
    (outage,) = only(watch(sim), "outage")
    assert 40 <= step_of(sim, outage.time_s) <= 44


def test_units_and_the_order_of_meters_do_not_matter():
    sim = stream("MESHED", MESH)
    units = np.random.default_rng(0).choice([1, 1e-3, 1 / 5773], len(sim.meters))
    detector = Detector(learn_until_s=sim.learn_until_s)
    events = []
    for frame in frames_of(sim):
        events += detector.step(Frame(frame.time_s, frame.meters[::-1], (frame.volts * units)[::-1].tolist()))
    story = [
        [(event.event, event.time_s, event.candidates[0].between) for event in only(each, "outage", "restored")]
        for each in (events, watch(sim))
    ]
    assert story[0] == story[1] != []


def test_meters_that_join_and_leave():
    sim = stream("MESHED", happening("mesh", 600, 30, "L3"), days=14.5)
    joiner = sim.outages[0].branches[0].ends[0][0]
    detector, events = Detector(learn_until_s=sim.learn_until_s), []
    for step, frame in enumerate(frames_of(sim)):
        absent = joiner if step < START else sim.meters[30]
        present = [i for i, meter in enumerate(sim.meters) if meter != absent]
        events += detector.step(Frame(frame.time_s, tuple(sim.meters[i] for i in present), frame.volts[present]))
    (outage,) = only(events, "outage")
    assert joiner in settled(events, outage).candidates[0].between
    assert troubles(events) == [("silent", sim.meters[30])]
    assert not detector.status().troubles


def test_a_history_shorter_than_the_number_of_meters():
    sim = stream("MESHED", happening("mesh", 130, 30, "L36"), feeder="mv_rural", loops=6, learn_days=0.75, days=4)
    assert len(sim.meters) > sim.scenario.learn_steps
    assert sim.outages[0].visible
    (outage,) = only(watch(sim), "outage")
    assert 130 <= step_of(sim, outage.time_s) <= 134


def test_channels_that_always_read_zero_are_named_and_left_alone():
    sim = stream("RADIAL")
    volts = sim.volts.copy()
    volts[:, 3] = 0
    _, warning = watch(sim, volts)
    assert (warning.reason, warning.meters) == ("unwatched", (sim.meters[3],))


def test_an_outage_that_first_passes_for_one_meters_step_still_clears():
    sim = stream("MESHED", MESH)
    detector, frames = Detector(learn_until_s=sim.learn_until_s), frames_of(sim)
    first = next(i for i, frame in enumerate(frames) if frame.time_s >= sim.outages[0].start_s)
    (outage,) = only(watch(sim), "outage")
    play(detector, frames[:first])
    state, name = detector._state, outage.candidates[0].between[1]
    meter = state.table.index[name]
    state.table.offset[meter] = state.table.gain[meter] = -0.003  # as if allowed for, from the onset on
    state.cases.open.append(Case(name, "stepped", first))
    detector._watch._health.settle_steps = lambda *_: []  # as beside an open line, nothing shows it to be wrong
    _, restored = only(play(detector, frames[first:]), "outage", "restored")
    assert 58 <= step_of(sim, restored.time_s) <= 58 + 16
    assert state.table.gain[meter] == 0
