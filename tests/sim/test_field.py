"""Field streams: what the meters show of each fault, and the truth that goes with it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edge_agent import InputError, Line, read_frames, read_lines
from edge_agent._cli.main import main
from edge_agent._sim.export import write_stream
from edge_agent._sim.field.places import Places
from edge_agent._sim.scenario import Field, Happening, Meters, Random, Scenario, Solar, load_scenario
from edge_agent._sim.simulation import simulate

EXACT = Meters(noise_percent=0, resolution_v=0, gain_percent=0)
BASE = Scenario(feeder="uk_city:40", days=2, learn_days=1, interval_s=600, meters=EXACT, field=Field(lost=0))
FIRST, STOP = BASE.learn_steps + 100, BASE.learn_steps + 130
RURAL = replace(BASE, feeder="uk_rural")


def with_event(kind, base=BASE, **keys):
    """The stream, its volts as shares of the healthy stream's, and which channels are behind the break."""
    stream = simulate(replace(base, events=(Happening(kind=kind, at_step=100, steps=30, **keys),)))
    behind = np.isin(stream.meters, [meter for outage in stream.outages for meter in outage.meters])
    return stream, stream.volts / simulate(base).volts, behind


def test_a_service_takes_no_name_that_a_line_of_a_wired_network_has():
    stream, _, behind = with_event("dead", replace(BASE, feeder="lv_village"))  # its lines' numbers have gaps
    assert behind.any()
    assert {line.from_bus for line in stream.lines if line.name.startswith("tail_")} <= {
        line.to_bus for line in stream.lines
    }


def test_a_fuse_moves_mostly_its_own_phase_and_only_while_it_is_blown():
    stream, share, behind = with_event("fuse", phases="b", minute=0)
    moved = abs(share[FIRST:STOP] - 1).mean(axis=0)
    own = np.array([stream.phases[meter] == "b" for meter in stream.meters])
    assert moved[own].max() > 2 * moved[~own].max()
    assert not behind.any()
    assert np.delete(share, np.s_[FIRST:STOP], axis=0) == pytest.approx(1)
    (outage,) = stream.outages
    assert (outage.kind, outage.cause) == ("mesh", "fuse")
    assert {stream.phases[meter] for side in outage.branches[0].ends for meter in side} == {"b"}


@pytest.mark.parametrize("flow_step_s", [60, 600])
def test_the_first_mean_holds_only_part_of_an_outage(flow_step_s):
    base = replace(RURAL, field=Field(lost=0, flow_step_s=flow_step_s))
    whole, part = (with_event("open_phase", base, minute=minute, phases="a")[1][FIRST] for minute in (0, 7))
    assert (1 - part).sum() / (1 - whole).sum() == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("kind", ["dead", "spur_fuse", "blackout"])
def test_meters_without_supply_are_silent_after_some_last_gasps(kind):
    stream, share, behind = with_event(kind, RURAL if kind == "dead" else replace(RURAL, feeder="uk_rural:26"))
    assert behind.sum() >= 3
    assert np.isnan(stream.volts[FIRST + 1 : STOP, behind]).all()
    assert set(np.nan_to_num(stream.volts[FIRST, behind], nan=-1)) <= {0, -1}
    assert stream.outages[0].visible == (stream.volts[FIRST] == 0).any()
    assert share[:, ~behind] == pytest.approx(1, abs=0.06)
    assert share[STOP:] == pytest.approx(1)
    assert (len({stream.phases[meter] for meter in stream.outages[0].meters}) == 1) == (kind == "spur_fuse")


@pytest.mark.parametrize("chance", [0, 1])
def test_a_dead_section_is_visible_only_by_a_gasp(chance):
    stream, _, behind = with_event("dead", replace(RURAL, field=Field(last_gasp=chance)))
    assert (stream.volts == 0).sum() == chance * behind.sum()
    assert stream.outages[0].visible == bool(chance)


def test_behind_a_broken_neutral_the_phases_swing_apart():
    _, share, behind = with_event("broken_neutral", RURAL)
    assert share[FIRST:STOP, behind].max() > 1.15
    assert share[FIRST:STOP, behind].min() < 0.85
    assert share[:, ~behind] == pytest.approx(1, abs=0.03)


def test_an_open_phase_leaves_one_phase_normal_and_two_that_add_up_to_it():
    stream, share, behind = with_event("open_phase", RURAL, minute=0)
    phases = np.array([stream.phases[meter] for meter in stream.meters])
    low, middle, high = np.sort([share[FIRST:STOP, phases == phase].mean(axis=1) for phase in "abc"], axis=0)
    assert behind.all()
    assert high == pytest.approx(1, abs=0.03)
    assert low + middle == pytest.approx(1, abs=0.05)


