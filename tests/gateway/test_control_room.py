"""Severity, acknowledging and closing, and what a subscriber that comes late can learn."""

import json
import time
from dataclasses import replace
from datetime import datetime
from unittest.mock import ANY

import jsonschema
import numpy as np
import pytest
from support.agent import LEARN, chain_volts, heard_events, make_island, messages, retained, send
from support.mosquitto import wait_for

from edge_agent import Event, InputError
from edge_agent._cli.main import main
from edge_agent._gateway import health
from edge_agent._gateway.feeder.ledger import Ledger
from edge_agent._gateway.metrics import exposition
from edge_agent._types.events import Signature

ALARMS = "edge-agent/gw/+/alarms/+"
CUT, BREAK, MENDED, END = LEARN + 10, LEARN + 20, LEARN + 60, LEARN + 90


def two_faults():
    """A dead section, and then a broken neutral."""
    volts = chain_volts(END, meters=16, dead=[(CUT, END)])
    volts[BREAK:MENDED, 5:8] *= 1 + 0.3 * np.sin(np.arange(MENDED - BREAK)[:, None] + [1, 3.1, 5.2])
    return volts


def order(rig, command, incident=None, **fields):
    return rig.agent.command({"command": command, "feeder": "f1", "incident": incident} | fields)


def report(rig):
    return health.report(rig.agent)["feeders"]["f1"]


def rewind(rig, volts, step):
    """By a reading of the first meter that was held back."""
    rig.feed(messages(volts[:, :1], step, step + 1, single=True))
    rig.wait(5)
    assert rig.feeders.real["f1"].rewinds


def held_back(volts, step):
    sent = volts.copy()
    sent[step, 0] = np.nan
    return sent


