"""A feeder as the simulator sees it: buses and branches in per unit of 1 MVA, fed from one bus."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE, Line, Point

BASE_KW = 1000.0
BASE_VA = 1e3 * BASE_KW
ZERO_SEQUENCE_RATIO = 3.0  # Z0 / Z1 of a line whose data give none
SHORTEST_PU = 1e-9j  # stands in for a branch with no impedance at all
SWITCH_OHM = 1e-6  # of a switch in a line list

Phasors = NDArray[np.complex128]


@dataclass(frozen=True, slots=True)
class Bus:
    name: str
    kv: float  # between phases
    load_kw: float = 0.0  # at its peak
    pv_kw: float = 0.0
    shunt_pu: complex = 0j
    phases: str = "abc"
    xy: Point | None = None


@dataclass(frozen=True, slots=True)
class Branch:
    name: str
    one: str
    other: str
    z_pu: complex
    z0_pu: complex
    charging_pu: complex = 0j  # a line's whole shunt admittance
    ratio: float | None = None  # a transformer's off-nominal ratio, on the side of `one`; None for a line
    length_m: float | None = None
    phases: str | None = None  # if the model says


@dataclass(frozen=True)
class Network:
    buses: tuple[Bus, ...]  # the source first
    branches: tuple[Branch, ...]
    ties: tuple[Branch, ...] = ()  # normally open
    source_pu: float = 1.0
    switches: tuple[Branch, ...] = ()  # open ones between two buses, which only a line list shows

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus.name: i for i, bus in enumerate(self.buses)}

    @cached_property
    def bus(self) -> dict[str, Bus]:
        return {bus.name: bus for bus in self.buses}

    @cached_property
    def branch(self) -> dict[str, Branch]:
        return {branch.name: branch for branch in self.branches}

    @cached_property
    def lines(self) -> tuple[Branch, ...]:
        """The branches that are not transformers."""
        return tuple(branch for branch in self.branches if branch.ratio is None)

    def shared_phases(self, branch: Branch) -> str:
        """Those that both of its buses have."""
        return "".join(phase for phase in self.bus[branch.one].phases if phase in self.bus[branch.other].phases)

    @cached_property
    def graph(self) -> nx.MultiGraph:
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.index)
        graph.add_edges_from((branch.one, branch.other, branch.name) for branch in self.branches)
        return graph

    @cached_property
    def bridges(self) -> frozenset[str]:
        """The branches that are in no loop."""
        return frozenset(next(iter(self.graph[one][other])) for one, other in nx.bridges(self.graph))

    @property
    def loops(self) -> int:
        return len(self.branches) - len(self.buses) + 1

    def without(self, lines: Collection[str]) -> nx.MultiGraph:
        edges = [(self.branch[name].one, self.branch[name].other, name) for name in lines]
        return nx.restricted_view(self.graph, [], edges)

    def sections(self, lines: Collection[str]) -> list[list[int]]:
        """The groups of buses that opening these lines cuts off from the source."""
        if not lines or (len(lines) == 1 and self.bridges.isdisjoint(lines)):
            return []
        if len(lines) == 1:
            return [self._behind[next(iter(lines))]]
        parts = nx.connected_components(self.without(lines))
        return [sorted(self.index[bus] for bus in part) for part in parts if SOURCE not in part]

    @cached_property
    def _behind(self) -> dict[str, list[int]]:
        """The buses behind each bridge: its subtree in any spanning tree."""
        subtree = {name: [i] for name, i in self.index.items()}
        behind = {}
        for parent, child in reversed(list(nx.bfs_edges(self.graph, SOURCE))):
            subtree[parent] += subtree[child]
            name = next(iter(self.graph[parent][child]))
            if name in self.bridges:
                behind[name] = sorted(subtree[child])
        return behind

    def line_list(self, *, with_open: bool = False) -> tuple[Line, ...]:
        """Ohms are referred to the level that most buses have, so that they compare across transformers."""
        base_ohm = Counter(bus.kv for bus in self.buses[1:]).most_common(1)[0][0] ** 2

        def line(b: Branch) -> Line:
            r_pu = max(b.z_pu.real, 0.0)  # one arm of a three-winding transformer's star, or of an equivalent, has less
            ends = self.bus[b.one].xy, self.bus[b.other].xy
            return Line(b.name, b.one, b.other, r_pu * base_ohm, b.z_pu.imag * base_ohm, *ends, b.length_m, b.phases)

        lines = list(map(line, self.branches))
        if with_open:
            lines += [replace(line(tie), normally_open=True) for tie in self.ties]
            taken = {each.name.casefold() for each in lines}
            for switch in map(line, self.switches):
                name = switch.name
                while name.casefold() in taken:
                    name = f"switch {name}"
                taken.add(name.casefold())
                lines.append(replace(switch, name=name, r_ohm=SWITCH_OHM, x_ohm=SWITCH_OHM, normally_open=True))
        return tuple(lines)


def assemble(
    buses: Iterable[Bus],
    branches: Iterable[Branch],
    *,
    sources: Collection[str],
    ties: Iterable[Branch] = (),
    switches: Iterable[Branch] = (),
    joined: Iterable[tuple[str, str]] = (),
    source_pu: float = 1.0,
) -> Network:
    """Fuse the `joined` buses (closed switches) and the sources, and drop whatever is not supplied.

    A fused bus takes the name of its member with the most load, or else of the first.
    """
    by_name = {bus.name: bus for bus in buses}
    order = {name: i for i, name in enumerate(by_name)}
    groups = nx.Graph(list(joined))
    groups.add_nodes_from(by_name)
    nx.add_path(groups, sources)
    fused: dict[str, Bus] = {}
    new_name: dict[str, str] = {}
    for group in nx.connected_components(groups):
        members = [by_name[name] for name in sorted(group, key=order.__getitem__)]
        first = max(members, key=lambda bus: bus.load_kw)
        name = first.name if group.isdisjoint(sources) else SOURCE
        new_name |= dict.fromkeys(group, name)
        fused[name] = replace(
            first,
            name=name,
            xy=next((bus.xy for bus in (first, *members) if bus.xy), None),
            load_kw=sum(bus.load_kw for bus in members),
            pv_kw=sum(bus.pv_kw for bus in members),
            shunt_pu=sum(bus.shunt_pu for bus in members),
        )
    closed = _renamed(branches, new_name)
    graph = nx.Graph([(branch.one, branch.other) for branch in closed])
    if SOURCE not in graph:
        raise InputError("no line or transformer in service leaves the network's supply; check its switches")
    supplied = nx.node_connected_component(graph, SOURCE)

    def between_supplied(opened: Iterable[Branch]) -> tuple[Branch, ...]:
        return tuple(each for each in _renamed(opened, new_name) if each.one in supplied and each.other in supplied)

    return Network(
        (fused[SOURCE], *(fused[name] for name in by_name if name in supplied and name != SOURCE)),
        tuple(branch for branch in closed if branch.one in supplied),
        between_supplied(ties),
        source_pu,
        between_supplied(switches),
    )


def _renamed(branches: Iterable[Branch], names: Mapping[str, str]) -> list[Branch]:
    return [replace(b, one=names[b.one], other=names[b.other]) for b in branches if names[b.one] != names[b.other]]
