"""Runs a scenario on the simulator that it needs, and adds what both share: mishaps, and the meters' power."""

from dataclasses import replace

import numpy as np

from .buses.run import simulate_buses
from .chance import stream
from .feeders import network_of
from .instruments import rounded
from .mishaps import LONGEST, add_mishaps
from .power import with_powers
from .recording import Simulation
from .scenario import Scenario

__all__ = ["Simulation", "network_of", "simulate"]


def simulate(scenario: Scenario) -> Simulation:
    if scenario.field is None:
        simulation, exact_kva = simulate_buses(scenario)
    else:
        from .field.run import simulate_field  # OpenDSS is slow to import

        simulation, exact_kva = simulate_field(scenario, scenario.field)
    return with_powers(_with_mishaps(simulation), exact_kva)


def _with_mishaps(simulation: Simulation) -> Simulation:
    """In the watched part, and not near an outage, whose truth they would blur."""
    scenario, times_s, rng = simulation.scenario, simulation.times_s, stream(simulation.scenario.seed, "mishaps")
    count = round(scenario.meters.mishaps_per_week * (scenario.days - scenario.learn_days) / 7)
    is_free = (np.arange(len(times_s)) >= scenario.learn_steps) & (np.arange(len(times_s)) < len(times_s) - LONGEST)
    for outage in simulation.outages:
        is_free &= (times_s < outage.start_s - LONGEST * scenario.interval_s) | (times_s > (outage.end_s or np.inf))
    if not count or not is_free.any():
        return simulation
    starts = np.sort(rng.choice(np.flatnonzero(is_free), count)).tolist()
    with np.errstate(divide="ignore"):
        levels = np.log(simulation.volts)
    kinds = add_mishaps(rng, levels, simulation.meters, scenario.interval_s, starts)
    mishaps = zip(kinds, times_s[starts].tolist(), strict=True)
    volts = rounded(np.exp(levels), scenario.meters.resolution_v)
    return replace(simulation, volts=volts, disturbances=(*simulation.disturbances, *mishaps))
