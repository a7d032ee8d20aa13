"""Planned switching and accepted changes, on feeders solved by real power flow."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from edge_agent import Detector, Frame, Model, Settings, Switching, fit
from edge_agent._sim.scenario import Power, Switch
from tests.support.streams import (
    LEARN_STEPS,
    frames_of,
    happening,
    only,
    play,
    settled,
    step_of,
    stream,
    with_and_without_lines,
)

LATE_S = 4 * 3600


def street(**changes):
    """A line is open by plan for three days, in which another breaks. Then it breaks itself."""
    breaks = happening("mesh", 230, 24, "L104"), happening("mesh", 400, 24, "L564")
    return stream("STREET", *breaks, days=12, switching=(Switch(line="L564", at_step=40, steps=280),), **changes)


def tied():
    return stream("STREET", days=11, normally_open=("L564",), switching=(Switch(line="L564", at_step=40, steps=280),))


def ring():
    """L10 is in the loop that L3 opens."""
    breaks = happening("dead", 136, 24, "L10", last_gasp=True), happening("mesh", 300, 24, "L3")
    return stream("MESHED", *breaks, loops=1, days=11, switching=(Switch(line="L3", at_step=40, steps=180),))


def spur():
    return stream("MESHED", *(happening("dead", step, 24, "L28", last_gasp=True) for step in (40, 140)), loops=1)


def at(sim, step):
    return sim.learn_until_s + step * sim.scenario.interval_s


def detector_for(sim, with_lines=False, **options):
    return Detector(**{"learn_until_s": sim.learn_until_s, "grid": sim.lines if with_lines else ()} | options)


def follow(sim, with_lines=False, log=None, *, late_s=None, acts=(), frames=None, **options):
    """The events after the arming. `acts` has what is done to the detector after some steps."""
    detector, waiting = detector_for(sim, with_lines, **options), sorted(sim.switching if log is None else log)
    events = []
    for frame in frames or frames_of(sim):
        while waiting and (late_s is None or waiting[0].time_s + late_s <= frame.time_s):
            events += detector.switch([waiting.pop(0)])
        events += detector.step(frame)
        if (step := step_of(sim, frame.time_s)) in acts:
            events += acts[step](detector)
    return [event for event in events if event.event not in ("learning", "armed")]


def alarmed(sim, events):
    """For each alarm, the line that was broken then, or None."""
    lines = [
        [each.branches[0].line for each in sim.outages if each.start_s <= alarm.time_s <= each.end_s]
        for alarm in only(events, "outage")
    ]
    return [each[0] if each else None for each in lines]


def told(events):
    return [event for event in events if event.reason == "switching"]


def names(events):
    return [event.event for event in events]


@with_and_without_lines
def test_logged_work_is_told_and_the_breaks_in_each_state_are_found(with_lines):
    events = follow(sim := street(), with_lines)
    assert alarmed(sim, events) == ["L104", "L564"]
    assert [(event.event, event.lines) for event in told(events)] == [("info", ("L564",))] * 2
    assert len(only(events, "restored")) == 2


@with_and_without_lines
def test_a_late_entry_closes_its_incident(with_lines):
    events = follow(sim := street(), with_lines, late_s=LATE_S)
    (accepted,) = only(events, "accepted")
    assert (accepted.id, accepted.reason) == (only(events, "outage")[0].id, "switching")
    assert alarmed(sim, events) == [None, "L104", "L564"]


@with_and_without_lines
def test_a_closing_whose_opening_is_missing_is_no_tie(with_lines):
    sim, states = ring(), []
    acts = dict.fromkeys((10, 280), lambda detector: states.append(detector.status().switched) or [])
    events = follow(sim, with_lines, sim.switching[1:], acts=acts)
    assert states == [(), ()]
    assert alarmed(sim, events) == [None, "L10", "L3"]
    assert ["lacks the entry before" in event.message for event in told(events)] == [True]


def test_a_missing_closing_is_warned_of_and_the_line_is_watched_again():
    events = follow(sim := street(), log=sim.switching[:1])
    assert names(told(events)) == ["info", "warning"]
    assert "L564 looks closed again" in told(events)[1].message
    assert alarmed(sim, events) == ["L104", "L564"]


def test_entries_that_are_written_twice_change_nothing():
    sim = ring()
    events = follow(sim, log=[*sim.switching * 2, *(replace(each, time_s=each.time_s + 120) for each in sim.switching)])
    assert alarmed(sim, events) == ["L10", "L3"]
    assert set(names(told(events))) == {"info"}


def test_a_line_that_the_list_lacks_is_named():
    sim = ring()
    events = follow(sim, True, [replace(each, line="Mill Lane") for each in sim.switching])
    assert ["The line list has no line Mill Lane." in event.message for event in told(events)] == [True, True]
    assert alarmed(sim, events) == ["L10", "L3"]


def test_the_wrong_line_is_warned_of_and_explains_nothing():
    events = follow(sim := street(), True, [replace(each, line="L452") for each in sim.switching])
    assert (told(events)[0].event, told(events)[0].lines) == ("warning", ("L452",))
    assert alarmed(sim, events) == [None, "L104", "L564"]


def test_a_line_logged_as_closed_that_still_looks_open_is_warned_of_once():
    sim = ring()
    events = follow(sim, log=[sim.switching[0], replace(sim.switching[1], time_s=at(sim, 80))])
    (warning,) = only(told(events), "warning")
    assert "L3" in warning.message
    assert "still looks open" in warning.message
    assert 84 <= step_of(sim, warning.time_s) <= 90


@with_and_without_lines
def test_with_the_ring_open_a_break_is_a_dead_section_and_not_at_the_open_point(with_lines):
    events = follow(ring(), with_lines)
    dead, mesh = (settled(events, each) for each in only(events, "outage"))
    assert (dead.kind, set(dead.candidates[0].between)) == ("dead", {"b9", "b10"})
    assert (mesh.kind, set(mesh.candidates[0].between)) == ("mesh", {"b2", "b3"})


def test_the_status_and_the_map_show_what_is_open():
    sim, seen = ring(), []

    def look(detector):
        switched = [(each.line, each.state, each.since_s) for each in detector.status().switched]
        seen.append((switched, [edge.line for edge in detector.view().edges if edge.is_open]))
        return []

    follow(sim, True, acts=dict.fromkeys((20, 60, 240), look))
    assert seen == [([], []), ([("L3", "open", sim.switching[0].time_s)], ["L3"]), ([], [])]


@with_and_without_lines
@pytest.mark.parametrize("late_s", [None, LATE_S])
def test_a_planned_loss_of_supply_is_no_outage_but_the_next_one_is(with_lines, late_s):
    sim = spur()
    log = [Switching(at(sim, 40) + 400, "L28", "open"), Switching(at(sim, 64), "L28", "closed")]
    events = follow(sim, with_lines, log, late_s=late_s)
    assert [step_of(sim, each.time_s) for each in only(events, "outage")] == ([40, 140] if late_s else [140])
    assert [each.reason for each in only(events, "accepted")] == (["switching"] if late_s else [])


def test_a_spur_logged_as_open_whose_meters_have_supply_is_warned_of():
    sim = spur()
    (warning,) = told(follow(sim, True, [Switching(at(sim, 10), "L25", "open")]))
    assert (warning.event, warning.lines) == ("warning", ("L25",))
    assert "still have supply" in warning.message


@with_and_without_lines
def test_a_tie_is_closed_and_a_line_opened_within_minutes(with_lines):
    plan = Switch(line="tie3", at_step=40, steps=280), Switch(line="L564", at_step=41, steps=277)
    sim = stream("STREET", happening("mesh", 400, 24, "L564"), days=12, normally_open=("tie3",), switching=plan)
    events = follow(sim, with_lines)
    assert names(told(events)) == ["info"] * 4
    assert alarmed(sim, events) == ["L564"]


def test_a_tie_that_closes_without_an_entry_is_seen():
    events = follow(tied(), True, [])
    assert [(event.event, event.lines) for event in told(events)] == [("warning", ("L564",)), ("info", ("L564",))]
    assert not only(events, "outage")


@with_and_without_lines
def test_a_tie_that_opens_is_an_outage_until_its_entry_comes(with_lines):
    events = follow(sim := tied(), with_lines, late_s=LATE_S)
    (outage,), (accepted,) = only(events, "outage"), only(events, "accepted")
    assert 320 < step_of(sim, outage.time_s) < 336
    assert (accepted.id, accepted.reason) == (outage.id, "switching")


@with_and_without_lines
def test_a_line_that_was_learned_open_is_found_broken_after_it_is_closed(with_lines):
    events = follow(sim := street(), with_lines, acts={50: Detector.relearn}, settings=Settings(learn_days=1.5))
    assert alarmed(sim, events) == ["L104", "L564"]
    assert [each.id for each in only(events, "restored")] == [each.id for each in only(events, "outage")]


@with_and_without_lines
def test_an_accepted_change_is_seen_to_end_and_its_next_break_is_found(with_lines):
    events = follow(sim := street(), with_lines, [], acts={50: Detector.accept})
    (back,) = told(events)
    assert only(events, "outage")[0].id in back.message
    assert 320 <= step_of(sim, back.time_s) <= 328
    assert alarmed(sim, events) == [None, "L104", "L564"]


@with_and_without_lines
@pytest.mark.parametrize(("seed", "lines"), [(3, "L3 L12 L21"), (1, "L3 L6 L9 L12 L15 L21")])
def test_switchings_that_overlap_raise_no_outage(with_lines, seed, lines):
    gap = 70 if seed == 3 else 40
    plan = tuple(Switch(line=line, at_step=20 + gap * i, steps=600) for i, line in enumerate(lines.split()))
    sim, seen = stream("MESHED", loops=7, days=17, seed=seed, switching=plan), []
    look = dict.fromkeys((500, 900), lambda detector: seen.append([x.line for x in detector.status().switched]) or [])
    assert not only(follow(sim, with_lines, acts=look), "outage")
    assert seen == [sorted(lines.split()), []]


@pytest.mark.parametrize(("step", "late_s"), [(100, None), (260, None), (260, LATE_S)])
def test_switching_while_it_learns_is_kept_out_of_the_baseline(step, late_s):
    events = follow(sim := ring(), True, late_s=late_s, learn_until_s=at(sim, step))
    assert alarmed(sim, events) == ["L10", "L3"][step > 136 :]
    assert names(told(events)) == ["info"] * 2 * (step < 220)


def test_a_model_holds_one_switch_state_and_says_which():
    sim = street()
    frames = frames_of(sim)[LEARN_STEPS:]
    model = Model.from_bytes(fit(frames[:225], switching=sim.switching).to_bytes())
    detector = Detector(model=model, grid=sim.lines)
    assert [(each.line, each.state) for each in detector.status().switched] == [("L564", "open")]
    detector.switch(sim.switching)
    assert alarmed(sim, play(detector, frames[225:])) == ["L104", "L564"]


def test_the_power_rests_while_the_feeder_is_switched():
    sim = street(power=Power())
    rows = zip(sim.times_s.tolist(), sim.volts, sim.powers_kw, strict=True)
    events = follow(sim, frames=[Frame(time_s, sim.meters, volts, powers_kw=kw) for time_s, volts, kw in rows])
    assert alarmed(sim, events) == ["L104", "L564"]
    assert [event.event for event in events if event.reason == "power"] == ["info", "info"]


def test_the_papers_test_rests_while_the_feeder_is_switched():
    events = follow(sim := street(), settings=Settings(method="paper"))
    assert not [each for each in only(events, "outage") if 40 <= step_of(sim, each.time_s) <= 324]
    assert names(told(events)) == ["info", "info"]


@pytest.mark.parametrize("make", [street, tied])
def test_restarts_previews_and_an_executor_change_no_event(make):
    sim = make()
    frames, log = frames_of(sim), sim.switching[: 1 if make is tied else 2]
    steady = detector_for(sim, True)
    steady.switch(log)
    with ThreadPoolExecutor(1) as executor:
        detector, events = detector_for(sim, True, executor=executor), []
        detector.switch(log)
        for step, frame in enumerate(frames, -LEARN_STEPS):
            if step in (-5, 39, 41, 43, 45, 64, 97, 233, 319, 321, 323, 333, 402):
                detector = Detector.from_bytes(detector.to_bytes(), grid=sim.lines, executor=executor)
            if step == 30:
                assert names(detector.preview(frames[LEARN_STEPS + 30 :][:40])[0]) == ["info"]
            events += detector.step(frame)
    assert [each.to_dict() for each in events] == [each.to_dict() for each in play(steady, frames)]


def test_a_meter_leaves_while_the_feeder_is_switched():
    sim = stream("MESHED", loops=1, days=22, switching=(Switch(line="L3", at_step=40),))
    volts = sim.volts.copy()
    volts[LEARN_STEPS + 5 :, 30] = float("nan")
    detector = detector_for(sim)
    detector.switch(sim.switching)
    assert not only(play(detector, frames_of(sim, volts)), "outage")
    assert sim.meters[30] not in detector.view().meters
