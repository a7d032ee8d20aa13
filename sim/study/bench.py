"""One healthy stream, and outages that branch off it. Every method sees the same readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.frame import Floats

from ..buses.meters import Metering
from ..buses.plant import Plant
from ..buses.script import Script
from ..buses.witness import Witness
from ..chance import stream
from ..live.verdict import SETTLE_STEPS
from ..network import Network, Phasors
from ..recording import recorded_lines
from ..scenario import Happening, Scenario
from ..truth import STRENGTH_STEPS, Outage

HORIZON_STEPS = 100  # an outage not found by then is missed; the paper's longest mean delay is 88
BLOCK_STEPS = 20  # solved at a time, since most runs end early


@dataclass(frozen=True)
class Readings:
    volts: Floats
    angles_rad: Floats | None

    def values(self, phasors: bool) -> Floats | Phasors:
        return self.volts * np.exp(1j * self.angles_rad) if phasors and self.angles_rad is not None else self.volts


@dataclass
class Run:
    event: Happening
    first: int  # the first step of the outage
    truth: Outage
    blocks: list[Readings] = field(repr=False)


class Bench:
    def __init__(self, scenario: Scenario, network: Network) -> None:
        self.scenario, self.lines = scenario, recorded_lines(scenario, network)
        self._metering, self._plant = Metering(scenario, network), Plant(scenario, network)
        self.script = Script(scenario, network, self._metering)
        self.meters, self.times_s = self._metering.names, self._plant.times_s
        sensed = self._sense(0, scenario.steps, ())
        self._healthy_pu = np.abs(sensed)
        self._witness = Witness(network, self._metering, self._healthy_pu)
        self.healthy = self._read(sensed, "noise")
        self._learned: dict[tuple[Happening | None, bool], Gaussian] = {}

    def runs(self, events: Sequence[Happening]) -> list[Run]:
        """Each event at a random time after learning, in order of time."""
        scenario = self.scenario
        last = scenario.steps - HORIZON_STEPS - SETTLE_STEPS - BLOCK_STEPS
        firsts = stream(scenario.seed, "onsets").integers(scenario.learn_steps + 1, last, len(events)).tolist()
        runs = [self.run(event, first) for event, first in zip(events, firsts, strict=True)]
        return sorted(runs, key=lambda run: run.first)

    def run(self, event: Happening, first: int) -> Run:
        event = self.script.settle(event)
        sensed = self._sense(first, first + BLOCK_STEPS, [event])
        shift_pu = np.abs(sensed[:STRENGTH_STEPS]) - self._healthy_pu[first : first + STRENGTH_STEPS]
        truth = self._witness.describe(event, float(self.times_s[first]), None, shift_pu)
        return Run(event, first, truth, [self._read(sensed, f"{event.lines} {first}")])

    def during(self, run: Run, phasors: bool = False) -> Iterator[Floats | Phasors]:
        """The outage's readings, a row at a time, for as long as the stream lasts."""
        for number, first in enumerate(range(run.first, self.scenario.steps, BLOCK_STEPS)):
            if number == len(run.blocks):
                sensed = self._sense(first, min(first + BLOCK_STEPS, self.scenario.steps), [run.event])
                run.blocks.append(self._read(sensed, f"{run.event.lines} {first}"))
            yield from run.blocks[number].values(phasors)

    def learned(self, outage: Happening | None = None, *, phasors: bool = False) -> Gaussian:
        """The paper's g or, given an outage, its f: from the learning period as it would have been with that outage."""
        if (outage, phasors) not in self._learned:
            steps = self.scenario.learn_steps
            readings = self._read(self._sense(0, steps, [outage]), "noise") if outage else self.healthy
            self._learned[outage, phasors] = Gaussian.learn(readings.values(phasors)[:steps])
        return self._learned[outage, phasors]

    def _sense(self, first: int, stop: int, outages: Sequence[Happening]) -> Phasors:
        return self._metering.sense(self._plant.voltages(first, stop, outages))

    def _read(self, sensed: Phasors, purpose: str) -> Readings:
        rng = stream(self.scenario.seed, purpose)
        volts = self._metering.volts(sensed, rng)
        return Readings(volts, self._metering.angles_rad(sensed, rng) if self.scenario.meters.phasors else None)
