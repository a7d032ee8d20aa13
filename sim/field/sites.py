"""Where on a circuit each kind of fault can be, as the circuit is switched."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_agent._errors import InputError

from ..circuits.circuit import NO_PHASE, Circuit, Flags
from ..happenings import require_lines
from ..network import Network
from ..scenario import Happening
from .register import Register

FEWEST_BEHIND = 3  # channels behind a break that is drawn at random, if the feeder has such a place
IN_LOOPS = ("mesh", "double", "fuse")
NEEDS = {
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
    planned: frozenset[int]  # the slots that are open by plan meanwhile


class Sites:
    """`network` lacks the `planned` lines, which are open."""

    def __init__(
        self, circuit: Circuit, network: Network, planned: Collection[str], register: Register, rng: np.random.Generator
    ) -> None:
        self._circuit, self._network, self._register, self._rng = circuit, network, register, rng
        self._branches = [name for name in circuit.branches if name in network.branch]
        self._planned = circuit.conductors(list(planned), "abcn")

    def allows(self, kind: str) -> bool:
        return kind == "blackout" or self._drawn(Happening(kind=kind, at_step=0), self._planned) is not None

    def settle(self, event: Happening, broken: frozenset[int]) -> Fault:
        """The event with its blanks filled in, given the slots that other faults have opened."""
        opened = broken | self._planned
        if event.kind == "blackout":
            return Fault(event, frozenset(), np.ones(len(self._circuit.ports), bool), self._planned)
        require_lines(event, self._branches)
        fault = self._tried(event, opened) if event.lines else self._drawn(event, opened)
        if fault is None:
            given = f"{' and '.join(event.lines)} will not do at step {event.at_step}: " if event.lines else ""
            raise InputError(f'{given}an event of the kind "{event.kind}" needs {NEEDS[event.kind]}')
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
            return Fault(event, frozenset(), np.zeros(len(circuit.ports), bool), self._planned)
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
            starred = circuit.cut_off(self._planned | circuit.conductors(self._deltas_behind(lines[0]), "abc"))
            fits = fits and present == "abc" and bool(starred[behind].all())
        return Fault(event, slots, behind, self._planned) if fits and slots and opened.isdisjoint(slots) else None
