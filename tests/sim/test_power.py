"""The meters' power, and bad joints."""

import csv
import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._sim.live.link import Link
from edge_agent._sim.live.listener import Heard
from edge_agent._sim.live.publish import live
from edge_agent._sim.scenario import DAY_S, Field, Happening, Meters, Power, Random, Scenario, Solar, Source
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study.scoring import power_scores, tally

EXACT = {
    "meters": Meters(noise_percent=0, resolution_v=0, gain_percent=0),
    "power": Power(kvar=True, gain_percent=0, resolution_kw=0),
    "source": Source(wander_percent=0, taps_per_day=0),
}
STILL = Field(flow_step_s=900, lost=0, unbalance_percent=0)
RURAL = Scenario(feeder="uk_rural:6", days=3, learn_days=1, pv=Solar(count=2), power=Power())
DEAD = Happening(kind="dead", at_step=20, steps=10)


@pytest.mark.parametrize(
    "changes",
    [
        {"field": STILL},
        {"feeder": "eight_bus", "field": None},
        {"feeder": "eight_bus", "field": None, "meters": replace(EXACT["meters"], per_phase=True)},
    ],
)
def test_the_powers_explain_the_voltages(changes):
    stream = simulate(replace(RURAL, **EXACT | changes))
    given = np.column_stack([stream.powers_kw, stream.powers_kvar, np.ones(len(stream.volts))])
    slopes = np.linalg.lstsq(given, stream.volts, rcond=None)[0]
    assert ((stream.volts - given @ slopes).std(axis=0) < 0.04 * stream.volts.std(axis=0)).all()
    assert (slopes.diagonal() < 0).all()
    assert stream.powers_kw.min() < 0 < stream.powers_kw.mean()


@pytest.mark.parametrize("feeder", ["uk_rural:6", "eight_bus"])
def test_power_leaves_the_voltages_alone_and_is_missing_with_them(feeder):
    events = (replace(DEAD, last_gasp=True), Happening(kind="meter_silent", at_step=60, steps=5))
    scenario = Scenario(feeder=feeder, days=3, learn_days=1, events=events, meters=Meters(mishaps_per_week=50))
    plain, powered = simulate(scenario), simulate(replace(scenario, power=Power(coverage=0.5)))
    np.testing.assert_array_equal(plain.volts, powered.volts)
    assert plain.powers_kw is powered.powers_kvar is None
    tells = ~np.isnan(powered.powers_kw).all(axis=0)
    assert tells.sum() == round(len(tells) / 2)
    np.testing.assert_array_equal(np.isnan(powered.powers_kw[:, tells]), np.isnan(powered.volts[:, tells]))


def test_a_snapshot_comes_with_the_mean_power_and_a_gain_is_fixed():
    mean, snapshot = (simulate(replace(RURAL, **EXACT, field=Field(reading=r))) for r in ("mean", "snapshot"))
    np.testing.assert_allclose(mean.powers_kw, snapshot.powers_kw)
    gains = simulate(replace(mean.scenario, power=Power(resolution_kw=0))).powers_kw / mean.powers_kw
    assert np.nanstd(gains, axis=0).max() < 1e-9
    assert 0.002 < np.nanmax(abs(gains - 1)) <= 0.01


def test_a_generator_of_the_model_is_netted_at_its_customer(tmp_path):
    (tmp_path / "m.dss").write_text(
        "new circuit.c basekv=0.4 bus1=s\nnew line.l bus1=s bus2=a r1=0.1 x1=0.01 length=1\n"
        "new load.home bus1=a.1 phases=1 kv=0.23 kw=3\nnew generator.roof bus1=a.1 phases=1 kv=0.23 kw=8\n"
    )
    stream = simulate(replace(RURAL, **EXACT, feeder=str(tmp_path / "m.dss"), pv=Solar(), field=STILL))
    assert stream.powers_kw.min() < -1
    assert np.corrcoef(stream.powers_kw[:, 0], stream.volts[:, 0])[0, 1] < -0.99


@pytest.mark.parametrize("events", [(), (Happening(kind="broken_neutral", at_step=100, steps=60),)])
def test_a_joint_drops_its_ohms_times_the_current_at_one_meter(events):
    sound = simulate(replace(RURAL, **EXACT, field=STILL, pv=Solar(), events=events))
    joint = Happening(kind="bad_joint", at_step=0, size=0.5, rise_days=1, bus=sound.meters[2])
    bad = simulate(replace(sound.scenario, events=(*events, joint)))
    ohms = (sound.volts - bad.volts) * bad.volts / (1e3 * bad.powers_kw)
    assert abs(ohms[:96]).max() < 1e-3
    assert ohms[96:120, 2].mean() < 0.2
    assert np.median(ohms[192:, 2]) == pytest.approx(0.5, rel=0.3)
    if not events:
        assert ohms[192:, 2].std() > 0.02
        assert np.delete(abs(sound.volts - bad.volts), 2, axis=1).max() < 0.05 * (sound.volts - bad.volts).max()


