"""The power that a scenario's loads draw."""

import numpy as np
from scipy.special import ndtr

from edge_agent._types.frame import Floats

from ..chance import stream, wander
from ..network import Phasors
from ..scenario import MINUTE_S, Scenario
from .electrified import heat_pump_kva, night_car_kw
from .loads import household_kw
from .profiles import measured_kw

POWER_FACTOR_MEMORY_S = 15 * MINUTE_S


def consumption_kva(scenario: Scenario, peaks_kw: Floats, times_s: Floats, interval_s: float) -> Phasors:
    """Times by loads."""
    loads, rng = scenario.loads, stream(scenario.seed, "loads")
    if loads.profiles == "households":
        power_kw = household_kw(rng, peaks_kw, times_s, interval_s)
    else:
        power_kw = measured_kw(rng, loads, peaks_kw, times_s, interval_s)
    uniform = ndtr(wander(stream(scenario.seed, "power factor"), power_kw.shape, interval_s, POWER_FACTOR_MEMORY_S))
    power_factor = 1 - (1 - loads.lowest_power_factor) * uniform
    power_kva = loads.scale * power_kw * (1 + 1j * np.sqrt(1 / power_factor**2 - 1))
    for name, share, draw in (("heat", loads.heat_pumps, heat_pump_kva), ("cars", loads.night_charging, night_car_kw)):
        rng = stream(scenario.seed, name)
        if len(owners := np.flatnonzero(rng.random(len(peaks_kw)) < share)):
            power_kva[:, owners] += draw(rng, len(owners), times_s, interval_s)
    return power_kva
