"""Readings that come late and in any order give the incidents of `replay`, and what is live is told at once."""

import json
import random
import time

import numpy as np
import pytest
from support.agent import (
    INTERVAL_S,
    LEARN,
    START_S,
    chain_volts,
    heard_events,
    make_island,
    messages,
    replayed,
    send,
    write_model,
)
from support.mosquitto import wait_for

from edge_agent import Frame
from edge_agent._cli.main import main
from edge_agent._gateway import health
from edge_agent._types.events import iso_time

HOUR_S = 3600
METERS = 12
DEAD, ISLAND, END = (LEARN + 40, LEARN + 70), (LEARN + 200, LEARN + 230), LEARN + 300
NAMES = [f"m{index:03}" for index in range(METERS)]


@pytest.fixture(scope="module")
def volts():
    volts = chain_volts(END, meters=METERS, dead=[DEAD])
    make_island(volts, *ISLAND, 6)
    volts[1:-1][np.random.default_rng(1).random((END - 2, METERS)) < 0.01] = np.nan
    return volts


@pytest.fixture(scope="module")
def expected(volts, tmp_path_factory):
    events = incidents(replayed(volts, tmp_path_factory.mktemp("replay")))
    assert [event["event"] for event in events if event["event"] != "update"] == ["outage", "restored"] * 2
    return events


def incidents(events):
    return [event for event in events if event["event"] in ("outage", "update", "restored", "accepted")]


def story(events):
    """For each incident, what it was in the end, and how it was closed."""
    last = {event["id"]: event for event in events if event["event"] in ("outage", "update")}
    ends = {event["id"]: event.get("reason", "restored") for event in events if event["event"] == "restored"}
    assert sum(event["event"] == "outage" for event in events) == len(last)
    return [(event["kind"], event["onset"], event.get("meters"), ends.get(name)) for name, event in last.items()]


def arriving(volts, arrival_s, first=0, last=None, **options):
    """Single readings, in the order of `arrival_s(meter, stamp_s)`."""
    stream = list(messages(volts, first, last, single=True, **options))
    steps, meters = np.nonzero(np.isfinite(volts[first:last]))
    order = [arrival_s(int(meter), (first + int(step)) * INTERVAL_S) for step, meter in zip(steps, meters, strict=True)]
    return [stream[i] for i in np.argsort(order, kind="stable")]


