"""Power reaches the frames that it belongs to, however it comes, and never costs a voltage."""

import json

import numpy as np
import pytest
from support.agent import INTERVAL_S, LEARN, START_S, chain_volts, messages, replayed, write_table

from edge_agent import Detector
from edge_agent._gateway import health
from edge_agent._readings.ordering import power_backlog
from edge_agent._types.events import iso_time

END = LEARN + 40
VOLTS = chain_volts(END)
KW = np.random.default_rng(1).normal(1, 2, VOLTS.shape).round(3)
KW[np.random.default_rng(2).random(KW.shape) < 0.05] = KW[:, 2] = KW[30] = np.nan
NONE = np.full(VOLTS.shape, np.nan)


@pytest.fixture
def seen(monkeypatch):
    """The last frame of each step that a detector was given, and those of previews under negative steps."""
    frames, step, preview = {}, Detector.step, Detector.preview

    def number(frame):
        return round((frame.time_s - START_S) / INTERVAL_S)

    def stepping(self, frame):
        events = step(self, frame)  # first, since the daemon would swallow its failure
        frames[number(frame)] = frame
        return events

    def previewing(self, ahead, *more, **options):
        frames.update((-number(frame), frame) for frame in ahead)
        return preview(self, ahead, *more, **options)

    monkeypatch.setattr(Detector, "step", stepping)
    monkeypatch.setattr(Detector, "preview", previewing)
    return frames


def assert_frames(seen, kw, first=0, last=END):
    for step in range(first, last):
        np.testing.assert_array_equal(seen[step].volts, VOLTS[step])
        if np.isnan(kw[step]).all():
            assert seen[step].powers_kw is None
        else:
            np.testing.assert_array_equal(seen[step].powers_kw, kw[step], f"step {step}")


def counts(rig):
    return {name: count for name, count in health.report(rig.agent)["feeders"]["f1"]["powers"].items() if count}


@pytest.mark.parametrize("single", [False, True])
def test_through_repeats_kills_and_checkpoints(rig, seen, single):
    stream = list(messages(VOLTS, kw=KW, single=single))
    rig.start()
    for part, cut in enumerate(np.array_split(np.arange(len(stream)), 7)):
        rig.feed(stream[max(cut[0] - 3, 0) : cut[-1] + 1])
        if part % 2:
            rig.feeders.real["f1"].checkpoint()
            rig.feed([])
        rig.start()
    assert_frames(seen, KW)
    assert all(frame.powers_kvar is None for frame in seen.values())


def test_logs_that_come_late_keep_their_power_through_previews_and_rewinds(rig, seen):
    is_slow = np.arange(8) >= 6
    prompt, slow = (
        {"volts": np.where(mask, VOLTS, np.nan), "kw": np.where(mask, KW, np.nan)} for mask in (~is_slow, is_slow)
    )
    rig.start()
    rig.feed(messages(VOLTS, 0, LEARN + 5, kw=KW))
    for first, last in ((LEARN + 5, LEARN + 20), (LEARN + 20, LEARN + 30), (LEARN + 30, END)):
        rig.feed(messages(first=first, last=last, **prompt))
        rig.wait(6)
        rig.feeders.real["f1"].checkpoint()
        rig.feed([])
        rig.start()
        rig.feed(reversed(list(messages(first=first, last=last, single=True, **slow))))
        rig.wait(6)
    assert_frames(seen, KW)
    previews = {-step: frame for step, frame in seen.items() if step < 0}
    assert previews
    for step, frame in previews.items():
        np.testing.assert_array_equal(frame.powers_kw, prompt["kw"][step])
    assert counts(rig) == {"used": np.isfinite(KW).sum()}


def test_power_of_its_own_is_used_if_it_comes_first_and_holds_nothing_up_if_not(rig, seen):
    rig.start()
    for step in range(40):
        pair = [*messages(NONE, step, step + 1, kw=KW, single=True)], [*messages(VOLTS, step, step + 1)]
        rig.feed(pair[step >= 20])
        assert step < 20 or step in seen
        rig.feed(pair[step < 20])
    assert_frames(seen, KW, 0, 20)
    assert_frames(seen, NONE, 20, 40)
    assert counts(rig) == {"used": np.isfinite(KW[:20]).sum(), "late": np.isfinite(KW[20:39]).sum()}


def test_readings_of_one_interval_are_averaged_and_a_total_is_shared_among_phases(rig, seen):
    def message(meter, step, after_s, **values):
        return f"ami/f1/{meter}", json.dumps({"time": iso_time(START_S + step * INTERVAL_S + after_s)} | values)

    rig.start()
    for step in range(20):
        rig.feed([message("M0", step, at_s, power_kw=kw) for at_s, kw in ((-300, 1), (-300, 1), (-100, 2), (449, 6))])
        rig.feed([message("m1", step, 0, power_kw=3, power_kvar=-1), message("other", step, 0, power_kw=9)])
        rig.feed([message("m0", step, 0, voltage=230), message("m1", step, 0, voltage=[230, 231])])
    assert seen[15].meters == ("m0", "m1.a", "m1.b")
    np.testing.assert_array_equal([seen[15].powers_kw, seen[15].powers_kvar], [[3, 1.5, 1.5], [np.nan, -0.5, -0.5]])


def test_power_for_which_no_frame_comes_is_bounded(rig, seen, monkeypatch):
    monkeypatch.setattr(power_backlog, "MOST_MINUTES", 50)
    rig.start()
    rig.feed(messages(NONE, 0, 200, kw=KW, time_shift_s=365 * 86400))
    rig.feed(messages(VOLTS, 0, 60, kw=KW))
    assert_frames(seen, KW, 0, 60)
    assert counts(rig)["no_room"] >= np.isfinite(KW[:150]).sum()


def test_the_frames_and_events_are_those_of_replay(rig, seen, tmp_path):
    volts = chain_volts(END, dead=[(LEARN + 10, LEARN + 25)])
    kw = np.random.default_rng(0).gamma(4, 0.25, volts.shape).round(3)  # the loads that made those voltages
    kw[np.isnan(KW)] = np.nan
    expected = replayed(volts, tmp_path, "--power", write_table(tmp_path / "power_kw.csv", kw))
    of_replay = [seen.pop(step).powers_kw for step in range(END)]
    rig.start()
    rig.feed(messages(volts, 0, LEARN + 15, kw=kw, single=True))
    rig.start()
    rig.feed(messages(volts, LEARN + 15, kw=kw))
    np.testing.assert_equal([seen[step].powers_kw for step in range(END)], of_replay)
    assert rig.said("events") == expected
    assert "outage" in [event["event"] for event in expected]


def test_export_on_a_topic_of_its_own_is_subtracted(rig, seen):
    presets = ("smartmeter-datacollector" + ending for ending in ("", "-import", "-export"))
    rig.start("".join(f'[[sources]]\npreset = "{preset}"\nfeeder = "f1"\n' for preset in presets))
    values = {"ACTIVE_POWER_P_L1": 200, "ACTIVE_POWER_N_L1": 700, "VOLTAGE_L1": 230}
    rig.feed(
        (f"smartmeter/{meter}/{word}", json.dumps({"timestamp": START_S + step * INTERVAL_S, "value": value}))
        for step in range(12)
        for meter in "xy"
        for word, value in values.items()
    )
    assert seen[10].powers_kw.tolist() == pytest.approx([-0.5, -0.5])
