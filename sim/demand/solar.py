"""Rooftop PV under shared clouds, and the batteries beside it."""

import numpy as np
from scipy.special import expit

from edge_agent._types.frame import Floats

from ..chance import stream, wander
from ..scenario import DAY_S, HOUR_S, MINUTE_S, Scenario
from .loads import season

LATITUDE_RAD, TILT_RAD = np.radians(48), np.radians(23.44)  # of the feeder, and of the earth's axis
WEATHER_WEIGHT, WEATHER_MEMORY_S = 0.8, DAY_S / 2
CLOUD_WEIGHT, CLOUD_MEMORY_S = 0.6, 15 * MINUTE_S  # the squares of the two weights add up to 1
OVERCAST_YIELD = 0.15  # as a share of that under a clear sky
BATTERY_POWER = 0.5  # of the panels' peak
EFFICIENCY = 0.9  # there and back
SMALLEST_PV_KW = 5.0  # a smaller load gets the plant that one of this peak would


def rooftop_kw(scenario: Scenario, peaks_kw: Floats, demand_kw: Floats, times_s: Floats, interval_s: float) -> Floats:
    """What the plants feed in, less what their batteries take: times by plants."""
    pv, rng = scenario.pv, stream(scenario.seed, "clouds")
    power_kw = peaks_kw * pv_yield(rng, len(peaks_kw), pv.correlation, times_s, interval_s)
    if pv.battery_hours:
        power_kw -= battery_kw(demand_kw - power_kw, peaks_kw, pv.battery_hours, interval_s)
    return power_kw


def pv_yield(rng: np.random.Generator, count: int, correlation: float, times_s: Floats, interval_s: float) -> Floats:
    """Output as a share of the peak: times by plants. Noon is at 12:00 UTC."""
    middles_s = times_s + interval_s / 2
    declination = -TILT_RAD * season(middles_s)
    hour_angle = 2 * np.pi * (middles_s / DAY_S - 0.5)
    daily_swing = np.cos(LATITUDE_RAD) * np.cos(declination) * np.cos(hour_angle)
    sin_elevation = np.sin(LATITUDE_RAD) * np.sin(declination) + daily_swing
    shape = (len(times_s), count + 1)  # the first column is the sky that all plants share
    clouds = WEATHER_WEIGHT * wander(rng, shape, interval_s, WEATHER_MEMORY_S)
    clouds += CLOUD_WEIGHT * wander(rng, shape, interval_s, CLOUD_MEMORY_S)
    clouds = np.sqrt(correlation) * clouds[:, :1] + np.sqrt(1 - correlation) * clouds[:, 1:]
    clearness = expit(0.5 - 2 * clouds)
    return sin_elevation.clip(min=0)[:, None] * (OVERCAST_YIELD + (1 - OVERCAST_YIELD) * clearness)


def battery_kw(demand_kw: Floats, pv_peak_kw: Floats, hours: float, interval_s: float) -> Floats:
    """Charging power, negative when discharging, of batteries that keep each bus's net demand near zero."""
    step_h = interval_s / HOUR_S
    capacity_kwh = hours * pv_peak_kw
    wanted_kwh = np.clip(-demand_kw, -BATTERY_POWER * pv_peak_kw, BATTERY_POWER * pv_peak_kw) * step_h
    wanted_kwh[wanted_kwh > 0] *= EFFICIENCY
    stored_kwh = np.empty((len(demand_kw) + 1, len(pv_peak_kw)))
    stored_kwh[0] = capacity_kwh / 2
    for step, change_kwh in enumerate(wanted_kwh):
        stored_kwh[step + 1] = np.minimum(np.maximum(stored_kwh[step] + change_kwh, 0), capacity_kwh)
    power_kw = np.diff(stored_kwh, axis=0) / step_h
    return np.where(power_kw > 0, power_kw / EFFICIENCY, power_kw)