def uploads(every_s, own_turns=True):
    def arrival_s(meter, stamp_s):
        turn_s = own_turns * every_s * (meter * 5 % METERS) / METERS
        return turn_s + every_s * ((stamp_s - turn_s) // every_s + 1) + meter

    return arrival_s


def play(rig, stream, each_second=500):
    for first in range(0, len(stream), each_second):
        rig.feed(stream[first : first + each_second])
        rig.wait(1)


def gasps(step, meters):
    payload = json.dumps({"time": START_S + step * INTERVAL_S, "last_gasp": True})
    return [(f"ami/f1/{NAMES[meter]}", payload) for meter in meters]


def problems(rig):
    return [problem for problem in rig.agent.problems() if "broker" not in problem]


def report(rig):
    return health.report(rig.agent)["feeders"]["f1"]


@pytest.mark.parametrize(("hours", "own_turns"), [(4, True), (24, True), (24, False), (47, True)])
def test_logs_that_are_uploaded_meter_by_meter(rig, volts, expected, hours, own_turns):
    rig.start()
    play(rig, arriving(volts, uploads(hours * HOUR_S, own_turns)))
    rig.wait(15)
    assert story(rig.said("events")) == story(expected)
    assert not [event for event in rig.said("events") if event["event"] in ("meter_trouble", "warning")]
    assert (report(rig)["readings"]["late"], problems(rig)) == (0, [])
    assert max(report(rig)["late_meters"].values()) == pytest.approx(hours * HOUR_S, rel=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_random_delays_repeats_and_kills_give_the_incidents_of_replay(rig, volts, expected, seed):
    chance = random.Random(seed)
    longest_s, share = chance.choice([1, 6, 24, 48]) * HOUR_S, (1, 0.3, 0.02)[seed % 3]
    stream = arriving(volts, lambda _, stamp_s: stamp_s + (chance.random() < share) * chance.uniform(0, longest_s))
    for place in sorted(chance.sample(range(len(stream)), 200), reverse=True):
        stream.insert(place + chance.randrange(300), stream[place])
    rig.start()
    first = 0
    for last in (*sorted(chance.sample(range(len(stream)), 4)), len(stream)):
        play(rig, stream[max(first - 20, 0) : last], chance.choice([300, 1500]))  # the unacknowledged come again
        rig.start()
        first = last
    rig.wait(20)
    assert story(rig.said("events")) == story(expected)
    counts = report(rig)["readings"]
    assert (counts["late"], counts["ahead"], rig.alarms()) == (0, 0, [])
    assert 0 <= counts["accepted"] - np.isfinite(volts).sum() <= report(rig)["waiting"]  # repeats may be among those


def test_a_live_feed_that_loses_readings_is_never_held(rig, volts, expected):
    rig.start()
    rig.feed(messages(volts, 0, 20, single=True))
    for step in range(20, DEAD[1] + 5):
        rig.wait(3)
        rig.feed(messages(volts, step, step + 1, single=True))
        assert report(rig)["waiting"] == 0 or step == 20
    assert incidents(rig.said("events")) == [event for event in expected if event["kind"] == "dead"]


@pytest.mark.parametrize("restarts", [False, True])
def test_last_gasps_are_told_at_once_and_the_logs_open_nothing_again(rig, restarts):
    volts, cut = chain_volts(LEARN + 120, meters=METERS), LEARN + 44
    volts[cut : cut + 30, -4:] = np.nan
    rig.start()
    play(rig, arriving(volts, uploads(4 * HOUR_S, own_turns=False), 0, LEARN + 32))
    rig.feed(gasps(cut, range(8, 12)) * 3)
    rig.wait(15)
    (alarm,) = rig.alarms()
    assert (alarm["kind"], alarm["meters"], alarm["time"]) == ("dead", NAMES[8:], iso_time(START_S + cut * INTERVAL_S))
    if restarts:
        rig.start()
    assert (report(rig)["state"], report(rig)["alarms"], rig.alarms()) == ("incident", [alarm], [alarm])
    assert report(rig)["behind_s"] == pytest.approx(3 * HOUR_S, abs=INTERVAL_S)
    play(rig, arriving(volts, uploads(4 * HOUR_S, own_turns=False), LEARN + 32), 100)
    rig.wait(15)
    assert story(rig.said("events")) == [("dead", alarm["onset"], NAMES[8:], "restored")]
    assert ({event["id"] for event in incidents(rig.said("events"))}, rig.alarms()) == ({alarm["id"]}, [])


def half_live(meter, stamp_s):
    return uploads(6 * HOUR_S)(meter, stamp_s) if meter % 2 else stamp_s


@pytest.mark.parametrize("cut", [DEAD[0], ISLAND[0]])
def test_live_meters_raise_their_alarm_while_the_others_are_hours_behind(rig, volts, expected, cut):
    stream = arriving(volts, half_live)
    now = max(
        i for i, (topic, text) in enumerate(stream) if "m010" in topic and iso_time(START_S + (cut + 7) * 900) in text
    )
    rig.start()
    play(rig, stream[: now + 1])
    rig.wait(5 if cut == ISLAND[0] else 14)
    (alarm,) = rig.alarms()
    assert report(rig)["time"] < alarm["onset"] == iso_time(START_S + cut * INTERVAL_S)
    assert sorted(report(rig)["late_meters"]) == NAMES[1::2]
    assert [each.latest.id for each in rig.feeders.real["f1"].feeder.view().incidents if not each.closed] == [
        alarm["id"]
    ]
    play(rig, stream[now + 1 :])
    rig.wait(15)
    assert story(rig.said("events")) == story(expected)


def test_an_operator_can_accept_what_only_the_last_gasps_have_shown(rig):
    volts, cut = chain_volts(LEARN + 120, meters=METERS), LEARN + 44
    volts[cut:, -4:] = np.nan
    rig.start()
    rig.feed([*messages(volts, 0, LEARN + 32), *gasps(cut, range(8, 12))])
    rig.wait(15)
    rig.agent.command({"command": "accept", "feeder": "f1", "incident": rig.alarms()[0]["id"]})
    rig.feed(messages(volts, LEARN + 32))
    rig.wait(5)
    assert [event["event"] for event in incidents(rig.said("events"))] == ["outage", "accepted"]
    assert (rig.state(), report(rig)["time"]) == ("watching", iso_time(START_S + (len(volts) - 1) * INTERVAL_S))


def test_an_alarm_that_the_late_readings_do_not_bear_out_is_withdrawn(rig):
    volts = chain_volts(LEARN + 120, meters=METERS)
    rig.start()
    rig.feed(messages(volts, 0, LEARN + 20))
    runner, dark = rig.feeders.real["f1"], np.where(np.arange(METERS) < 8, np.nan, 0)
    misleading = Frame(START_S + (LEARN + 30) * INTERVAL_S, tuple(NAMES), dark, partial=True)
    runner._report(runner.feeder._preview([misleading]), rig.now_s)
    rig.feed([])
    assert len(rig.alarms()) == 1
    rig.feed(messages(volts, LEARN + 20))
    assert ([ending for *_, ending in story(rig.said("events"))], rig.alarms()) == (["withdrawn"], [])


@pytest.mark.parametrize("restarts", [False, True])
def test_meters_that_are_late_for_the_first_time_still_count(rig, volts, expected, restarts):
    """Only they can see the outage, and their frames were closed long before they come."""
    first, last = ISLAND[0] - 20, ISLAND[1] + 30
    prompt, late = volts.copy(), np.full_like(volts, np.nan)
    prompt[first:last, 6:], late[first:last, 6:] = np.nan, volts[first:last, 6:]
    rig.start()
    play(rig, list(messages(prompt, 0, last)))
    rig.wait(4)
    assert len(story(rig.said("events"))) == 1
    if restarts:
        rig.feeders.real["f1"].checkpoint()
        rig.feed([])
        rig.start()
    play(rig, list(messages(late, first, last, single=True)) + list(messages(volts, last)))
    rig.wait(15)
    assert story(rig.said("events")) == story(expected)
    assert (report(rig)["meters_in_trouble"], report(rig)["warnings"], report(rig)["late_meters"]) == ([], [], {})
    assert [event["meters"] for event in rig.said("events") if event["event"] == "meter_ok"] == [NAMES[6:]]


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE anchors SET detector = substr(detector, 1, 99)",
        "UPDATE anchor_journal SET entries = substr(entries, 2) WHERE id = (SELECT max(id) FROM anchor_journal)",
    ],
)
def test_damage_that_a_rewind_finds_costs_only_the_late_readings(rig, damage):
    volts = chain_volts(60, meters=METERS)
    prompt, late = volts.copy(), np.full_like(volts, np.nan)
    prompt[30:40, 6:], late[30:40, 6:] = np.nan, volts[30:40, 6:]
    rig.start()
    play(rig, list(messages(prompt)), 20)
    rig.wait(4)
    rig.feeders.real["f1"].checkpoint()
    rig.feed([])
    rig.tamper(damage)
    rig.start()
    rig.feed(messages(late))
    rig.wait(4)
    assert (rig.notices(), report(rig)["readings"]["late"]) == (["damaged"], np.isfinite(late).sum())
    assert report(rig)["time"] == iso_time(START_S + (len(volts) - 1) * INTERVAL_S)


