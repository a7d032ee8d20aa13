"""Settles all that a field scenario leaves to chance: which conductor, whose meter, and at which minute."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from edge_agent._errors import InputError

from ..chance import stream
from ..circuits.circuit import Circuit
from ..happenings import OUTAGE_STEPS, disturbance_count, random_outage, regular_chargers, size_of
from ..scenario import HOUR_S, MINUTE_S, ON_LOADS, OUTAGES, Happening, Scenario
from ..switching import Schedule
from ..tables import require
from .register import Register
from .sites import NEEDS, Fault, Sites

COLLECTOR_S = 6 * HOUR_S  # how long one stays down
SIZES = {"charger": 7.0, "collector_down": 10.0}  # kW, and percent of the meters
# The random ones take turns in this order.
DISTURBANCES = (
    "meter_wild",
    "collector_down",
    "meter_replaced",
    "meter_joins",
    "meter_wild",
    "meter_leaves",
    "capacitor",
)


class Timeline:
    def __init__(self, scenario: Scenario, circuit: Circuit, schedule: Schedule, register: Register) -> None:
        self._scenario, self._circuit, self._schedule, self._register = scenario, circuit, schedule, register
        self._rng = stream(scenario.seed, "events")
        self._sites = {
            planned: Sites(circuit, schedule.network(planned), planned, register, self._rng)
            for _, _, planned in schedule.spans()
        }

    def faults(self, first_minute: int) -> list[Fault]:
        """In order of time. A drawn onset is `first_minute` into its step at least."""
        scenario, settled = self._scenario, list[Fault]()
        events = [event for event in scenario.events if event.kind in OUTAGES] + self._random_outages()
        minutes = math.ceil(scenario.interval_s / MINUTE_S)
        for event in sorted(events, key=lambda event: (event.at_step, event.minute or 0)):
            if event.minute is None:
                event = replace(event, minute=int(self._rng.integers(min(first_minute, minutes - 1), minutes)))
            now = scenario.span(event)[0]
            opened = frozenset().union(*(f.opened for f in settled if scenario.span(f.event)[1] > now))
            settled.append(self._sites[self._schedule.opened(now)].settle(event, opened))
        return settled

    def _random_outages(self) -> list[Happening]:
        """One in each of equal spans of time. The kinds that the feeder then allows take turns."""
        scenario, wanted = self._scenario, self._scenario.random
        if not wanted.outages:
            return []
        kinds = dict.fromkeys(wanted.kinds)
        possible = {planned: set(filter(sites.allows, kinds)) for planned, sites in self._sites.items()}
        if not any(possible.values()):
            needs = "; or ".join(NEEDS[kind] for kind in kinds) or "at least one of kinds"
            raise InputError(f"random outages need {needs}")
        outages, turns = [], cycle(wanted.kinds)
        for number in range(wanted.outages):
            outage = random_outage(scenario, self._rng, number, "mesh", int(self._rng.integers(*OUTAGE_STEPS)))
            if outage and (now := possible[self._schedule.opened(scenario.span(outage)[0])]):
                outages.append(replace(outage, kind=next(kind for kind in turns if kind in now)))
        return outages

    def disturbances(self) -> list[tuple[Happening, Sequence[int]]]:
        """What is no outage, in order of time, each with the ports that it bears on."""
        scenario, rng = self._scenario, stream(self._scenario.seed, "disturbances")
        kinds = [kind for kind in DISTURBANCES if kind != "capacitor" or self._circuit.capacitors]
        events = [event for event in scenario.events if event.kind not in (*OUTAGES, "bad_joint")]
        events += regular_chargers(scenario)
        for kind in np.resize(kinds, disturbance_count(scenario)).tolist():
            events.append(Happening(kind=kind, at_step=int(rng.integers(scenario.watched_steps))))
        return [self._placed(event, rng) for event in sorted(events, key=lambda event: event.at_step)]

    def _placed(self, event: Happening, rng: np.random.Generator) -> tuple[Happening, Sequence[int]]:
        register, kind = self._register, event.kind
        size = SIZES[kind] if event.size is None and kind in SIZES else size_of(event, self._scenario, rng)
        steps = {"meter_wild": 1, "collector_down": math.ceil(COLLECTOR_S / self._scenario.interval_s)}
        event = replace(event, size=size, steps=event.steps or steps.get(kind))
        customers = register.customers if kind in ON_LOADS else list(register.meters.values())
        if kind == "capacitor" and not self._circuit.capacitors:
            raise InputError('an event of the kind "capacitor" needs a feeder with a capacitor bank')
        if kind in ("tap", "feed_gap", "capacitor"):
            return event, register.ports.tolist()
        if kind == "collector_down":
            unheard = rng.permutation(len(customers))[: math.ceil(len(customers) * (size or 0) / 100)]
            return event, [port for index in unheard for port in customers[index].ports]
        if event.bus is None:
            return event, customers[rng.integers(len(customers))].ports
        named = {name: customer for customer in reversed(customers) for name in customer.names} | register.meters
        require(event.bus, named, "customer" if kind in ON_LOADS else "meter")
        return event, named[event.bus].ports
