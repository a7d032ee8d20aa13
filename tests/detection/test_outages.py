"""Each kind of outage is found, named, told apart and cleared."""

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

from edge_agent import Detector, InputError, Settings
from edge_agent._sim.scenario import Meters

MESH = happening("mesh", 28, 30, "L3")


def names(candidate, branch, with_lines):
    return candidate.line == branch.line if with_lines else branch.named_by(candidate.between)


@with_and_without_lines
def test_a_line_in_a_mesh(with_lines):
    sim = stream("MESHED", MESH)
    events = watch(sim, with_lines=with_lines)
    (outage,), (restored,) = only(events, "outage"), only(events, "restored")
    assert (outage.kind, step_of(sim, outage.time_s), step_of(sim, outage.onset_s)) == ("mesh", 28, 28)
    assert settled(events, outage).confidence >= 0.95
    first = settled(events, outage).candidates[0]
    assert names(first, sim.outages[0].branches[0], with_lines)
    assert first.probability >= 0.9
    assert first.correlation[1] < first.correlation[0]
    assert abs(first.shift_percent[0] - first.shift_percent[1]) > 0.1
    assert restored.id == outage.id
    assert 58 <= step_of(sim, restored.time_s) <= 58 + 16
    assert not only(events, "warning", "meter_trouble")


@with_and_without_lines
@pytest.mark.parametrize(("kind", "more"), [("island", {}), ("dead", {}), ("dead", {"last_gasp": True})])
def test_a_section_that_is_cut_off(kind, more, with_lines):
    sim = stream("RADIAL", happening(kind, 40, 30, "L36", **more))
    events, (truth,) = watch(sim, with_lines=with_lines), sim.outages
    (outage,), (restored,) = only(events, "outage"), only(events, "restored")
    last = settled(events, outage)
    assert 40 <= step_of(sim, outage.time_s) <= 40 + (kind == "island")  # one reading may be a spike
    assert (last.kind, set(last.meters)) == (kind, set(truth.meters))
    assert names(last.candidates[0], truth.branches[0], with_lines)
    assert 70 <= step_of(sim, restored.time_s) <= (86 if kind == "island" else 71)
    assert not only(events, "meter_trouble")


def test_a_lost_last_gasp_still_lists_its_meter():
    sim = stream("RADIAL", happening("dead", 40, 30, "L36", last_gasp=True))
    volts, dead = sim.volts.copy(), sim.outages[0].meters
    volts[LEARN_STEPS + 40, sim.meters.index(dead[-1])] = np.nan
    events = watch(sim, volts)
    (outage,) = only(events, "outage")
    assert set(settled(events, outage).meters) == set(dead)
    assert not only(events, "meter_trouble")


def test_a_silent_meter_that_wakes_in_a_dead_section_joins_its_incident():
    sim = stream("RADIAL", happening("dead", 40, 30, "L36"))
    volts = sim.volts.copy()
    volts[LEARN_STEPS + 20 : LEARN_STEPS + 55, sim.meters.index(sim.outages[0].meters[-1])] = np.nan
    outage, restored = only(watch(sim, volts), "outage", "restored")
    assert (restored.id, step_of(sim, restored.time_s)) == (outage.id, 71)


def test_one_dead_meter_is_an_outage_once_it_stays_so():
    sim = stream("RADIAL")
    volts = sim.volts.copy()
    volts[LEARN_STEPS + 10 : LEARN_STEPS + 20, 7] = 0
    outage, restored = only(watch(sim, volts), "outage", "restored")
    assert (outage.kind, outage.meters) == ("dead", (sim.meters[7],))
    assert [step_of(sim, time_s) for time_s in (outage.onset_s, outage.time_s, restored.time_s)] == [10, 11, 21]


@with_and_without_lines
def test_two_lines_at_once(with_lines):
    sim = stream("MESHED", happening("double", 28, 30, "L3", "L32"))
    events = watch(sim, with_lines=with_lines)
    (outage,) = only(events, "outage")
    two = settled(events, outage).candidates[:2]
    assert all(any(names(each, branch, with_lines) for each in two) for branch in sim.outages[0].branches)
    assert sum(each.probability for each in two) > 1.3  # they do not share one probability
    assert len(only(events, "restored")) == 1


@with_and_without_lines
@pytest.mark.parametrize("first_ends", [70, 140])
def test_a_second_outage_while_the_first_is_open(first_ends, with_lines):
    sim = stream("MESHED", happening("mesh", 20, first_ends - 20, "L3"), happening("mesh", 45, 60, "L32"))
    events = watch(sim, with_lines=with_lines)
    outages, cleared = only(events, "outage"), {each.id: each.time_s for each in only(events, "restored")}
    assert len(outages) == 2
    for outage, truth in zip(outages, sim.outages, strict=True):
        assert 0 <= outage.time_s - truth.start_s <= 2 * 900
        assert names(settled(events, outage).candidates[0], truth.branches[0], with_lines)
        assert 0 <= cleared[outage.id] - truth.end_s <= 16 * 900
    second = settled(events, outages[1])
    assert not any(names(each, sim.outages[0].branches[0], with_lines) for each in second.candidates)


@pytest.mark.parametrize("last_gasp", [False, True])
def test_a_blackout_is_one_incident_and_its_return_no_other(last_gasp):
    sim = stream("MESHED", happening("blackout", 30, 12, last_gasp=last_gasp))
    _, outage, restored = watch(sim)
    assert (outage.kind, len(outage.meters), step_of(sim, outage.time_s)) == ("blackout", len(sim.meters), 30)
    assert (restored.event, step_of(sim, restored.time_s)) == ("restored", 43)


