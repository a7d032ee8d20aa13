"""Readings with wrong dates neither blind a feeder nor make up an outage."""

import json
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support.agent import INTERVAL_S, LEARN, START_S, chain_volts, heard_events, messages, send, write_model
from support.mosquitto import wait_for

from edge_agent._gateway import health
from edge_agent._types.events import iso_time

HOUR_S, DAY_S, YEAR_S = 3600, 86400, 365 * 86400
WRONG, CUT, MENDED, END = LEARN + 10, LEARN + 30, LEARN + 45, LEARN + 60
VOLTS = chain_volts(END, dead=[(CUT, MENDED)])
NAMES = tuple(f"m{index:03}" for index in range(8))

live_or_recorded = pytest.mark.parametrize("is_live", [True, False], ids=["live", "recorded"])


def stamp(step):
    return iso_time(START_S + step * INTERVAL_S)


OUTAGE = [("outage", stamp(CUT)), ("restored", stamp(CUT))]


class Feed:
    """Plays frames one by one. If it is live, the wall clock keeps to their true times."""

    def __init__(self, rig, monkeypatch, is_live):
        self.rig, self.step = rig, 0
        if is_live:
            monkeypatch.setattr(time, "time", lambda: START_S + self.step * INTERVAL_S + 5)

    def rush(self, volts, last):
        first, self.step = self.step, last
        self.rig.feed(messages(volts, first, last))

    def play(self, volts, last, *, wrong=None, ahead_s=0, single=False, pause_s=3):
        """`wrong` are readings that come just before those of each frame, stamped `ahead_s` later."""
        for step in range(self.step, last):
            self.step = step
            for table, shift_s in ((wrong, ahead_s), (volts, 0)):
                if table is not None and np.isfinite(table[step]).any():
                    self.rig.feed(messages(table, step, step + 1, single=single, time_shift_s=shift_s))
            self.rig.wait(pause_s)
        self.step = last


@pytest.fixture
def feed(rig, monkeypatch, is_live):
    rig.start()
    return Feed(rig, monkeypatch, is_live)


def report(rig):
    return health.report(rig.agent)["feeders"]["f1"]


def story(events):
    return [(event["event"], event["onset"]) for event in events if event["event"] in ("outage", "restored")]


def only(volts, meters):
    return np.where(np.isin(np.arange(volts.shape[1]), meters), volts, np.nan)


@live_or_recorded
@pytest.mark.parametrize("single", [False, True], ids=["batch", "single"])
@pytest.mark.parametrize("ahead_s", [HOUR_S, 3 * DAY_S, YEAR_S])
def test_time_does_not_move_on_the_word_of_one_batch(rig, feed, ahead_s, single):
    """The batch is from before the cut. An hour later it would show the line as mended."""
    feed.rush(VOLTS, CUT - 1)
    feed.play(None, CUT, wrong=VOLTS, ahead_s=ahead_s, single=single, pause_s=70)
    assert (report(rig)["time"], report(rig)["waiting"], rig.notices()) == (stamp(CUT - 2), 8, ["ahead"])
    rig.start()
    assert report(rig)["waiting"] == 8
    for step in range(CUT, END):
        feed.play(VOLTS, step + 1, single=single)
        assert report(rig)["time"] == stamp(step)
    rig.start()
    assert story(rig.said("events")) == OUTAGE
    assert {name: count for name, count in report(rig)["readings"].items() if count} == {
        "accepted": 8 * (END - 1),
        "ahead": 8,
    }


@live_or_recorded
@pytest.mark.parametrize("step", [0, 1, 5, 8])
def test_a_wrong_batch_among_the_first_does_no_harm(rig, feed, step):
    feed.play(VOLTS, step)
    feed.play(None, step + 1, wrong=VOLTS, ahead_s=YEAR_S)
    feed.play(VOLTS, 20)
    feed.rush(VOLTS, END)
    assert story(rig.said("events")) == OUTAGE


@live_or_recorded
@pytest.mark.parametrize("gap", [5, 400])
def test_the_end_of_a_real_gap_is_believed_at_once_if_live_and_else_with_the_next_frame(rig, feed, is_live, gap):
    volts = chain_volts(WRONG + gap + 2)
    feed.rush(volts, WRONG)
    feed.step += gap
    feed.play(volts, len(volts) - 1, pause_s=4)
    assert report(rig)["time"] == stamp(len(volts) - 2 if is_live else WRONG - 1)
    rig.start()
    feed.play(volts, len(volts))
    assert (report(rig)["time"], report(rig)["readings"]["accepted"]) == (stamp(len(volts) - 1), 8 * (WRONG + 2))
    assert rig.notices() == (["gap"] if is_live else ["ahead", "gap"])


