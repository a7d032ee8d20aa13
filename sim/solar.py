"""Rooftop PV under shared clouds, and the batteries beside it."""

import numpy as np
from scipy.special import expit

from edge_agent._types.frame import Floats

from .chance import wander
from .loads import season
from .scenario import DAY_S

LATITUDE = np.radians(48)
BATTERY_POWER = 0.5  # of the panels' peak
EFFICIENCY = 0.9  # there and back


def pv_yield(rng: np.random.Generator, count: int, correlation: float, times_s: Floats, interval_s: float) -> Floats:
    """Output as a share of the peak: times by plants. Noon is at 12:00 UTC."""
    middles_s = times_s + interval_s / 2
    declination = np.radians(-23.44) * season(middles_s)
    hour_angle = 2 * np.pi * (middles_s / DAY_S - 0.5)
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    shape = (len(times_s), count + 1)
    clouds = 0.8 * wander(rng, shape, interval_s, DAY_S / 2) + 0.6 * wander(rng, shape, interval_s, 900)
    clouds = np.sqrt(correlation) * clouds[:, :1] + np.sqrt(1 - correlation) * clouds[:, 1:]
    return height.clip(min=0)[:, None] * (0.15 + 0.85 * expit(0.5 - 2 * clouds))


def battery_kw(demand_kw: Floats, pv_peak_kw: Floats, hours: float, interval_s: float) -> Floats:
    """Charging power, negative when discharging, of batteries that keep each bus's net demand near zero."""
    step_h = interval_s / 3600
    capacity_kwh = hours * pv_peak_kw
    wanted_kwh = np.clip(-demand_kw, -BATTERY_POWER * pv_peak_kw, BATTERY_POWER * pv_peak_kw) * step_h
    wanted_kwh[wanted_kwh > 0] *= EFFICIENCY
    stored_kwh = np.empty((len(demand_kw) + 1, len(pv_peak_kw)))
    stored_kwh[0] = capacity_kwh / 2
    for step, change_kwh in enumerate(wanted_kwh):
        stored_kwh[step + 1] = np.minimum(np.maximum(stored_kwh[step] + change_kwh, 0), capacity_kwh)
    power_kw = np.diff(stored_kwh, axis=0) / step_h
    return np.where(power_kw > 0, power_kw / EFFICIENCY, power_kw)
