"""A state that has gone back in time says so, and clears no alarm without evidence."""

import json
import shutil

import pytest
from support.agent import LEARN, chain_volts, heard_events, messages, retained, send
from support.mosquitto import wait_for

from edge_agent._gateway.mqtt import topics

ALARMS = "edge-agent/gw/+/alarms/+"
CUT, MENDED, END = LEARN + 10, LEARN + 60, LEARN + 80
VOLTS = chain_volts(END, dead=[(CUT, MENDED)])
DAMAGES = {
    "missing": lambda log: log.unlink(),
    "empty": lambda log: log.write_bytes(b""),
    "cut": lambda log: log.write_bytes(log.read_bytes()[:-5000]),
    "header": lambda log: log.write_bytes(bytes(32) + log.read_bytes()[32:]),
    "middle": lambda log: log.write_bytes((data := log.read_bytes())[:6000] + b"\x55" * 99 + data[6099:]),
}


def crash(rig):
    """Leaves the folder as a kill would: closing it would empty SQLite's log."""
    state, copy = rig.folder / "state", rig.folder / "copy"
    shutil.copytree(state, copy)
    rig.close()
    shutil.rmtree(state)
    copy.rename(state)


def show(rig, alarm, **changes):
    """As the broker would, at a subscription."""
    topic = topics.alarm(alarm["feeder"], alarm["id"])
    rig.feeders.judge_alarm(topic, json.dumps(alarm | changes).encode(), rig.now_s, is_fresh=False)
    rig.feed([])


def restored_from_backup(rig, last, volts=VOLTS):
    """Returns the alarm that was raised after a backup of the frames up to `last`."""
    rig.start()
    rig.feed(messages(volts, 0, last))
    rig.close()
    shutil.copytree(rig.folder / "state", rig.folder / "backup")
    rig.start()
    rig.feed(messages(volts, last, CUT + 20))
    (alarm,) = rig.alarms()
    rig.close()
    shutil.rmtree(rig.folder / "state")
    (rig.folder / "backup").rename(rig.folder / "state")
    rig.start()
    return alarm


def told(rig):
    return [(event["event"], event["id"]) for event in rig.said("events") if event["event"] in ("outage", "restored")]


@pytest.mark.parametrize("damage", [None, *DAMAGES])
def test_a_lost_log_is_told_once_and_costs_no_alarm(rig, damage):
    rig.start()
    rig.feed(messages(VOLTS, 0, CUT + 20))
    alarms = rig.alarms()
    for step in range(CUT + 20, CUT + 25):
        rig.feed(messages(VOLTS, step, step + 1))
    crash(rig)
    if damage:
        DAMAGES[damage](rig.folder / "state" / "state.db-wal")
    rig.start()
    assert ("has gone back in time" in str(rig.agent.problems())) == bool(damage)
    assert (len(alarms), rig.alarms(), rig.state()) == (1, alarms, "incident")
    crash(rig)
    rig.start()
    assert rig.notices() == ["state_lost"] * bool(damage)


@pytest.mark.parametrize("last", [0, 50, LEARN + 5], ids=["unknown", "learning", "watching"])
def test_an_alarm_that_a_backup_lacks_stays_until_supply_is_back(rig, last):
    alarm = restored_from_backup(rig, last)
    show(rig, alarm)
    assert "from a state that was lost" in str(rig.agent.problems())
    rig.start()
    rig.feed(messages(VOLTS, CUT + 20, MENDED))
    rig.wait(4)
    assert ([each["id"] for each in rig.alarms()], rig.state()) == ([alarm["id"]], "incident")
    rig.feed(messages(VOLTS, MENDED))
    assert (told(rig), rig.alarms()) == ([("restored", alarm["id"])], [])
    assert "lost" not in str(rig.agent.problems())
    rig.start()
    show(rig, alarm)
    assert (rig.alarms(), rig.notices().count("alarm_inherited")) == ([], 1)


def test_what_a_feeder_that_learns_cannot_judge_is_left_to_the_operator(rig):
    alarm = restored_from_backup(rig, 0) | {"kind": "mesh", "meters": []}
    show(rig, alarm)
    rig.feed(messages(chain_volts(END + 100), CUT + 20))
    assert rig.alarms() == [alarm]
    rig.agent.command({"command": "accept", "feeder": "f1"})
    assert rig.alarms() == []


def test_an_outage_that_was_found_again_before_the_broker_showed_its_alarm_has_one_alarm(rig):
    alarm = restored_from_backup(rig, LEARN + 5)
    rig.feed(messages(VOLTS, CUT + 20, CUT + 30))
    rig.wait(4)
    (again,) = rig.alarms()
    show(rig, alarm)
    assert rig.alarms() == [again] != [alarm]


@pytest.mark.parametrize(
    "changes",
    [{"time": "2024-10-28T00:00:00Z"}, {"kind": []}, {"meters": [1]}, {"feeder": "f2"}, {"posterior": float("nan")}],
)
def test_an_alarm_from_a_time_that_the_state_has_seen_or_of_no_agent_is_cleared(rig, changes):
    alarm = restored_from_backup(rig, LEARN + 5)
    show(rig, alarm, **changes)
    assert (rig.alarms(), rig.state()) == ([], "watching")
    assert list(rig.store.read("SELECT topic FROM outbox WHERE retain")) == [(topics.alarm("f1", alarm["id"]),)]


def test_a_restored_backup_keeps_the_brokers_alarm_and_a_new_folder_withdraws_it(broker, launch, tmp_path):
    listener, meters = broker.client("edge-agent/gw/f1/events", ALARMS), broker.client()
    agent = launch(broker.url).connected()
    send(meters, messages(VOLTS, 0, LEARN + 5))
    agent.reached(LEARN + 4)
    agent.stop()
    shutil.copytree(agent.state, tmp_path / "backup")
    agent.start()
    send(meters, messages(VOLTS, LEARN + 5, CUT + 20))
    agent.reached(CUT + 19)
    agent.kill()
    (alarm,) = retained(broker, ALARMS).values()
    shutil.rmtree(agent.state)
    (tmp_path / "backup").rename(agent.state)
    agent.start()
    agent.wait(lambda status: status["feeders"]["f1"]["state"] == "incident")
    assert "lost" in agent.get("")
    send(meters, messages(VOLTS, CUT + 20, MENDED))
    assert agent.reached(MENDED - 1)["problems"] == []
    assert {each and each["id"] for each in listener.payloads(ALARMS)} == {alarm["id"]}
    assert [event["event"] for event in heard_events(listener)].count("outage") == 1

    agent.stop()
    shutil.rmtree(agent.state)
    agent.start()
    wait_for(lambda: retained(broker, ALARMS) == {} and "may not have been repaired" in agent.log)
