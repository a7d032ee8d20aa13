"""Settles all that a field scenario leaves to chance: which conductor, whose meter, and at which minute."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from edge_agent._errors import InputError

from ..chance import stream
from ..network import Network
from ..scenario import HOUR_S, MINUTE_S, ON_LOADS, OUTAGES, Happening, Scenario
from ..script import OUTAGE_STEPS, disturbance_count, random_outage, regular_chargers, require, require_lines, size_of
from .circuit import NO_PHASE, Circuit, Flags
from .register import Register

FEWEST_BEHIND = 3  # channels behind a break that is drawn at random, if the feeder has such a place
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
IN_LOOPS = ("mesh", "double", "fuse")
_NEEDS = {
    "mesh": "a line in a loop; raise loops",
    "double": "two lines that can be out with everyone supplied; raise loops",
    "fuse": "a phase of a line in a loop; raise loops",
    "dead": "a line that alone feeds some meters",
    "island": "a line that alone feeds some meters",
    "spur_fuse": "a line that alone feeds meters of that phase, and nothing that is connected between phases",
    "broken_neutral": "a line with a neutral conductor that alone feeds meters on two phases or more",
    "open_phase": "a three-phase branch whose customers are all behind delta-star transformers",
    "short_circuit": "a line with those phases",
}


@dataclass(frozen=True, eq=False)
class Fault:
    event: Happening  # with its lines, phases and minute filled in
    opened: frozenset[int]  # slots
    behind: Flags  # of the ports


class Timeline:
    def __init__(self, scenario: Scenario, circuit: Circuit, network: Network, register: Register) -> None:
        self._scenario, self._circuit, self._network, self._register = scenario, circuit, network, register
        self._rng = stream(scenario.seed, "events")
        self._branches = [name for name in circuit.branches if name in network.branch]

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
            settled.append(self._settle(event, opened))
        return settled

    def _settle(self, event: Happening, opened: frozenset[int]) -> Fault:
        if event.kind == "blackout":
            return Fault(event, frozenset(), np.ones(len(self._circuit.ports), bool))
        require_lines(event, self._branches)
        fault = self._tried(event, opened) if event.lines else self._drawn(event, opened)
        if fault is None:
            given = f"{' and '.join(event.lines)} will not do at step {event.at_step}: " if event.lines else ""
            raise InputError(f'{given}an event of the kind "{event.kind}" needs {_NEEDS[event.kind]}')
        return fault

    def _drawn(self, event: Happening, opened: frozenset[int]) -> Fault | None:
        """At a place with a few meters behind it, but not most of them; failing that, anywhere."""
        fallback, channels = None, len(self._register.channels)
        suitable = range(FEWEST_BEHIND, 1 + (channels if event.kind == "open_phase" else channels // 2))
        lines = self._rng.permutation(self._candidates(event.kind)).tolist()
        for line in sorted(lines, key=lambda line: self._fed.get(line) not in suitable):
            if fallback and self._fed.get(line) not in suitable:
                break
            if line in event.lines:  # the first of a double's two
                continue
            fault = self._tried(replace(event, lines=(*event.lines, line)), opened)
            if fault and event.kind == "double" and not event.lines:
                return self._drawn(fault.event, opened)
            if fault and (not fault.behind.any() or int(fault.behind[self._register.ports].sum()) in suitable):
                return fault
            fallback = fallback or fault
        return fallback

    @cached_property
    def _fed(self) -> dict[str, int]:
        """How many channels each branch alone feeds, if any."""
        network = self._network
        buses = [network.index[self._circuit.ports[port].bus] for port in self._register.ports]
        at_bus = np.bincount(buses, minlength=len(network.buses))
        counts = {
            name: int(at_bus[network.sections([name])[0]].sum()) for name in self._branches if name in network.bridges
        }
        return {name: count for name, count in counts.items() if count}

    def _candidates(self, kind: str) -> list[str]:
        circuit = self._circuit
        if kind == "open_phase":
            return [name for name in self._fed if self._deltas_behind(name)]
        lines = [name for name in self._branches if circuit.element[name].kind == "line"]
        if kind in IN_LOOPS:
            return [name for name in lines if name not in self._network.bridges]
        if kind == "broken_neutral":
            return [name for name in lines if name in self._fed and circuit.conductors([name], "n")]
        return [name for name in lines if kind == "short_circuit" or name in self._fed]

    @cached_property
    def _windings(self) -> dict[str, int]:
        """The transformers across two phases or more, and the index of the bus that each feeds."""
        circuit, index = self._circuit, self._network.index
        units = (circuit.element[name] for name in self._branches)
        return {e.name: index[e.buses[1]] for e in units if e.has_windings and len(circuit.phases([e])) > 1}

    def _windings_behind(self, line: str) -> list[str]:
        section = set().union(*self._network.sections([line]))
        return [name for name, bus in self._windings.items() if bus in section]

    def _deltas_behind(self, line: str) -> list[str]:
        return [name for name in self._windings_behind(line) if self._circuit.element[name].delta]

    def _tried(self, event: Happening, opened: frozenset[int]) -> Fault | None:
        """The fault on the event's lines, if they can have one of its kind."""
        circuit, kind, lines = self._circuit, event.kind, event.lines
        present = circuit.phases(circuit.branches[lines[0]])
        phases = event.phases or "".join(sorted(self._rng.permutation(list(present))[: event.phase_count]))
        if len(phases) < event.phase_count or not set(phases) <= set(present):
            return None
        event = replace(event, phases=phases or None)
        if kind == "short_circuit":
            return Fault(event, frozenset(), np.zeros(len(circuit.ports), bool))
        slots = circuit.conductors(lines, "n" if kind == "broken_neutral" else phases or "abc")
        cut = circuit.conductors(lines, "abc") if kind in ("broken_neutral", "open_phase") else slots
        behind = circuit.cut_off(opened | cut) & ~circuit.cut_off(opened)
        metered = self._register.ports[behind[self._register.ports]]
        fits = not behind.any() if kind in IN_LOOPS else len(metered) > 0
        if kind == "broken_neutral":
            fits = len(set(circuit.port_phases[metered])) > 1
        elif kind == "spur_fuse":
            between_phases = (circuit.node_phases[circuit.port_nodes[behind]] != NO_PHASE).all(axis=1).any()
            fits = fits and not between_phases and not self._windings_behind(lines[0])
        elif kind == "open_phase":
            starred = circuit.cut_off(circuit.conductors(self._deltas_behind(lines[0]), "abc"))
            fits = fits and present == "abc" and bool(starred[behind].all())
        return Fault(event, slots, behind) if fits and slots and opened.isdisjoint(slots) else None

    def _random_outages(self) -> list[Happening]:
        """One in each of equal spans of time. The kinds that the feeder allows take turns."""
        scenario, wanted = self._scenario, self._scenario.random
        if not wanted.outages:
            return []
        tried = {kind: Happening(kind=kind, at_step=0) for kind in wanted.kinds}
        possible = {kind for kind, event in tried.items() if kind == "blackout" or self._drawn(event, frozenset())}
        if not possible:
            needs = "; or ".join(_NEEDS[kind] for kind in tried) or "at least one of kinds"
            raise InputError(f"random outages need {needs}")
        outages = []
        for number, kind in zip(range(wanted.outages), cycle(k for k in wanted.kinds if k in possible), strict=False):
            steps = int(self._rng.integers(*OUTAGE_STEPS))
            outages.append(random_outage(scenario, self._rng, number, kind, steps))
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
