"""The agent's state, driven without a broker: restarts, damage, bounds and test traffic."""

import json
import sqlite3
import threading
import time
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.agent import INTERVAL_S, LEARN, START_S, chain_volts, messages, replayed, send, write_model
from support.mosquitto import wait_for

from edge_agent import Detector, Event, InputError
from edge_agent._gateway.running.feeders import MAX_TEST_FEEDERS, TEST_IDLE_S
from edge_agent._gateway.storage.store import Store, unseal

CUT = LEARN + 10
VOLTS = chain_volts(LEARN + 80, dead=[(CUT, CUT + 30)])


def test_changed_settings_apply_only_to_what_comes_after(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, CUT + 20))
    before, alarms = rig.said("events"), rig.alarms()
    (rig.folder / "lines.csv").write_text(
        "line,from,to,r_ohm,x_ohm\nL0,source,m000,1,1\n" + "".join(f"L{n},m00{n - 1},m00{n},1,1\n" for n in range(1, 8))
    )
    # Replayed under these, the journal's incident would have been accepted long ago, without a word.
    rig.start(defaults="accept_after_hours = 1\ngrid = 'lines.csv'")
    assert (rig.state(), rig.said("events"), rig.alarms()) == ("incident", before, alarms)
    assert rig.notices() == ["reconfigured"]
    rig.start(defaults="accept_after_hours = 1\ngrid = 'lines.csv'")
    assert rig.notices() == ["reconfigured"]
    rig.feed(messages(VOLTS, CUT + 20, CUT + 25))
    assert ("accepted", "timeout") in [(event["event"], event.get("reason")) for event in rig.said("events")]
    assert rig.alarms() == []


def test_a_new_interval_keeps_the_baseline(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, LEARN + 5))
    rig.start(defaults="interval_s = 900")
    rig.feed(messages(VOLTS, LEARN - 5, CUT + 20))
    assert (rig.state(), rig.notices()) == ("incident", ["reconfigured"])


def test_a_new_model_takes_over_and_an_unchanged_one_does_not(rig):
    meters = tuple(f"m{index:03}" for index in range(8))
    write_model(rig.folder / "f1.model", meters, seed=1)
    rig.start(defaults="model = 'f1.model'")
    rig.feed(messages(VOLTS, 0, CUT + 20))
    for unchanged in ("model = 'f1.model'", ""):
        rig.start(defaults=unchanged)
        assert (rig.state(), rig.notices()) == ("incident", [])
    write_model(rig.folder / "f1.model", meters, seed=2)
    rig.start(defaults="model = 'f1.model'")
    assert (rig.alarms(), rig.notices()) == ([], ["reconfigured", "alarm_withdrawn"])


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE feeders SET framing = substr(framing, 1, 99) WHERE name = 'f1'",
        "UPDATE feeders SET detector = substr(detector, 1, 99) WHERE name = 'f1'",
        "UPDATE journal SET entries = CAST(replace(entries, 'm001', 'm002') AS BLOB) WHERE id = 1 << 32",
        "DELETE FROM journal WHERE id = 1 << 32",
    ],
)
def test_one_damaged_feeder_waits_for_the_operator_while_others_go_on(rig, damage):
    rig.start()
    for first in (0, 20):
        rig.feed([*messages(VOLTS, first, first + 20), *messages(VOLTS, first, first + 20, feeder="f2")])
    rig.tamper(damage)
    rig.start()
    rig.feed([*messages(VOLTS, 40), *messages(VOLTS, 40, feeder="f2")])
    assert "edge-agent relearn" in rig.feeders.damaged["f1"]
    assert (rig.notices(), list(rig.feeders.real), rig.state("f2")) == (["damaged"], ["f2"], "watching")
    rig.agent.command({"command": "relearn", "feeder": "f1"})
    rig.feed(messages(VOLTS, 0, 20))
    rig.start()
    assert (rig.feeders.damaged, rig.state()) == ({}, "learning")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: b"\xff" * 100 + data[100:],
        lambda data: data[:8192] + b"\xff" * 8192 + data[16384:],
        lambda data: None,
    ],
)
def test_a_damaged_database_is_never_taken_for_a_fresh_start(rig, damage):
    rig.start()
    rig.feed(messages(VOLTS))
    rig.close()
    data = damage(rig.database.read_bytes())
    rig.database.unlink() if data is None else rig.database.write_bytes(data)
    for _ in range(2):
        with pytest.raises(InputError, match=r"is damaged .* move it aside"):
            rig.start()
    assert rig.database.read_bytes() == (data or b"")


