"""The faults of real grids, on feeders with single-phase meters that fall silent without supply."""

import numpy as np
import pytest
from support.streams import (
    LEARN_STEPS,
    frames_of,
    happening,
    only,
    play,
    settled,
    step_of,
    stream,
    watch,
    with_and_without_lines,
)

from edge_agent import Detector, Frame, Settings

START = LEARN_STEPS + 20


def rows(sim, first, stop, meters=None):
    return np.ix_(range(LEARN_STEPS + first, LEARN_STEPS + stop), [sim.meters.index(m) for m in meters or sim.meters])


def one_incident(sim, events, end):
    (outage,), (restored,) = only(events, "outage"), only(events, "restored")
    assert restored.id == outage.id
    assert end <= step_of(sim, restored.time_s) <= end + 16
    return settled(events, outage)


@with_and_without_lines
def test_a_broken_neutral_is_one_dangerous_incident_with_all_its_meters(with_lines):
    sim = stream("SPURS", happening("broken_neutral", 20, 40))
    last, (truth,) = one_incident(sim, watch(sim, with_lines=with_lines), 60), sim.outages
    assert (last.kind, set(last.meters)) == ("broken_neutral", set(truth.meters))
    assert last.peak_volts == pytest.approx(np.nanmax(sim.volts), rel=0.05)
    assert "danger to people" in last.message
    assert not with_lines or last.candidates[0].line in truth.branches[0].same


def test_a_broken_neutral_stays_open_through_hours_of_even_load_and_is_never_the_new_normal():
    sim = stream("SPURS", happening("broken_neutral", 20, 80))
    volts = sim.volts.copy()
    volts[rows(sim, 40, 53)] = stream("SPURS").volts[rows(sim, 40, 53)]
    events = watch(sim, volts, settings=Settings(accept_after_hours=2))
    assert one_incident(sim, events, 100).kind == "broken_neutral"
    assert not only(events, "accepted", "meter_trouble", "warning")


@with_and_without_lines
def test_an_open_phase_is_no_short_circuit_and_is_placed_above_the_transformer(with_lines):
    sim = stream("SPURS", happening("open_phase", 20, 30))
    events = watch(sim, with_lines=with_lines)
    last = one_incident(sim, events, 50)
    assert {event.kind for event in only(events, "outage", "update")} == {"open_phase"}
    assert (len(last.phases), set(last.meters), last.candidates) == (2, set(sim.meters), ())
    assert "above the transformer" in last.message


@with_and_without_lines
@pytest.mark.parametrize("kind", ["dead", "spur_fuse"])
def test_one_last_gasp_among_silent_neighbours_is_a_dead_section(kind, with_lines):
    sim = stream("SPURS", happening(kind, 20, 30))
    volts, (truth,) = sim.volts.copy(), sim.outages
    volts[rows(sim, 20, 50, truth.meters)] = np.nan
    volts[rows(sim, 20, 21, truth.meters[:1])] = 0
    events = watch(sim, volts, with_lines=with_lines)
    last = one_incident(sim, events, 50)
    assert step_of(sim, only(events, "outage")[0].time_s) <= 21
    assert (last.kind, set(last.meters)) == ("dead", set(truth.meters))
    assert not with_lines or last.candidates[0].line in truth.branches[0].same
    assert not only(events, "meter_trouble", "warning")


def test_a_section_that_is_half_back_stays_open_for_the_rest():
    sim = stream("SPURS")
    volts, dead = sim.volts.copy(), stream("SPURS", happening("dead", 20, 30)).outages[0].meters
    volts[rows(sim, 20, 30, dead)] = volts[rows(sim, 30, 70, dead[:2])] = np.nan
    volts[rows(sim, 20, 21, dead)] = 0
    assert set(one_incident(sim, watch(sim, volts), 70).meters) == set(dead[:2])


@with_and_without_lines
def test_one_house_alone_names_no_main(with_lines):
    sim = stream("SPURS")
    volts, house = sim.volts.copy(), sim.meters[9]
    volts[rows(sim, 20, 50, [house])], volts[START, 9] = np.nan, 0
    last = one_incident(sim, watch(sim, volts, with_lines=with_lines), 50)
    assert (last.kind, last.meters, "alone" in last.message) == ("dead", (house,), True)
    assert len(last.candidates) == with_lines
    assert all(f"tail_{house}" in (each.line, *each.lines) for each in last.candidates)


@pytest.mark.parametrize("stragglers", [0, 4])
def test_a_blackout_with_one_gasp_and_stragglers_names_no_line(stragglers):
    sim = stream("SPURS")
    volts = sim.volts.copy()
    volts[rows(sim, 20, 40)], volts[START, 30] = np.nan, 0
    volts[START, :stragglers] = sim.volts[START, :stragglers]
    events = watch(sim, volts, with_lines=True)
    one_incident(sim, events, 40)
    assert {(event.kind, event.candidates) for event in only(events, "outage", "update")} == {("blackout", ())}
    assert not only(events, "warning")


def test_a_gasp_before_a_gap_with_no_frames_is_a_blackout():
    sim = stream("SPURS")
    volts = sim.volts.copy()
    volts[rows(sim, 21, 40)], volts[START, 30] = np.nan, 0
    last = one_incident(sim, watch(sim, volts), 40)
    assert (last.kind, len(last.meters)) == ("blackout", len(sim.meters))


@pytest.mark.parametrize("as_frames", [False, True])
def test_a_feeder_that_falls_silent_is_a_warning(as_frames):
    sim = stream("SPURS")
    volts = sim.volts.copy()
    volts[rows(sim, 20, 56)] = np.nan
    frames = [Frame(*row) for row in zip(sim.times_s, [sim.meters] * len(volts), volts, strict=True)]
    detector = Detector(learn_until_s=sim.learn_until_s)
    events = play(detector, frames if as_frames else frames_of(sim, volts))
    (warning,) = only(events, "warning", "outage", "meter_trouble")
    assert (warning.reason, step_of(sim, warning.time_s)) == ("silence", 25 if as_frames else 56)
    assert step_of(sim, warning.onset_s) == pytest.approx(20, abs=1)
    assert not detector.status().warnings


