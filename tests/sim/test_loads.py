import numpy as np
import pytest
from scipy.stats import kurtosis

from edge_agent._sim.chance import stream, wander
from edge_agent._sim.demand.consumption import consumption_kva
from edge_agent._sim.demand.loads import HOME_MEAN_KW, homes_at, household_kw, pulses_kw
from edge_agent._sim.demand.profiles import measured_kw
from edge_agent._sim.demand.solar import battery_kw, pv_yield
from edge_agent._sim.scenario import Loads, Scenario

NEW_YEAR_S = 1704067200.0
YEAR = NEW_YEAR_S + 900.0 * np.arange(365 * 96)


def test_homes_have_their_mean_an_evening_peak_and_heavy_tails():
    peaks_kw = np.array([3.0, 3.0, 1000.0])
    power_kw = household_kw(stream(0, ""), peaks_kw, YEAR, 900)
    assert power_kw.min() > 0
    assert power_kw.mean(axis=0) == pytest.approx(HOME_MEAN_KW * homes_at(peaks_kw), rel=0.05)
    by_hour = power_kw[:, 0].reshape(365, 24, 4).mean(axis=(0, 2))
    assert by_hour[19] > 2.5 * by_hour[3]
    one, other, district = np.diff(power_kw, axis=0).T
    assert 7 < kurtosis(one) < 40  # SimBench's homes have 7 to 26
    assert kurtosis(district) < 4
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.1


def test_pulses_are_averaged_exactly_over_each_step():
    power_kw = pulses_kw(np.array([0.5, 3.25, 4.5]), np.array([2.25, 3.5, 9.0]), np.array([4.0, 8.0, 2.0]), 5)
    assert power_kw == pytest.approx([2, 4, 1, 2, 1])


def test_wander_has_unit_variance_and_its_memory():
    noise = wander(stream(0, ""), (50, 20_000), 60, 600)
    assert noise[[0, -1]].std(axis=1) == pytest.approx(1, abs=0.02)
    assert (noise[0] * noise[10]).mean() == pytest.approx(np.exp(-1), abs=0.02)


def test_pv_follows_the_sun_and_shares_clouds_as_asked():
    def at_noon(correlation):
        return pv_yield(stream(0, ""), 2, correlation, YEAR, 900).reshape(365, 96, 2)[:, 48]

    assert not pv_yield(stream(0, ""), 2, 0.5, YEAR, 900).reshape(365, 96, 2)[:, :8].any()
    assert at_noon(0.5)[160:190].mean() > 2 * at_noon(0.5)[:20].mean()
    assert np.corrcoef(at_noon(0.99)[120:220].T)[0, 1] > 0.95
    assert abs(np.corrcoef(at_noon(0)[120:220].T)[0, 1]) < 0.3


def test_a_battery_keeps_to_its_power_and_capacity_and_loses_energy():
    demand_kw = np.array([9, 9, 9, -9, -9, -9, -9, -9, 1.0])[:, None]
    power_kw = battery_kw(demand_kw, np.array([4.0]), hours=1.5, interval_s=3600)
    assert power_kw[:, 0] == pytest.approx([-2, -1, 0, 2, 2, 2, 0.6 / 0.9, 0, -1])


def test_simbench_homes_differ_from_bus_to_bus_although_its_profiles_are_few():
    power_kw = measured_kw(stream(0, ""), Loads(profiles="simbench"), np.full(30, 3.0), YEAR, 900)
    assert power_kw.mean() == pytest.approx(HOME_MEAN_KW, rel=0.01)
    assert np.triu(np.corrcoef(np.diff(power_kw, axis=0).T), 1).max() < 0.5


def test_heat_pumps_run_in_the_cold_and_cars_charge_from_the_cheap_tariff():
    def added_kw(**shares):
        plain, more = (
            consumption_kva(Scenario(loads=Loads(**each)), np.full(20, 3.0), YEAR, 900) for each in ({}, shares)
        )
        return (more - plain).real

    pumps_kw = added_kw(heat_pumps=0.5)
    assert 5 < pumps_kw.any(axis=0).sum() < 15
    assert pumps_kw[: 30 * 96].mean() > 5 * pumps_kw[180 * 96 : 210 * 96].mean()
    by_step = added_kw(night_charging=1).reshape(365, 96, -1).mean(axis=(0, 2))
    assert np.flatnonzero(by_step > 1e-9).tolist() == list(range(2, 23))
    assert by_step.max() == pytest.approx(7 * 0.375, rel=0.25)