def test_state_of_a_newer_version_is_left_alone(rig):
    rig.start()
    rig.tamper("PRAGMA user_version = 4")
    with pytest.raises(InputError, match="written by a newer edge-agent"):
        rig.start()


def test_test_traffic_is_marked_and_touches_no_real_feeder(rig):
    rig.start("limits.feeders = 1")
    healthy = chain_volts(len(VOLTS))
    for real, test in zip(messages(healthy, 0, CUT + 20), messages(VOLTS, test=True), strict=False):
        rig.agent.router.take(test[0], test[1].encode(), False, time.monotonic())
        rig.agent.router.take(real[0], real[1].encode(), False, time.monotonic())
    rig.feed([])
    assert [event.get("test") for event in rig.said("events") if event["event"] == "outage"] == [True]
    assert (rig.state(), rig.alarms()) == ("watching", [])

    for run in range(20):
        rig.feed(messages(VOLTS, 0, 2, feeder=f"hil-{run}", test=True))
    rig.start("limits.feeders = 1")
    assert set(rig.feeders.tests) == {f"hil-{run}" for run in range(20 - MAX_TEST_FEEDERS, 20)}
    rig.feeders.retire_idle(time.monotonic() + TEST_IDLE_S + 1)
    rig.feed([])
    assert rig.store.feeders() == [(2, "f1", False)]


def test_limits_keep_room_for_listed_feeders(rig):
    rig.start("limits = {feeders = 2, meters = 5}\n[feeders.listed]")
    for feeder in ("a", "b", "listed"):
        rig.feed(messages(VOLTS, 0, 20, feeder=feeder))
    assert list(rig.feeders.real) == ["a", "listed"]
    assert rig.agent.router.rejected == {"too_many_feeders": 20}
    assert rig.feeders.real["a"].feeder.assembler.counts["too_many_meters"] == 3 * 20


def test_a_last_gasp_takes_down_all_phases_of_its_meter(rig):
    rig.start()
    names = [f"n{bus}.{phase}" for bus in range(3) for phase in "abc"]
    volts = chain_volts(CUT + 6, meters=9)
    for step, row in enumerate(volts.tolist()):
        time_s = START_S + step * INTERVAL_S
        alive = dict(zip(names[: 9 if step < CUT else 3], row, strict=False))
        stream = [("ami/f1", json.dumps({"time": time_s, "voltages": alive}))]
        if step == CUT - 1:  # its frame is complete by now
            stream += [(f"ami/f1/n{bus}", json.dumps({"time": time_s + 400, "last_gasp": True})) for bus in (1, 2)]
        rig.feed(stream)
    (alarm,) = rig.alarms()
    assert (alarm["kind"], sorted(alarm["meters"])) == ("dead", names[3:])


def test_a_clock_years_ahead_and_repeats_do_no_harm(rig):
    rig.start()
    ahead = ("ami/f2/m003", json.dumps({"time": "2031-01-01T00:00:00Z", "voltage": 230}))
    rig.feed(messages(VOLTS))
    for place, message in enumerate(messages(VOLTS, feeder="f2")):
        rig.agent.router.take(message[0], message[1].encode(), False, 0.0)
        if place % 50 == 20:
            rig.feed([ahead, message])
    rig.feed([])

    def gist(feeder):
        return [(event["event"], event["time"], event.get("meters")) for event in rig.said(f"{feeder}/events")]

    assert gist("f1") == gist("f2")
    counts = rig.feeders.real["f2"].counts
    assert (counts["ahead"], counts["late"] + counts["repeated"]) == (10, 80)