def test_joints_leave_all_else_that_is_drawn_as_it_was_and_are_scored():
    scenario = replace(RURAL, days=20, field=STILL, random=Random(outages=2, disturbances_per_week=3))
    sound, bad = simulate(scenario), simulate(replace(scenario, random=replace(scenario.random, bad_joints=3)))
    assert (sound.disturbances, [o.branches for o in sound.outages]) == (
        bad.disturbances,
        [o.branches for o in bad.outages],
    )
    assert len({joint.meter for joint in bad.joints}) == 3
    assert all(0.25 <= j.ohm <= 0.6 and j.start_s <= bad.times_s[-1] - 13.9 * DAY_S for j in bad.joints)
    warnings = [
        Heard({"event": "warning", "reason": "bad_joint", "meters": [joint.meter]}, joint.start_s + days * DAY_S)
        for joint, days in zip(bad.joints, (5, 15, -1), strict=True)
    ]
    row = power_scores(tally(bad, warnings, grid=False))
    assert (row["joints"], row["sound_named"]) == (1 / 3, 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"feeder": "eight_bus", "field": None, "random": Random(bad_joints=1)}, r"bad_joints needs .* \[field\]"),
        ({"random": Random(bad_joints=7)}, "the feeder has 6"),
        ({"events": (Happening(kind="bad_joint", at_step=0, bus="nobody"),)}, 'no meter named "nobody"'),
    ],
)
def test_a_joint_without_a_place_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        simulate(replace(RURAL, **changes))


def test_messages_carry_each_power_with_its_voltage():
    stream = simulate(replace(RURAL, field=STILL, power=Power(kvar=True, coverage=0.5)))
    frame = next(frame for frame in stream.frames() if frame.time_s == stream.learn_until_s)
    kw = {meter: kw for meter, kw in zip(frame.meters, frame.powers_kw, strict=True) if not np.isnan(kw)}
    batch = json.loads(next(live(stream, "f", Link(batched=True))).payload)
    assert (batch["powers_kw"], batch["powers_kvar"].keys(), len(batch["voltages"])) == (kw, kw.keys(), 6)
    singles = {m.topic[6:]: json.loads(m.payload) for m in live(stream, "f", Link()) if m.frame_s == frame.time_s}
    assert {meter: body["power_kw"] for meter, body in singles.items() if "power_kw" in body} == kw


@pytest.mark.parametrize("reading", ["mean", "polled"])
def test_the_flag_writes_power_in_the_form_of_the_readings(tmp_path, capsys, reading):
    text = f'feeder = "uk_rural:4"\ndays = 2\nlearn_days = 1\nfield.reading = "{reading}"\nrandom.bad_joints = 1'
    (tmp_path / "s.toml").write_text(text)
    assert main(["simulate", str(tmp_path / "s.toml"), "--power", "--out", str(tmp_path)]) == 0
    assert f"--power {tmp_path / 'power.csv.gz'}" in capsys.readouterr().err
    volts, kw = (
        list(csv.reader(gzip.decompress((tmp_path / f"{name}.csv.gz").read_bytes()).decode().splitlines()))
        for name in ("readings", "power")
    )
    assert kw[0] == (volts[0] if reading == "mean" else ["time", "meter", "power_kw"])
    assert [(row[0], list(map(bool, row))) for row in kw] == [(row[0], list(map(bool, row))) for row in volts]
    assert 0.1 < np.mean([float(row[-1]) for row in kw[1:] if row[-1]]) < 3
    truth = json.loads((tmp_path / "truth.json").read_text())
    (joint,) = truth["not_outages"]
    assert (joint["kind"], joint["meter"] in truth["phases"]) == ("bad_joint", True)


def test_the_study_scores_the_same_streams_without_and_with_power(tmp_path):
    text = 'feeder = "uk_rural:12"\nloops = 1\nlearn_days = 2\ndays = 4\nrandom = {outages = 1, kinds = ["mesh"]}'
    (tmp_path / "mine.toml").write_text(text)
    flags = ["--feeder", str(tmp_path / "mine.toml"), "--runs=1", "--serial", "--power"]
    assert main(["study", "--out", str(tmp_path), *flags]) == 0
    rows = list(csv.DictReader((tmp_path / "power.csv").read_text().splitlines()))
    assert {(row["line_list"], row["power"], row["loops"], row["failed"]) for row in rows} == {
        (grid, power, "1", "0") for grid in ("False", "True") for power in ("False", "True")
    }
    assert (tmp_path / "power.md").read_text().count("| ALL | 1 |") == 2
