"""Runs a scenario: network, then events, then voltages, then readings and the truth about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge_agent._types.frame import Floats, Frame
from edge_agent._types.grid import Line

from .chance import stream
from .feeders import load_feeder
from .feeders.reshape import with_loops
from .meters import Metering, rounded
from .mishaps import LONGEST, add_mishaps
from .network import Network
from .plant import Plant
from .scenario import ON_LOADS, ON_METERS, OUTAGES, Happening, Scenario, opened_lines
from .script import Script
from .truth import STRENGTH_STEPS, Outage, Witness


@dataclass(frozen=True, kw_only=True)
class Simulation:
    scenario: Scenario
    times_s: Floats
    meters: tuple[str, ...]
    volts: Floats  # times by meters; NaN is no reading, and 0 no voltage
    angles_rad: Floats | None  # of phasor meters
    lines: tuple[Line, ...]  # as a utility's records would give them
    outages: tuple[Outage, ...]
    disturbances: tuple[tuple[str, float], ...]  # the kind and time of what is no outage
    phases: Mapping[str, str] | None = None  # on a field feeder, each channel's true one
    offsets_s: Floats | None = None  # of meters that are polled in turn: how long after its frame each is stamped

    @property
    def learn_until_s(self) -> float:
        return float(self.times_s[self.scenario.learn_steps])

    def frames(self) -> Iterator[Frame]:
        for time_s, volts in zip(self.times_s.tolist(), self.volts, strict=True):
            if not np.isnan(volts).all():
                yield Frame(time_s, self.meters, volts)


def network_of(scenario: Scenario) -> Network:
    ieee123 = Path(scenario.ieee123) if scenario.ieee123 else None
    return with_loops(load_feeder(scenario.feeder, ieee123), scenario.loops)


def recorded_lines(scenario: Scenario, network: Network) -> tuple[Line, ...]:
    lines = network.line_list()
    spread = scenario.impedance_error_percent / 100
    errors = stream(scenario.seed, "records").uniform(1 - spread, 1 + spread, (len(lines), 2)).tolist()
    return tuple(
        replace(line, r_ohm=line.r_ohm * r, x_ohm=line.x_ohm * x) for line, (r, x) in zip(lines, errors, strict=True)
    )


def simulate(scenario: Scenario) -> Simulation:
    if scenario.field is None:
        return _with_mishaps(_simulate_buses(scenario))
    from .field.run import simulate_field

    return _with_mishaps(simulate_field(scenario, scenario.field))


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


def _simulate_buses(scenario: Scenario) -> Simulation:
    network = network_of(scenario)
    metering = Metering(scenario, network)
    events = Script(scenario, network, metering).events()
    outages = [event for event in events if event.kind in OUTAGES]
    plant = Plant(scenario, network, [event for event in events if event.kind in ON_LOADS])
    sensed = metering.sense(plant.voltages(0, scenario.steps))
    truth = _truth(plant, metering, Witness(network, metering, np.abs(sensed)), outages) if outages else ()
    for first, stop in pairwise(sorted({step for outage in outages for step in scenario.span(outage)})):
        if in_force := _in_force(scenario, outages, first):
            sensed[first:stop] = metering.sense(plant.voltages(first, stop, in_force))

    rng = stream(scenario.seed, "noise")
    volts = metering.volts(sensed, rng, [event for event in events if event.kind in ON_METERS])
    for first, stop in (scenario.span(outage) for outage in outages if outage.last_gasp):
        dead = sensed[first:stop] == 0
        volts[first + 1 : stop][dead[1:] & dead[:-1]] = np.nan
    angles_rad = None
    if scenario.meters.phasors:
        angles_rad = metering.angles_rad(sensed, rng) + 0 * volts  # NaN wherever there is no reading
    return Simulation(
        scenario=scenario,
        times_s=plant.times_s,
        meters=metering.names,
        volts=volts,
        angles_rad=angles_rad,
        lines=recorded_lines(scenario, network),
        outages=truth,
        disturbances=tuple(
            (event.kind, float(plant.times_s[scenario.span(event)[0]])) for event in events if event.kind not in OUTAGES
        ),
    )


def _in_force(scenario: Scenario, outages: Sequence[Happening], step: int) -> list[Happening]:
    return [outage for outage in outages if step in range(*scenario.span(outage))]


def _truth(plant: Plant, metering: Metering, witness: Witness, outages: list[Happening]) -> tuple[Outage, ...]:
    """Each outage is measured against the feeder as the earlier ones left it."""
    scenario, truth = plant.scenario, []
    for number, outage in enumerate(outages):
        first, stop = scenario.span(outage)
        earlier = _in_force(scenario, outages[:number], first)
        before, after = (
            abs(metering.sense(plant.voltages(first, min(stop, first + STRENGTH_STEPS), state)))
            for state in (earlier, [*earlier, outage])
        )
        end_s = float(plant.times_s[stop]) if stop < scenario.steps else None
        truth.append(
            witness.describe(outage, float(plant.times_s[first]), end_s, after - before, opened_lines(earlier))
        )
    return tuple(truth)