def test_relearning_finds_a_new_interval_and_keeps_the_counts(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, LEARN + 5))
    rig.agent.command({"command": "relearn", "feeder": "f1"})
    end_s = START_S + (LEARN + 4) * INTERVAL_S
    for minute, row in enumerate(VOLTS[:200].tolist(), 1):
        voltages = {f"m{index:03}": volts for index, volts in enumerate(row)}
        rig.feed([("ami/f1", json.dumps({"time": end_s + 60 * minute, "voltages": voltages}))])
    rig.start()
    feeder = rig.feeders.real["f1"].feeder
    assert (feeder.assembler.interval_s, feeder.status().time_s) == (60, end_s + 60 * 200)
    assert feeder.assembler.counts["accepted"] == 8 * (LEARN + 5 + 200)
    assert rig.notices() == ["command_done"]


def test_relearning_recovers_from_clocks_that_all_jumped_ahead_and_came_back(rig):
    rig.start(defaults="learn_days = 3")
    rig.feed([*messages(VOLTS, 0, 20), *messages(VOLTS, 20, 40, time_shift_s=3e8 // 900 * 900)])
    rig.wait(4)
    rig.feed(messages(VOLTS, 40, 60))
    assert rig.feeders.real["f1"].feeder.assembler.counts["late"] == 8 * 20
    rig.agent.command({"command": "relearn", "feeder": "f1"})
    rig.feed(messages(VOLTS, 60, CUT + 20))
    assert [alarm["kind"] for alarm in rig.alarms()] == ["dead"]
    rig.start(defaults="learn_days = 3")
    assert rig.state() == "incident"


def test_frames_that_the_detector_is_past_do_not_pass_for_a_live_feed(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, LEARN + 5))
    rig.start(defaults="interval_s = 900")
    rig.feed(messages(VOLTS, 0, 100))
    assert (rig.state(), rig.feeders.real["f1"].frames) == ("watching", 0)


def test_a_fault_in_the_detector_skips_one_frame_and_is_told(rig, monkeypatch):
    step = Detector.step
    monkeypatch.setattr(
        Detector, "step", lambda self, frame: 1 / 0 if frame.time_s == START_S + 50 * 900 else step(self, frame)
    )
    rig.start()
    rig.feed(messages(VOLTS, 0, CUT + 20))
    rig.start()
    assert (rig.notices(), rig.state()) == (["detector_failed"], "incident")


def test_a_stopped_feed_is_told_once_and_so_is_its_return(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, 20))
    runner, now_s = rig.feeders.real["f1"], time.monotonic()
    for waited_s in (2 * INTERVAL_S, 4 * INTERVAL_S, 5 * INTERVAL_S):
        runner.check_feed(now_s + waited_s)
        assert runner.no_data == (waited_s > 3 * INTERVAL_S)
    rig.feed(messages(VOLTS, 20, 21))
    runner.check_feed(time.monotonic())
    rig.feed([])
    assert rig.notices() == ["no_data", "data_back"]


def test_it_reconnects_once_when_the_last_feeder_falls_silent(rig, broker):
    rig.start(f"broker.url = '{broker.url}'")
    agent, now_s = rig.agent, time.monotonic()

    def connections_after(waited_s):
        agent._tick(now_s + waited_s)
        wait_for(lambda: agent.link.wait(0.01, agent.calls.wake_fd) or agent._receive() or agent.link.ready)
        return agent.link.connections

    for feeder, heard_s in (("f1", 0), ("f2", 2 * INTERVAL_S)):
        for topic, payload in messages(VOLTS, 0, 20, feeder=feeder):
            agent.router.take(topic, payload.encode(), False, now_s + heard_s)
    assert [connections_after(steps * INTERVAL_S) for steps in (2, 4, 6, 7, 99)] == [1, 1, 2, 2, 2]
    send(broker.client(), messages(VOLTS, 20, 21))
    wait_for(lambda: agent._receive() or agent.feeders.real["f1"].frames == 21)
    agent.commit(now_s)
    agent.link.abandon()
    assert rig.notices() == ["no_data", "no_data"]


def test_a_full_outbox_drops_alerts_last(rig):
    rig.start("limits.outbox_messages = 50")
    rig.feed(messages(VOLTS))
    alerts = [event for event in rig.said("events") if event["event"] in ("outage", "update", "restored")]
    for place in range(200):
        rig.agent.outbox.add_event(Event(event="meter_ok", id=str(place), feeder="f1", time_s=0, message=""))
        rig.feed([])
    rig.feed([])
    events = rig.said("events")
    assert events[: len(alerts)] == alerts
    assert events[-1]["id"] == "199"
    assert list(rig.store.read("SELECT count(*) FROM outbox")) == [(rig.agent.outbox.waiting,)]
    assert rig.agent.outbox.waiting <= 51
    assert "outbox_full" in rig.notices()


def test_the_disk_does_not_grow_with_time(broker, launch):
    agent, meters = launch(broker.url).connected(), broker.client()
    volts = np.tile(chain_volts(2000, meters=30), (4, 1))
    send(meters, messages(volts))
    agent.reached(len(volts) - 1)
    agent.kill()
    with closing(Store(agent.state)) as store:
        ((checkpoint,),) = store.read("SELECT length(framing) + length(detector) FROM feeders")
        ((journal,),) = store.read("SELECT total(length(entries)) FROM journal")
    assert journal <= max(checkpoint, 256 << 10) < volts.nbytes / 2


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_folder_of_a_released_format_opens_with_its_incidents_and_their_ids(rig, version):
    """A crash left it. One feeder's incident is in its checkpoint, and the other's only in its journal."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "detection" / "stored" / f"state-folder-{version}.zip") as archive:
        archive.extractall(rig.folder / "state")
    with closing(Store(rig.folder / "state")) as store:
        published = {json.loads(unseal(payload))["id"] for (payload,) in store.read("SELECT payload FROM alarms")}
    rig.start()
    assert len(published) == 2
    assert {event.id for runner in rig.feeders for event in runner.feeder.status().incidents} == published
    for feeder in ("saved", "journal"):
        rig.feed(messages(VOLTS[: CUT + 40], CUT + 4, feeder=feeder))
    assert {event["id"] for event in rig.said("events") if event["event"] == "restored"} == published
    assert sum(event["event"] == "outage" for event in rig.said("events")) == 2
    assert (rig.alarms(), rig.notices()) == ([], [])


def test_a_feeder_that_falls_silent_is_warned_of_while_it_lasts(rig):
    rig.start()
    rig.feed(messages(VOLTS, 0, LEARN + 5))
    rig.feeders.real["f1"].check_feed(time.monotonic() + 4 * INTERVAL_S)
    rig.feed([])
    assert [event["reason"] for event in rig.said("events") if event["event"] == "warning"] == ["silence"]


def test_a_locked_database_is_not_called_damaged(rig):
    rig.start()
    rig.close()
    with closing(sqlite3.connect(rig.database, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match=r"has locked .* Nothing is damaged"):
            rig.start()
    rig.start()


def test_a_detector_that_keeps_failing_is_a_problem(rig, monkeypatch):
    rig.start()
    rig.feed(messages(VOLTS, 0, 20))
    with monkeypatch.context() as patch:
        patch.setattr("edge_agent.Detector.step", lambda *_: 1 / 0)
        rig.feed(messages(VOLTS, 20, 25))
        assert "fails on every frame, with ZeroDivisionError" in rig.agent.problems()[-1]
    rig.feed(messages(VOLTS, 25, 26))
    assert "fails" not in str(rig.agent.problems())


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_first_learning_holds_up_no_other_feeder(rig, tmp_path, is_killed):
    large, may_learn = chain_volts(LEARN + 20, meters=310, dead=[(LEARN + 10, LEARN + 20)]), threading.Event()
    rig.start()
    rig.feed(messages(large, 0, LEARN - 5))
    rig.executor.submit(may_learn.wait, 120)
    rig.feed([*messages(large, LEARN - 5), *messages(VOLTS, feeder="small")])
    rig.wait(1)
    assert "outage" in [event["event"] for event in rig.said("small/events")]
    assert rig.state() == "learning"
    if is_killed:
        rig.start()
    may_learn.set()
    wait_for(lambda: rig.wait(1) or rig.state() == "incident")
    rig.start()
    assert rig.said("f1/events") == replayed(large, tmp_path)
