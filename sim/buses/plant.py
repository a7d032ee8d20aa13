"""The physical side: a network, what it is asked to carry, and the voltages that follow."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import ndtr

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from ..chance import stream, wander
from ..demand.loads import charger_kw, household_kw
from ..demand.profiles import measured_kw
from ..demand.solar import battery_kw, pv_yield
from ..network import Network
from ..scenario import DAY_S, HOUR_S, MINUTE_S, Happening, Scenario, opened_lines
from .faults import faulted
from .flow import Phasors, solve

SMALLEST_PV_KW = 5.0  # a smaller load gets the plant that one of this peak would
MOST_VALUES = 200_000_000  # steps times buses times phases; some 10 GB
POWER_FACTOR_MEMORY_S = 15 * MINUTE_S
SUPPLY_SLOW_WEIGHT, SUPPLY_SLOW_MEMORY_S = 0.96, 6 * HOUR_S
SUPPLY_FAST_WEIGHT, SUPPLY_FAST_MEMORY_S = 0.28, 5 * MINUTE_S  # the squares of the two weights add up to 1
ISLAND_WANDER_PU, ISLAND_MEMORY_S = 0.002, 30 * MINUTE_S


def pv_peaks_kw(scenario: Scenario, network: Network) -> Floats:
    """Each bus's PV: the network's own, and the scenario's on loaded buses drawn at random."""
    peaks_kw = np.array([bus.pv_kw for bus in network.buses], float)
    peaks_kw[0] = 0
    load_kw = np.array([bus.load_kw for bus in network.buses], float)
    chosen = stream(scenario.seed, "roofs").permutation(np.flatnonzero(load_kw[1:]) + 1)[: scenario.pv.count]
    peaks_kw[chosen] += scenario.pv.size * np.maximum(load_kw[chosen], SMALLEST_PV_KW)
    return peaks_kw


def consumption_kva(scenario: Scenario, peaks_kw: Floats, times_s: Floats, interval_s: float) -> Phasors:
    """Times by loads."""
    loads, rng = scenario.loads, stream(scenario.seed, "loads")
    if loads.profiles == "households":
        power_kw = household_kw(rng, peaks_kw, times_s, interval_s)
    else:
        power_kw = measured_kw(rng, loads, peaks_kw, times_s, interval_s)
    uniform = ndtr(wander(stream(scenario.seed, "power factor"), power_kw.shape, interval_s, POWER_FACTOR_MEMORY_S))
    power_factor = 1 - (1 - loads.lowest_power_factor) * uniform
    return loads.scale * power_kw * (1 + 1j * np.sqrt(1 / power_factor**2 - 1))


def supply_pu(scenario: Scenario, steps: int, interval_s: float) -> Floats:
    """The supply's voltage, as a share of its usual one."""
    source, rng = scenario.source, stream(scenario.seed, "source")
    slow = SUPPLY_SLOW_WEIGHT * wander(rng, (steps, 1), interval_s, SUPPLY_SLOW_MEMORY_S)[:, 0]
    fast = SUPPLY_FAST_WEIGHT * wander(rng, (steps, 1), interval_s, SUPPLY_FAST_MEMORY_S)[:, 0]
    moves = rng.random(steps) < source.taps_per_day * interval_s / DAY_S
    positions = np.zeros(moves.sum() + 1)
    positions[1::2] = rng.choice([-1, 1], len(positions[1::2]))  # a step away from neutral, then back
    percent = source.wander_percent * (slow + fast) + source.tap_percent * positions[moves.cumsum()]
    return 1 + percent / 100


def island_pu(scenario: Scenario, steps: int, interval_s: float) -> Floats:
    """The voltage that an island's generator holds, as one column."""
    return 1 + ISLAND_WANDER_PU * wander(stream(scenario.seed, "island"), (steps, 1), interval_s, ISLAND_MEMORY_S)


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
        scenario, pv = self.scenario, self.scenario.pv
        columns = np.flatnonzero(self.pv_kw[self._loaded])
        peaks_kw = self.pv_kw[self._loaded[columns]]
        rng = stream(scenario.seed, "clouds")
        power_kw = peaks_kw * pv_yield(rng, len(columns), pv.correlation, self.times_s, scenario.interval_s)
        if pv.battery_hours:
            net_kw = self._demand_kva[:, columns].real.sum(axis=2) - power_kw
            power_kw -= battery_kw(net_kw, peaks_kw, pv.battery_hours, scenario.interval_s)
        self._demand_kva[:, columns] -= power_kw[:, :, None] * self._shares[columns]
