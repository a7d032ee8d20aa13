"""The meters on a circuit, and what a utility would like to know of them: whose each is, and on which phase."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Indices
from edge_agent._types.grid import Meter

from ..chance import stream
from ..circuits.circuit import NO_PHASE, Circuit
from ..scenario import Field, Scenario

SERIALS = range(10_000_000, 100_000_000)


@dataclass(frozen=True, slots=True)
class Customer:
    names: tuple[str, ...]  # its loads' in the model, and its bus's
    ports: tuple[int, ...]


def customers_of(circuit: Circuit) -> list[Customer]:
    """One for each load. Three single-phase loads that make up a bus's three phases are one customer."""
    at_bus: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, port in enumerate(circuit.ports):
        if port.rated_kva.real > 0:
            at_bus[port.bus][port.name].append(number)
    if not at_bus:
        raise InputError("the network has no loads in service, so it has no meters")
    customers = []
    for bus, loads in at_bus.items():
        ports = [port for own in loads.values() for port in own]
        if sorted(circuit.port_phases[ports]) == [0, 1, 2]:
            customers.append(Customer((*loads, bus), tuple(sorted(ports, key=lambda port: circuit.port_phases[port]))))
        else:
            customers += [Customer((name, bus), tuple(own)) for name, own in loads.items()]
    return customers


class Register:
    """A meter has a serial number, and a channel for each of its phases. Channels are in the order of their names."""

    def __init__(self, scenario: Scenario, field: Field, circuit: Circuit) -> None:
        rng = stream(scenario.seed, "meters")
        self.customers = customers_of(circuit)
        count = max(1, round(scenario.meters.coverage * len(self.customers)))
        numbers = np.sort(rng.choice(len(SERIALS), count, replace=False)).tolist()
        metered = rng.permutation(len(self.customers))[:count].tolist()
        self.meters = {f"E{SERIALS[n]}": self.customers[index] for n, index in zip(numbers, metered, strict=True)}
        channels: list[tuple[str, int, int]] = []
        for meter, (serial, customer) in enumerate(self.meters.items()):
            turn = int(rng.integers(1, 3)) * (rng.random() < field.rotated)
            for label, port in zip("abc", np.roll(customer.ports, turn).tolist(), strict=False):
                channels.append((f"{serial}.{label}" if len(customer.ports) > 1 else serial, meter, port))
        names, owners, ports = zip(*channels, strict=True)
        self.channels: tuple[str, ...] = names
        self.owners: Indices = np.array(owners)  # each channel's meter
        self.ports: Indices = np.array(ports)
        # A channel nets its own load and the model's generators across the same two nodes.
        self.behind = {port: [port] for port in ports}
        metered_at = {circuit.ports[port].nodes: port for port in ports}
        for number, plant in enumerate(circuit.ports):
            if plant.generates and plant.nodes in metered_at:
                self.behind[metered_at[plant.nodes]].append(number)
        self.phases = {name: "abc"[circuit.port_phases[port]] for name, _, port in channels}
        self.buses = {serial: customer.names[-1] for serial, customer in self.meters.items()}


def meter_table(circuit: Circuit) -> list[Meter]:
    """Each load of the model as a meter of its name. One that is on several phases has none of its own."""
    buses: dict[str, str] = {}
    phases: defaultdict[str, set[str]] = defaultdict(set)
    for port, nodes in zip(circuit.ports, circuit.port_nodes, strict=True):
        if not port.generates:
            buses[port.name] = port.bus
            phases[port.name] |= {"abc"[phase] for phase in circuit.node_phases[nodes] if phase != NO_PHASE}
    return [Meter(name, bus, min(phases[name]) if len(phases[name]) == 1 else None) for name, bus in buses.items()]
