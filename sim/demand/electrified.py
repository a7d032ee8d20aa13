"""Large loads that many homes switch on together: by the weather, and by the tariff."""

import numpy as np
from scipy.special import ndtr

from edge_agent._types.frame import Floats

from ..chance import wander
from ..scenario import DAY_S, HOUR_S
from .loads import pulses_kw, season

PUMP_KW, PUMP_KVAR_A_KW = (1.5, 4.0), 0.3
PUMP_CYCLE_S, COLD_SPELL_S = HOUR_S / 2, 3 * DAY_S
MEAN_DUTY, WINTER_DUTY, WEATHER_DUTY, NIGHT_DUTY = 0.2, 0.3, 0.15, 0.1  # shares of the time that a pump runs
CAR_KW, CAR_HOURS, CAR_NIGHTS = 7.0, (1, 5), (0.05, 0.7)  # some cars charge on few nights, and some on most
TARIFF_S, MOST_LATE_S = HOUR_S / 2, 600  # after midnight; each charger waits a random while


def heat_pump_kva(rng: np.random.Generator, count: int, times_s: Floats, interval_s: float) -> np.ndarray:
    """Times by pumps. Each goes on and off, and runs for longer the colder it is."""
    weather = wander(rng, (len(times_s), 1), interval_s, COLD_SPELL_S)[:, 0]
    night = np.cos(2 * np.pi * (times_s - 5 * HOUR_S) / DAY_S)
    duty = MEAN_DUTY + WINTER_DUTY * season(times_s) + WEATHER_DUTY * weather + NIGHT_DUTY * night
    is_on = ndtr(wander(rng, (len(times_s), count), interval_s, PUMP_CYCLE_S)) < duty[:, None]
    return np.asarray(is_on * rng.uniform(*PUMP_KW, count) * (1 + 1j * PUMP_KVAR_A_KW))


def night_car_kw(rng: np.random.Generator, count: int, times_s: Floats, interval_s: float) -> Floats:
    """Times by cars."""
    days_s, cars = np.arange(times_s[0] // DAY_S, times_s[-1] // DAY_S + 1) * DAY_S, []
    for chance in rng.uniform(*CAR_NIGHTS, count):
        nights_s = days_s[rng.random(len(days_s)) < chance]
        on = (nights_s + TARIFF_S + rng.uniform(0, MOST_LATE_S, len(nights_s)) - times_s[0]) / interval_s
        off = on + rng.uniform(*CAR_HOURS, len(on)) * HOUR_S / interval_s
        cars.append(pulses_kw(on, off, np.full(len(on), CAR_KW), len(times_s)))
    return np.column_stack(cars)
