"""Names that come and go keep no real feeder or meter out, and a limit that is reached shows."""

import json

import pytest
from support.agent import INTERVAL_S, LEARN, START_S, chain_volts, messages, replayed, send

from edge_agent._cli.main import main
from edge_agent._gateway.running.places import IDLE_S

VOLTS = chain_volts(LEARN + 20, dead=[(LEARN + 10, LEARN + 20)])


def junk_feeders(count, first=0):
    return [(f"ami/junk{n}/m", json.dumps({"time": START_S, "voltage": 230})) for n in range(first, first + count)]


def junk_meters(count, time_s=START_S):
    return [("ami/f1", json.dumps({"time": time_s, "voltages": {f"j{n}": 230 for n in range(count)}}))]


def problems(rig):
    return " ".join(problem for problem in rig.agent.problems() if "broker" not in problem)


def test_junk_feeders_give_way_to_a_real_one_through_a_real_broker(broker, launch, capsys):
    agent, meters = launch(broker.url).connected(), broker.client()
    send(meters, junk_feeders(300))
    agent.wait(lambda status: status["messages"] == 300)
    assert main(["status", "--state", str(agent.state)]) == 1
    assert "The limit of 256 feeders is reached. Not watched for that: junk256," in capsys.readouterr().out
    agent.kill()
    send(meters, messages(VOLTS))
    agent.start()
    feeders = agent.reached(len(VOLTS) - 1)["feeders"]
    assert (len(feeders), feeders["f1"]["state"]) == (256, "incident")


def test_a_flood_of_names_displaces_nothing(rig):
    rig.start("limits.feeders = 3")
    rig.feed([*messages(VOLTS, 0, 1), *junk_feeders(50), *junk_feeders(50)])
    assert list(rig.feeders.real) == ["f1", "junk0", "junk1"]


def test_real_feeders_that_are_too_many_keep_their_places_and_the_rest_are_named(rig):
    rig.start("limits.feeders = 3")
    for step in range(12):
        rig.feed(message for name in "abcde" for message in messages(VOLTS, step, step + 1, feeder=name))
    assert [(name, runner.frames) for name, runner in rig.feeders.real.items()] == [("a", 12), ("b", 12), ("c", 12)]
    assert "The limit of 3 feeders is reached. Not watched for that: d, e. List" in problems(rig)


@pytest.mark.parametrize(("frames", "stays"), [(12, False), (300, True), (len(VOLTS), True)])
def test_a_silent_feeder_keeps_its_place_if_it_has_learned_something(rig, frames, stays):
    rig.start("limits.feeders = 1")
    rig.feed(messages(VOLTS, 0, frames))
    rig.waited_s += 4 * INTERVAL_S
    rig.wait(1)
    rig.feed(messages(VOLTS, 0, 12, feeder="f2"))
    assert list(rig.feeders.real) == ["f1" if stays else "f2"]


def test_idle_junk_goes_by_itself_and_from_the_disk(rig):
    rig.start("limits.feeders = 4\n[feeders.listed]")
    rig.feed([*messages(VOLTS, 0, 12), *messages(VOLTS, 0, 1, feeder="listed"), *junk_feeders(2)])
    assert "The limit of 4 feeders is reached" in problems(rig)
    rig.feeders.retire_idle(rig.now_s + IDLE_S / 2)
    assert len(rig.feeders.real) == 4
    rig.feeders.retire_idle(rig.now_s + IDLE_S + 1)
    rig.feed([])
    assert [name for _, name, _ in rig.store.feeders()] == list(rig.feeders.real) == ["f1", "listed"]
    assert (problems(rig), rig.notices()) == ("", ["made_room"])


@pytest.mark.parametrize(("count", "ahead_s"), [(10_000, 0), (10_000, 3e7), (10_000, -3e7), (9_997, 0), (12_000, 0)])
def test_junk_meters_in_the_first_message_cost_no_reading(rig, tmp_path, count, ahead_s):
    rig.start()
    rig.feed([*junk_meters(count, START_S + ahead_s), *messages(VOLTS, 0, 5)])
    rig.wait(1)
    assert ("more meters than its limit" in problems(rig)) == (ahead_s >= 0)  # after a leap they are still held aside
    rig.start()
    for first, last in ((5, 15), (15, None)):
        rig.feed(messages(VOLTS, first, last))
        rig.wait(4)
        rig.start()
    assert (rig.said("events"), rig.notices(), problems(rig)) == (replayed(VOLTS, tmp_path), ["made_room"], "")


def test_junk_meters_that_made_frames_give_way_once_they_are_silent(rig):
    rig.start("limits.meters = 20")
    rig.feed(message for step in range(-10, 0) for message in junk_meters(20, START_S + step * INTERVAL_S))
    rig.feed(messages(VOLTS))
    rig.waited_s += 4 * INTERVAL_S
    rig.wait(4)
    assert ([alarm["kind"] for alarm in rig.alarms()], problems(rig)) == (["dead"], "")


def test_real_meters_that_are_too_many_keep_their_places_and_one_left_out_is_a_problem(rig):
    volts = chain_volts(20, meters=100)
    rig.start("limits.meters = 99")
    for step in range(20):
        rig.feed(messages(volts, step, step + 1))
        rig.wait(1)
    assert (rig.feeders.real["f1"].frames, rig.notices()) == (20, [])
    assert "Some meters are not watched" in problems(rig)
