"""The power flow of a circuit in one state, for many moments at once.

Seen from its ports the network is linear: v = v0 - Z i, with v0 from the sources. Loads of constant power give
i = conj(s / v), which is iterated. Loads of constant admittance give i = y v, which is solved for each moment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from ..circuits.circuit import Circuit, factorised, incidence
from ..network import Phasors

TOLERANCE_PU = 1e-5  # of the last iteration's change; the error left is some twenty times smaller
RELAY_TOLERANCE_PU = 5e-3  # of the voltages that give the loads' currents, which is all that a relay needs
MOST_ITERATIONS = 100
LOWEST_PU = 0.7  # below this a load is an impedance
BATCH_VALUES = 1 << 14  # so that a batch stays in the processor's cache
DENSE_GAIN = 8  # how much faster an entry of a dense matrix is applied than one of sparse factors
DENSE_SOLVE_PORTS = 150  # with more, factorising the whole network anew is faster

Series = Sequence[tuple[list[int], Floats]]  # ports that share a resistance before them, and its ohms at each moment


@dataclass(frozen=True, slots=True)
class Shunt:
    """A fault, or an island's generator, between two nodes."""

    nodes: tuple[int, int]
    y_s: complex
    emf_v: complex = 0j


@dataclass(frozen=True, slots=True)
class State:
    taps: tuple[int, ...] = ()  # of each regulator, in steps from the model's
    capacitors_off: tuple[int, ...] = ()
    opened: frozenset[int] = frozenset()  # slots
    shunts: tuple[Shunt, ...] = ()


