from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._sim.scenario import Happening, Meters, Random, Scenario, Solar, Source
from edge_agent._sim.simulation import network_of, simulate

EXACT = Meters(noise_percent=0, resolution_v=0, gain_percent=0)
MESH = Scenario(feeder="eight_bus_loops", days=4, learn_days=2, meters=EXACT)
RADIAL = replace(MESH, feeder="eight_bus")
FIRST = MESH.learn_steps + 10
DURING = slice(FIRST, FIRST + 20)


def with_event(scenario, kind, **keys):
    return simulate(replace(scenario, events=(Happening(kind=kind, at_step=10, **{"steps": 20} | keys),)))


def changed(simulation):
    """Which readings differ from those of the same scenario without its events."""
    healthy = simulate(replace(simulation.scenario, events=())).volts
    return ~np.isclose(simulation.volts, healthy, rtol=1e-7, atol=0)


def test_the_seed_decides_everything():
    scenario = Scenario(days=18, random=Random(outages=2, disturbances_per_week=9))
    one, again, other = simulate(scenario), simulate(scenario), simulate(replace(scenario, seed=1))
    np.testing.assert_array_equal(one.volts, again.volts)
    assert (one.outages, one.lines) == (again.outages, again.lines)
    assert one.outages != other.outages


def test_a_mesh_outage_moves_voltages_until_its_repair_and_cuts_nobody_off():
    simulation = with_event(MESH, "mesh", lines=("L3-4",))
    assert np.flatnonzero(changed(simulation).any(axis=1)).tolist() == list(range(FIRST, FIRST + 20))
    assert simulation.volts.min() > 6800
    (outage,) = simulation.outages
    assert (outage.start_s, outage.end_s) == (simulation.times_s[FIRST], simulation.times_s[FIRST + 20])
    assert (outage.meters, outage.visible) == ((), True)
    assert outage.branches[0].ends == (("b3",), ("b4",))
    assert outage.branches[0].near == (("b2", "b3", "b7"), ("b4", "b5"))
    assert outage.branches[0].named_by(("b4", "b3"))
    assert not outage.branches[0].named_by(("b2", "b4"))
    assert outage.branches[0].named_by(("b2", "b4"), nearly=True)


@pytest.mark.parametrize("last_gasp", [False, True])
def test_a_dead_section_reads_zero_or_falls_silent(last_gasp):
    simulation = with_event(RADIAL, "dead", lines=("L6-7",), last_gasp=last_gasp)
    assert simulation.outages[0].meters == ("b7", "b8")
    dead = simulation.volts[DURING, -2:]
    assert not dead[0].any()
    np.testing.assert_array_equal(dead[1:], np.nan if last_gasp else 0)
    assert simulation.volts[DURING, :-2].min() > 6800
    assert simulation.volts[FIRST + 20].min() > 6800


def test_an_island_keeps_its_voltage_but_no_longer_follows_the_source():
    scenario = replace(RADIAL, pv=Solar(count=7), source=Source(wander_percent=1))
    one, other = (with_event(s, "island", lines=("L2-6",)) for s in (scenario, replace(scenario, source=Source())))
    assert one.outages[0].meters == ("b6", "b7", "b8")
    assert one.volts[DURING, -3:] == pytest.approx(7200, rel=0.02)
    assert one.volts[DURING, -3:] == pytest.approx(other.volts[DURING, -3:])
    assert one.volts[DURING, 0] != pytest.approx(other.volts[DURING, 0])


def test_a_second_outage_is_judged_on_the_feeder_as_the_first_left_it():
    events = (Happening(kind="mesh", at_step=5, lines=("L3-4",)), Happening(kind="dead", at_step=10, lines=("L5-8",)))
    simulation = simulate(replace(MESH, events=events))
    assert [(o.meters, o.end_s) for o in simulation.outages] == [((), None), (("b4", "b5"), None)]
    assert (simulation.volts[-1] == 0).tolist() == [name in ("b4", "b5") for name in simulation.meters]


def test_a_blackout_takes_every_meter():
    simulation = with_event(MESH, "blackout")
    assert not simulation.volts[DURING].any()
    assert simulation.outages[0].meters == simulation.meters


def test_an_earth_fault_sags_its_phase_and_swells_the_others():
    scenario = replace(RADIAL, meters=replace(EXACT, per_phase=True))
    simulation = with_event(scenario, "short_circuit", lines=("L3-4",), phases="b")
    before, during = ({m: simulation.volts[i, j] for j, m in enumerate(simulation.meters)} for i in (FIRST - 1, FIRST))
    assert during["b5.b"] < 0.02 * before["b5.b"] < during["b3.b"] < during["b2.b"] < 0.8 * before["b2.b"]
    assert during["b5.a"] > 1.1 * before["b5.a"]
    assert simulation.outages[0].phases == ("b",)


def test_strength_is_the_mahalanobis_length_against_healthy_readings():
    noisy = replace(MESH, days=14, meters=Meters(gain_percent=0))
    healthy = simulate(noisy).volts
    exact = replace(noisy, meters=EXACT)
    shift = (with_event(exact, "mesh", lines=("L3-4",)).volts - simulate(exact).volts)[FIRST : FIRST + 16]
    expected = np.median(np.einsum("ti,ij,tj->t", shift, np.linalg.inv(np.cov(healthy.T)), shift))
    assert with_event(noisy, "mesh", lines=("L3-4",)).outages[0].strength == pytest.approx(expected, rel=0.1)


