"""Planned switching, by every road into the daemon, gives the incidents that `replay` gives."""

import numpy as np
import pytest
from support.agent import INTERVAL_S, LEARN, START_S, heard_events, messages, replayed, send
from support.mosquitto import wait_for

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._gateway import health
from edge_agent._types.events import iso_time

METERS, OPENED, CLOSED, BROKEN, MENDED, END = 12, LEARN + 30, LEARN + 90, LEARN + 150, LEARN + 190, LEARN + 230
BUSES = ["source", *(f"m{index:03}" for index in range(METERS)), "source"]
LINES = "line,from,to,r_ohm,x_ohm\n" + "".join(f"L{n},{BUSES[n]},{BUSES[n + 1]},0.04,0.01\n" for n in range(METERS + 1))
TOPIC = "edge-agent/gw/f1/switching"


def ring_volts(*outages):
    """A ring that is fed at both ends. Each outage is (line, start, end)."""
    rng = np.random.default_rng(0)
    loads, volts = rng.gamma(4, 0.25, (END, METERS)), 235 + rng.normal(0, 0.3, (END, 1))
    incidence = np.eye(METERS + 1, METERS) - np.eye(METERS + 1, METERS, -1)
    drops = 0.17 * loads @ np.linalg.inv(incidence.T @ incidence)
    for line, start, end in outages:
        rest = np.delete(incidence, line, axis=0)
        drops[start:end] = 0.17 * loads[start:end] @ np.linalg.inv(rest.T @ rest)
    return (volts - drops + rng.normal(0, 0.04, drops.shape)).round(2)


def entry(step, state, line="L2", **more):
    return {"time": iso_time(START_S + step * INTERVAL_S - 600), "line": line, "state": state} | more


VOLTS = ring_volts((2, OPENED, CLOSED), (10, BROKEN, MENDED))
LOG = [entry(OPENED, "open"), entry(CLOSED, "closed")]


def write_log(path, entries=LOG):
    path.write_text("\n".join(",".join(row) for row in (entries[0], *(each.values() for each in entries))))
    return str(path)


def switch(rig, *entries, feeder="f1"):
    return rig.agent.command({"command": "switch", "feeder": feeder, "entries": list(entries)})


def story(events):
    return [
        (event["event"], event.get("reason"))
        for event in events
        if event["event"] in ("outage", "restored", "accepted")
    ]


def switched(rig, feeder="f1"):
    return [(each["line"], each["state"]) for each in health.report(rig.agent)["feeders"][feeder].get("switched", ())]


def test_entries_by_topic_and_terminal_give_the_events_of_replay_through_kills(broker, launch, tmp_path, capsys):
    expected = replayed(VOLTS, tmp_path, "--switching", write_log(tmp_path / "log.csv"))
    assert story(expected) == [("outage", None), ("restored", None)]
    listener, client = broker.client("edge-agent/gw/#"), broker.client()
    agent = launch(broker.url, config="remote_commands = true").connected()
    agent.kill()
    send(client, [(TOPIC, LOG[0]), (TOPIC, [entry(0, "ajar")]), *messages(VOLTS, 0, OPENED + 20)])
    agent.start()
    agent.reached(OPENED + 19)
    state = ["--state", str(agent.state)]
    assert main(["switch", "f1", "l2", "closed", "--at", LOG[1]["time"], *state]) == 0
    assert main(["switch", "f1", "--switching", str(tmp_path / "log.csv"), *state]) == main(["status", *state]) == 0
    output = capsys.readouterr().out
    assert "That was logged already." in output
    assert "by plan: L2 is open" in output
    wait_for(lambda: listener.payloads("+/+/status")[-1].get("feeders", {}).get("f1", {}).get("switched"))
    agent.kill()
    send(client, messages(VOLTS, OPENED + 20))
    agent.start()
    agent.reached(END - 1)
    wait_for(lambda: len(heard_events(listener)) >= len(expected))
    assert heard_events(listener) == expected
    refusals = {each["message"] for each in listener.payloads("+/+/notices") if each["notice"] == "command_refused"}
    assert ["entry 1" in each and "ajar" in each for each in refusals] == [True]


