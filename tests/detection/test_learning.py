"""Learning, relearning, and what is saved."""

import gc
import io
import json
import weakref
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from support.agent import chain_volts
from support.streams import LEARN_STEPS, frames_of, happening, only, play, stream, watch, with_and_without_lines

from edge_agent import Detector, Frame, InputError, Model, Settings, fit
from edge_agent._detection.normal.history import ROWS
from edge_agent._sim.scenario import Random

MESH = happening("mesh", 28, 30, "L3")
STORED = Path(__file__).parent / "stored"


def test_it_says_how_far_learning_is():
    frames, detector = frames_of(stream("MESHED")), Detector(settings=Settings(learn_days=4))
    events = play(detector, frames[:192])
    assert detector.status().state == "learning"
    assert detector.status().progress == pytest.approx(0.5, abs=0.01)
    events += play(detector, frames[192:385])
    assert [event.progress for event in events] == [0, 0.25, 0.5, 0.75, None]
    assert (events[-1].event, events[-1].time_s, detector.status().state) == ("armed", frames[384].time_s, "watching")


def test_it_goes_on_learning_until_there_is_enough():
    frames = frames_of(stream("MESHED"))[:60]
    (armed,) = only(play(Detector(learn_until_s=frames[3].time_s), frames), "armed")
    assert armed.time_s == frames[48].time_s


def test_relearning_closes_incidents_and_starts_again():
    sim = stream("MESHED", happening("mesh", 10, None, "L3"), days=14.5)
    frames, detector = frames_of(sim), Detector(learn_until_s=sim.learn_until_s, settings=Settings(learn_days=3))
    play(detector, frames[: LEARN_STEPS + 20])
    assert [event.event for event in detector.relearn()] == ["accepted"]
    assert [event.event for event in play(detector, frames[LEARN_STEPS + 20 :])] == [*["learning"] * 4, "armed"]


def test_a_model_arms_it_from_the_first_frame():
    sim = stream("MESHED", MESH)
    frames = frames_of(sim)
    model = Model.from_bytes(fit(frames[:LEARN_STEPS]).to_bytes())
    assert (model.meters, model.interval_s, model.end_s) == (tuple(sorted(sim.meters)), 900, sim.learn_until_s - 900)
    armed, outage = play(Detector(model=model), frames[LEARN_STEPS + 28 : LEARN_STEPS + 29])
    assert (armed.event, outage.event) == ("armed", "outage")
    assert sim.outages[0].branches[0].named_by(outage.candidates[0].between)


def test_new_loads_and_meters_since_the_model_was_made_are_no_outage():
    frames = frames_of(stream("MESHED", days=30, random=Random(charger_every_days=6, disturbances_per_week=6)))
    model = fit(frames[:LEARN_STEPS])
    for start in range(20 * 96, 29 * 96, 50):
        assert not only(play(Detector(model=model), frames[start : start + 16]), "outage")


def test_an_old_model_finds_an_outage_in_the_first_frame_and_shows_only_frames_that_it_has_had():
    frames, start = frames_of(stream("MESHED", MESH)), LEARN_STEPS + 28
    detector = Detector(model=fit(frames[: LEARN_STEPS - 4 * 96]))
    (outage,) = only(play(detector, frames[start : start + 4]), "outage")
    (incident,) = detector.view().incidents
    assert outage.onset_s == incident.signature[0][0] == frames[start].time_s


@with_and_without_lines
def test_saving_at_any_frame_and_relearning_in_the_background_change_nothing(with_lines):
    sim = stream("MESHED", days=16, random=Random(outages=6, disturbances_per_week=12))
    expected, grid = watch(sim, with_lines=with_lines), sim.lines if with_lines else ()
    assert len(only(expected, "restored")) >= 3
    stops = set(np.random.default_rng(0).integers(len(sim.times_s), size=120).tolist())
    with ThreadPoolExecutor(1) as executor:
        detector, events = Detector(learn_until_s=sim.learn_until_s, grid=grid, executor=executor), []
        for step, frame in enumerate(frames_of(sim)):
            events += detector.step(frame)
            if step in stops:
                detector = Detector.from_bytes(detector.to_bytes(), grid=grid, executor=executor)
    assert [event for event in events if event.event != "learning"] == expected
    assert len(detector.view().incidents) == len(only(expected, "outage"))


