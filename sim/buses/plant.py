"""The physical side: a network, what it is asked to carry, and the voltages that follow."""

from collections.abc import Collection, Sequence

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from ..chance import stream
from ..demand.consumption import consumption_kva
from ..demand.loads import charger_kw
from ..demand.solar import SMALLEST_PV_KW, pv_yield, rooftop_kw
from ..demand.supply import island_pu, supply_pu
from ..network import Network, Phasors
from ..scenario import Happening, Scenario, opened_lines
from .faults import faulted
from .flow import solve

MOST_VALUES = 200_000_000  # steps times buses times phases; some 10 GB


def pv_peaks_kw(scenario: Scenario, network: Network) -> Floats:
    """Each bus's PV: the network's own, and the scenario's on loaded buses drawn at random."""
    peaks_kw = np.array([bus.pv_kw for bus in network.buses], float)
    peaks_kw[0] = 0
    load_kw = np.array([bus.load_kw for bus in network.buses], float)
    chosen = stream(scenario.seed, "roofs").permutation(np.flatnonzero(load_kw[1:]) + 1)[: scenario.pv.count]
    peaks_kw[chosen] += scenario.pv.size * np.maximum(load_kw[chosen], SMALLEST_PV_KW)
    return peaks_kw


class Plant:
    """`changes` are the happenings that bear on loads or the source, with nothing left to chance."""

    def __init__(self, scenario: Scenario, network: Network, changes: Sequence[Happening] = ()) -> None:
        self.scenario, self.network = scenario, network
        phases = 3 if scenario.meters.per_phase else 1
        if scenario.steps * len(network.buses) * phases > MOST_VALUES:
            raise InputError(
                f"{scenario.steps:,} steps of {len(network.buses):,} buses are too many to hold in memory; "
                "lower days and learn_days, or raise interval_s"
            )
        self.times_s = scenario.start.timestamp() + scenario.interval_s * np.arange(scenario.steps, dtype=float)
        self.pv_kw = pv_peaks_kw(scenario, network)
        loaded = [i for i, bus in enumerate(network.buses) if i and (bus.load_kw or self.pv_kw[i])]
        if not any(network.buses[i].load_kw for i in loaded):
            raise InputError("the network has no loads in service, so its voltages would never move")
        self._loaded = np.array(loaded)
        wired = np.array([[phases == 1 or p in network.buses[i].phases for p in "abc"[:phases]] for i in loaded])
        self._shares = wired / wired.sum(axis=1, keepdims=True)
        self._demand_kva = self._consumption_kva()
        self._source_pu = network.source_pu * supply_pu(scenario, scenario.steps, scenario.interval_s)
        self._island_pu = island_pu(scenario, scenario.steps, scenario.interval_s)
        for number, change in enumerate(changes):
            self._apply(change, stream(scenario.seed, f"change {number}"))
        self._add_pv()

    def voltages(
        self, first: int, stop: int, outages: Sequence[Happening] = (), planned: Collection[str] = ()
    ) -> Phasors:
        """Per unit, as steps by buses by phases, with `outages` in force and the `planned` lines open."""
        steps = slice(first, stop)
        opened = [*sorted(planned), *opened_lines(outages)]
        branches = [self.network.branch[line] for outage in outages if outage.kind == "island" for line in outage.lines]
        held = {self.network.index[bus] for branch in branches for bus in (branch.one, branch.other)}
        formers = [
            max(section, key=lambda bus: (self.pv_kw[bus], self.network.buses[bus].load_kw))
            for section in self.network.sections(opened)
            if not held.isdisjoint(section)
        ]
        islands_pu = np.repeat(self._island_pu[steps], len(formers), axis=1)
        sources_pu = np.column_stack([self._source_pu[steps], islands_pu])
        voltages = solve(self.network, self._loaded, self._demand_kva[steps], sources_pu, opened, formers)
        if any(outage.kind == "blackout" for outage in outages):
            return 0 * voltages
        for short in (outage for outage in outages if outage.kind == "short_circuit"):
            phases = short.phases or ""
            voltages = faulted(self.network, voltages, short.lines[0], short.fault, phases, short.fault_ohm, opened)
        return voltages

    def drawn_kva(self, buses: Indices, phases: Indices) -> Phasors:
        """Steps by channels: the net demand on each one's phase or, in a balanced flow, of its whole bus."""
        loaded = np.isin(buses, self._loaded)
        columns = np.where(loaded, np.searchsorted(self._loaded, buses), 0)
        return self._demand_kva[:, columns, phases if self.scenario.meters.per_phase else 0] * loaded

    def _consumption_kva(self) -> Phasors:
        scenario = self.scenario
        peaks_kw = np.array([self.network.buses[i].load_kw for i in self._loaded])[:, None] * self._shares
        used = peaks_kw > 0
        demand_kva = np.zeros((scenario.steps, *peaks_kw.shape), complex)
        demand_kva[:, used] = consumption_kva(scenario, peaks_kw[used], self.times_s, scenario.interval_s)
        return demand_kva

    def _apply(self, change: Happening, rng: np.random.Generator) -> None:
        scenario, size = self.scenario, change.size or 0.0
        steps = slice(*scenario.span(change))
        if change.kind == "tap":
            self._source_pu[steps] *= 1 + size / 100
            return
        column = self._loaded.tolist().index(self.network.index[change.bus or ""])
        times_s = self.times_s[steps]
        if change.kind == "load_growth":
            self._demand_kva[steps, column] *= 1 + size / 100
        elif change.kind == "charger":
            power_kw = charger_kw(rng, size, times_s, scenario.interval_s)
            self._demand_kva[steps, column] += np.outer(power_kw, self._shares[column])
        else:
            power_kw = size * pv_yield(rng, 1, 0, times_s, scenario.interval_s)
            self._demand_kva[steps, column] -= np.outer(power_kw, self._shares[column])

    def _add_pv(self) -> None:
        columns = np.flatnonzero(self.pv_kw[self._loaded])
        peaks_kw, demand_kw = self.pv_kw[self._loaded[columns]], self._demand_kva[:, columns].real.sum(axis=2)
        power_kw = rooftop_kw(self.scenario, peaks_kw, demand_kw, self.times_s, self.scenario.interval_s)
        self._demand_kva[:, columns] -= power_kw[:, :, None] * self._shares[columns]
