"""A feeder conductor by conductor: each element is an admittance matrix between the nodes at its terminals.

A *slot* is one conductor at one terminal of one element. With P the block diagonal of the elements' matrices and
C the incidence of slots on nodes, the nodal matrix is C' D P D C. A break moves a slot to a node of its own, a tap
scales its winding's slots in the diagonal D, and a 0 there switches a capacitor off.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_diag, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import Point

from ..network import Phasors

Flags = NDArray[np.bool_]

EARTH = 0  # the node
NO_PHASE = -1  # of a neutral, or a node without supply
LEAK = 4e-15  # to earth, as a share of a node's own admittance, so that what is cut off has a voltage
LIVE_SHARE = 0.3  # of the highest voltage at its bus; a node below that is a neutral
OPEN_S = 1e-9  # a conductor with less admittance is open


@dataclass(frozen=True, eq=False)
class Element:
    name: str
    kind: str  # OpenDSS's class, in lower case
    buses: tuple[str, ...]  # of its terminals
    nodes: Indices  # terminals by conductors
    y_s: Phasors  # slots by slots
    delta: bool = False  # a three-phase transformer with its first winding in delta
    emf_v: tuple[complex, ...] = ()  # of a source's phases
    length_m: float | None = None

    @property
    def in_series(self) -> bool:
        return len(set(self.buses)) > 1 and not self.emf_v

    @property
    def has_windings(self) -> bool:
        return self.kind in ("transformer", "autotrans")


@dataclass(frozen=True, slots=True)
class Port:
    """One phase of a load or a generator."""

    name: str
    bus: str
    nodes: tuple[int, int]
    rated_kva: complex  # drawn; a generator's is negative
    generates: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Regulator:
    """Holds |V / pt_ratio + compensator_ohm * I| in a band. V and I, which flows in, are at the sensed winding."""

    transformer: str
    sensed: int  # the winding, from 0
    across: int  # the conductor that V is measured against
    tapped: int
    pt_ratio: float
    compensator_ohm: complex
    target_v: float
    band_v: float
    step: float  # as a share of the present ratio
    reach: tuple[int, int]  # in steps from the present tap


def incidence(nodes: Indices, count: int) -> Any:
    """A row for each of `nodes`, and a column for each node but the earth."""
    return csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), (len(nodes), count))[:, 1:]


def factorised(y_s: Any) -> Any:
    own = abs(y_s.diagonal())
    leaking = y_s + diags_array(np.where(own > 0, LEAK * own, 1.0))
    return splu(leaking.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)


@dataclass(frozen=True, eq=False)
class Circuit:
    node_buses: tuple[str, ...]  # the earth first
    elements: tuple[Element, ...]
    ties: tuple[Element, ...]  # normally open
    ports: tuple[Port, ...]
    regulators: tuple[Regulator, ...]
    stated_v: dict[str, float]  # each bus's base to earth; 0 where the model gives none
    bus_xy: dict[str, Point]

    @cached_property
    def element(self) -> dict[str, Element]:
        return {element.name: element for element in self.elements}

    @cached_property
    def capacitors(self) -> list[Element]:
        return [element for element in self.elements if element.kind == "capacitor" and not element.in_series]

    @cached_property
    def _first_slot(self) -> dict[str, int]:
        starts = np.cumsum([0, *(element.nodes.size for element in self.elements)]).tolist()
        return dict(zip(self.element, starts, strict=False))

    def slots(self, element: Element) -> Indices:
        """Terminals by conductors."""
        return self._first_slot[element.name] + np.arange(element.nodes.size).reshape(element.nodes.shape)

    @cached_property
    def slot_nodes(self) -> Indices:
        return np.concatenate([element.nodes.ravel() for element in self.elements])

    @cached_property
    def primitive_s(self) -> Any:
        matrix = csr_array(block_diag([element.y_s for element in self.elements]))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def source_a(self) -> Phasors:
        """The Norton currents of the supply: slots by its three phases."""
        currents = np.zeros((len(self.slot_nodes), 3), complex)
        for element in self.elements:
            for phase, emf_v in enumerate(element.emf_v):
                currents[self.slots(element).ravel(), phase] = element.y_s[:, phase] * emf_v
        return currents

    @cached_property
    def idle_v(self) -> Phasors:
        """Each node's voltage with no load and no capacitor."""
        scale = np.ones(len(self.slot_nodes))
        for capacitor in self.capacitors:
            scale[self.slots(capacitor)] = 0
        joins = diags_array(scale) @ incidence(self.slot_nodes, len(self.node_buses))
        return np.append(0, factorised(joins.T @ self.primitive_s @ joins).solve(joins.T @ self.source_a.sum(axis=1)))

    @cached_property
    def bus_idle_v(self) -> dict[str, float]:
        highest: defaultdict[str, float] = defaultdict(float)
        for bus, volts in zip(self.node_buses, abs(self.idle_v).tolist(), strict=True):
            highest[bus] = max(highest[bus], volts)
        return dict(highest)

    @cached_property
    def port_nodes(self) -> Indices:
        return np.array([port.nodes for port in self.ports], np.intp).reshape(-1, 2)

    @cached_property
    def port_idle_v(self) -> Floats:
        return np.abs(np.diff(self.idle_v[self.port_nodes])[:, 0])

    @cached_property
    def _links(self) -> Indices:
        """Rows of a slot, its node, and a node that it passes its phase on to."""
        live = (abs(self.idle_v) > LIVE_SHARE * np.array([self.bus_idle_v[bus] for bus in self.node_buses])).tolist()
        links = []
        for element in (element for element in self.elements if element.in_series):
            first, (near, *others) = self._first_slot[element.name], element.nodes.tolist()
            closed = (abs(element.y_s.diagonal()) > OPEN_S).tolist()
            feeding = [k for k, node in enumerate(near) if live[node] and closed[k]]
            for far in others:
                fed = [node for node in far if live[node]]
                if not element.has_windings:
                    links += [(first + k, near[k], far[k]) for k in feeding if live[far[k]]]
                elif len(fed) == len(feeding):
                    links += [(first + k, near[k], node) for k, node in zip(feeding, fed, strict=True)]
                else:
                    links += [(first + k, near[k], node) for k in feeding[:1] for node in fed]
        return np.array(links, np.intp).reshape(-1, 3)

    @cached_property
    def _source_nodes(self) -> dict[int, int]:
        return {int(e.nodes[0, phase]): phase for e in self.elements for phase in range(len(e.emf_v))}

    @cached_property
    def node_phases(self) -> Indices:
        """0, 1 or 2: the phase of the supply that a node is traced to, whatever its number in the model."""
        beside = defaultdict(list)
        for _, one, other in self._links.tolist():
            beside[one].append(other)
            beside[other].append(one)
        phases = np.full(len(self.node_buses), NO_PHASE)
        reached = list(self._source_nodes)
        phases[reached] = list(self._source_nodes.values())
        for node in reached:
            fresh = [other for other in beside[node] if phases[other] == NO_PHASE]
            phases[fresh] = phases[node]
            reached += fresh
        return phases

    @cached_property
    def port_phases(self) -> Indices:
        one, other = self.node_phases[self.port_nodes].T
        return np.where(one == NO_PHASE, other, one)

    def phases(self, elements: Iterable[Element]) -> str:
        carried = {phase for element in elements for phase in self.node_phases[element.nodes[0]].tolist()}
        return "".join("abc"[phase] for phase in sorted(carried - {NO_PHASE}))

    @cached_property
    def branches(self) -> dict[str, list[Element]]:
        """What a line list calls one branch: an element, or a bank of them on different phases."""
        between: defaultdict[frozenset[str], list[list[Element]]] = defaultdict(list)
        for element in self.elements:
            if element.in_series and (phases := set(self.phases([element]))):
                banks = between[frozenset(element.buses)]
                if not banks or not phases.isdisjoint(self.phases(banks[-1])):
                    banks.append([])
                banks[-1].append(element)
        return {bank[0].name: bank for banks in between.values() for bank in banks}

    def conductors(self, branches: Sequence[str], wires: str) -> frozenset[int]:
        """The slots to open for a break in these `wires`, of a, b, c and n."""
        wanted = {"abc".find(wire) for wire in wires}  # n is not found, which is NO_PHASE
        return frozenset(
            slot
            for branch in branches
            for element in self.branches[branch]
            for slot, node in zip(self.slots(element)[0].tolist(), element.nodes[0].tolist(), strict=True)
            if node != EARTH and self.node_phases[node] in wanted
        )

    def cut_off(self, opened: Collection[int]) -> Flags:
        """The ports with a phase that no longer has a path to the supply."""
        return np.asarray(self.unsupplied(opened)[self.port_nodes].any(axis=1))

    def unsupplied(self, opened: Collection[int]) -> Flags:
        """The same of the nodes."""
        closed = np.ones(len(self.slot_nodes), bool)
        closed[list(opened)] = False
        _, one, other = self._links[closed[self._links[:, 0]]].T
        count = len(self.node_buses)
        _, parts = connected_components(csr_array((np.ones(len(one)), (one, other)), (count, count)), directed=False)
        return ~np.isin(parts, parts[list(self._source_nodes)]) & (self.node_phases != NO_PHASE)
