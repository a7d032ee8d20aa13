"""A case is the study's unit of work: one feeder under one set of conditions, and the methods to try on it."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from ..network import Network
from ..scenario import DAY_S, Happening, Loads, Meters, Scenario, Solar, Source
from ..simulation import network_of
from . import RUNS
from .bench import Bench
from .figures import Row, figures
from .methods import DENSE_METERS, Method, Trial, try_method

DEFAULT, WITH_LINES, PAPER = Method(), Method(grid=True), Method(paper=True)
LEARN_STEPS, WATCH_STEPS = 1344, 2688  # two weeks and four, at 15 minutes a step
QUICK_LEARN_STEPS, QUICK_WATCH_STEPS = 480, 240
DENSE_RUNS = 6  # of the paper's method on a large grid
LOW_VOLTAGE_SCALE = 2  # 0.9 kW a home; at half that, few outages in a low-voltage mesh are visible

Task = Callable[[], Any]
Results = list[tuple[Row, Trial]]  # each trial with the labels of its case and method


@dataclass(frozen=True, kw_only=True)
class Plan:
    seed: int
    runs: int = RUNS
    quick: bool
    ieee123: str | None  # a path
    has_ieee123: bool
    own: Scenario | None = None  # the user's feeder
    held_out: bool = False

    def scenario(self, feeder: str, loops: int, pv: int, interval_s: int = 3600, *, ideal: bool = False) -> Scenario:
        """With the paper's power factors. `ideal` also has its exact meters and its steady source."""
        seed = zlib.crc32(f"{self.seed} {feeder} {loops} {pv}".encode())
        scenario = Scenario(
            feeder=feeder,
            ieee123=self.ieee123,
            loops=loops,
            seed=seed,
            start=datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=seed % 365),
            interval_s=interval_s,
            loads=Loads(
                lowest_power_factor=0.8, scale=LOW_VOLTAGE_SCALE if feeder.startswith(("lv_", "urban_")) else 1
            ),
            pv=Solar(count=pv, correlation=0.3, battery_hours=2),
            meters=Meters(noise_percent=0, resolution_v=0, gain_percent=0) if ideal else Meters(),
            source=Source(wander_percent=0, taps_per_day=0) if ideal else Source(),
        )
        if self.quick:
            return lasting(scenario, QUICK_LEARN_STEPS, QUICK_WATCH_STEPS)
        return lasting(scenario, LEARN_STEPS, WATCH_STEPS)


def lasting(scenario: Scenario, learn_steps: int, watch_steps: int) -> Scenario:
    step_days = scenario.interval_s / DAY_S
    return replace(scenario, learn_days=learn_steps * step_days, days=(learn_steps + watch_steps) * step_days)


@dataclass(frozen=True)
class Case:
    labels: Row
    scenario: Scenario
    network: Network  # built once, and sent to whichever worker runs the case
    events: Sequence[Happening]
    methods: Sequence[Method]

    def __call__(self) -> Results:
        bench = Bench(self.scenario, self.network)
        runs = bench.runs(self.events)
        few = runs[:: max(len(runs) // DENSE_RUNS, 1)][:DENSE_RUNS] if len(bench.meters) > DENSE_METERS else runs
        trials = [(method, try_method(method, bench, few if method.paper else runs)) for method in self.methods]
        return [(self.labels | {"method": method.label, "alpha": method.alpha}, trial) for method, trial in trials]


def random_case(
    labels: Row, scenario: Scenario, runs: int, methods: Sequence[Method], outage: Happening | None = None
) -> Case:
    """Outages of lines drawn at random: from the loops if there are any, and otherwise those that leave an island."""
    network = network_of(scenario)
    meshed = any(line.name not in network.bridges for line in network.lines)
    event = outage or Happening(kind="mesh" if meshed else "island", at_step=0)
    about = {"branches": len(network.branches), "outage": event.kind, "interval_s": scenario.interval_s}
    return Case(labels | about, scenario, network, [event] * runs, methods)


def rows_of(results: Iterable[Results]) -> list[Row]:
    return [labels | figures(trial) for result in results for labels, trial in result]
