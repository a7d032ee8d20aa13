"""A CGMES 2.4.15 or 3.0 model, of nodes and breakers or of buses and branches, as a network."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import networkx as nx

from edge_agent._errors import InputError, within
from edge_agent._types.grid import SOURCE, Meter, Point

from ..network import SHORTEST_PU, ZERO_SEQUENCE_RATIO, Branch, Bus, Network, assemble
from .names import unique_names
from .rdf import Thing, Things, read_things

_LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
_SWITCHES = (
    "Switch",
    "Breaker",
    "Disconnector",
    "DisconnectingCircuitBreaker",
    "LoadBreakSwitch",
    "Fuse",
    "Jumper",
    "Recloser",
    "Sectionaliser",
    "Cut",
)
_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_MACHINES = ("SynchronousMachine", "AsynchronousMachine", "PowerElectronicsConnection")


def is_cgmes(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".zip", ".xml")


def read_cgmes(path: Path, *, by_index: bool = False) -> tuple[Network, dict[str, str], list[Meter]]:
    """The network; for each bus with a customer that a closed switch fused away, the bus it is in; and the loads."""
    things = read_things(path)
    if not things.of("Terminal"):
        raise InputError(f"{path} holds no CGMES model; give the EQ, SSH and TP profiles, in one folder or archive")
    with within(path):
        return _Model(things, by_index).convert()


class _Model:
    """Nodes go by their ids until the end."""

    def __init__(self, things: Things, by_index: bool) -> None:
        self._things, self._by_index = things, by_index
        self._terminals: defaultdict[str, list[Thing]] = defaultdict(list)  # by equipment
        self._nodes: dict[str, None] = {}
        for terminal in sorted(things.of("Terminal"), key=lambda terminal: terminal.number("sequenceNumber", 1)):
            if node := _node(terminal):
                self._terminals[terminal["ConductingEquipment"]].append(terminal)
                self._nodes[node] = None
        if not self._nodes:
            raise InputError("its terminals are on no nodes; add the TP profile")
        # Where some terminals name only a topological node, that one stands for its connectivity nodes.
        self._same = [
            (_node(terminal), whole)
            for terminals in self._terminals.values()
            for terminal in terminals
            if (whole := terminal["TopologicalNode"] or things[_node(terminal)]["TopologicalNode"]) in self._nodes
        ]
        self._windings: defaultdict[str, list[Thing]] = defaultdict(list)
        for end in sorted(things.of("PowerTransformerEnd"), key=lambda end: end.number("endNumber", 1)):
            self._windings[end["PowerTransformer"]].append(end)
        self._kv = self._base_voltages()

    def convert(self) -> tuple[Network, dict[str, str], list[Meter]]:
        things = self._things
        lines = [line for line in things.of(*_LINES) if len(self._ends(line)) == 2]
        transformers = things.of("PowerTransformer")
        names = self._names([line.id for line in lines] + [unit.id for unit in transformers], "line")
        closed = [self._line(line, names[line.id]) for line in lines if self._is_on(line)]
        closed += self._transformers(transformers, names)
        ties = [self._line(line, names[line.id]) for line in lines if not self._is_on(line)]
        bus_names = self._names(self._kv, "bus")
        buses = self._buses(bus_names)

        def named(branches: list[Branch]) -> Iterator[Branch]:
            return (replace(branch, one=bus_names[branch.one], other=bus_names[branch.other]) for branch in branches)

        switches = [s for s in things.of(*_SWITCHES) if self._is_on(s) and not _is(s["open"] or s["normalOpen"], True)]
        links = [*self._same, *(ends for switch in switches if len(ends := self._ends(switch)) == 2)]
        joined = [(bus_names[one], bus_names[other]) for one, other in links]
        usable = {s.id: s for s in things.of(*_SWITCHES) if _is_in_service(s) and len(self._ends(s)) == 2}
        switch_names, shut = self._names(usable, "switch"), {switch.id for switch in switches}
        opened = [
            Branch(switch_names[key], one, other, SHORTEST_PU, SHORTEST_PU)
            for key in usable
            if key not in shut
            for one, other in [self._ends(usable[key])]
        ]
        sources = [bus_names[node] for node in self._supplies()]
        network = assemble(
            buses, named(closed), ties=named(ties), switches=named(opened), sources=sources, joined=joined
        )

        groups = nx.Graph([*joined, *((SOURCE, bus) for bus in sources)])
        into = {bus: bus for bus in network.index}
        for group in nx.connected_components(groups):
            into |= {bus: kept for kept in group & network.index.keys() for bus in group}
        customers = {thing.id: bus_names[node] for thing, node in self._at_nodes(*_LOADS, *_MACHINES)}
        customers = {thing: bus for thing, bus in customers.items() if bus in into}
        loads = self._names([load.id for load in things.of(*_LOADS)], "load")
        meters = [Meter(name, customers[load]) for load, name in loads.items() if load in customers]
        return network, {bus: into[bus] for bus in customers.values() if into[bus] != bus}, meters

    def _names(self, ids: Iterable[str], prefix: str) -> dict[str, str]:
        given = {each: self._things[each]["name"] for each in ids}
        names = unique_names(dict(enumerate(given.values())), prefix, self._by_index)
        return dict(zip(given, names.values(), strict=True))

    def _ends(self, equipment: Thing) -> list[str]:
        return [_node(terminal) for terminal in self._terminals.get(equipment.id, ())]

    def _is_on(self, equipment: Thing) -> bool:
        terminals = self._terminals.get(equipment.id, ())
        return _is_in_service(equipment) and not any(_is(terminal["connected"], False) for terminal in terminals)

    def _at_nodes(self, *kinds: str) -> list[tuple[Thing, str]]:
        """The equipment of these kinds that is on, with its node."""
        return [(each, node) for each in self._things.of(*kinds) if self._is_on(each) for node in self._ends(each)[:1]]

    def _container(self, node: str) -> Thing:
        container = self._things[self._things[node]["ConnectivityNodeContainer"]]
        return self._things[container["VoltageLevel"]] if container.kind == "Bay" else container

    def _base_voltages(self) -> dict[str, float]:
        """A node that states none, as on a boundary or along a line, has that of what it is wired to."""
        things, wired = self._things, nx.Graph(self._same)
        wired.add_nodes_from(self._nodes)
        stated = [
            (node, things[holder["BaseVoltage"]].number("nominalVoltage"))
            for node in self._nodes
            for holder in (things[node], self._container(node), things[things[node]["TopologicalNode"]])
        ]
        for equipment in things.of(*_LINES, *_SWITCHES):
            nx.add_path(wired, ends := self._ends(equipment))
            stated += [(node, things[equipment["BaseVoltage"]].number("nominalVoltage")) for node in ends]
        stated += [(_node(things[end["Terminal"]]), end.number("ratedU")) for end in things.of("PowerTransformerEnd")]
        kv = {node: value for node, value in reversed(stated) if value > 0}
        for level in map(sorted, nx.connected_components(wired)):
            if known := [kv[node] for node in level if node in kv]:
                kv |= {node: known[0] for node in level if node not in kv}
        return {node: kv.get(node, math.nan) for node in self._nodes}

    def _line(self, line: Thing, name: str) -> Branch:
        one, other = self._ends(line)
        if math.isnan(base_ohm := self._kv[one] ** 2):
            raise InputError(
                f'it gives no base voltage for the line "{name}"; '
                "if that is in the boundary set (EQ_BD), put the set into the same folder or archive"
            )
        z_pu = _ohms(line, name) / base_ohm or SHORTEST_PU
        z0_pu = complex(line.number("r0", 0), line.number("x0", 0)) / base_ohm or ZERO_SEQUENCE_RATIO * z_pu
        charging_pu = complex(line.number("gch", 0), line.number("bch", 0)) * base_ohm
        length_m = 1000 * line.number("length") if line["length"] else None
        return Branch(name, one, other, z_pu, z0_pu, charging_pu, length_m=length_m)

    def _transformers(self, units: list[Thing], names: dict[str, str]) -> Iterator[Branch]:
        """One with three windings is a star about a bus of its own."""
        things = self._things
        taps = {
            changer["TransformerEnd"]: (changer.number("step", neutral := changer.number("neutralStep", 0)) - neutral)
            * changer.number("stepVoltageIncrement", 0)
            for changer in things.of("RatioTapChanger")
        }
        for unit in filter(_is_in_service, units):
            name, arms = names[unit.id], []
            for end in self._windings[unit.id]:
                terminal = things[end["Terminal"]]
                if (node := _node(terminal)) and not _is(terminal["connected"], False):
                    rated_kv = end.number("ratedU", 0) or self._kv[node]
                    ratio = rated_kv * (1 + taps.get(end.id, 0) / 100) / self._kv[node]
                    z_pu = complex(end.number("r", 0), end.number("x", 0)) / rated_kv**2
                    if not math.isfinite(abs(z_pu) + ratio) or ratio <= 0:
                        raise InputError(f'the transformer "{name}" has no usable rating or impedance; fill them in')
                    arms.append((node, z_pu, ratio))
            if len(arms) == 2:
                (one, one_pu, one_ratio), (other, other_pu, other_ratio) = arms
                z_pu = (one_pu + other_pu) * other_ratio**2 or SHORTEST_PU
                yield Branch(name, one, other, z_pu, z_pu, ratio=one_ratio / other_ratio)
            elif len(arms) > 2:
                self._kv[unit.id] = self._kv[arms[0][0]]
                for number, (node, z_pu, ratio) in enumerate(arms, 1):
                    z_pu = z_pu or SHORTEST_PU
                    yield Branch(f"{name} winding {number}", node, unit.id, z_pu, z_pu, ratio=ratio)

    def _buses(self, names: dict[str, str]) -> list[Bus]:
        load_kw, pv_kw, shunt_s = defaultdict[str, float](float), defaultdict[str, float](float), dict[str, complex]()
        for load, node in self._at_nodes(*_LOADS):
            load_kw[node] += max(1000 * load.number("p", 0), 0)
        for machine, node in self._at_nodes(*_MACHINES):
            pv_kw[node] += max(-1000 * machine.number("p", 0), 0)
        for bank, node in self._at_nodes("LinearShuntCompensator"):
            section_s = complex(bank.number("gPerSection", 0), bank.number("bPerSection", 0))
            shunt_s[node] = shunt_s.get(node, 0) + section_s * bank.number("sections", 0)
        points = self._points()
        return [
            Bus(names[node], kv, load_kw[node], pv_kw[node], shunt_s.get(node, 0j) * kv**2, xy=points.get(node))
            for node, kv in self._kv.items()
        ]

    def _points(self) -> dict[str, Point]:
        """A node is where its substation is, or else where its equipment starts or ends."""
        things, routes = self._things, defaultdict[str, list[Point]](list)
        for point in sorted(things.of("PositionPoint"), key=lambda point: point.number("sequenceNumber", 0)):
            if math.isfinite(sum(xy := (point.number("xPosition"), point.number("yPosition")))):
                routes[point["Location"]].append(xy)
        route_of = {things[place]["PowerSystemResources"]: route for place, route in routes.items()}
        route_of.pop("", None)
        points: dict[str, Point] = {}
        for equipment, route in route_of.items():
            points |= zip(self._ends(things[equipment]), (route[0], route[-1]), strict=False)
        return points | {n: site[0] for n in self._nodes if (site := route_of.get(self._container(n)["Substation"]))}

    def _supplies(self) -> list[str]:
        """The slack, or else the external networks, or else the reference nodes of the state."""
        offers = self._at_nodes("ExternalNetworkInjection", "SynchronousMachine")
        ranked = [(rank, node) for each, node in offers if (rank := each.number("referencePriority", 0)) > 0]
        references = {island["AngleRefTopologicalNode"] for island in self._things.of("TopologicalIsland")} - {""}
        terminals = (terminal for terminals in self._terminals.values() for terminal in terminals)
        nodes = (
            [node for rank, node in ranked if rank == min(ranked)[0]]
            or [node for _, node in self._at_nodes("ExternalNetworkInjection")]
            or [
                _node(t)
                for t in terminals
                if references & {t["TopologicalNode"], self._things[_node(t)]["TopologicalNode"]}
            ]
            or [node for _, node in self._at_nodes("EnergySource")]
        )
        if not nodes:
            raise InputError("it does not say where the supply is; add an ExternalNetworkInjection, or the SV profile")
        return nodes


def _node(terminal: Thing) -> str:
    return terminal["ConnectivityNode"] or terminal["TopologicalNode"]


def _is(text: str, truth: bool) -> bool:
    """Neither true nor false, if the model does not say."""
    return text.lower() in (str(truth).lower(), str(int(truth)))


def _is_in_service(equipment: Thing) -> bool:
    return not _is(equipment["inService"] or equipment["normallyInService"], False)


def _ohms(line: Thing, name: str) -> complex:
    z_ohm = complex(line.number("r", 0), line.number("x"))
    if not math.isfinite(z_ohm.real + z_ohm.imag):
        raise InputError(f'the line "{name}" has no impedance; fill in its r and x')
    return z_ohm