def test_an_incident_is_taken_from_the_terminal_and_closed_as_false_over_mqtt(broker, launch, capsys):
    listener, client, volts = broker.client("edge-agent/gw/#"), broker.client(), two_faults()
    agent, started_s = launch(broker.url, config="remote_commands = true").connected(), time.time()
    state = ["--state", str(agent.state)]
    send(client, messages(volts, 0, 3, feeder="a-calm-one"))
    send(client, messages(volts, 0, BREAK + 10))
    feeders = agent.reached(BREAK + 9)["feeders"]
    neutral, dead = feeders["f1"]["alarms"]
    assert (list(feeders), neutral["severity"], dead["severity"]) == (["f1", "a-calm-one"], "critical", "major")

    assert main(["acknowledge", "f1", neutral["id"], "--by", "Zoë", "--comment", "Crew 4\x1b[2J", *state]) == 0
    agent.kill()
    agent.start()
    agent.connected().reached(BREAK + 9)
    alarm = retained(broker, ALARMS)[f"edge-agent/gw/f1/alarms/{neutral['id']}"]
    assert alarm == neutral | {"acknowledged_by": "Zoë", "comment": "Crew 4\x1b[2J", "acknowledged_at": ANY}
    assert started_s < datetime.fromisoformat(alarm["acknowledged_at"]).timestamp() < time.time()
    capsys.readouterr()
    main(["status", *state])
    output = capsys.readouterr().out
    assert output.index("critical incident") < output.index("taken by Zoë") < output.index("major incident")
    assert "\x1b" not in output

    def is_dismissed():  # a command is refused until the agent has worked through its queue
        client.publish("edge-agent/gw/commands", {"command": "dismiss", "feeder": "f1", "incident": dead["id"]})
        time.sleep(0.2)
        return agent.status()["feeders"]["f1"].get("false_alarms")

    wait_for(is_dismissed)
    wait_for(lambda: listener.payloads("+/+/status")[-1].get("feeders", {}).get("f1", {}).get("false_alarms"))
    assert listener.payloads("+/+/status")[-1]["feeders"]["f1"]["incidents"] == [neutral["id"]]
    taken, closed = [event for event in heard_events(listener) if "at" in event]
    assert (taken["event"], taken["id"], taken["by"]) == ("acknowledged", neutral["id"], "Zoë")
    assert (closed["event"], closed["reason"], closed["severity"]) == ("accepted", "false", "info")
    assert main(["check", "--schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    for event in (*heard_events(listener), alarm):
        jsonschema.validate(event, schema)
        assert event.keys() <= schema["properties"].keys()


def test_an_acknowledgement_holds_through_kills_rewinds_and_updates(rig):
    volts = chain_volts(END, meters=16)
    swings = np.sin(np.arange(END)[:, None] + [1, 3.1, 5.2]) * np.where(np.arange(END) > CUT + 8, 0.45, 0.3)[:, None]
    volts[CUT:, 13:] *= 1 + swings[CUT:]
    rig.start()
    rig.feed(messages(held_back(volts, CUT - 3), 0, CUT + 5))
    rig.wait(3)
    (alarm,) = rig.alarms()
    order(rig, "acknowledge", alarm["id"], by="Ana", comment="On my way")
    order(rig, "acknowledge", alarm["id"], by="Ben")
    assert "comment" not in rig.alarms()[0]
    rig.start()
    rewind(rig, volts, CUT - 3)
    rig.start()
    rig.feed(messages(volts, CUT + 5, CUT + 15))
    (later,) = rig.alarms()
    assert (later["id"], later["acknowledged_by"], later["time"] > alarm["time"]) == (alarm["id"], "Ben", True)
    assert later in rig.said("events")
    assert b'unacknowledged_incidents{feeder="f1"} 0.0' in exposition(rig.agent)


def test_a_higher_severity_or_clearly_more_meters_undo_an_acknowledgement():
    def taken_after(*changes):
        first = Event(event="outage", id="1", feeder="f", time_s=0, kind="island", meters=tuple("abc"), message="")
        ledger = Ledger()
        ledger.tell([first], 0, 900)
        ledger.acknowledge("1", Signature(5.0, "Ana"), 0)
        updates = [replace(first, event="update", time_s=at, **change) for at, change in enumerate(changes, 1)]
        return [ledger.tell([each], each.time_s, 900)[0].to_dict().get("acknowledged_by") for each in updates]

    assert taken_after(*({"kind": kind} for kind in ("mesh", "dead", "open_phase", "dead"))) == [
        "Ana",
        "Ana",
        None,
        None,
    ]
    assert taken_after({"meters": tuple("abcd")}, {"meters": tuple("abcde")}) == ["Ana", None]


@pytest.mark.parametrize("command", ["accept", "dismiss"])
def test_a_broken_neutral_outlasts_accepting_all_and_comes_back_when_closed_by_its_id(rig, command):
    volts = two_faults()
    rig.start()
    rig.feed(messages(held_back(volts, BREAK - 3), 0, BREAK + 10))
    rig.wait(3)
    neutral, dead = report(rig)["alarms"]
    assert f"{neutral['id']} (broken neutral) is a danger to people, and STAYS OPEN" in order(rig, "accept", by="Ana")
    closed, warning = rig.said("events")[-2:]
    assert (closed["id"], closed["by"], warning["reason"]) == (dead["id"], "Ana", "still_open")
    rig.start()
    rig.feed(messages(volts, BREAK + 10, BREAK + 15))
    assert ([each["id"] for each in rig.alarms()], rig.state()) == ([neutral["id"]], "incident")

    assert "reported anew" in order(rig, command, neutral["id"])
    assert rig.alarms() == []
    rig.start()
    rig.feed(messages(volts, BREAK + 15, BREAK + 22))
    (again,) = rig.alarms()
    assert (again["kind"], again["id"] != neutral["id"]) == ("broken_neutral", True)
    rewind(rig, volts, BREAK - 3)
    assert [each["id"] for each in rig.alarms()] == [again["id"]]
    rig.feed(messages(volts, BREAK + 22))
    story = [(event["event"], event["id"]) for event in rig.said("events") if event["event"] in ("outage", "restored")]
    assert story == [("outage", each["id"]) for each in (dead, neutral, again)] + [("restored", again["id"])]


def test_a_false_alarm_is_kept_and_counted_and_does_not_come_back(rig):
    volts = chain_volts(END)
    make_island(volts, CUT, END, 4)
    rig.start()
    rig.feed(messages(held_back(volts, CUT - 3), 0, CUT + 20))
    rig.wait(3)
    (alarm,) = rig.alarms()
    order(rig, "dismiss", alarm["id"], by="Ana", comment="Patrolled: all sound")
    rewind(rig, volts, CUT - 3)
    rig.feed(messages(volts, CUT + 20))
    assert [event["event"] for event in rig.said("events")].count("outage") == 1
    order(rig, "relearn")
    rig.start()
    (kept,) = report(rig)["dismissed"]
    assert (kept["id"], kept["reason"], kept["comment"]) == (alarm["id"], "false", "Patrolled: all sound")
    assert b'false_alarms_total{feeder="f1"} 1.0' in exposition(rig.agent)


def test_a_bad_command_names_its_fault_and_changes_nothing(rig):
    rig.start()
    rig.feed(messages(two_faults(), 0, CUT + 5))
    (alarm,) = rig.alarms()
    for command, fields, words in (
        ("acknowledge", {}, 'needs "feeder", "incident" and "by"'),
        ("acknowledge", {"by": " "}, "is a name"),
        ("acknowledge", {"by": "a\nb"}, "is a name"),
        ("acknowledge", {"by": "Ana", "comment": "x" * 1001}, "at most 1000"),
        ("acknowledge", {"by": "Ana", "incident": "other"}, f"only {alarm['id']}"),
        ("accept", {"comment": 7}, "is text"),
        ("accept", {"incident": [alarm["id"]]}, "no open incident"),
        ("dismiss", {"incident": None}, 'needs "feeder" and "incident"'),
    ):
        with pytest.raises(InputError, match=words):
            order(rig, command, **{"incident": alarm["id"]} | fields)
    assert rig.alarms() == [alarm]
