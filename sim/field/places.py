"""How closely a break can be placed, given where the meters are."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from edge_agent._types.grid import SOURCE, Line

from ..truth import Branch

Graph = dict[str, dict[str, str]]  # for each bus, its lines and their far ends


def place_of(line: Line, lines: Iterable[Line], channels: Mapping[str, Sequence[str]]) -> Branch:
    """`channels` are those that can see the break, by their bus in `lines`."""
    graph: Graph = defaultdict(dict)
    for each in lines:
        graph[each.from_bus][each.name], graph[each.to_bus][each.name] = each.to_bus, each.from_bus
    buses = (line.from_bus, line.to_bus)
    _prune(graph, {SOURCE, *buses, *channels}, {})
    same = {line.name}.union(*(_in_a_row(graph, bus, line.name) for bus in buses))

    taps = {bus: list(names) for bus, names in channels.items()} | {SOURCE: [SOURCE]}
    _prune(graph, {SOURCE, *buses}, taps)
    for bus in buses:
        del graph[bus][line.name]
    ends = [_nearest(graph, taps, {bus}) for bus in buses]
    near = [_nearest(graph, taps, side.union(*(graph[bus].values() for bus in side))) for side in ends]
    one, other, near_one, near_other = (tuple(sorted(n for bus in side for n in taps[bus])) for side in (*ends, *near))
    return Branch(line.name, buses, (one, other), (near_one, near_other), tuple(sorted(same)))


def _prune(graph: Graph, kept: set[str], taps: dict[str, list[str]]) -> None:
    """Removes the spurs that lead to nothing in `kept`. What tapped a spur then taps the bus that it left from."""
    leaves = [bus for bus, lines in graph.items() if len(lines) == 1]
    for bus in leaves:
        if bus not in kept and len(graph[bus]) == 1:
            ((name, parent),) = graph.pop(bus).items()
            del graph[parent][name]
            if bus in taps:
                taps.setdefault(parent, []).extend(taps.pop(bus))
            if len(graph[parent]) == 1:
                leaves.append(parent)


def _in_a_row(graph: Graph, bus: str, line: str) -> set[str]:
    """The lines that go on from this end of `line`, up to the first fork."""
    row = {line}
    while bus != SOURCE and len(graph[bus]) == 2 and (onward := graph[bus].keys() - row):
        row |= onward
        bus = graph[bus][onward.pop()]
    return row


def _nearest(graph: Graph, taps: Mapping[str, list[str]], starts: set[str]) -> set[str]:
    """The first tapped bus on every path from `starts`."""
    seen, todo = set(starts), list(starts)
    for bus in todo:
        if bus not in taps:
            fresh = set(graph[bus].values()) - seen
            seen |= fresh
            todo += fresh
    return seen & taps.keys()