def test_the_ends_of_a_line_are_the_nearest_meters_past_unmetered_buses():
    simulation = with_event(replace(RADIAL, meters=Meters(coverage=0.3), seed=3), "dead", lines=("L1-2",))
    chains = (("b2", "b3", "b4", "b5"), ("b2", "b6", "b7", "b8"))
    firsts = {next((bus for bus in chain if bus in simulation.meters), None) for chain in chains} - {None}
    assert len(simulation.meters) == 2
    assert "b2" not in simulation.meters
    assert simulation.outages[0].branches[0].ends == (("source",), tuple(sorted(firsts)))


def test_meters_add_their_noise_gain_and_rounding():
    true = simulate(MESH).volts

    def error(**keys):
        return simulate(replace(MESH, meters=replace(EXACT, **keys))).volts / true - 1

    assert error(noise_percent=0.1).std() == pytest.approx(0.001, rel=0.05)
    assert np.ptp(error(gain_percent=0.2), axis=0).max() < 1e-12
    assert 0.0005 < abs(error(gain_percent=0.2)).max() <= 0.002
    assert (error(resolution_v=1) + 1) * true == pytest.approx(true.round())


def test_phasors_lag_further_down_the_feeder():
    angles = simulate(replace(RADIAL, meters=replace(EXACT, phasors=True))).angles_rad
    assert (np.diff(angles[:, :4], axis=1) < 0).all()
    assert angles.min() > -0.1


@pytest.mark.parametrize("kind", ["meter_replaced", "meter_wild", "meter_stuck", "meter_silent"])
def test_meter_trouble_touches_one_meter_for_its_time(kind):
    steps, meters = np.nonzero(changed(with_event(MESH, kind, bus="b4")))
    assert set(meters) == {2}
    assert (steps.min(), steps.max()) == (FIRST + (kind == "meter_stuck"), FIRST + 19)


@pytest.mark.parametrize(("kind", "sign"), [("charger", -1), ("load_growth", -1), ("new_pv", 1), ("tap", 1)])
def test_a_change_of_load_or_tap_moves_voltages_the_right_way_and_is_no_outage(kind, sign):
    simulation = with_event(MESH, kind, steps=None)
    shift_v = simulation.volts - simulate(MESH).volts
    assert abs(shift_v[:FIRST]).max() < 1e-3
    assert (sign * shift_v[FIRST:].mean(axis=0) > 0.005).all()
    assert (simulation.outages, simulation.disturbances) == ((), ((kind, simulation.times_s[FIRST]),))


def test_a_gap_in_the_feed_has_no_frames():
    assert len(list(with_event(MESH, "feed_gap").frames())) == MESH.steps - 20


@pytest.mark.parametrize("interval_s", [1, 3600])
def test_the_shortest_and_longest_intervals(interval_s):
    days = interval_s / 86400
    simulation = simulate(replace(MESH, interval_s=interval_s, days=300 * days, learn_days=100 * days))
    assert np.diff(simulation.times_s).tolist() == [interval_s] * 299
    assert simulation.volts == pytest.approx(7300, rel=0.05)


def test_random_outages_are_of_their_kind_and_do_not_overlap():
    scenario = Scenario(feeder="lv_village", loops=3, days=60, pv=Solar(count=9), random=Random(outages=30))
    simulation = simulate(scenario)
    outages = simulation.outages
    assert {outage.kind for outage in outages} == {"mesh", "double", "island", "dead"}
    for outage, following in pairwise(outages):
        assert 24 * 900 <= outage.end_s - outage.start_s <= 55 * 900
        assert outage.end_s + 48 * 900 <= following.start_s
        assert len(outage.branches) == 1 + (outage.kind == "double")
        assert bool(outage.meters) == (outage.kind in ("island", "dead"))
    true = network_of(scenario).line_list()
    errors = [recorded.r_ohm / line.r_ohm - 1 for recorded, line in zip(simulation.lines, true, strict=True)]
    assert 0.15 < np.abs(errors).max() <= 0.2


@pytest.mark.parametrize(
    ("scenario", "kind", "keys", "message"),
    [
        (RADIAL, "mesh", {}, "raise loops"),
        (RADIAL, "mesh", {"lines": ("L3-4",)}, "cuts buses off"),
        (MESH, "dead", {"lines": ("L3-4",)}, "cuts no bus off"),
        (RADIAL, "island", {}, "raise count"),
        (MESH, "mesh", {"lines": ("L34",)}, "no line named .* L3-4"),
        (MESH, "meter_stuck", {"bus": "b9"}, "no bus with a meter"),
        (replace(MESH, loops=50), "mesh", {}, "room for"),
        (replace(MESH, interval_s=1, days=3000), "mesh", {}, "too many to hold"),
    ],
)
def test_what_the_feeder_cannot_do_is_refused(scenario, kind, keys, message):
    with pytest.raises(InputError, match=message):
        with_event(scenario, kind, **keys)
