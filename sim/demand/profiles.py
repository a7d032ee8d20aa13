"""Loads made of measured profiles: SimBench's, or the user's."""

from functools import cache
from pathlib import Path

import numpy as np

from edge_agent._types.frame import Floats

from ..scenario import DAY_S, Loads
from .loads import HOME_MEAN_KW, homes_at
from .profile_file import Profiles, read_profiles

MOST_PROFILES = 16  # added up at one bus; a larger load scales their sum
SHIFT_DAYS = 56  # a profile that is used again is moved by up to this many whole days
SIMBENCH_START_S = 1451606400.0  # 2016-01-01


@cache
def _simbench() -> Profiles:
    import pandas as pd

    from ..feeders.simbench import data_file

    def is_home(name: str) -> bool:
        return name.startswith("H0-") and name.endswith("_pload")

    values = pd.read_csv(data_file("LoadProfile"), sep=";", usecols=is_home).to_numpy(float)
    return Profiles(values / values.mean(axis=0), 900.0, SIMBENCH_START_S)


def measured_kw(rng: np.random.Generator, loads: Loads, peak_kw: Floats, times_s: Floats, interval_s: float) -> Floats:
    """Times by loads. Each load is a sum of profiles, scaled so that the mean profile is one home's mean use."""
    if loads.profiles == "simbench":
        profiles = _simbench()
    else:
        profiles = read_profiles(Path(loads.profiles), loads.profile_interval_s)
    rows, columns = profiles.values.shape
    homes = homes_at(peak_kw)
    counts = np.clip(homes.round(), 1, MOST_PROFILES).astype(int)
    turn = np.arange(counts.sum())
    picks, uses = rng.permutation(columns)[turn % columns], turn // columns
    shifts_s = (rng.permutation(SHIFT_DAYS) - SHIFT_DAYS // 2)[uses % SHIFT_DAYS] * DAY_S * (len(turn) > columns)

    period_s = rows * profiles.interval_s
    since_s = times_s - _origin_s(profiles, float(times_s[0]))
    edges_s = np.append(since_s, since_s[-1] + interval_s)
    knots_s = profiles.interval_s * np.arange(rows + 1)
    energy = np.cumsum(np.pad(profiles.values.T, ((0, 0), (1, 0))), axis=1) * profiles.interval_s
    total = np.zeros((len(homes), len(times_s)))
    for load, pick, shift_s in zip(np.repeat(np.arange(len(homes)), counts), picks, shifts_s, strict=True):
        if interval_s < profiles.interval_s:
            middles_s = (since_s + shift_s + (interval_s - profiles.interval_s) / 2) % period_s
            total[load] += np.interp(middles_s, knots_s, np.append(profiles.values[:, pick], profiles.values[0, pick]))
        else:
            laps, within_s = np.divmod(edges_s + shift_s, period_s)
            total[load] += np.diff(laps * energy[pick, -1] + np.interp(within_s, knots_s, energy[pick])) / interval_s
    return total.T * (homes * HOME_MEAN_KW / counts / profiles.values.mean())


def _origin_s(profiles: Profiles, start_s: float) -> float:
    """Where the profiles' first row falls: at its own time of day and, if they span a year, in its own season."""
    if profiles.start_s is None:
        return start_s // DAY_S * DAY_S
    year_days = 365.25
    cycle_days = year_days if len(profiles.values) * profiles.interval_s >= 365 * DAY_S else 7
    cycles = (start_s - profiles.start_s) // (cycle_days * DAY_S)
    return profiles.start_s + round(cycles * cycle_days / 7) * 7 * DAY_S
