"""Whatever happens to the agent, its broker, its link or its disk, the events are those of `replay`."""

import itertools
import json
import random
import resource
import time
from typing import get_args

import jsonschema
import numpy as np
import pytest
from support.agent import LEARN, chain_volts, heard_events, make_island, messages, replayed, retained, send
from support.mosquitto import Mosquitto, wait_for
from support.relay import Relay

from edge_agent._cli.main import main
from edge_agent._types.events import EventName, Kind, Trouble

END = LEARN + 100
OUTAGE = (LEARN + 30, LEARN + 60)


@pytest.fixture(scope="module")
def volts():
    volts = chain_volts(END, dead=[OUTAGE])
    make_island(volts, LEARN + 75, LEARN + 90, 4)
    return volts


@pytest.fixture(scope="module")
def expected(volts, tmp_path_factory):
    events = replayed(volts, tmp_path_factory.mktemp("replay"))
    assert {"outage", "restored"} <= {event["event"] for event in events}
    return events


def assert_hears(listener, expected):
    wait_for(lambda: len(heard_events(listener)) >= len(expected), 10, lambda: heard_events(listener))
    assert heard_events(listener) == expected


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_twenty_random_kills_in_one_stream(broker, launch, tmp_path, version):
    steps = 1500
    volts = chain_volts(steps, meters=12, dead=[(start, start + 30) for start in range(LEARN + 40, 1400, 220)])
    for start in range(LEARN + 150, 1400, 220):
        make_island(volts, start, start + 30, 6)
    rng = np.random.default_rng(1)
    volts[1:-1][rng.random((steps - 2, 12)) < 0.01] = np.nan
    expected = replayed(volts, tmp_path)
    assert sum(event["event"] == "outage" for event in expected) >= 8

    listener, meters = broker.client("edge-agent/gw/f1/events"), broker.client()
    agent = launch(broker.url, config=f'broker.mqtt_version = "{version}"').connected()
    assert f"MQTT {version}." in agent.log
    stream = messages(volts, single=True)
    chance = random.Random(version)
    redelivered = 0
    for kill in range(20):
        if kill % 7 == 6:  # while it starts or recovers
            time.sleep(chance.uniform(0.2, 0.6))
        else:
            status = agent.connected().status()
            redelivered += status["messages"] > 0
            if kill % 5 == 4:  # or nearly every life would end before its first commit, and leave all to the last
                agent.reached(60 * kill)
        chunk = list(itertools.islice(stream, 860))
        moment = chance.randrange(len(chunk))
        for place, message in enumerate(chunk):
            meters.publish(*message)
            if place == moment:
                meters.flush()
                time.sleep(chance.uniform(0, 0.01))
                agent.kill()
        agent.start()
    send(meters, stream)
    counts = agent.reached(steps - 1)["feeders"]["f1"]["readings"]

    assert redelivered > 10
    assert counts["accepted"] == np.isfinite(volts).sum()
    assert_hears(listener, expected)
    assert retained(broker, "edge-agent/gw/+/alarms/+") == {}


