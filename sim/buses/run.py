"""Runs a scenario bus by bus: network, then events, then voltages, then readings and the truth about them."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ..chance import stream
from ..feeders import network_of
from ..network import Phasors
from ..recording import Simulation, recorded_lines
from ..reshape import with_ties
from ..scenario import ON_LOADS, ON_METERS, OUTAGES, Happening, Scenario, opened_lines
from ..switching import Opened, Schedule, named_ties
from ..truth import STRENGTH_STEPS, Outage
from .meters import Metering
from .plant import Plant
from .script import Script
from .witness import Witness


def simulate_buses(scenario: Scenario) -> tuple[Simulation, Phasors | None]:
    """With the exact powers, if the scenario wants any."""
    usual = network_of(scenario)
    network = with_ties(usual, ties := named_ties(scenario, usual))
    metering, schedule = Metering(scenario, network), Schedule(scenario, network, ties)
    events = Script(scenario, network, metering, schedule).events()
    outages = [event for event in events if event.kind in OUTAGES]
    plant = Plant(scenario, network, [event for event in events if event.kind in ON_LOADS])
    states = dict.fromkeys(planned for _, _, planned in schedule.spans())
    healthy = {planned: metering.sense(plant.voltages(0, scenario.steps, (), planned)) for planned in states}
    truth = _truth(plant, metering, schedule, healthy, outages)
    sensed = np.concatenate([healthy[planned][first:stop] for first, stop, planned in schedule.spans()])
    for first, stop in pairwise(sorted({step for outage in outages for step in scenario.span(outage)})):
        if in_force := _in_force(scenario, outages, first):
            sensed[first:stop] = metering.sense(plant.voltages(first, stop, in_force, schedule.opened(first)))

    rng = stream(scenario.seed, "noise")
    volts = metering.volts(sensed, rng, [event for event in events if event.kind in ON_METERS])
    for first, stop in (scenario.span(outage) for outage in outages if outage.last_gasp):
        dead = sensed[first:stop] == 0
        volts[first + 1 : stop][dead[1:] & dead[:-1]] = np.nan
    angles_rad = None
    if scenario.meters.phasors:
        angles_rad = metering.angles_rad(sensed, rng) + 0 * volts  # NaN wherever there is no reading
    simulation = Simulation(
        scenario=scenario,
        times_s=plant.times_s,
        meters=metering.names,
        volts=volts,
        angles_rad=angles_rad,
        lines=recorded_lines(scenario, network, schedule.normally_open),
        **schedule.records(plant.times_s, scenario.interval_s),
        outages=truth,
        disturbances=tuple(
            (event.kind, float(plant.times_s[scenario.span(event)[0]])) for event in events if event.kind not in OUTAGES
        ),
    )
    if scenario.power is None:
        return simulation, None
    exact_kva = plant.drawn_kva(metering.buses, metering.phases) * (sensed != 0)
    for stuck in (event for event in events if event.kind == "meter_stuck"):
        (first, stop), channels = scenario.span(stuck), metering.at_bus[stuck.bus or ""]
        exact_kva[first:stop, channels] = exact_kva[first, channels]
    return simulation, exact_kva


def _in_force(scenario: Scenario, outages: Sequence[Happening], step: int) -> list[Happening]:
    return [outage for outage in outages if step in range(*scenario.span(outage))]


def _truth(
    plant: Plant, metering: Metering, schedule: Schedule, healthy: dict[Opened, Phasors], outages: list[Happening]
) -> tuple[Outage, ...]:
    """Each outage is measured against the feeder as it was switched, and as the earlier ones left it."""
    scenario, truth = plant.scenario, []
    witness = cache(lambda planned: Witness(schedule.network(planned), metering, np.abs(healthy[planned])))
    for number, outage in enumerate(outages):
        first, stop = scenario.span(outage)
        earlier, planned = _in_force(scenario, outages[:number], first), schedule.opened(first)
        before, after = (
            abs(metering.sense(plant.voltages(first, min(stop, first + STRENGTH_STEPS), state, planned)))
            for state in (earlier, [*earlier, outage])
        )
        end_s = float(plant.times_s[stop]) if stop < scenario.steps else None
        seen = witness(planned).describe(
            outage, float(plant.times_s[first]), end_s, after - before, opened_lines(earlier)
        )
        truth.append(witness(planned).blurred(seen, scenario.learn_steps))
    return tuple(truth)