def test_a_batch_that_only_overtook_the_others_is_used_in_its_turn(rig):
    rig.start()
    for first, last in ((0, WRONG), (CUT, CUT + 1), (WRONG, CUT), (CUT + 1, END)):
        rig.feed(messages(VOLTS, first, last))
    rig.wait(3)
    assert (story(rig.said("events")), report(rig)["readings"]["accepted"], rig.notices()) == (OUTAGE, VOLTS.size, [])


@live_or_recorded
@pytest.mark.parametrize("defaults", ["", "late_hours = 0"])
@pytest.mark.parametrize("ahead_s", [3 * DAY_S, YEAR_S])
def test_a_feeder_comes_back_with_clocks_that_were_all_ahead(rig, feed, ahead_s, defaults):
    rig.start(defaults=defaults)
    feed.rush(VOLTS, WRONG)
    feed.play(None, CUT - 1, wrong=VOLTS, ahead_s=ahead_s)
    assert report(rig)["time"] == iso_time(START_S + (CUT - 2) * INTERVAL_S + ahead_s)
    feed.play(VOLTS, CUT + 1)
    rig.start(defaults=defaults)
    feed.play(VOLTS, CUT + 6)
    assert (report(rig)["time"], rig.state(), rig.notices().count("time_set_back")) == (stamp(CUT + 5), "incident", 1)
    rig.start(defaults=defaults)
    feed.play(VOLTS, END)
    assert (story(rig.said("events")), rig.alarms()) == (OUTAGE, [])
    assert [problem for problem in rig.agent.problems() if "broker" not in problem] == []


@pytest.mark.parametrize("is_live", [True])
@pytest.mark.parametrize("ahead_s", [2 * HOUR_S, 30 * HOUR_S])
def test_clocks_that_were_all_ahead_by_less_than_readings_may_be_late(rig, feed, ahead_s):
    feed.rush(VOLTS, WRONG)
    feed.play(None, WRONG + 4, wrong=VOLTS, ahead_s=ahead_s)
    feed.play(VOLTS, CUT + 4, pause_s=15)
    assert ([alarm["onset"] for alarm in rig.alarms()], report(rig)["time"]) == ([stamp(CUT)], stamp(CUT + 3))


@live_or_recorded
def test_an_outage_that_was_told_under_a_wrong_date_is_followed_to_its_end(rig, feed):
    feed.rush(VOLTS, WRONG)
    feed.play(None, CUT + 5, wrong=VOLTS, ahead_s=YEAR_S)
    (alarm,) = rig.alarms()
    feed.play(VOLTS, CUT + 10)
    assert [each["id"] for each in rig.alarms()] == [alarm["id"]]
    feed.play(VOLTS, END)
    assert ([name for name, _ in story(rig.said("events"))], rig.alarms()) == (["outage", "restored"], [])


@pytest.mark.parametrize("is_live", [True])
def test_with_no_checkpoint_from_before_the_wrong_dates_it_starts_from_its_model_and_keeps_its_alarm(rig, feed):
    write_model(rig.folder / "f1.model", NAMES)
    rig.start(defaults="model = 'f1.model'")
    feed.rush(VOLTS, WRONG)
    feed.play(None, CUT + 5, wrong=VOLTS, ahead_s=YEAR_S)
    (alarm,) = rig.alarms()
    rig.start(defaults="model = 'f1.model'\nlate_hours = 24")  # no rewind goes back beyond a change of settings
    feed.play(VOLTS, CUT + 14)
    assert (report(rig)["time"], [each["id"] for each in rig.alarms()]) == (stamp(CUT + 13), [alarm["id"]])
    assert "starts like a new feeder" in str(rig.said("notices"))
    feed.play(VOLTS, END)
    assert ([name for name, _ in story(rig.said("events"))], rig.alarms()) == (["outage", "restored"], [])


def test_a_state_that_the_last_release_left_stuck_recovers_with_the_readings_that_it_dropped(rig):
    """It was stopped in order at CUT + 5, and had taken every reading since WRONG for late."""
    with zipfile.ZipFile(Path(__file__).parent / "stored" / "a-year-ahead-2.zip") as archive:
        archive.extractall(rig.folder / "state")
    rig.start()
    assert report(rig)["time"] == iso_time(START_S + WRONG * INTERVAL_S + YEAR_S)
    rig.feed(messages(VOLTS, CUT + 5, CUT + 8))
    rig.wait(1)
    assert [alarm["onset"] for alarm in rig.alarms()] == [stamp(CUT)]


def test_a_recording_that_is_sent_again_sets_no_time_back(rig):
    rig.start()
    rig.feed(messages(VOLTS))
    events = rig.said("events")
    for first in range(0, END, 20):
        rig.feed(messages(VOLTS, first, first + 20))
        rig.wait(3)
        assert report(rig)["time"] == stamp(END - 1)
    assert (rig.said("events"), rig.notices()) == (events, [])


