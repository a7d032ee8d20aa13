"""How closely a break can be placed, given where the meters are."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import networkx as nx

from edge_agent._types.grid import SOURCE, Line, bus_and_phase

from ..truth import Branch, Sides

NEAR_TAPS = 3  # on each side and each phase
SHORTEST_OHM = 1e-9  # so that of two ways through switches the one with fewer is the shorter


class Places:
    """`lines` reach every meter: a channel's bus is its meter's name."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._lines = {line.name: line for line in lines}

    @cached_property
    def _graph(self) -> nx.MultiGraph:
        graph = nx.MultiGraph()
        for line in self._lines.values():
            graph.add_edge(
                line.from_bus, line.to_bus, line.name, weight=abs(line.r_ohm + 1j * line.x_ohm) + SHORTEST_OHM
            )
        return graph

    def head(self) -> str:
        """A branch that leaves the source."""
        return next(iter(self._graph.edges(SOURCE, keys=True)))[2]

    def of(self, name: str, phases: Mapping[str, str]) -> Branch:
        """`phases` has the channels that can see a break in this line."""
        line = self._lines[name]
        buses = (line.from_bus, line.to_bus)
        same = self._in_a_row(line, {bus_and_phase(channel)[0] for channel in phases})
        route = self._route(line)
        taps: defaultdict[str, defaultdict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for channel, phase in phases.items():
            taps[phase][route[bus_and_phase(channel)[0]]].append(channel)

        def nearest(count: int) -> Sides:
            one, other = (
                sorted(name for at in taps.values() for tap in sorted(at, reverse=back)[:count] for name in at[tap])
                for back in (False, True)
            )
            return tuple(one), tuple(other)

        return Branch(name, buses, nearest(1), nearest(NEAR_TAPS), tuple(sorted(same)))

    def _route(self, line: Line) -> dict[str, int]:
        """For each bus, where it taps the shortest other way from one end of the line to the other.

        A line in no loop has no such way, and then a bus counts as being at the end that it is joined to.
        """
        graph, ends = self._graph, [line.from_bus, line.to_bus]
        weight = graph.edges[*ends, line.name]["weight"]
        graph.remove_edge(*ends, line.name)
        try:
            way = nx.bidirectional_dijkstra(graph, *ends)[1]
        except nx.NetworkXNoPath:
            way = ends
        cells = nx.voronoi_cells(graph, set(way))
        graph.add_edge(*ends, line.name, weight=weight)
        return {bus: place for place, tap in enumerate(way) for bus in cells[tap]}

    def _in_a_row(self, line: Line, meters: Collection[str]) -> set[str]:
        """The line, and those on from its two ends up to the first fork that leads to a meter or into a loop."""
        onward = {
            bus: {key: far for far, keys in beside.items() for key in keys} for bus, beside in self._graph.adjacency()
        }
        kept = {SOURCE, line.from_bus, line.to_bus, *meters}
        leaves = [bus for bus, lines in onward.items() if len(lines) == 1 and bus not in kept]
        for bus in leaves:
            ((name, parent),) = onward.pop(bus).items()
            del onward[parent][name]
            if len(onward[parent]) == 1 and parent not in kept:
                leaves.append(parent)
        row = {line.name}
        for bus in (line.from_bus, line.to_bus):
            while bus != SOURCE and len(onward[bus]) == 2 and (further := onward[bus].keys() - row):
                row |= further
                bus = onward[bus][further.pop()]
        return row
