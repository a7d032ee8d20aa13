"""The study's scorer on scripted outages that overlap in time, with events made from the truth."""

from dataclasses import replace

import pytest

from edge_agent._sim.live.listener import Heard
from edge_agent._sim.scenario import Field, Happening, Scenario
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study.scoring import scores, tally

STEP_S = 900
SHARES = ("detected", "kind", "exact", "near", "restored")
ERRORS = ("false", "repeats", "early")
# Each outage's kind, first step and length, and the steps in which any is in force.
SCRIPTS = {
    "nested": ([("mesh", 10, 50), ("dead", 20, 10)], 50),
    "staggered": ([("mesh", 10, 30), ("mesh", 20, 50)], 60),
    "together": ([("dead", 10, 30), ("mesh", 10, 30)], 30),
    "back to back": ([("mesh", 10, 20), ("dead", 30, 20)], 40),
}


def stream_of(script):
    events = tuple(Happening(kind=kind, at_step=at, steps=steps) for kind, at, steps in SCRIPTS[script][0])
    stream = simulate(Scenario(feeder="uk_city:150", days=2, learn_days=1, field=Field(last_gasp=1), events=events))
    return replace(stream, outages=tuple(replace(outage, strength=100) for outage in stream.outages))


def candidate(outage, probability=0.95):
    branch = outage.branches[0]
    return {"line": branch.line, "between": [side[0] for side in branch.ends], "probability": probability}


def alert(outage, incident, steps=1, **changes):
    fields = {"event": "outage", "id": incident, "kind": outage.kind, "candidates": [candidate(outage)]}
    return Heard(fields | {"meters": list(outage.meters)} | changes, outage.start_s + steps * STEP_S)


def restored(outage, incident):
    return Heard({"event": "restored", "id": incident}, outage.end_s)


def scored(stream, events, grid=True):
    return scores(tally(stream, sorted(events, key=lambda event: event.time_s), grid=grid))


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize("script", SCRIPTS)
def test_an_incident_for_each_scores_full_marks(script, grid):
    stream = stream_of(script)
    one, other = stream.outages
    row = scored(stream, [alert(one, "a"), restored(one, "a"), alert(other, "b"), restored(other, "b")], grid)
    assert [row[name] for name in (*SHARES, "delay", *ERRORS)] == [1] * 6 + [0] * 3
    assert row["healthy_years"] * 365.25 * 96 == pytest.approx(95 - SCRIPTS[script][1])


def test_one_alert_finds_only_the_outage_that_it_names():
    stream = stream_of("nested")
    inner = stream.outages[1]
    row = scored(stream, [alert(inner, "b"), restored(inner, "b")])
    assert [row[name] for name in ("detected", "exact", "delay", *ERRORS)] == [0.5, 1, 1, 0, 0, 0]


def test_a_repeat_counts_once():
    stream = stream_of("nested")
    outer, inner = stream.outages
    row = scored(stream, [alert(outer, "a"), alert(inner, "b"), alert(inner, "c", 3)])
    assert [row[name] for name in ERRORS] == [1, 1, 0]  # a repeat is one of the false alerts


def test_the_second_may_be_an_update_of_an_incident_that_ends_with_the_last_repair():
    stream = stream_of("staggered")
    one, other = stream.outages
    update = alert(other, "a", event="update", candidates=[candidate(other), candidate(one, 0.9)])
    row = scored(stream, [alert(one, "a"), update, restored(other, "a")])
    assert [row[name] for name in (*SHARES, "delay", *ERRORS)] == [1] * 6 + [0] * 3


def test_an_incident_left_open_from_an_earlier_outage_finds_no_later_one():
    stream = stream_of("back to back")
    one, other = stream.outages
    assert scored(stream, [alert(one, "a"), alert(other, "a", 5, event="update")])["detected"] == 0.5
