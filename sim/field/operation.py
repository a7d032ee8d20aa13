"""The physical side of a field scenario: what the circuit carries, and the voltages at its ports, tick by tick."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from ..chance import stream, wander
from ..circuits.circuit import EARTH, NO_PHASE, Circuit, Flags
from ..circuits.drafting import HOME_KW
from ..demand.consumption import consumption_kva
from ..demand.loads import charger_kw
from ..demand.solar import SMALLEST_PV_KW, pv_yield, rooftop_kw
from ..demand.supply import island_pu, supply_pu
from ..network import Phasors
from ..scenario import HOUR_S, MINUTE_S, Field, Happening, Scenario
from ..switching import Opened, Schedule
from .controls import Switches, alike, clocked_off, tap_positions
from .joints import BadJoint
from .nodal import LOWEST_PU, Flow, Shunt
from .register import Register
from .sites import Fault

MOST_VALUES = 100_000_000  # ticks times ports; some 6 GB
UNBALANCE_MEMORY_S = 3 * HOUR_S
GENERATOR_PU = 0.01 + 0.01j  # an island's source impedance, on the peak load behind it
BOLTED_OHM = 1e-4  # stands in for a fault resistance of zero
DARK = ("dead", "spur_fuse", "blackout")
FAR_FROM_NORMAL = ("broken_neutral", "open_phase", "short_circuit")


class Operation:
    """`volts` is ticks by ports: healthy at first, and then with each fault that is added.

    `metered_kva` is what passes each channel's meter, in the same way, if the scenario wants it.
    """

    def __init__(
        self,
        scenario: Scenario,
        field: Field,
        circuit: Circuit,
        register: Register,
        tick_s: int,
        changes: Sequence[tuple[Happening, Sequence[int]]],
        joints: Sequence[BadJoint],
        schedule: Schedule,
    ) -> None:
        self._scenario, self._circuit, self._tick_s = scenario, circuit, tick_s
        self._per_step = scenario.interval_s // tick_s
        ticks = scenario.steps * self._per_step
        if ticks * len(circuit.ports) > MOST_VALUES:
            raise InputError(
                f"{ticks:,} flows of {len(circuit.ports):,} loads are too many to hold in memory; "
                "lower days, or raise flow_step_s under [field]"
            )
        self._times_s = scenario.start.timestamp() + tick_s * np.arange(ticks, dtype=float)
        self._rated_kva = np.array([0j if port.generates else port.rated_kva for port in circuit.ports])
        homes = self._rated_kva.real > 0
        self._drawn_kva: Phasors = np.tile(self._rated_kva, (ticks, 1))
        peaks_kw = np.maximum(self._rated_kva.real[homes], HOME_KW)
        self._drawn_kva[:, homes] = consumption_kva(scenario, peaks_kw, self._times_s, tick_s)
        self._solar_kw: dict[int, Floats] = {}
        self._sources_pu = self._sources(field)
        self._banks_off = clocked_off(stream(scenario.seed, "capacitors"), len(circuit.capacitors), self._times_s)
        self._add_pv(register)
        rng = stream(scenario.seed, "changes")
        for change, ports in changes:
            self._apply(change, list(ports), rng)
        self._switched, self._lines_open = schedule.lines, self._planned(schedule)
        slots = [circuit.conductors([line], "abcn") for line in schedule.lines]
        self._switches = Switches(np.hstack([self._banks_off, self._lines_open]), len(circuit.capacitors), slots)
        self._taps = tap_positions(circuit, self._drawn_kva, self._sources_pu, self._switches)
        self._faults: list[Fault] = []
        self._metered = [register.behind[port] for port in register.ports.tolist()]
        self._joints = [(self._metered[joint.channel], joint.ohms(scenario, tick_s)) for joint in joints]
        self.volts, self.metered_kva = self._solve(slice(0, ticks), [])

    def _planned(self, schedule: Schedule) -> Flags:
        """Ticks by the lines that are ever open by plan."""
        is_open, moments = np.empty((len(self._times_s), len(schedule.lines)), bool), schedule.moments(self._tick_s)
        for first, _, planned in schedule.spans():
            if self._circuit.cut_off(self._circuit.conductors(list(planned), "abc")).any():  # one phase, say
                raise schedule.cuts_off(first)
            is_open[moments[first] if first else 0 :] = [line in planned for line in schedule.lines]
        return is_open

    def healthy_v(self, planned: Opened) -> Floats:
        """What `volts` would be before any fault is added, if the feeder were run in this state throughout."""
        is_open = [line in planned for line in self._switched]
        if (self._lines_open == is_open).all():
            return self.volts
        off = np.hstack([self._banks_off, np.broadcast_to(is_open, self._lines_open.shape)])
        return self._solve(slice(0, len(off)), [], replace(self._switches, off=off))[0]

    def _sources(self, field: Field) -> Floats:
        seed, ticks = self._scenario.seed, len(self._times_s)
        unbalance = wander(stream(seed, "unbalance"), (ticks, 3), self._tick_s, UNBALANCE_MEMORY_S)
        phases_pu = supply_pu(self._scenario, ticks, self._tick_s)[:, None] + field.unbalance_percent / 100 * unbalance
        return np.hstack([phases_pu, island_pu(self._scenario, ticks, self._tick_s)])

    def _add_pv(self, register: Register) -> None:
        pv, seed = self._scenario.pv, self._scenario.seed
        peaks_kw = {number: -port.rated_kva.real for number, port in enumerate(self._circuit.ports) if port.generates}
        for index in stream(seed, "roofs").permutation(len(register.customers))[: pv.count]:
            ports = register.customers[index].ports
            peak_kw = pv.size * max(self._rated_kva.real[list(ports)].sum(), SMALLEST_PV_KW)
            peaks_kw |= dict.fromkeys(ports, peak_kw / len(ports))
        where, sizes_kw = list(peaks_kw), np.array(list(peaks_kw.values()))
        power_kw = rooftop_kw(self._scenario, sizes_kw, self._drawn_kva[:, where].real, self._times_s, self._tick_s)
        self._drawn_kva[:, where] -= power_kw
        self._solar_kw = dict(zip(where, power_kw.T, strict=True))

    def _apply(self, change: Happening, ports: list[int], rng: np.random.Generator) -> None:
        first, stop = self._scenario.span(change)
        ticks, size = slice(first * self._per_step, stop * self._per_step), change.size or 0.0
        times_s = self._times_s[ticks]
        if change.kind == "tap":
            self._sources_pu[ticks, :3] *= 1 + size / 100
        elif change.kind == "capacitor":
            bank = min(1, len(self._circuit.capacitors) - 1)  # the second, if there is one, is on no clock
            self._banks_off[ticks, bank] ^= True
        elif change.kind == "charger":
            self._drawn_kva[ticks, ports] += charger_kw(rng, size / len(ports), times_s, self._tick_s)[:, None]
        elif change.kind == "load_growth":
            for port in ports:
                solar_kw = self._solar_kw[port][ticks] if port in self._solar_kw else 0
                self._drawn_kva[ticks, port] += size / 100 * (self._drawn_kva[ticks, port] + solar_kw)
        elif change.kind == "new_pv":
            power_kw = size / len(ports) * pv_yield(rng, 1, 0, times_s, self._tick_s)[:, 0]
            for port in ports:
                self._solar_kw.setdefault(port, np.zeros(len(self._times_s)))[ticks] += power_kw
                self._drawn_kva[ticks, port] -= power_kw

    def span(self, fault: Fault) -> tuple[float, int]:
        """In ticks: the onset, which may be within one, and the repair."""
        first, stop = self._scenario.span(fault.event)
        return first * self._per_step + MINUTE_S * (fault.event.minute or 0) / self._tick_s, stop * self._per_step

    def add(self, fault: Fault) -> None:
        """Faults come in order of time. The tick of the onset holds the mean of before and after."""
        self._faults.append(fault)
        onset, stop = self.span(fault)
        first, repairs = int(onset), {fault: self.span(fault)[1] for fault in self._faults}
        before_v, before_kva = self.volts[first].copy(), self.metered_kva[first].copy()
        for since, until in pairwise(sorted({first, *(tick for tick in repairs.values() if first < tick <= stop)})):
            in_force = [fault for fault, repair in repairs.items() if repair > since]
            self.volts[since:until], self.metered_kva[since:until] = self._solve(slice(since, until), in_force)
        self.volts[first] += (onset - first) * (before_v - self.volts[first])
        self.metered_kva[first] += (onset - first) * (before_kva - self.metered_kva[first])

    def _solve(self, ticks: slice, faults: Sequence[Fault], switches: Switches | None = None) -> tuple[Floats, Phasors]:
        switches = switches or self._switches
        circuit, drawn_kva, sources_pu = self._circuit, self._drawn_kva[ticks], self._sources_pu[ticks]
        lit, abnormal = np.ones(len(circuit.ports), bool), [f for f in faults if f.event.kind in FAR_FROM_NORMAL]
        opened = frozenset[int]().union(*(fault.opened for fault in faults))
        for fault in faults:
            if fault.event.kind in DARK:
                lit &= ~(fault.behind | circuit.cut_off(fault.opened | fault.planned))
        drawn_kva = drawn_kva * lit if faults else drawn_kva
        if abnormal:  # inverters trip, and what is left is an impedance that draws its power at the idle voltage
            for port, solar_kw in self._solar_kw.items():
                if lit[port] and any(f.behind[port] or f.event.kind == "short_circuit" for f in abnormal):
                    drawn_kva[:, port] += solar_kw[ticks]
        shunts = tuple(shunt for fault in faults for shunt in self._shunts(fault))
        volts, count = np.empty(drawn_kva.shape), len(circuit.regulators)
        for row, moments in self._settings(ticks, switches):
            state = switches.state(row[count:])
            flow = Flow(circuit, replace(state, taps=tuple(row[:count]), opened=state.opened | opened, shunts=shunts))
            series = [(behind, ohms[ticks][moments]) for behind, ohms in self._joints]
            if abnormal:
                y_s = 1e3 * drawn_kva[moments].conj() / circuit.port_idle_v**2
                volts[moments] = abs(flow.at_admittance(y_s, sources_pu[moments], series))
            else:
                volts[moments] = abs(flow.at_power(drawn_kva[moments], sources_pu[moments], series=series))
        return volts * lit, self._passed_kva(drawn_kva, volts, bool(abnormal))

    def _passed_kva(self, drawn_kva: Phasors, volts: Floats, as_impedances: bool) -> Phasors:
        """Ticks by channels, of which there are none if no power is reported."""
        if self._scenario.power is None:
            return np.empty((len(volts), 0), complex)
        volts_pu = volts / self._circuit.port_idle_v
        taken_kva = drawn_kva * (volts_pu if as_impedances else np.minimum(volts_pu / LOWEST_PU, 1)) ** 2
        return np.column_stack([taken_kva[:, ports].sum(axis=1) for ports in self._metered])

    def _settings(self, ticks: slice, switches: Switches) -> Sequence[tuple[np.ndarray, np.ndarray | slice]]:
        settings = np.hstack([self._taps[ticks], switches.off[ticks]])
        return alike(settings) if settings.size else [(settings[0], slice(None))]

    def _shunts(self, fault: Fault) -> Iterator[Shunt]:
        """An island's generator and a short circuit are at the far end of the line."""
        circuit, event = self._circuit, fault.event
        if event.kind not in ("island", "short_circuit"):
            return
        bank = circuit.branches[event.lines[0]]
        lost = circuit.unsupplied(fault.opened | fault.planned)
        nodes = [int(node) for e in bank for node in e.nodes[0 if lost[e.nodes[0]].any() else 1]]
        neutral = next((node for node in nodes if circuit.node_phases[node] == NO_PHASE), EARTH)
        live = [node for node in nodes if circuit.node_phases[node] != NO_PHASE]
        if event.kind == "island":
            peak_va = 1e3 * np.maximum(self._rated_kva.real[fault.behind], HOME_KW).sum() / len(live)
            for node in live:
                emf_v = complex(circuit.idle_v[node] - circuit.idle_v[neutral])
                yield Shunt((node, neutral), peak_va / abs(emf_v) ** 2 / GENERATOR_PU, emf_v)
            return
        struck = [node for node in live if "abc"[circuit.node_phases[node]] in (event.phases or "")]
        y_s = 1 / max(event.fault_ohm, BOLTED_OHM)
        if event.fault.endswith("G"):
            yield from (Shunt((node, neutral), y_s) for node in struck)
        else:
            yield from (Shunt(pair, y_s / len(struck)) for pair in combinations(struck, 2))