def test_an_island_keeps_its_voltage_but_no_longer_follows_the_supply():
    base = replace(BASE, feeder="us_radial:30")
    events = (Happening(kind="island", at_step=100, steps=30), Happening(kind="tap", at_step=110, size=-30))
    stream = simulate(replace(base, events=events))
    behind = np.isin(stream.meters, stream.outages[0].meters)
    assert stream.volts[FIRST + 12 : STOP, behind] == pytest.approx(243, abs=8)
    assert stream.volts[FIRST + 12 : STOP, ~behind].max() < 200


def test_a_short_circuit_sags_its_own_phase():
    stream, share, _ = with_event("short_circuit", RURAL, lines=("L2",), phases="c", minute=0)
    sagged = {stream.phases[meter] for meter, low in zip(stream.meters, share[FIRST] < 0.7, strict=True) if low}
    assert sagged == {"c"}


def test_two_lines_and_overlapping_outages_each_get_their_truth():
    events = (Happening(kind="double", at_step=10, steps=60), Happening(kind="dead", at_step=30, steps=10))
    stream = simulate(replace(BASE, feeder="uk_city:150", events=events))
    double, dead = stream.outages
    assert (len(double.branches), double.meters) == (2, ())
    assert set(dead.meters) == set(np.compress(np.isnan(stream.volts[BASE.learn_steps + 35]), stream.meters))


def test_a_collector_silences_a_tenth_and_meters_join_and_leave():
    stream, _, _ = with_event("collector_down")
    assert np.isnan(stream.volts).sum(axis=0).tolist().count(30) == 4
    one, other = stream.meters[:2]
    events = (Happening(kind="meter_joins", at_step=9, bus=one), Happening(kind="meter_leaves", at_step=9, bus=other))
    heard = ~np.isnan(simulate(replace(BASE, events=events)).volts[:, :2])
    assert (heard[:, 0] == (np.arange(BASE.steps) >= BASE.learn_steps + 9)).all()
    assert (heard[:, 0] != heard[:, 1]).all()


@pytest.mark.parametrize(("kind", "sign"), [("charger", -1), ("load_growth", -1), ("new_pv", 1)])
def test_a_new_load_moves_its_own_meter_most(kind, sign):
    base = replace(RURAL, start=RURAL.start.replace(hour=16))
    meter = simulate(base).meters[3]
    _, share, _ = with_event(kind, base, bus=meter)
    assert (sign * (share[FIRST:STOP] - 1).mean(axis=0)).argmax() == 3


def test_a_capacitor_and_a_regulator_switch():
    base = replace(BASE, feeder="us_radial:30")
    assert np.median(with_event("capacitor", base)[1][FIRST:STOP]) < 0.999
    assert with_event("tap", base, size=5.0)[1][FIRST + 1 : STOP] == pytest.approx(1, abs=0.02)