@pytest.mark.parametrize(
    ("fault", "phases"), [("LG", "b"), ("LL", "ab"), ("LLG", "bc"), ("LLL", "abc"), ("LLLG", "abc")]
)
def test_short_circuits_name_their_phases_and_line(fault, phases):
    sim = stream("THREE_PHASE", happening("short_circuit", 24, 12, "L3-4", fault=fault, phases=phases))
    _, outage, restored = watch(sim, with_lines=True)
    assert (outage.kind, outage.phases, step_of(sim, outage.time_s)) == ("short_circuit", tuple(phases), 24)
    assert outage.candidates[0].line == "L3-4"
    assert step_of(sim, restored.time_s) == 36


def test_a_change_that_stays_becomes_normal_and_the_next_is_found():
    sim = stream("MESHED", happening("mesh", 10, None, "L3"), happening("mesh", 620, 30, "L32"), days=14.5)
    events = watch(sim, with_lines=True, settings=Settings(accept_after_hours=12))
    first, accepted, second, restored = only(events, "outage", "accepted", "restored")
    assert (accepted.id, accepted.reason, step_of(sim, accepted.time_s)) == (first.id, "timeout", 10 + 48)
    assert step_of(sim, second.time_s) in (620, 621, 622)
    assert settled(events, second).candidates[0].line == "L32"
    assert restored.id == second.id


@pytest.mark.parametrize(
    ("name", "change"), [("MESHED", ("mesh", 10, None, "L3")), ("RADIAL", ("dead", 10, None, "L36"))]
)
def test_an_operator_accepts_a_change(name, change):
    sim = stream(name, happening(*change), days=14.5)
    detector, events = Detector(learn_until_s=sim.learn_until_s), []
    for step, frame in enumerate(frames_of(sim)):
        events += detector.step(frame)
        if step == LEARN_STEPS + 12:
            with pytest.raises(InputError, match="no open incident nonsense"):
                detector.accept("nonsense")
            events += detector.accept(events[-1].id)
    outage, accepted = only(events, "outage", "accepted", "restored", "meter_trouble")
    assert (accepted.id, accepted.reason, detector.status().state) == (outage.id, "operator", "watching")


def test_after_a_blackout_that_outlasts_acceptance_it_learns_anew():
    sim = stream("MESHED", happening("blackout", 10, 100), happening("mesh", 620, 30, "L3"), days=14.5)
    events = watch(sim, settings=Settings(accept_after_hours=12, learn_days=3))
    story = [(event.event, event.kind) for event in only(events, "outage", "accepted", "armed")]
    assert story == [
        ("armed", None),
        ("outage", "blackout"),
        ("accepted", "blackout"),
        ("armed", None),
        ("outage", "mesh"),
    ]


def test_nothing_later_informs_an_event():
    sim = stream("MESHED", MESH)
    volts = sim.volts.copy()
    volts[LEARN_STEPS + 33 :] *= 1 + np.linspace(0, 0.02, len(sim.meters))
    early = [[event for event in watch(sim, each) if step_of(sim, event.time_s) < 33] for each in (sim.volts, volts)]
    assert only(early[0], "outage")
    assert early[0] == early[1]


def test_a_smaller_alpha_is_never_sooner():
    sim = stream("MESHED", happening("mesh", 28, 60, "L11"))
    alarms = [only(watch(sim, settings=Settings(alpha=alpha)), "outage")[0] for alpha in (1e-2, 1e-5, 1e-20)]
    assert alarms[0].time_s <= alarms[1].time_s <= alarms[2].time_s
    assert alarms[0].time_s < alarms[2].time_s


@pytest.mark.parametrize(("fault", "phases"), [("LG", "a"), ("LL", "ab"), ("LLG", "ab")])
def test_a_short_circuit_behind_one_of_two_transformers_is_no_broken_neutral(fault, phases):
    event = happening("short_circuit", 24, 12, "L14", fault=fault, phases=phases)
    sim = stream("MESHED", event, loops=0, days=8, meters=Meters(per_phase=True))
    outage, _ = only(watch(sim), "outage", "restored")
    assert (outage.kind, outage.phases) == ("short_circuit", tuple(phases))


def test_a_line_that_fails_again_at_the_same_hour_is_no_routine():
    sim = stream("MESHED", happening("mesh", 28, 30, "L3"), happening("mesh", 28 + 96, 30, "L3"))
    assert [event.event for event in only(watch(sim), "outage", "restored")] == ["outage", "restored"] * 2


@with_and_without_lines
def test_the_evidence_shows_the_step_on_one_phase(with_lines):
    sim = stream("STREET", happening("fuse", 68, 30, "L107", phases="a"))
    detector = Detector(learn_until_s=sim.learn_until_s, grid=sim.lines if with_lines else ())
    play(detector, frames_of(sim))
    (incident,), (truth,) = detector.view().incidents, sim.outages
    times_s, sigmas = incident.signature.T
    is_out = (times_s >= truth.start_s) & (times_s < truth.end_s)
    assert np.abs(sigmas[~is_out]).mean() < 1.5 < 4 < sigmas[is_out].mean()
    assert {sim.phases[meter] for meter in incident.meters[:2]} == {"a"}
    gap = np.log(incident.volts[:, 0] / incident.volts[:, 1])
    before, during = gap[incident.times_s < truth.start_s], gap[incident.times_s >= truth.start_s][:16]
    assert abs(np.nanmean(during) - np.nanmean(before)) > 2 * np.nanstd(before)


def test_the_chances_of_a_place_do_not_hang_on_rounding():
    sim = stream("STREET", happening("mesh", 20, 30))
    alarms = [only(watch(sim, gain * sim.volts), "outage")[0] for gain in (1, 1.00001, 0.99997)]
    chances = [[each.probability for each in alarm.candidates[:2]] for alarm in alarms]
    assert np.ptp(chances, axis=0).max() < 0.011  # they are given to two places
