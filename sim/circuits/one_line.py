"""A circuit's one-line equivalent: for its line list, and for scenarios with a meter on each bus."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE

from ..network import BASE_VA, Branch, Bus, Network, assemble
from ..reshape import with_loops
from .circuit import EARTH, NO_PHASE, Circuit, Element

PLAUSIBLE_PU = (0.8, 1.25)  # a stated base that puts the idle voltage outside this is not the bus's
TIE_MISMATCH_PU = 0.2  # between the ends of a new cable; a transformer's phase shift is 0.5 or more


def sequence_ohm(circuit: Circuit, line: Element) -> tuple[complex, complex]:
    """Positive- and zero-sequence impedance, as if transposed. Where there is a neutral, all current returns in it."""
    count = line.nodes.shape[1]
    z_ohm = np.linalg.pinv(-line.y_s[:count, count:])
    live = circuit.node_phases[line.nodes[0]] != NO_PHASE
    loops = np.eye(count)[live]
    loops[:, ~live] = -1 / max((~live).sum(), 1)
    z_ohm, phases = loops @ z_ohm @ loops.T, len(loops)
    own = np.trace(z_ohm) / phases
    mutual = (z_ohm.sum() - phases * own) / (phases * (phases - 1)) if phases > 1 else 0
    return complex(own - mutual), complex(own + 2 * mutual)


def rated_va(circuit: Circuit, element: Element, bus: str) -> complex:
    """What the element draws at this bus at its idle voltage, with its other buses shorted."""
    volts = (circuit.idle_v[element.nodes] * np.equal(element.buses, bus)[:, None]).ravel()
    return complex(volts @ (element.y_s @ volts).conj())


@lru_cache(maxsize=8)
def one_line(circuit: Circuit) -> Network:
    base_v = {bus: _base_v(circuit, bus) for bus in circuit.bus_idle_v}
    phases: defaultdict[str, set[str]] = defaultdict(set)
    for bus, phase in zip(circuit.node_buses, circuit.node_phases.tolist(), strict=True):
        if phase != NO_PHASE:
            phases[bus].add("abc"[phase])
    load_kw, pv_kw, shunt_pu = dict.fromkeys(phases, 0.0), dict.fromkeys(phases, 0.0), dict.fromkeys(phases, 0j)
    for port in circuit.ports:
        if port.generates:
            pv_kw[port.bus] -= port.rated_kva.real
        else:
            load_kw[port.bus] += max(port.rated_kva.real, 0)
    idle_pu = {bus: circuit.bus_idle_v[bus] / base_v[bus] for bus in phases}
    for capacitor in circuit.capacitors:
        if (bus := capacitor.buses[0]) in phases:
            shunt_pu[bus] += rated_va(circuit, capacitor, bus).conjugate() / BASE_VA / idle_pu[bus] ** 2

    def branches(element: Element) -> Iterator[Branch]:
        one, *others = dict.fromkeys(element.buses)
        wires = circuit.phases(circuit.branches.get(element.name, [element]))
        for number, other in enumerate(others):
            name = f"{element.name} to {other}" if number else element.name
            if element.has_windings:
                share = len(circuit.phases([element])) / 3
                z_pu = share * BASE_VA * idle_pu[other] ** 2 / rated_va(circuit, element, other).conjugate()
                yield Branch(name, one, other, z_pu, z_pu, ratio=idle_pu[one] / idle_pu[other], phases=wires)
            else:
                z_pu, z0_pu = (z * BASE_VA / (3 * base_v[one] ** 2) for z in sequence_ohm(circuit, element))
                yield Branch(name, one, other, z_pu, z0_pu, length_m=element.length_m, phases=wires)

    def bus_of(name: str) -> Bus:
        kv, wires = math.sqrt(3) * base_v[name] / 1e3, "".join(sorted(phases[name]))
        return Bus(name, kv, load_kw[name], pv_kw[name], shunt_pu[name], wires, circuit.bus_xy.get(name))

    closed = [bank[0] for bank in circuit.branches.values()]
    closed, ties = ([e for e in some if phases.keys() >= set(e.buses)] for some in (closed, circuit.ties))
    return assemble(
        map(bus_of, phases),
        (branch for element in closed for branch in branches(element)),
        ties=(branch for element in ties for branch in branches(element)),
        sources=[SOURCE],
        source_pu=idle_pu[SOURCE],
    )


def _base_v(circuit: Circuit, bus: str) -> float:
    stated_v, idle_v = circuit.stated_v.get(bus, 0.0), circuit.bus_idle_v[bus]
    return stated_v if PLAUSIBLE_PU[0] * stated_v < idle_v < PLAUSIBLE_PU[1] * stated_v else float(f"{idle_v:.3g}")


def looped(circuit: Circuit, count: int) -> Circuit:
    """With the loops that its one-line equivalent would get."""
    if not count:
        return circuit
    network, ties = one_line(circuit), {tie.name: tie for tie in circuit.ties}
    added = [
        ties.pop(branch.name) if branch.name in ties else _cable(circuit, branch, network.bus[branch.one].kv)
        for branch in with_loops(network, count).branches[len(network.branches) :]
    ]
    return replace(circuit, elements=(*circuit.elements, *added), ties=tuple(ties.values()))


def tied(circuit: Circuit, names: Collection[str]) -> Circuit:
    """With these of its ties closed."""
    closing = [tie for tie in circuit.ties if tie.name in names]
    left = tuple(tie for tie in circuit.ties if tie.name not in names)
    return replace(circuit, elements=(*circuit.elements, *closing), ties=left) if closing else circuit


def _cable(circuit: Circuit, branch: Branch, kv: float) -> Element:
    nodes = np.full((2, 3), EARTH)
    for node, (bus, phase) in enumerate(zip(circuit.node_buses, circuit.node_phases, strict=True)):
        if bus in (branch.one, branch.other) and phase != NO_PHASE:
            nodes[int(bus == branch.other), phase] = node
    one_v, other_v = circuit.idle_v[nodes]
    if (abs(one_v - other_v) > TIE_MISMATCH_PU * abs(one_v)).any():
        raise InputError(f"a loop from {branch.one} to {branch.other} would join unlike phases; put ties in the model")
    y_s = np.linalg.inv(kv**2 * (branch.z_pu * np.eye(3) + (branch.z0_pu - branch.z_pu) / 3))
    return Element(branch.name, "line", (branch.one, branch.other), nodes, np.kron([[1, -1], [-1, 1]], y_s))