def test_means_snapshots_polls_and_wrong_clocks_are_views_of_the_same_minutes(tmp_path):
    def read(interval_s=600, **field):
        return simulate(replace(RURAL, interval_s=interval_s, field=Field(lost=0, **field)))

    minutes = read(60).volts.reshape(-1, 10, 14)
    assert read().volts == pytest.approx(minutes.mean(axis=1))
    assert read(reading="snapshot").volts == pytest.approx(minutes[:, -1])
    polled = read(reading="polled")
    assert polled.volts == pytest.approx(minutes[:, (polled.offsets_s // 60).astype(int), np.arange(14)])
    rows = write_stream(polled, tmp_path, compress=False).read_text().splitlines()
    assert len({row.split(",")[0] for row in rows[1:15]}) == 14
    off = read(clocks_off=1, clock_error_s=600).volts
    fast, slow = (np.isclose(off[1:-1], np.roll(read().volts, by, axis=0)[1:-1]).all(axis=0) for by in (1, -1))
    assert fast.any() and slow.any() and (fast | slow).all()


def test_three_phase_meters_may_be_rotated():
    phases = simulate(replace(BASE, feeder="us_downtown:30", field=Field(rotated=0.5))).phases
    wirings = {"".join(phases[f"{name[:-2]}.{label}"] for label in "abc") for name in phases}
    assert wirings == {"abc", "bca", "cab"}


def test_the_rural_feeder_is_as_noisy_as_real_data():
    volts = simulate(replace(RURAL, days=7, field=Field(reading="snapshot", lost=0))).volts
    own_percent = 100 / np.sqrt(np.linalg.inv(np.cov((volts / volts.mean(axis=0)).T)).diagonal())
    assert 0.35 < np.median(own_percent) < 0.7


def test_a_one_line_feeder_gets_services_and_a_neutral():
    random = Random(outages=3, kinds=("fuse", "broken_neutral", "open_phase"))
    stream = simulate(Scenario(feeder="mv_cigre", loops=1, days=5, learn_days=1, field=Field(), random=random))
    assert {outage.cause for outage in stream.outages} == {"fuse"}
    stream = simulate(replace(stream.scenario, feeder="lv_village", pv=Solar(count=3, battery_hours=1)))
    assert [outage.cause for outage in stream.outages] == list(random.kinds)
    assert np.nanmedian(stream.volts) == pytest.approx(235, abs=8)


def test_a_place_is_a_stretch_between_the_taps_of_the_open_phase():
    ring = ["source", "p", "q", "r", "s", "t", "source"]
    lines = [Line(ring[i] + ring[i + 1], ring[i], ring[i + 1], 1, 1) for i in range(6)]
    lines += [Line(f"tail_{bus}", bus, bus.upper(), 0, 0) for bus in "pqst"] + [Line("idle", "r", "x", 1, 1)]
    places = Places(lines)
    fuse = places.of("qr", {"P": "a", "S": "a"})
    assert (fuse.same, fuse.ends) == (("pq", "qr", "rs"), (("P",), ("S",)))
    mesh = places.of("qr", {"P": "a", "Q": "b", "S": "a", "T": "b"})
    assert (mesh.same, mesh.ends) == (("qr", "rs"), (("P", "Q"), ("S", "T")))


def test_a_double_outage_that_is_drawn_at_random_takes_two_different_lines():
    doubles = Random(outages=12, kinds=("double",))
    stream = simulate(replace(BASE, feeder="eight_bus_loops", seed=1, interval_s=60, random=doubles))
    assert [len({branch.line for branch in outage.branches}) for outage in stream.outages] == [2] * 12


def test_simulate_field_writes_every_kind_of_fault_with_its_truth(tmp_path):
    assert main(["simulate", "field", "--out", str(tmp_path)]) == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    causes = {"mesh", "fuse", "dead", "island", "broken_neutral", "open_phase", "blackout"}
    assert {outage["cause"] for outage in truth["outages"]} == causes
    assert {"glitch", "meter_replaced", "collector_down", "new_charger"} <= {o["kind"] for o in truth["not_outages"]}
    lines = {line.name: line for line in read_lines(tmp_path / "lines.csv")}
    for outage in truth["outages"]:
        assert ("meters" in outage) == (outage["kind"] != "mesh")
        assert outage["branches"][0]["line"] in set(outage["branches"][0]["same"]) <= lines.keys()
    meters = {meter for frame in read_frames(tmp_path / "readings.csv.gz") for meter in frame.meters}
    assert {lines[f"tail_{meter}"].to_bus for meter in meters} == truth["phases"].keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('feeder = "uk_rural"\nevents = [{kind = "fuse", at_step = 1, lines = ["L2"]}]', "L2 will not do.*in a loop"),
        ('feeder = "uk_rural"\nevents = [{kind = "dead", at_step = 1, lines = ["L999"]}]', 'no line named "L999"'),
        ('feeder = "uk_rural"\nevents = [{kind = "meter_wild", at_step = 1, bus = "x"}]', 'no meter named "x"'),
        ('feeder = "us_radial:9"\nevents = [{kind = "broken_neutral", at_step = 1}]', "a neutral conductor"),
        ('feeder = "uk_rural"\nevents = [{kind = "fuse", at_step = 1, minute = 15}]', "minute 15 is past"),
        ('events = [{kind = "fuse", at_step = 1}]', r"add a \[field\] table"),
        ('feeder = "uk_rural:two"', "number of customers"),
        ('feeder = "uk_rural"\nfield = {flow_step_s = 400}', "multiple of flow_step_s"),
        ('feeder = "uk_rural"\nmeters = {phasors = true}', "no angles"),
        ('feeder = "uk_rural"\nloads = {scale = 100}', r"no solution at customer\d+"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(f"days = 2\nlearn_days = 1\n{text}")
    with pytest.raises(InputError, match=message):
        simulate(load_scenario(tmp_path / "case.toml"))