def test_only_test_traffic_can_be_switched_over_mqtt_unless_commands_are_allowed(broker, launch):
    listener, client = broker.client("edge-agent/gw/notices"), broker.client()
    agent = launch(broker.url).connected()
    send(client, [(TOPIC, LOG), (TOPIC, entry(OPENED, "open", test=True))])
    wait_for(lambda: len(listener.payloads()) == 2)
    refused, done = listener.payloads()
    assert ("needs remote_commands" in refused["message"], done["notice"]) == (True, "command_done")
    assert agent.status()["feeders"]["f1"]["test"]


def test_a_late_entry_closes_its_incident_and_outlasts_a_rewind_and_relearning(rig):
    sent = VOLTS.copy()
    sent[OPENED - 5, 0] = np.nan
    rig.start()
    rig.feed(messages(sent, 0, OPENED + 25))
    rig.wait(3)
    assert len(rig.alarms()) == 1
    switch(rig, LOG[0])
    assert (rig.alarms(), switched(rig)) == ([], [("L2", "open")])
    rig.start()
    rig.feed(messages(VOLTS[:, :1], OPENED - 5, OPENED - 4, single=True))
    rig.wait(5)
    assert (rig.feeders.real["f1"].rewinds, switched(rig)) == (1, [("L2", "open")])
    rig.start()
    switch(rig, LOG[1])
    rig.feed(messages(VOLTS, OPENED + 25, END - 10))
    events = rig.said("events")
    assert story(events) == [("outage", None), ("accepted", "switching"), ("outage", None), ("restored", None)]
    assert [event["event"] for event in events].count("info") == 2
    switch(rig, entry(END - 5, "open", "L7"))
    rig.agent.command({"command": "relearn", "feeder": "f1"})
    rig.start()
    rig.feed(messages(VOLTS, END - 10))
    rig.feed(messages(VOLTS, 0, 10, time_shift_s=END * INTERVAL_S))
    assert switched(rig) == [("L7", "open")]


def test_a_file_is_for_the_feeders_that_it_names(rig):
    write_log(rig.folder / "log.csv", [each | {"feeder": "f1"} for each in LOG])
    rig.start(defaults='switching = "log.csv"')
    for feeder in ("f1", "f2"):
        rig.feed(messages(VOLTS, 0, OPENED + 25, feeder=feeder))
    assert [alarm["feeder"] for alarm in rig.alarms()] == ["f2"]
    write_log(rig.folder / "log.csv", [LOG[0] | {"feeder": "f2"}])
    rig.start(defaults='switching = "log.csv"')
    assert (rig.alarms(), switched(rig), switched(rig, "f2")) == ([], [("L2", "open")], [("L2", "open")])


def test_a_wrong_entry_is_named_and_refuses_its_message(rig, broker, capsys):
    (rig.folder / "lines.csv").write_text(LINES)
    rig.start(defaults='grid = "lines.csv"')
    for wrong, words in (
        (entry(0, "ajar"), "entry 2.*ajar"),
        (entry(OPENED, "closed"), "logged as open at that very time"),
        (entry(0, "open", time="soon"), "entry 2.*'soon' is not a time"),
        (entry(0, "open", time="1970-01-02T00:00Z"), "check the clock"),
        (entry(0, "open", time=float("nan")), "is not a time"),
        (entry(0, "open", "L\n2"), "plain text"),
        (entry(0, "open", test=True), "send them apart"),
        ({"line": "L2"}, "entry 2.*an entry is"),
        ([], "entry 2.*an entry is"),
    ):
        with pytest.raises(InputError, match=words):
            switch(rig, LOG[0], wrong)
    assert not rig.feeders.real
    assert "No readings have come from f1" in switch(rig, LOG[0])
    assert "no line 'L122', so it is taken as a mere name. Did you mean L12?" in switch(rig, entry(0, "open", "L122"))

    log = write_log(rig.folder / "log.csv", [entry(0, "ajar", "L9")])
    flags = ["--broker", broker.url, "--state", str(rig.folder / "other"), "--switching", log]
    assert main(["run", "--config", str(rig.folder / "agent.toml"), *flags]) == 2
    assert "log.csv, line 2: the state of L9 is 'ajar'" in capsys.readouterr().err