@pytest.mark.parametrize("ahead_s", [2 * HOUR_S, 6 * HOUR_S, 30 * HOUR_S, 400 * 86400])
def test_a_few_clocks_that_run_ahead_make_no_other_meter_late(rig, ahead_s):
    volts = chain_volts(LEARN + 60, meters=METERS, dead=[(LEARN + 40, LEARN + 60)])
    right, wrong = volts.copy(), volts.copy()
    right[50:, :5], wrong[:, 5:] = np.nan, np.nan
    rig.start()
    rig.feed(messages(right, 0, 50))
    for step in range(50, len(volts)):
        rig.feed(
            [*messages(wrong, step, step + 1, single=True, time_shift_s=ahead_s), *messages(right, step, step + 1)]
        )
        rig.wait(3 * (step % 10 == 0 or step > LEARN + 30))
    assert [alarm["meters"] for alarm in rig.alarms() if alarm["kind"] == "dead"] == [NAMES[-3:]]
    assert (report(rig)["readings"]["late"], report(rig)["late_meters"]) == (0, {})
    assert "stamped ahead of the others" in str(problems(rig))


def test_readings_that_are_later_than_allowed_are_a_problem_until_they_stop(rig):
    volts = chain_volts(900, meters=METERS)
    rig.start(defaults="late_hours = 6")
    play(rig, arriving(volts, lambda meter, stamp_s: stamp_s + (meter < 3) * 9 * HOUR_S, 0, 300))
    (problem,) = problems(rig)
    assert problem.startswith("Feeder f1: 2")
    assert "more than 6 hours behind the others" in problem
    for first in range(300, 900, 50):
        play(rig, list(messages(volts, first, first + 50)))
        left = problems(rig)
    assert left == []


