"""What the scores lose without some parts of the compiled core: python benchmarks/ablation.py [power]"""

import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from edge_agent._core.conditional import precision
from edge_agent._core.statistics import Statistics
from edge_agent._sim.scenario import STUDIED, load_scenario
from edge_agent._sim.simulation import Simulation, simulate
from edge_agent._sim.study.field import scored
from edge_agent._sim.study.scoring import power_scores, scores

SCENARIOS, SEEDS = ("uk_10min", "uk_30min_partial", "balanced_hourly_partial"), (1, 3)
SHOWN = ("visible", "detected", "exact", "near", "sure", "restored", "early", "false")


class Unmoved(Statistics):
    def add(self, *_: object) -> None:
        """It stays at its prior."""


WITHOUT = {
    "nothing": {},
    "the statistics' updates": dict.fromkeys(("location.features.Statistics", "incidents.repair.Statistics"), Unmoved),
    "conditional covariances": {"normal.zone.precision": lambda factor: np.diag(precision(factor).diagonal())},
    "only the conditional correlations": dict.fromkeys(
        ("location.features.conditional_correlations", "normal.zone.conditional_correlations"), np.zeros_like
    ),
}


POWER_SCENARIO, POWER_SEEDS, POWER_DAYS = "power", (1, 2, 3, 4), 70
POWER_SHOWN = ("loops_all", "exact", "restored", "false", "joints", "sound_named")
NO_SERVICES = {"power.services.Services.take": lambda _, baseline, *rest: np.zeros(len(baseline.meters), bool)}
FROZEN = {
    "nothing": {},
    "the services": NO_SERVICES,
    "the services and the baseline": NO_SERVICES | {"normal.learner.Learner.collect": lambda *_: None},
}


def print_table(head: str, rows: dict[str, dict], streams: list[Simulation], shown: tuple[str, ...]) -> None:
    print(f"| {head} |", " | ".join(shown), "|")
    for title, stand_ins in rows.items():
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            for name, stand_in in stand_ins.items():
                stack.enter_context(patch(f"edge_agent._detection.{name}", stand_in))
            for stream in streams:
                counts.update(scored(stream, grid=False))
        figures = scores(counts) | power_scores(counts)
        print(f"| {title} |", " | ".join(f"{figures[name]:.3g}" for name in shown), "|", flush=True)


def main() -> None:
    if "power" not in sys.argv:
        named = (load_scenario(f"{STUDIED}/{name}") for name in SCENARIOS)
        print_table("Without", WITHOUT, [simulate(replace(each, seed=seed)) for each in named for seed in SEEDS], SHOWN)
    scenario = load_scenario(POWER_SCENARIO)
    scenario = replace(scenario, days=POWER_DAYS, random=replace(scenario.random, outages=24))
    print_table("Frozen", FROZEN, [simulate(replace(scenario, seed=seed)) for seed in POWER_SEEDS], POWER_SHOWN)


if __name__ == "__main__":
    main()
