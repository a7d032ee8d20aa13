"""Real meters: their phases, their tables, their clocks and scales, and their comings and goings."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from support.streams import LEARN_STEPS, frames_of, happening, only, play, settled, step_of, stream, watch

from edge_agent import Detector, Frame, Line, Meter, Settings, fit
from edge_agent._detection.normal import baseline
from edge_agent._detection.quality import assess
from edge_agent._detection.register import Register
from edge_agent._sim.scenario import Field

MESH = happening("mesh", 60, 30, "L3")
START = LEARN_STEPS + 20


def learned(sim, grid=(), meters=()):
    return assess(fit(frames_of(sim)[:LEARN_STEPS]), grid, meters)


def troubles(events):
    return [(event.reason, *event.meters) for event in only(events, "meter_trouble", "warning")]


@pytest.mark.parametrize("feeder", ["uk_loops", "uk_city:120", "us_loops:120", "us_downtown:90"])
def test_phases_are_learned_from_the_voltages(feeder):
    sim = stream("STREET", feeder=feeder)
    found = {name: channel.phase for name, channel in learned(sim).channels.items()}
    namings = (dict(zip("abc", order, strict=True)) for order in permutations("abc"))
    assert max(np.mean([naming[found[m]] == sim.phases[m] for m in sim.meters]) for naming in namings) >= 0.98


def test_known_phases_keep_their_letters_and_a_wrong_one_is_mended():
    sim = stream("STREET")
    levels = np.log(sim.volts[:LEARN_STEPS]).astype(np.float32)
    first = baseline.learn(levels, sim.meters, Register())
    lettered = (first.phases + 1) % 3
    known = np.append((lettered[0] + 1) % 3, lettered[1:])
    again = baseline.learn(levels, sim.meters, Register(), replace(first, phases=known, frames=baseline.SURE_FRAMES))
    assert np.array_equal(again.phases, lettered)


@pytest.mark.parametrize("name", ["MESHED", "RADIAL"])
def test_a_balanced_feeder_is_one_phase(name):
    assert {channel.phase for channel in learned(stream(name)).channels.values()} == {"a"}


def test_a_table_ties_serial_numbers_to_buses_and_its_wrong_entries_are_named():
    sim = stream("STREET")
    grid = [line for line in sim.lines if not line.name.startswith("tail_")]
    table = {
        line.to_bus: Meter(line.to_bus, line.from_bus, sim.phases[line.to_bus]) for line in set(sim.lines) - set(grid)
    }
    quality = learned(sim, grid, table.values())
    assert not quality.doubts
    assert {name: (each.bus, each.phase) for name, each in quality.channels.items()} == {
        name: (meter.bus, meter.phase) for name, meter in table.items()
    }
    rephased, moved = sim.meters[3], sim.meters[0]
    farthest = max(
        (each for each in table.values() if each.phase == table[moved].phase),
        key=lambda m: np.nanstd(sim.volts[:, sim.meters.index(m.name)] - sim.volts[:, sim.meters.index(moved)]),
    )
    table[rephased] = Meter(rephased, table[rephased].bus, "bca"["abc".index(sim.phases[rephased])])
    table[moved] = Meter(moved, farthest.bus, table[moved].phase)
    assert set(learned(sim, grid, table.values()).contradicted) == {rephased, moved}
    assert ("meter_table", rephased) in troubles(watch(sim, grid=grid, meters=list(table.values())))


def test_a_list_is_matched_in_any_letter_case_and_with_or_without_a_phase():
    sim = stream("MESHED", MESH)
    grid = [
        Line(x.name, *(b.upper() if b != "source" else b for b in (x.from_bus, x.to_bus)), x.r_ohm, x.x_ohm)
        for x in sim.lines
    ]
    detector, names = Detector(learn_until_s=sim.learn_until_s, grid=grid), tuple(f"{m}.a" for m in sim.meters)
    events = [event for frame in frames_of(sim) for event in detector.step(Frame(frame.time_s, names, frame.volts))]
    assert only(events, "outage", "warning")[0].candidates[0].line == "L3"


@pytest.mark.parametrize("late_frames", [4, -4, 1])
def test_wrong_clocks_are_meter_trouble_until_they_are_mended(late_frames):
    sim = stream("MESHED", happening("mesh", 90, 30, "L3"))
    volts = sim.volts.copy()
    volts[START : START + 140, 20:22] = sim.volts[START - late_frames : START + 140 - late_frames, 20:22]
    events = watch(sim, volts)
    assert troubles(events) == [("clock", *sorted(sim.meters[20:22]))]
    assert [step_of(sim, event.time_s) for event in only(events, "outage")] == [90]
    assert sorted(m for event in only(events, "meter_ok") for m in event.meters) == sorted(sim.meters[20:22])


@pytest.mark.parametrize("factor", [0.1, 10, 0.001])
def test_a_changed_scale_is_allowed_for(factor):
    sim = stream("MESHED", MESH)
    volts = sim.volts.copy()
    volts[START:, 1:4] *= factor
    events = watch(sim, volts)
    assert troubles(events) == [("rescaled", *sorted(sim.meters[1:4]))]
    (outage,) = only(events, "outage")
    assert sim.outages[0].branches[0].named_by(settled(events, outage).candidates[0].between)


def test_unconnected_phases_are_left_out():
    sim, rng = stream("THREE_PHASE"), np.random.default_rng(0)
    volts = sim.volts.copy()
    volts[:, 1], volts[:, 5] = rng.choice([0.1, 0.1, 0.2, 0], len(volts)), rng.choice([0, 5.2, 5.9], len(volts))
    events = watch(sim, volts)
    assert troubles(events) == [("unwatched", sim.meters[1], sim.meters[5])]
    assert not only(events, "outage")


def test_values_that_are_repeated_until_they_move():
    sim = stream("RADIAL", happening("island", 60, 30, "L36"))
    volts, bands = sim.volts.copy(), np.resize([0.5, 1, 2], len(sim.meters))
    for row in range(1, len(volts)):
        volts[row] = np.where(np.abs(volts[row] - volts[row - 1]) < bands, volts[row - 1], volts[row])
    events = watch(sim, volts)
    (outage,) = only(events, "outage")
    assert (60 <= step_of(sim, outage.time_s) <= 68, troubles(events)) == (True, [])


def test_when_all_meters_are_renamed_it_learns_the_new_ones_and_forgets_the_old():
    sim = stream("MESHED", happening("mesh", 600, 30, "L3"), days=14.5)
    detector, events, names = Detector(learn_until_s=sim.learn_until_s), [], tuple(f"new {m}" for m in sim.meters)
    for step, frame in enumerate(frames_of(sim)):
        events += detector.step(Frame(frame.time_s, names if step >= START else sim.meters, frame.volts))
    story = [event.event for event in only(events, "armed", "outage", "restored", "warning", "meter_trouble")]
    assert story == ["armed", "meter_trouble", "armed", "outage", "restored"]
    assert detector.view().meters == tuple(sorted(names))


def test_a_meter_that_was_stuck_is_watched_again_after_relearning():
    sim = stream("MESHED", days=14.5)
    volts = sim.volts.copy()
    volts[START : START + 60, 9] = volts[START, 9]
    detector, frames = Detector(learn_until_s=sim.learn_until_s, settings=Settings(learn_days=3)), frames_of(sim, volts)
    assert troubles(play(detector, frames[: START + 50])) == [("stuck", sim.meters[9])]
    detector.relearn()
    (armed,) = only(play(detector, frames[START + 50 :]), "armed", "warning")
    assert f"Watching {len(sim.meters)} meters" in armed.message


def test_a_fit_that_fails_keeps_the_last_baseline_and_says_so(monkeypatch):
    sim = stream("MESHED", happening("mesh", 600, 30, "L3"), days=14.5)
    detector, frames = Detector(learn_until_s=sim.learn_until_s), frames_of(sim)
    events = play(detector, frames[:START])
    monkeypatch.setattr(baseline, "fit_covariance", lambda _: np.linalg.cholesky(-np.eye(2)))
    events += play(detector, frames[START:])
    assert {(event.reason, "last baseline stays" in event.message) for event in only(events, "warning")} == {
        ("learning", True)
    }
    assert [step_of(sim, event.onset_s) for event in only(events, "outage")] == [600]


MISHAPS = {
    "absent": lambda part, rng: np.nan,
    "zero": lambda part, rng: 0.0,
    "patchy": lambda part, rng: np.where(rng.random(part.shape) < 0.6, np.nan, part),
    "zeros now and then": lambda part, rng: np.where(rng.random(part.shape) < 0.3, 0, part),
    "frozen": lambda part, rng: part[:1],
    "scaled": lambda part, rng: part * rng.choice([0.1, 0.5, 0.93, 1.02, 1.3, 1000], part.shape[1]),
    "absurd": lambda part, rng: rng.choice([1e-300, 1e-40, 1e38, 1e300], part.shape[1]),
    "absurd now and then": lambda part, rng: np.where(rng.random(part.shape) < 0.2, 1e300, part),
    "swinging": lambda part, rng: part * rng.uniform(0.4, 1.6, part.shape),
}
mishap = st.tuples(
    st.sampled_from(list(MISHAPS)), st.integers(0, 420), st.integers(1, 400), st.integers(0, 20), st.integers(1, 21)
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40, derandomize=True, deadline=None, phases=[Phase.generate])
@example(  # an accepted change takes in an echo while some meters are out of the baseline
    [("absurd now and then", 137, 215, 4, 20), ("zero", 116, 225, 5, 6), ("patchy", 172, 101, 17, 10)],
    21,
    False,
    "paper",
)
@example(  # no link explains anything
    [
        ("absurd", 295, 248, 20, 15),
        ("patchy", 93, 146, 12, 9),
        ("scaled", 301, 188, 16, 5),
        ("zeros now and then", 70, 276, 20, 7),
    ],
    2,
    False,
    "paper",
)
@example(  # no increment varies
    [
        ("swinging", 416, 393, 20, 20),
        ("scaled", 16, 67, 18, 1),
        ("swinging", 28, 6, 10, 8),
        ("absurd", 74, 308, 16, 18),
    ],
    3,
    True,
    "paper",
)
@given(
    st.lists(mishap, max_size=8), st.sampled_from([2, 3, 7, 21]), st.booleans(), st.sampled_from(["default", "paper"])
)
def test_no_joins_departures_gaps_or_zeros_end_in_a_traceback(mishaps, meters, with_lines, method):
    sim, rng = stream("THREE_PHASE"), np.random.default_rng(0)
    volts, grid = sim.volts[:450, :meters].copy(), sim.lines if with_lines else ()
    for kind, first, frames, meter, count in mishaps:
        part = volts[first : first + frames, meter % meters : meter % meters + count]
        part[:] = MISHAPS[kind](part, rng)
    options = {"settings": Settings(learn_days=1.2, accept_after_hours=30, method=method), "grid": grid}
    detector, open_ids = Detector(**options), set()
    for step, row in enumerate(volts):
        if not (heard := ~np.isnan(row)).any():
            continue
        for event in detector.step(
            Frame(sim.times_s[step], tuple(np.array(sim.meters[:meters])[heard].tolist()), row[heard])
        ):
            assert json.loads(event.to_json())["message"]
            assert (event.id in open_ids) == (event.event in ("update", "restored", "accepted"))
            open_ids ^= {event.id} if event.event in ("outage", "restored", "accepted") else set()
        if step % 150 == 149:
            detector = Detector.from_bytes(detector.to_bytes(), **options)
    assert {event.id for event in detector.view().status.incidents} == open_ids


def test_a_shower_on_a_long_service_is_no_wild_reading():
    sim = stream("STREET", feeder="uk_rural:11", days=60, field=Field(reading="snapshot", flow_step_s=180))
    volts = sim.volts.copy()
    dips = volts / np.nanmedian(volts, axis=0) / np.nanmedian(volts / np.nanmedian(volts, axis=0), axis=1)[:, None]
    assert np.nanmin(dips[LEARN_STEPS:]) < 0.92
    volts[START, 4] *= 0.75
    assert troubles(watch(sim, volts)) == [("wild", sim.meters[4])]


def test_a_reading_that_its_neighbours_bear_out_is_not_called_wild():
    """Beside an open line, a reading is doubted for being far from usual, though the others predict it within 1%."""
    sim, row = stream("STREET"), START + 40
    detector = Detector(learn_until_s=sim.learn_until_s)
    play(detector, frames_of(sim)[:row])
    state = detector._state
    meter = int(np.flatnonzero(np.isfinite(state.window.clean[state.window.now]))[0])
    detector._watch._health.work.doubt(np.arange(len(state.table.names)) == meter)
    state.window.deviations[state.window.now, meter] = 0.008
    detector._watch._settle()
    assert troubles(play(detector, frames_of(sim)[row : row + 4])) == []


def test_a_meter_at_the_end_of_an_open_line_is_not_blamed_for_its_swings():
    sim = stream("MESHED", MESH)
    end = only(watch(sim), "outage", "update")[-1].candidates[0].between[1]
    volts = sim.volts.copy()
    volts[np.ix_(LEARN_STEPS + np.array([20, 84]), [sim.meters.index(end)])] *= 1.08
    blamed = only(watch(sim, volts), "meter_trouble")
    assert [(step_of(sim, event.time_s), event.meters) for event in blamed] == [(21, (end,))]
