from dataclasses import replace
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from edge_agent._sim.live.listener import Heard
from edge_agent._sim.live.results import as_junit, as_text
from edge_agent._sim.live.verdict import Expect, judge
from edge_agent._sim.scenario import Scenario
from edge_agent._sim.simulation import Simulation
from edge_agent._sim.truth import Branch, Joint, Outage
from edge_agent._types.grid import Switching

STEP_S = 900


def outage(start, end, *lines, strength=100):
    ends = {line: ((f"{line}a",), (f"{line}b",)) for line in lines}
    branches = tuple(Branch(line, (f"{line}a", f"{line}b"), ends[line], ends[line]) for line in lines)
    return Outage(
        shift_pu=np.empty((0, 0)),
        kind="mesh",
        start_s=start * STEP_S,
        end_s=end and end * STEP_S,
        strength=strength,
        branches=branches,
        meters=(),
        phases=(),
    )


def said(event, step, *lines, incident="i1", test=True):
    candidates = [{"between": [f"{line}b", f"{line}a"], "probability": 0.9 - n / 10} for n, line in enumerate(lines)]
    return Heard({"event": event, "id": incident, "candidates": candidates, "test": test}, step * STEP_S)


def verdict(outages, events, armed=True, more=None, **expect):
    simulation = Simulation(
        scenario=Scenario(),
        times_s=STEP_S * np.arange(200.0),
        meters=(),
        volts=np.empty((200, 0)),
        angles_rad=None,
        lines=(),
        outages=tuple(outages),
        disturbances=(),
    )
    return judge(replace(simulation, **more or {}), [said("armed", 1, incident="a")] * armed + events, Expect(**expect))


ONE = [outage(10, 50, "L1")]
TWO = [*ONE, outage(30, 80, "L2")]
ALERT, CLEAR = said("outage", 11, "L1"), said("restored", 51)


@pytest.mark.parametrize(
    ("outages", "events", "options", "failed"),
    [
        (ONE, [ALERT, CLEAR], {}, ""),
        (ONE, [], {}, "detection"),
        (ONE, [said("outage", 9, "L1"), CLEAR], {}, "detection, false alarms"),
        (ONE, [said("outage", 51, "L1")], {}, "detection"),
        (ONE, [said("outage", 15, "L1"), CLEAR], {}, ""),
        (ONE, [said("outage", 16, "L1"), CLEAR], {}, "delay"),
        (ONE, [said("outage", 11, "L2", "L1"), CLEAR], {}, "location"),
        (ONE, [said("outage", 11, "L2", "L1"), CLEAR], {"top": 2}, ""),
        (ONE, [said("outage", 11, "L2"), said("update", 27, "L1"), CLEAR], {}, ""),
        (ONE, [said("outage", 11, "L2"), said("update", 28, "L1"), CLEAR], {}, "location"),
        (ONE, [ALERT], {}, "all-clear"),
        (ONE, [ALERT, said("restored", 49)], {}, "all-clear"),
        (ONE, [ALERT, said("restored", 67)], {}, "all-clear"),
        (ONE, [ALERT, said("outage", 20, "L1", incident="i2"), CLEAR], {}, "false alarms"),
        (ONE, [ALERT, CLEAR, said("outage", 90, incident="i2")], {"max_false_alarms": 1}, ""),
        (ONE, [said("outage", 11, "L1", test=None), CLEAR], {}, "test marks"),
        ([], [], {}, ""),
        ([], [], {"armed": False}, "learning"),
        ([outage(10, 50, "L1", strength=3)], [], {}, ""),
        ([outage(10, 50, "L1", strength=3)], [said("outage", 40, "L7")], {}, ""),
        ([outage(10, None, "L1")], [ALERT], {}, ""),
        ([outage(10, None, "L1")], [ALERT, CLEAR], {}, "all-clear"),
        ([outage(10, 50, "L1", "L2")], [said("outage", 11, "L2", "L1"), CLEAR], {}, ""),
        ([outage(10, 50, "L1", "L2")], [ALERT, CLEAR], {}, "location"),
        (TWO, [ALERT, said("outage", 30, "L2", incident="i2"), CLEAR, said("restored", 80, incident="i2")], {}, ""),
        (TWO, [ALERT, said("update", 30, "L1", "L2"), said("restored", 80)], {}, ""),
        (TWO, [ALERT, said("update", 30, "L1"), CLEAR], {}, "detection"),
        (TWO, [ALERT, CLEAR], {"detected": 0.5}, ""),
    ],
)
def test_which_checks_fail(outages, events, options, failed):
    result = verdict(outages, events, **options)
    assert ", ".join(check.name for check in result.checks if check.passed is False) == failed
    assert result.passed == (not failed)


