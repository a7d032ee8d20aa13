"""The built-in household model: a daily shape, a slow drift, and appliances that switch at random."""

import numpy as np

from edge_agent._types.frame import Floats

from ..chance import wander
from ..scenario import DAY_S, HOUR_S

HOME_MEAN_KW = 0.45
YEAR_S = 365.25 * DAY_S
# Relative use in each hour of a weekday, from midnight.
HOURLY = np.array([6, 5, 4, 4, 4, 5, 8, 12, 11, 10, 10, 11, 13, 11, 10, 10, 11, 15, 19, 19, 17, 14, 11, 8], float)
HOURLY /= HOURLY.mean()
WEEKEND_LAG_H = 1.5  # by which the whole day's shape is later
WINTER_EXCESS = 0.2  # of midwinter's use over the year's mean
HABIT_SPREAD_S = 2400  # the standard deviation of how early or late a load keeps that shape
WEATHER_SIGMA = 0.08  # of the logarithm of a factor that all loads share
DRIFT_SIGMA, LEAST_DRIFT_SIGMA = 0.35, 0.1  # the same of a load's own factor: for one home, and for very many
DRIFT_MEMORY_S = 2 * HOUR_S
STARTS_PER_DAY = 10.0  # of the appliances in one home
APPLIANCE_KW, APPLIANCE_S, SPREAD = 1.2, 1200.0, 0.5  # means of two log-normals, and the sigma of both
APPLIANCES_MEAN_KW = STARTS_PER_DAY * APPLIANCE_KW * APPLIANCE_S / DAY_S
MOST_HOMES = 8  # simulated one by one at a bus; more are scaled to the right mean and variance
CHARGING_CHANCE = 0.7  # on any one evening
PLUG_IN_HOURS, CHARGING_H = (17, 22), (1, 5)  # the time of day and the duration are drawn from these


def homes_at(peak_kw: Floats) -> Floats:
    """How many homes make this peak, by Velander's rule: n homes peak at n + 2 sqrt(n) kW."""
    return (np.sqrt(1 + peak_kw) - 1) ** 2


def season(times_s: Floats) -> Floats:
    """1 in midwinter and -1 in midsummer, north of the equator."""
    return np.cos(2 * np.pi * (times_s + 10 * DAY_S) / YEAR_S)  # the solstice is ten days before New Year


def _activity(times_s: Floats) -> Floats:
    weekend = (times_s // DAY_S + 3) % 7 >= 5  # day 0 was a Thursday
    hours = times_s % DAY_S / HOUR_S - WEEKEND_LAG_H * weekend
    return np.interp(hours, np.arange(24) + 0.5, HOURLY, period=24) * (1 + WINTER_EXCESS * season(times_s))


def household_kw(rng: np.random.Generator, peak_kw: Floats, times_s: Floats, interval_s: float) -> Floats:
    """Mean power in each interval: times by loads."""
    homes = homes_at(peak_kw)
    middles_s = times_s + interval_s / 2
    weather = np.exp(WEATHER_SIGMA * wander(rng, (len(times_s), 1), interval_s, DAY_S)[:, 0])
    sigma = np.clip(DRIFT_SIGMA / np.sqrt(homes), LEAST_DRIFT_SIGMA, DRIFT_SIGMA)
    power_kw = np.exp(sigma * wander(rng, (len(times_s), len(homes)), interval_s, DRIFT_MEMORY_S) - sigma**2 / 2)
    activity = _activity(middles_s) * weather
    for column, count in enumerate(homes):
        habits = _activity(middles_s + rng.normal(0, HABIT_SPREAD_S)) * weather
        drawn = float(np.clip(count, 1, MOST_HOMES))
        appliances_kw = _appliances_kw(rng, drawn * STARTS_PER_DAY / DAY_S * activity, interval_s)
        weight = min(count, np.sqrt(count / drawn))
        steady_kw = count * HOME_MEAN_KW - weight * drawn * APPLIANCES_MEAN_KW
        power_kw[:, column] = power_kw[:, column] * steady_kw * habits + weight * appliances_kw
    return power_kw


def _appliances_kw(rng: np.random.Generator, starts_per_s: Floats, interval_s: float) -> Floats:
    expected = np.concatenate([[0], np.cumsum(starts_per_s * interval_s)])
    count = rng.poisson(expected[-1])
    on = np.interp(np.sort(rng.uniform(0, expected[-1], count)), expected, np.arange(len(expected)))
    power, length = rng.lognormal(-(SPREAD**2) / 2, SPREAD, (2, count))
    return pulses_kw(on, on + length * APPLIANCE_S / interval_s, power * APPLIANCE_KW, len(starts_per_s))


def pulses_kw(on: Floats, off: Floats, power_kw: Floats, steps: int) -> Floats:
    """The exact mean in each step of rectangular pulses, whose edges are given in steps."""
    edges, jumps_kw = np.clip(np.concatenate([on, off]), 0, steps), np.concatenate([power_kw, -power_kw])
    step, late = edges.astype(np.intp), edges % 1
    changes_kw = np.bincount(step, jumps_kw * (1 - late), steps + 2) + np.bincount(step + 1, jumps_kw * late, steps + 2)
    return np.cumsum(changes_kw[:steps], dtype=float)


def charger_kw(rng: np.random.Generator, power_kw: float, times_s: Floats, interval_s: float) -> Floats:
    """A car that charges for some hours: from the first moment, and then on most evenings."""
    days_s = np.arange(times_s[0] // DAY_S + 1, times_s[-1] // DAY_S + 1) * DAY_S
    days_s = days_s[rng.random(len(days_s)) < CHARGING_CHANCE]
    plugged_in_s = days_s + rng.uniform(*PLUG_IN_HOURS, len(days_s)) * HOUR_S
    on = np.concatenate([[0], (plugged_in_s - times_s[0]) / interval_s])
    off = on + rng.uniform(*CHARGING_H, len(on)) * HOUR_S / interval_s
    return pulses_kw(on, off, np.full(len(on), power_kw), len(times_s))