def test_a_silent_section_is_a_warning_but_a_failed_collector_is_meter_trouble():
    sim = stream("SPURS", happening("collector_down", 80))
    volts, section = sim.volts.copy(), stream("SPURS", happening("dead", 20, 30)).outages[0].meters
    volts[rows(sim, 20, 50, section)] = np.nan
    warning, trouble = only(watch(sim, volts), "warning", "outage", "meter_trouble")
    assert (warning.reason, set(warning.meters)) == ("silence", set(section))
    assert (trouble.event, trouble.reason) == ("meter_trouble", "silent")


@pytest.mark.parametrize(("factor", "reason"), [(1.2, "overvoltage"), (1.055, "overvoltage"), (0.52, "undervoltage")])
def test_a_house_far_from_normal_is_warned_of_and_never_calibrated_away(factor, reason):
    sim = stream("SPURS", days=24)
    volts = sim.volts.copy()
    volts[START:-100, 9] *= factor
    warning, ok = only(watch(sim, volts), "warning", "outage", "meter_trouble", "meter_ok")
    assert (warning.reason, warning.meters, ok.event) == (reason, (sim.meters[9],), "meter_ok")
    assert ok.time_s >= sim.times_s[-100]


def test_incidents_are_independent():
    """A house sags, a neutral breaks, a meter falls silent and a line opens, each while the others last."""
    sim = stream("MESHED", happening("mesh", 60, 30, "L3"))
    volts = sim.volts.copy()
    volts[START:, [12, 35]] *= 0.5
    volts[START + 10 :, 20:23] *= 1 + 0.3 * np.sin(np.arange(len(volts) - START - 10)[:, None] + [1, 3.1, 5.2])
    volts[START + 20 :, 28] = np.nan
    events = watch(sim, volts)
    assert [event.kind for event in only(events, "outage")] == ["broken_neutral", "mesh"]
    assert [event.reason for event in only(events, "warning", "meter_trouble")] == ["undervoltage", "silent"]
    assert [event.kind for event in only(events, "restored")] == ["mesh"]


@with_and_without_lines
def test_a_blown_fuse_names_its_phase(with_lines):
    sim = stream("STREET", happening("fuse", 68, 30, "L107", phases="a"))
    last, (truth,) = one_incident(sim, watch(sim, with_lines=with_lines), 98), sim.outages
    first = last.candidates[0]
    assert (last.kind, len(last.phases), "blown fuse" in last.message) == ("mesh", 1, True)
    assert {sim.phases[meter] for meter in first.between} == {"a"}
    assert (
        truth.branches[0].line in first.lines if with_lines else truth.branches[0].named_by(first.between, nearly=True)
    )


@with_and_without_lines
def test_an_island_behind_service_transformers(with_lines):
    sim = stream("OVERHEAD", happening("island", 20, 30))
    events = watch(sim, with_lines=with_lines)
    last = one_incident(sim, events, 50)
    assert (last.kind, set(last.meters)) == ("island", set(sim.outages[0].meters))
    kinds = [event.kind for event in only(events, "outage", "update")]
    assert kinds == sorted(kinds, key="island".__eq__)  # it may be corrected once, and does not flip back


def test_a_neutral_whose_phases_swing_one_after_another_is_one_incident():
    sim = stream("SPURS")
    volts, phases = sim.volts.copy(), np.array(["abc".index(sim.phases[name]) for name in sim.meters])
    swings = np.repeat(
        [[0.03, -0.03, 0], [0.12, -0.12, 0], [0.05, 0.07, -0.12], [-0.1, -0.08, 0.18]], [2, 16, 6, 6], axis=0
    )
    volts[LEARN_STEPS + 20 :][: len(swings)] *= 1 + swings[:, phases] * np.linspace(1, 1.4, len(swings))[:, None]
    events = watch(sim, volts)
    outage, restored = only(events, "outage", "restored")
    assert (restored.kind, set(restored.meters)) == ("broken_neutral", set(sim.meters))
    assert step_of(sim, restored.time_s) >= 20 + len(swings)
    assert restored.id == outage.id


def test_an_evening_overload_of_one_phase_is_no_broken_neutral():
    sim = stream("SPURS")
    volts, loaded = sim.volts.copy(), np.flatnonzero([sim.phases[name] == "a" for name in sim.meters])
    loaded = loaded[np.argsort(np.nanstd(np.diff(volts[:, loaded], axis=0), axis=0))]  # the furthest last
    depths = [0.04, 0.07, 0.1, 0.12, 0.13, 0.14, 0.14, 0.17, 0.22, 0.22, 0.15, 0.07]
    volts[LEARN_STEPS + 20 : LEARN_STEPS + 32, loaded] *= 1 - np.outer(depths, np.linspace(0.1, 1, len(loaded)) ** 0.5)
    assert "broken_neutral" not in [event.kind for event in watch(sim, volts)]


def test_a_sag_along_most_of_a_main_does_not_make_its_head_seem_risen():
    sim = stream("MESHED")
    volts, depths = sim.volts.copy(), np.array([0.03, 0.06, 0.09, 0.12, 0.16, 0.13, 0.17, 0.12, 0.07, 0.03])
    volts[START : START + 10] *= 1 - np.outer(depths, np.linspace(0, 1, len(sim.meters)) ** 0.5)
    assert "broken_neutral" not in [event.kind for event in watch(sim, volts)]