class Flow:
    """`sources_pu` is always moments by four: the supply's three phases, and the generators of islands."""

    def __init__(self, circuit: Circuit, state: State) -> None:
        self._circuit = circuit
        count = len(circuit.node_buses) + len(state.opened)
        nodes = circuit.slot_nodes.copy()
        nodes[sorted(state.opened)] = np.arange(len(circuit.node_buses), count)
        self._scale = np.ones(len(nodes))
        for regulator, tap in zip(circuit.regulators, state.taps, strict=False):
            winding = circuit.slots(circuit.element[regulator.transformer])[regulator.tapped]
            self._scale[winding] /= 1 + regulator.step * tap
        for number in state.capacitors_off:
            self._scale[circuit.slots(circuit.capacitors[number])] = 0
        self._joins = incidence(nodes, count)
        scaled = diags_array(self._scale) @ self._joins

        def across(pairs: Any) -> Any:
            one, other = np.array(pairs, np.intp).reshape(-1, 2).T
            return incidence(one, count) - incidence(other, count)

        self._ports = across(circuit.port_nodes)
        self._y_s = scaled.T @ circuit.primitive_s @ scaled
        self._source_a = np.pad(scaled.T @ circuit.source_a, ((0, 0), (0, 1)))
        if state.shunts:
            shunts = across([shunt.nodes for shunt in state.shunts])
            self._y_s += shunts.T @ diags_array([complex(shunt.y_s) for shunt in state.shunts]) @ shunts
            self._source_a[:, -1] = shunts.T @ np.array([shunt.y_s * shunt.emf_v for shunt in state.shunts])

    @cached_property
    def _factors(self) -> Any:
        return factorised(self._y_s)

    def _loaded(self, y_s: Phasors) -> Any:
        return factorised(self._y_s + self._ports.T @ diags_array(y_s) @ self._ports)

    def _impedances_ohm(self, factors: Any) -> Phasors:
        return self._ports @ factors.solve(self._ports.T.toarray().astype(complex))

    def _currents_a(self, drawn_va: Phasors, volts: Phasors) -> Phasors:
        lowest = (LOWEST_PU * self._circuit.port_idle_v) ** 2
        return drawn_va.conj() * volts * (1 / np.maximum(volts.real**2 + volts.imag**2, lowest))

    def at_power(
        self, drawn_kva: Phasors, sources_pu: Floats, tolerance_pu: float = TOLERANCE_PU, series: Series = ()
    ) -> Phasors:
        """The ports' voltages: moments by ports, like `drawn_kva`."""
        ports, factors, (moments, count) = self._ports, self._factors, drawn_kva.shape
        open_v = (ports @ factors.solve(self._source_a)).T
        dense = count**2 < DENSE_GAIN * factors.nnz and 2 * moments > count
        z_ohm, into_nodes = self._impedances_ohm(factors).T if dense else None, ports.T
        tolerance_v = tolerance_pu * self._circuit.port_idle_v
        volts = np.empty_like(drawn_kva, complex)
        size = max(BATCH_VALUES // count, 8)
        for batch in (slice(first, first + size) for first in range(0, moments, size)):
            drawn_va = 1e3 * drawn_kva[batch]
            now_v = unloaded_v = sources_pu[batch] @ open_v
            for _ in range(MOST_ITERATIONS):
                amps = self._currents_a(drawn_va, now_v)
                drop_v = (ports @ factors.solve(into_nodes @ amps.T)).T if z_ohm is None else amps @ z_ohm
                for behind, ohms in series:
                    drop_v[:, behind] += (ohms[batch] * amps[:, behind].sum(axis=1))[:, None]
                last_v, now_v = now_v, unloaded_v - drop_v
                if (abs(now_v - last_v) < tolerance_v).all():
                    break
            else:
                worst = self._circuit.ports[int((abs(now_v - last_v) / tolerance_v).max(axis=0).argmax())]
                raise InputError(
                    f"the power flow has no solution at {worst.name} on bus {worst.bus}: the feeder cannot carry "
                    "this much. Check that load and its way to earth, or lower scale under [loads] or size under [pv]"
                )
            volts[batch] = now_v
        return volts

    def at_admittance(self, y_s: Phasors, sources_pu: Floats, series: Series = ()) -> Phasors:
        """The same for loads that are impedances, as they must be where they alone hold a conductor's voltage."""
        if series:
            divider = np.ones_like(y_s)
            for behind, ohms in series:
                divider[:, behind] += (ohms * y_s[:, behind].sum(axis=1))[:, None]
            return self.at_admittance(y_s / divider, sources_pu) / divider
        if y_s.shape[1] > DENSE_SOLVE_PORTS:
            sources_a = sources_pu @ self._source_a.T
            return np.array([self._ports @ self._loaded(y).solve(a) for y, a in zip(y_s, sources_a, strict=True)])
        mean_s = y_s.mean(axis=0)
        factors = self._loaded(mean_s)
        z_ohm, unit = self._impedances_ohm(factors), np.eye(len(mean_s))
        at_mean_v = sources_pu @ (self._ports @ factors.solve(self._source_a)).T
        return np.array([np.linalg.solve(unit + z_ohm * y, v) for y, v in zip(y_s - mean_s, at_mean_v, strict=True)])

    def sensed_v(self, drawn_kva: Phasors, sources_pu: Floats) -> Floats:
        """What the regulators' relays see: moments by regulators."""
        circuit, scale = self._circuit, diags_array(self._scale)
        by_voltage, by_current = np.zeros((2, len(circuit.regulators), len(self._scale)), complex)
        for row, regulator in enumerate(circuit.regulators):
            slots = circuit.slots(circuit.element[regulator.transformer])[regulator.sensed]
            by_voltage[row, slots[[0, regulator.across]]] = 1 / regulator.pt_ratio, -1 / regulator.pt_ratio
            by_current[row, slots[0]] = regulator.compensator_ohm
        by_node = (by_voltage + by_current @ scale @ circuit.primitive_s @ scale) @ self._joins
        per_amp = self._factors.solve(by_node.T, "T")
        amps = self._currents_a(1e3 * drawn_kva, self.at_power(drawn_kva, sources_pu, RELAY_TOLERANCE_PU))
        return abs(sources_pu @ (self._source_a.T @ per_amp) - amps @ (self._ports @ per_amp))