@pytest.mark.parametrize("is_live", [True])
def test_a_backlog_from_a_long_gap_does_not_set_a_live_feeder_back(rig, feed):
    volts = chain_volts(WRONG + 400)
    feed.rush(volts, WRONG)
    feed.step = len(volts) - 3
    feed.play(volts, len(volts))
    rig.feed(messages(volts, WRONG, WRONG + 10))
    rig.wait(3)
    assert (report(rig)["time"], rig.notices()) == (stamp(len(volts) - 1), ["gap"])


@live_or_recorded
@pytest.mark.parametrize("ahead_s", [DAY_S, 7 * DAY_S])
def test_one_meter_with_a_wrong_date_is_left_out_until_it_is_put_right(rig, feed, ahead_s):
    """Its readings from an outage would make another, a day later."""
    volts, last = chain_volts(END + 110, dead=[(CUT, MENDED)]), END + 100
    feed.rush(volts, WRONG)
    for until in (CUT + 3, last):
        feed.play(only(volts, range(7)), until, wrong=only(volts, 7), ahead_s=ahead_s, single=True)
        rig.start()
    assert (story(rig.said("events")), report(rig)["readings"]["ahead"]) == (OUTAGE, last - WRONG)
    (notice,) = rig.said("notices")
    assert f"meter m007 came stamped {ahead_s // DAY_S} d ahead" in notice["message"]
    feed.play(volts, len(volts), single=True)
    assert (report(rig)["readings"]["ahead"], report(rig)["meters_in_trouble"]) == (last - WRONG, [])


@live_or_recorded
def test_a_meter_with_a_wrong_date_does_not_take_over_while_the_others_are_silent(rig, feed):
    feed.rush(VOLTS, WRONG)
    feed.play(only(VOLTS, range(7)), WRONG + 6, wrong=only(VOLTS, 7), ahead_s=DAY_S)
    feed.play(None, CUT, wrong=only(VOLTS, 7), ahead_s=DAY_S)
    assert report(rig)["time"] <= stamp(WRONG + 5)


@pytest.mark.parametrize("is_live", [True])
def test_the_wall_clock_outvotes_most_meters(rig, feed):
    feed.rush(VOLTS, WRONG)
    feed.play(only(VOLTS, range(5, 8)), WRONG + 12, wrong=only(VOLTS, range(5)), ahead_s=DAY_S, single=True)
    assert stamp(WRONG + 5) <= report(rig)["time"] <= stamp(WRONG + 11)
    assert report(rig)["readings"]["ahead"] == 5 * 12


@live_or_recorded
def test_a_clock_that_has_missed_summer_time_is_left_to_the_detector(rig, feed):
    feed.rush(VOLTS, WRONG)
    feed.play(only(VOLTS, range(1, 8)), CUT, wrong=only(VOLTS, 0), ahead_s=HOUR_S, single=True)
    assert (report(rig)["readings"]["ahead"], report(rig)["readings"]["late"]) == (0, 0)


@pytest.mark.parametrize(("is_live", "pause_s", "silent"), [(True, 70, 20), (True, 70, 300), (False, 0, 20)])
def test_one_meter_that_outlasts_its_collector_is_heard(rig, feed, pause_s, silent):
    back, volts = WRONG + silent, chain_volts(WRONG + silent + 70)
    volts[back + 20 : back + 30, 7] = 0
    feed.rush(volts, WRONG)
    feed.step = back
    feed.play(only(volts, 7), back + 50, pause_s=pause_s)
    if pause_s:
        assert story(rig.said("events"))[0] == ("outage", stamp(back + 20))
    feed.play(volts, len(volts), pause_s=3)
    assert story(rig.said("events"))[0] == ("outage", stamp(back + 20))
    assert (report(rig)["readings"]["ahead"], report(rig)["time"]) == (0, stamp(len(volts) - 1))


def test_wrong_dates_in_a_fast_replay_through_a_real_broker_with_a_kill(broker, launch):
    listener, meters = broker.client("edge-agent/gw/f1/events", "edge-agent/gw/notices"), broker.client()
    agent = launch(broker.url).connected()
    stream = list(messages(VOLTS))
    for step, ahead_s in ((CUT - 1, HOUR_S), (WRONG, YEAR_S), (LEARN, 3 * DAY_S)):
        stream.insert(step, next(messages(VOLTS, step, time_shift_s=ahead_s)))
    send(meters, stream[: WRONG + 2])
    wait_for(lambda: "ahead" in json.dumps(listener.payloads("+/+/notices")))
    agent.kill()
    send(meters, stream[WRONG + 2 :])
    agent.start()
    assert agent.reached(END - 1)["feeders"]["f1"]["time"] == stamp(END - 1)
    wait_for(lambda: story(heard_events(listener)) == OUTAGE)