def test_a_line_list_can_be_added_in_the_middle_of_an_incident():
    sim = stream("MESHED", MESH)
    frames, detector = frames_of(sim), Detector(learn_until_s=sim.learn_until_s)
    play(detector, frames[: LEARN_STEPS + 31])
    events = play(Detector.from_bytes(detector.to_bytes(), grid=sim.lines), frames[LEARN_STEPS + 31 :])
    assert [(event.event, event.candidates[0].line) for event in events] == [("update", "L3"), ("restored", "L3")]


def test_state_stops_growing_and_fast_data_spans_days():
    rng, detector, sizes = np.random.default_rng(0), Detector(settings=Settings(learn_days=0.2)), []
    for step, volts in enumerate(230 + rng.normal(size=(40_000, 1)) + rng.normal(0, 0.05, (40_000, 4))):
        assert not only(detector.step(Frame(60.0 * step, tuple("abcd"), volts)), "outage")
        if step in (29_999, 39_999):
            sizes.append(len(detector.to_bytes()))
    history = detector._state.normal.learning.history
    assert history.rows == ROWS
    assert 10 <= ROWS * history.stride / 1440 <= 20
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (Frame(900.0, ("a", "b"), np.ones(2)), "after the last one"),
        (Frame(np.nan, ("a", "b"), np.ones(2)), "after the last one"),
        (Frame(1.7e12, ("a", "b"), np.ones(2)), "in seconds since 1970"),
        (Frame(1800.0, ("a", "b"), np.ones(3)), "2 meters needs as many"),
        (Frame(1800.0, ("a", "a"), np.ones(2)), "meter a twice"),
        (Frame(1800.0, (), np.ones(0)), "at least one meter"),
    ],
)
def test_a_bad_frame_is_refused_and_leaves_no_trace(frame, message):
    detector = Detector()
    detector.step(Frame(900.0, ("a", "b"), np.ones(2)))
    before = detector.to_bytes()
    with pytest.raises(InputError, match=message):
        detector.step(frame)
    assert detector.to_bytes() == before


@pytest.mark.parametrize("meters", [2, 3, 5])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_degenerate_feeders_and_absurd_values_give_only_valid_events(meters, noise):
    rng, names, detector = np.random.default_rng(meters), tuple("abcde"[:meters]), Detector(learn_until_s=90_000)
    volts = 230 + rng.normal(0, noise, (700, meters))
    odd = rng.choice([np.nan, np.inf, -np.inf, -1, 0, 1e-300, 1e300, 150, 233], volts.shape)
    volts[100:] = np.where(
        rng.random((600, meters)) < np.repeat(rng.random(30) ** 2, 20)[:, None], odd[100:], volts[100:]
    )
    events = play(detector, (Frame(900.0 * step, names, row) for step, row in enumerate(volts)))
    assert only(events, "armed")
    assert all(json.loads(event.to_json())["message"] for event in events)
    assert 0 <= detector.view().status.posterior <= 1


def test_too_little_history_is_no_model():
    frames = frames_of(stream("MESHED"))
    with pytest.raises(InputError, match=r"at least 48 frames.*found 20"):
        fit(frames[:20])
    with pytest.raises(InputError, match="two meters"):
        fit(Frame(frame.time_s, frame.meters[:1], frame.volts[:1]) for frame in frames)


