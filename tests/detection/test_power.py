"""Each meter's power as evidence: what it finds, and that it costs nothing when it is missing or wrong."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.streams import MESHED, happening, only, play, settled, step_of

from edge_agent import Detector, Frame, InputError, Model, fit
from edge_agent._core import kernels
from edge_agent._sim.scenario import Field, Power, Scenario
from edge_agent._sim.simulation import simulate

STORED = Path(__file__).parent / "stored"
LEARNED = 7 * 96
OUT, BACK = 170, 210
STREET = Scenario(
    feeder="uk_loops", seed=4, learn_days=7, days=10, field=Field(flow_step_s=900), power=Power(kvar=True)
)
FAINT = happening("mesh", OUT, BACK - OUT, "L524")


@cache
def street(*events, **changes):
    return simulate(replace(STREET, events=events, **changes))


def frames_of(sim, powers_kw, powers_kvar=None):
    kvars = [None] * len(sim.volts) if powers_kvar is None else powers_kvar
    rows = zip(sim.times_s.tolist(), sim.volts, powers_kw, kvars, strict=True)
    return [Frame(time_s, sim.meters, volts, powers_kw=kw, powers_kvar=kvar) for time_s, volts, kw, kvar in rows]


def watch(sim, powers_kw, powers_kvar=None):
    events = play(Detector(learn_until_s=sim.learn_until_s), frames_of(sim, powers_kw, powers_kvar))
    return [event for event in events if event.event not in ("learning", "armed")]


def about_power(events):
    return [event for event in events if event.reason == "power"]


def assert_found_and_cleared(sim, events):
    (outage,), (restored,) = only(events, "outage"), only(events, "restored")
    assert outage.kind == "mesh"
    assert OUT <= step_of(sim, outage.time_s) <= OUT + 8
    assert BACK <= step_of(sim, restored.time_s) <= BACK + 16
    return settled(events, outage)


def test_it_finds_an_outage_that_the_loads_hide():
    sim = street(FAINT)
    assert only(watch(sim, [None] * len(sim.volts)), "outage") == []
    events = watch(sim, sim.powers_kw)
    assert_found_and_cleared(sim, events)
    assert about_power(events) == []


def test_reactive_power_is_taken_where_it_is_given():
    sim = street(FAINT)
    assert_found_and_cleared(sim, watch(sim, sim.powers_kw, sim.powers_kvar))
    motors = np.random.default_rng(0).exponential(1.0, sim.volts.shape)  # kvar, on services of 0.1 ohms' reactance
    sim = replace(sim, volts=sim.volts - motors * 100 / 240)

    def spread(powers_kvar):
        detector = Detector(learn_until_s=sim.learn_until_s)
        play(detector, frames_of(sim, sim.powers_kw, powers_kvar)[: LEARNED + 1])
        return np.median(detector._state.normal.baseline.covariance.spreads)

    assert spread(sim.powers_kvar + motors) < spread(None) / 3


@pytest.mark.parametrize(("factor", "said"), [(-1, "positive for export"), (1000, "as with W for kW")])
@pytest.mark.parametrize("meters", [slice(None), slice(3)])
def test_another_sign_or_unit_is_learned_and_said(factor, said, meters):
    sim = street(FAINT)
    powers = sim.powers_kw.copy()
    powers[:, meters] *= factor
    events = watch(sim, powers)
    (warning,) = about_power(events)
    assert said in warning.message
    assert set(warning.meters) == set(sim.meters[meters])
    assert_found_and_cleared(sim, events)


def test_the_power_of_another_meter_is_left_out():
    sim = street(feeder="uk_rural:24")
    powers, pair = sim.powers_kw.copy(), np.argsort(np.nanstd(sim.powers_kw, axis=0))[-2:]
    powers[:, pair] = powers[:, pair[::-1]]
    events = watch(sim, powers)
    assert set(about_power(events)[0].meters) == {sim.meters[i] for i in pair}
    assert only(events, "outage") == []


@pytest.mark.parametrize(("lag", "way"), [(1, "later"), (-1, "earlier")])
def test_power_that_is_stamped_an_interval_off_is_left_out(lag, way):
    sim = street()
    events = watch(sim, np.roll(sim.powers_kw, lag, axis=0))
    assert [f"one interval {way}" in event.message for event in about_power(events)] == [True]


def _spoilt(powers, how):
    powers, rng, spell = powers.copy(), np.random.default_rng(0), slice(LEARNED + 40, LEARNED + 100)
    part = rng.random(powers.shape[1]) < 0.2
    match how:
        case "stops":
            powers[spell] = np.nan
        case "zeros":
            powers[spell] = 0
        case "freezes":
            powers[spell] = powers[spell.start]
        case "late":
            powers[spell] = np.roll(powers, 1, axis=0)[spell]
        case "watts":
            powers[spell] *= 1000
        case "some stop":
            powers[spell, part] = np.nan
        case "some freeze":
            powers[spell, part] = powers[spell.start, part]
        case "some late":
            powers[spell, part] = np.roll(powers, 1, axis=0)[spell, part]
        case "patchy":
            powers[rng.random(powers.shape) < 0.1] = np.nan
        case "wild":
            powers[rng.random(powers.shape) < 0.001] = rng.choice([-500.0, 60.0, 6553.5, np.inf], 1)
    return powers


@pytest.mark.parametrize("how", ["stops", "zeros", "freezes", "watts"])
def test_while_the_power_fails_the_voltages_are_watched_alone(how):
    sim = street(FAINT)
    events = watch(sim, _spoilt(sim.powers_kw, how))
    gone, back = about_power(events)
    assert (gone.event, back.event) == ("warning", "info")
    assert 40 <= step_of(sim, gone.time_s) < 56
    assert 100 < step_of(sim, back.time_s) < OUT
    assert_found_and_cleared(sim, events)


@pytest.mark.parametrize("how", ["late", "some stop", "some freeze", "some late", "patchy", "wild"])
def test_power_that_is_partly_missing_or_wrong_raises_no_alarm(how):
    sim = street()
    events = watch(sim, _spoilt(sim.powers_kw, how))
    assert [event for event in events if event.event == "outage" or event.reason in ("bad_joint", "unexplained")] == []


def test_on_long_services_power_that_turns_late_is_noticed():
    sim = street(feeder="uk_rural:24")
    events = watch(sim, _spoilt(sim.powers_kw, "late"))
    assert [event.event for event in about_power(events)] == ["warning", "info"]
    assert only(events, "outage") == []


def test_power_that_stops_in_an_incident_gives_no_all_clear():
    sim = street(FAINT)
    powers = sim.powers_kw.copy()
    powers[LEARNED + OUT + 16 :] = np.nan
    events = watch(sim, powers)
    assert len(only(events, "outage")) == 1
    assert all(step_of(sim, event.time_s) >= BACK for event in only(events, "restored"))


def test_a_bad_joint_is_named_with_its_ohms_and_raises_no_outage():
    meter = street().meters[int(np.argsort(np.nanstd(street().powers_kw, axis=0))[-10])]
    sim = street(happening("bad_joint", 24, bus=meter, size=0.4, rise_days=2))
    detector = Detector(learn_until_s=sim.learn_until_s)
    events = play(detector, frames_of(sim, sim.powers_kw))
    warnings = [event for event in events if event.reason == "bad_joint"]
    assert {event.meters for event in warnings} == {(meter,)}
    before, now = warnings[-1].ohms
    assert before < 0.1
    assert 0.1 < now - before < 0.5
    assert warnings[-1].to_dict()["ohms_now"] == now
    assert warnings[-1] in detector.status().warnings
    assert only(events, "outage") == []


def test_a_stored_state_and_a_model_keep_the_power():
    sim = street(FAINT)
    frames = frames_of(sim, _spoilt(sim.powers_kw, "stops"))
    whole, detector, events = Detector(learn_until_s=sim.learn_until_s), Detector(learn_until_s=sim.learn_until_s), []
    for first in range(0, len(frames), 73):
        events += play(detector, frames[first : first + 73])
        detector = Detector.from_bytes(detector.to_bytes())
    assert events == play(whole, frames)
    model = Model.from_bytes(fit(frames[:LEARNED]).to_bytes())
    assert_found_and_cleared(sim, play(Detector(model=model), frames[LEARNED:]))


def test_the_expected_voltages_follow_the_measured_ones_until_the_line_opens():
    sim = street(FAINT)
    detector = Detector(learn_until_s=sim.learn_until_s)
    play(detector, frames_of(sim, sim.powers_kw)[: LEARNED + OUT + 24])
    (view,) = detector.view().incidents
    gaps, is_before = (view.volts - view.expected_volts)[:, :2], view.times_s < view.latest.onset_s
    assert np.nanstd(gaps[is_before]) < np.nanstd(view.volts[is_before, :2]) / 3
    assert abs(np.nanmean(np.diff(gaps[~is_before]))) > 3 * abs(np.nanmean(np.diff(gaps[is_before])))


@pytest.mark.parametrize("variant", kernels.variants())
def test_the_compiled_drops_are_those_of_the_dense_formulas(variant):
    sim = street()
    detector = Detector(learn_until_s=sim.learn_until_s)
    play(detector, frames_of(sim, sim.powers_kw)[: LEARNED + 1])
    baseline, window = detector._state.normal.baseline, detector._state.window
    response, count = baseline.response, len(baseline.meters)
    row = int(np.isfinite(window.clean[:, :count]).sum(axis=1).argmax())
    levels, powers = window.clean[[row], :count].copy(), window.powers[[row], :, :count].copy()
    assert np.isfinite(levels).all()
    unknown = np.array([3, 17, 18])
    powers[0, 0, unknown] = np.nan
    drops, earlier = np.empty_like(levels), kernels.active()
    kernels.use(variant)
    try:
        assert baseline.drops.explain(levels, powers, np.zeros(count, np.float32), drops, 0, 1) == 0
    finally:
        kernels.use(earlier)

    loads = np.nan_to_num(powers[0, 0] * np.exp(-2 * (levels[0] - response.usual)) - response.means_kw)
    dense = response.drops(np.eye(count))
    weighted = baseline.guarded.weigh(dense[unknown])
    gram = weighted @ dense[unknown].T + np.diag(response.spreads_kw[unknown] ** -2)
    loads[unknown] = np.linalg.solve(gram, weighted @ (levels[0] - baseline.mean - loads @ dense))
    assert np.flatnonzero(np.isnan(drops[0])).tolist() == unknown.tolist()
    assert np.nanmax(np.abs(drops[0] - loads @ dense) / baseline.covariance.spreads) < 0.2


def test_a_frame_needs_a_power_for_each_meter():
    with pytest.raises(InputError, match="2 meters needs as many powers"):
        Detector().step(Frame(0.0, ("a", "b"), np.full(2, 230.0), powers_kw=np.zeros(3)))


@pytest.mark.parametrize("is_noise", [False, True])
def test_power_that_is_not_needed_is_warned_of_only_if_it_is_noise(is_noise):
    sim = simulate(replace(MESHED, power=Power(), events=(happening("mesh", OUT, BACK - OUT, "L3"),)))
    events = watch(sim, np.random.default_rng(0).gamma(1.0, 1.0, sim.volts.shape) if is_noise else sim.powers_kw)
    assert {"next to nothing" in event.message for event in about_power(events)} == ({True} if is_noise else set())
    assert_found_and_cleared(sim, events)


class TestStoredWithPower:
    """A bad joint, and a line that is open by plan until the frames close it. Never write these files again."""

    @pytest.fixture
    def frames(self):
        with np.load(STORED / "frames-with-power.npz") as arrays:
            rows = zip(arrays["times_s"].tolist(), arrays["volts"], arrays["powers_kw"], strict=True)
            meters = tuple(arrays["meters"].tolist())
        return [Frame(time_s, meters, volts, powers_kw=powers_kw) for time_s, volts, powers_kw in rows]

    def test_a_model(self, frames):
        detector = Detector(model=Model.from_bytes((STORED / "model-2.zip").read_bytes()))
        assert about_power(play(detector, frames[:4])) == []
        assert detector._state.normal.baseline.response is not None

    def test_a_detector(self, frames):
        detector = Detector.from_bytes((STORED / "detector-3-with-power.zip").read_bytes())
        assert [each.state for each in detector.status().switched] == ["open"]
        events = play(detector, frames)
        assert [(event.event, event.reason) for event in only(events, "outage", "info")] == [("info", "switching")]
        assert detector.status().switched == ()
        assert [event.reason for event in detector.status().warnings] == ["bad_joint"]