def test_a_model_of_other_meters_is_a_problem(rig):
    write_model(rig.folder / "f1.model", tuple("abcd"))
    rig.start(defaults="model = 'f1.model'")
    for first, last in ((LEARN, LEARN + 12), (LEARN + 12, LEARN + 80)):
        rig.feed(messages(chain_volts(last), first))
        (problem,) = problems(rig)
        assert "has learned 4 meters (a, b, c, …), but hears 8 meters (m000" in problem


def test_what_waits_is_bounded_and_the_disk_lets_go_of_what_is_settled(rig):
    volts = np.tile(chain_volts(500, meters=METERS), (4, 1))
    rig.start("limits.waiting_readings = 3000")
    stream, most = arriving(volts, uploads(24 * HOUR_S)), 0
    flood = [("ami/f1/m000", json.dumps({"time": START_S + 9e7 + 900 * n, "voltage": 230})) for n in range(5000)]
    for part in (stream[:9000], flood, stream[9000:]):
        for first in range(0, len(part), 500):
            play(rig, part[first : first + 500])
            most = max(most, report(rig)["waiting"] - rig.feeders.real["f1"].feeder.backlog.overtaken)
    assert 500 < most <= 3000
    assert report(rig)["readings"]["ahead"] == 5000
    ((kept,),) = rig.store.read(
        "SELECT total(length(entries)) FROM (SELECT entries FROM journal UNION ALL SELECT entries FROM anchor_journal)"
    )
    assert kept < 500_000 < 25 * len(stream)


def test_the_pause_between_two_uploads_is_no_silence(rig):
    volts = chain_volts(96, meters=METERS)
    rig.start()
    rig.feed(messages(volts, 80, time_shift_s=(time.time() - START_S) // 900 * 900 - 95 * 900))
    rig.wait(1)
    rig.start()
    runner = rig.feeders.real["f1"]
    for hours in (4, 7):
        runner.check_feed(rig.now_s + hours * HOUR_S)
        assert runner.no_data == (hours > 4)


def test_neither_test_traffic_nor_a_forgotten_feeder_inherits_the_pause_between_uploads(rig):
    rig.start()
    rig.feed(messages(chain_volts(96), 80, time_shift_s=(time.time() - START_S) // 900 * 900 - 95 * 900))
    rig.wait(1)
    assert rig.feeders.real["f1"].silence.delay_s > 3 * HOUR_S
    live = {"time": time.time(), "voltage": 230}
    rig.feed([("ami/f1/m000", json.dumps(live | {"test": True}))])
    of_test_s = rig.feeders.tests["f1"].silence.delay_s
    rig.agent.command({"command": "forget", "feeder": "f1"})
    rig.feed([("ami/f1/m000", json.dumps(live))])
    assert max(of_test_s, rig.feeders.real["f1"].silence.delay_s) < INTERVAL_S


def test_uploads_through_a_real_broker_with_a_kill(broker, launch, volts, expected, capsys):
    listener, meters = broker.client("edge-agent/gw/f1/events"), broker.client()
    agent = launch(broker.url).connected()
    stream = arriving(volts, uploads(24 * HOUR_S))
    send(meters, stream[:5000])
    agent.wait(lambda status: status["messages"] == 5000 and len(status["feeders"]["f1"]["late_meters"]) == METERS)
    assert main(["status", "--state", str(agent.state)]) == 0
    assert f"late: {METERS} meters, by up to" in capsys.readouterr().out
    assert " behind" in agent.get("")
    assert 'edge_agent_late_meters{feeder="f1"} 12.0' in agent.get("metrics")
    agent.kill()
    send(meters, stream[5000:])
    agent.start()
    assert agent.reached(END - 1)["feeders"]["f1"]["readings"]["accepted"] == np.isfinite(volts).sum()
    wait_for(lambda: story(heard_events(listener)) == story(expected), 10, lambda: heard_events(listener))