def test_damaged_foreign_and_newer_files_are_told_apart():
    data = fit(frames_of(stream("MESHED"))[:100]).to_bytes()
    for damaged in (data[: len(data) // 2], data[:5000] + b"?" + data[5001:], b"", b"time,a,b\n"):
        with pytest.raises(InputError, match="not an edge-agent model, or it is damaged"):
            Model.from_bytes(damaged)
    with pytest.raises(InputError, match="it is an edge-agent model"):
        Detector.from_bytes(data)
    newer = io.BytesIO()
    with zipfile.ZipFile(newer, "w") as archive:
        archive.writestr("contents.json", json.dumps({"format": "edge-agent model", "version": 3}))
    with pytest.raises(InputError, match=r"version 3.*newer edge-agent"):
        Model.from_bytes(newer.getvalue())


class TestReleasedFormats:
    """Each file was written when its format version was the newest. They are never to be written again."""

    @pytest.fixture
    def frames(self):
        """The eight-bus feeder with line L3-4 out in the first 12 frames."""
        rows = np.loadtxt(STORED / "readings.csv", delimiter=",", skiprows=1)
        return [Frame(row[0], tuple(f"b{bus}" for bus in range(2, 9)), row[1:]) for row in rows]

    def test_a_model(self, frames):
        events = play(Detector(model=Model.from_bytes((STORED / "model-1.zip").read_bytes())), frames)
        outage, _ = only(events, "outage", "restored")
        assert set(outage.candidates[0].between) == {"b3", "b4"}

    def test_a_detector_with_an_open_incident_a_past_one_and_a_silent_meter(self, frames):
        detector = Detector.from_bytes((STORED / "detector-1.zip").read_bytes())
        past, current = detector.view().incidents
        assert (past.closed.event, current.closed, detector.status().troubles[0].reason) == ("restored", None, "silent")
        assert [event.id for event in only(play(detector, frames), "outage", "restored")] == [current.opened.id]

    @pytest.mark.parametrize(("version", "incident"), [(2, "20240405T200000-fa8da2"), (3, "20240405T203000-da565d")])
    def test_a_detector_in_the_middle_of_an_incident(self, frames, version, incident):
        detector = Detector.from_bytes((STORED / f"detector-{version}.zip").read_bytes())
        (restored,) = only(play(detector, frames[6:]), "outage", "restored")
        assert (restored.id, set(restored.candidates[0].between)) == (incident, {"b3", "b4"})


def test_a_baseline_that_raises_no_suspicion_is_relearned_less_often():
    volts, names = chain_volts(120 * 96), tuple("abcdefgh")
    volts[100 * 96 : 100 * 96 + 3, 4:] -= 3
    detector, learned_days = Detector(), set()
    for step, row in enumerate(volts):
        detector.step(Frame(900.0 * step, names, row))
        learned_days.add(round(detector._state.normal.learning.learned_s / 86400))
    waits_days = np.diff(sorted(day for day in learned_days if day > 30))
    assert 28 <= waits_days.max() <= 29
    assert any(100 <= day <= 111 for day in learned_days)


def test_it_says_that_it_relearns_only_until_the_executor_is_done():
    sim, gate = stream("MESHED"), Event()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(gate.wait)
        detector = Detector(learn_until_s=sim.times_s[200], executor=executor)
        try:
            for frame in frames_of(sim):
                detector.step(frame)
                if detector.is_relearning:
                    break
        finally:
            gate.set()
    assert sim.times_s[200] < frame.time_s < sim.times_s[400]
    assert not detector.is_relearning


def test_a_baseline_that_is_replaced_is_freed_at_once():
    sim = stream("MESHED", days=19)
    detector, frames = Detector(learn_until_s=sim.learn_until_s), frames_of(sim)
    play(detector, frames[: LEARN_STEPS + 1])
    first = weakref.ref(detector._state.normal.baseline)
    gc.disable()
    try:
        play(detector, frames[LEARN_STEPS + 1 :])
        assert first() is None
    finally:
        gc.enable()