def test_text_and_junit_tell_the_same():
    result = verdict([outage(10, None, "L1")], [said("outage", 12, "<L2\x01>")])
    text = as_text(result)
    assert "alert after 2 steps; wrong place" in text
    assert text.endswith("FAILED")
    suite = fromstring(as_junit("s", 1.0, result.checks, text))[0]
    assert [suite.get(name) for name in ("tests", "failures", "errors", "skipped")] == ["7", "1", "0", "1"]
    assert suite.find("testcase[failure]").get("name") == "location"


def failed(*arguments, **options):
    return [check.name for check in verdict(*arguments, **options).checks if check.passed is False]


def test_what_cannot_be_seen_is_named_as_left_out():
    text = as_text(verdict([outage(10, 20, "L1", strength=3.5), replace(outage(30, 40, "L2"), heard=False)], []))
    assert "skip  left out      2 outages that cannot be seen: L1 (strength 3 of 25), L2 (no last gasp)" in text


@pytest.mark.parametrize(
    ("between", "probability", "meters", "right"),
    [
        (["L1a", "L1b"], 0.99, ["L1b", "twin"], True),
        (["L1a", "twin"], 0.5, ["L1b", "twin"], True),
        (["L1a", "twin"], 0.95, ["L1b", "twin"], False),
        (["L1b", "twin"], 0.5, ["L1b", "twin"], False),
        (["far", "L1b"], 0.5, ["L1b", "twin"], False),
        (["L1a", "L1b"], 0.99, ["L1b"], False),
    ],
)
def test_a_section_needs_its_meters_and_ends_that_noise_hides_from_the_true_ones(between, probability, meters, right):
    branch = replace(ONE[0].branches[0], alike=(("L1a",), ("L1b", "twin")))
    dead = replace(ONE[0], kind="dead", meters=("L1b", "twin"), branches=(branch,))
    alert = ALERT.fields | {"meters": meters, "candidates": [{"between": between, "probability": probability}]}
    assert failed([dead], [replace(ALERT, fields=alert), CLEAR]) == ["location"] * (not right)


def test_switching_excuses_one_alert_and_only_if_it_is_not_in_the_log():
    done, again = (Switching(10 * STEP_S, "L1", "open"),), said("outage", 20, incident="i2")
    assert failed([], [ALERT], more={"switched": done, "switching": done}) == ["false alarms"]
    assert failed([], [ALERT], more={"switched": done, "unlogged": done}) == []
    assert failed([], [ALERT, again], more={"switched": done, "unlogged": done}) == ["false alarms"]


@pytest.mark.parametrize(
    ("named", "right"), [(["bad"], True), (["bad", "late"], True), ([], False), (["bad", "sound"], False)]
)
def test_a_joint_must_be_told_if_its_meter_sends_power_and_there_is_time(named, right):
    stream = {
        "times_s": STEP_S * np.arange(1500.0),
        "meters": ("bad", "late", "private", "sound"),
        "powers_kw": np.tile([1, 1, np.nan, 1], (1500, 1)),
        "joints": (Joint("bad", 0, 0.4), Joint("private", 0, 0.4), Joint("late", 500 * STEP_S, 0.4)),
    }
    warning = Heard({"event": "warning", "reason": "bad_joint", "meters": named, "test": True}, 900 * STEP_S)
    assert failed([], [warning], more=stream) == ["bad joints"] * (not right)