def test_published_events_follow_the_schema(expected, capsys):
    assert main(["check", "--schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for event in expected:
        validator.validate(event)
        assert event.keys() <= schema["properties"].keys()
        assert event["event"] in schema["properties"]["event"]["examples"]
    for field, names in (("event", EventName), ("kind", Kind), ("reason", Trouble)):
        assert set(get_args(names)) <= set(schema["properties"][field]["examples"])
    assert any("evidence" in candidate for event in expected for candidate in event.get("candidates", ()))
    outage = next(event for event in expected if event["event"] == "outage")
    for damage in ({"time": "yesterday"}, {"posterior": 2}, {"candidates": [{"between": ["a"], "probability": 1}]}):
        assert not validator.is_valid(outage | damage)


def test_broker_restarts(broker, launch, volts, expected):
    listener, meters = broker.client("edge-agent/gw/f1/events", name="listener"), broker.client()
    agent = launch(broker.url).connected()
    for first, last in itertools.pairwise((0, 200, OUTAGE[0] + 1, END)):
        send(meters, messages(volts, first, last, single=True))
        broker.stop()
        broker.start()
    agent.reached(END - 1)
    assert_hears(listener, expected)
    wait_for(lambda: retained(broker, "edge-agent/gw/status")["edge-agent/gw/status"]["state"] == "online")


def test_a_dead_link_is_not_taken_for_a_silent_feed(broker, launch, volts, expected):
    listener, meters = broker.client("edge-agent/gw/f1/events"), broker.client()
    stream = messages(volts, single=True)
    with Relay(broker.port) as link:
        agent = launch(link.url, config="defaults.flush_after_s = 2").connected()
        first_part = OUTAGE[0] * 8 + 5  # ends within the outage's first frame
        send(meters, itertools.islice(stream, first_part))
        agent.wait(lambda status: status["messages"] == first_part)
        link.deaf = True
        send(meters, stream)
        time.sleep(3)
        link.cut()
        counts = agent.reached(END - 1)["feeders"]["f1"]["readings"]
    assert counts["accepted"] == volts.size
    assert_hears(listener, expected)


def test_a_stopped_feed_closes_its_frame_and_stays_closed_after_a_kill(broker, launch, volts):
    listener = broker.client("edge-agent/gw/f1/events")
    agent = launch(broker.url, config="defaults.flush_after_s = 0.5").connected()
    last = volts[: OUTAGE[0] + 1].copy()
    last[-1, 0] = np.nan
    send(broker.client(), messages(last))
    before = agent.reached(OUTAGE[0])["feeders"]["f1"]
    assert before["state"] == "incident"
    agent.kill()
    broker.stop()  # so that only the journal can close the frame
    agent.start()
    assert agent.wait(bool)["feeders"]["f1"]["alarms"] == before["alarms"] == heard_events(listener)[-1:]


def test_a_full_disk_is_reported_and_costs_nothing(broker, launch, volts, expected):
    listener, meters = broker.client("edge-agent/gw/#"), broker.client()
    agent = launch(broker.url).connected()
    send(meters, messages(volts, 0, 200))
    agent.reached(199)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    send(meters, messages(volts, 200, 300))
    wait_for(lambda: any("Free some space" in str(status) for status in listener.payloads("edge-agent/gw/status")))
    assert main(["status", "--state", str(agent.state)]) == 1
    send(meters, messages(volts, 300))
    agent.kill()  # what it had taken in but could not write was never acknowledged
    agent.start()
    agent.reached(END - 1)
    assert_hears(listener, expected)


def test_it_goes_on_by_itself_once_there_is_room(broker, launch, volts, expected):
    listener, meters = broker.client("edge-agent/gw/#"), broker.client()
    agent = launch(broker.url).connected()
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    send(meters, messages(volts, 0, 100))
    agent.wait(lambda status: status["problems"])
    send(meters, messages(volts, 100))
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert agent.reached(END - 1)["problems"] == []
    assert_hears(listener, expected)


def test_sigterm_drains_and_a_restart_goes_on(broker, launch, volts, expected):
    listener, meters = broker.client("edge-agent/gw/#"), broker.client()
    agent = launch(broker.url).connected()
    send(meters, messages(volts, 0, OUTAGE[0] + 5, single=True))
    agent.stop()
    assert "0 messages wait" in agent.log
    assert retained(broker, "edge-agent/gw/status")["edge-agent/gw/status"]["state"] == "offline"
    send(meters, messages(volts, OUTAGE[0] + 5, single=True))
    agent.start()
    assert agent.reached(END - 1)["feeders"]["f1"]["readings"]["accepted"] == volts.size
    assert_hears(listener, expected)
    assert len(listener.payloads("edge-agent/gw/f1/events")) == len(expected)


def test_sigterm_does_not_wait_for_ever_on_a_dead_link(broker, launch):
    with Relay(broker.port) as relay:
        agent = launch(relay.url, config="broker.keepalive_s = 600").connected()
        relay.deaf = True
        agent.stop()
    assert "Stopped." in agent.log


def test_readings_that_the_broker_drops_are_reported_as_a_gap(tmp_path, launch, volts):
    with Mosquitto(tmp_path, "max_queued_messages 50\nset_tcp_nodelay true") as broker:
        listener, meters = broker.client("edge-agent/gw/notices"), broker.client()
        agent = launch(broker.url, config='broker.mqtt_version = "3.1.1"').connected()
        agent.stop()
        send(meters, messages(volts, 0, 200))
        agent.start()
        agent.reached(49)
        send(meters, messages(volts, 200, 210))
        agent.reached(209)
        (notice,) = wait_for(listener.payloads)
        assert (notice["notice"], notice["feeder"]) == ("gap", "f1")
        assert 'edge_agent_missed_frames_total{feeder="f1"} 150.0' in agent.get("metrics")
