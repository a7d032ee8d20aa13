"""The built-in household model: a daily shape, a slow drift, and appliances that switch at random."""

import numpy as np

from edge_agent._types.frame import Floats

from .chance import wander
from .scenario import DAY_S

HOME_MEAN_KW = 0.45
YEAR_S = 365.25 * DAY_S
# Relative use in each hour of a weekday, from midnight.
HOURLY = np.array([6, 5, 4, 4, 4, 5, 8, 12, 11, 10, 10, 11, 13, 11, 10, 10, 11, 15, 19, 19, 17, 14, 11, 8], float)
HOURLY /= HOURLY.mean()
STARTS_PER_DAY = 10.0
APPLIANCE_KW, APPLIANCE_S, SPREAD = 1.2, 1200.0, 0.5  # means of two log-normals, and the sigma of both
APPLIANCES_MEAN_KW = STARTS_PER_DAY * APPLIANCE_KW * APPLIANCE_S / DAY_S
MOST_HOMES = 8  # simulated one by one at a bus; more are scaled to the right mean and variance


def homes_at(peak_kw: Floats) -> Floats:
    """How many homes make this peak, by Velander's rule: n homes peak at n + 2 sqrt(n) kW."""
    return (np.sqrt(1 + peak_kw) - 1) ** 2


def season(times_s: Floats) -> Floats:
    """1 in midwinter and -1 in midsummer, north of the equator."""
    return np.cos(2 * np.pi * (times_s + 10 * DAY_S) / YEAR_S)


def _activity(times_s: Floats) -> Floats:
    weekend = (times_s // DAY_S + 3) % 7 >= 5
    hours = times_s % DAY_S / 3600 - 1.5 * weekend
    return np.interp(hours, np.arange(24) + 0.5, HOURLY, period=24) * (1 + 0.2 * season(times_s))


def household_kw(rng: np.random.Generator, peak_kw: Floats, times_s: Floats, interval_s: float) -> Floats:
    """Mean power in each interval: times by loads."""
    homes = homes_at(peak_kw)
    middles_s = times_s + interval_s / 2
    weather = np.exp(0.08 * wander(rng, (len(times_s), 1), interval_s, DAY_S)[:, 0])
    sigma = np.clip(0.35 / np.sqrt(homes), 0.1, 0.35)
    power_kw = np.exp(sigma * wander(rng, (len(times_s), len(homes)), interval_s, 7200) - sigma**2 / 2)
    activity = _activity(middles_s) * weather
    for column, count in enumerate(homes):
        habits = _activity(middles_s + rng.normal(0, 2400)) * weather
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
    """A car that charges for one to five hours: from the first moment, and then on most evenings."""
    days_s = np.arange(times_s[0] // DAY_S + 1, times_s[-1] // DAY_S + 1) * DAY_S
    days_s = days_s[rng.random(len(days_s)) < 0.7]
    on = np.concatenate([[0], (days_s + rng.uniform(17, 22, len(days_s)) * 3600 - times_s[0]) / interval_s])
    off = on + rng.uniform(1, 5, len(on)) * 3600 / interval_s
    return pulses_kw(on, off, np.full(len(on), power_kw), len(times_s))
