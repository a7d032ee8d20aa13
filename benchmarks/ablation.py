"""What the scores lose without some parts of the compiled core: python benchmarks/ablation.py"""

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from edge_agent._core.conditional import precision
from edge_agent._core.statistics import Statistics
from edge_agent._sim.scenario import STUDIED, load_scenario
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study.field import events_of
from edge_agent._sim.study.scoring import scores, tally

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


def main() -> None:
    streams = [simulate(replace(load_scenario(f"{STUDIED}/{name}"), seed=seed)) for name in SCENARIOS for seed in SEEDS]
    print("| Without |", " | ".join(SHOWN), "|")
    for title, stand_ins in WITHOUT.items():
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            for name, stand_in in stand_ins.items():
                stack.enter_context(patch(f"edge_agent._detection.{name}", stand_in))
            for stream in streams:
                counts.update(tally(stream, events_of(stream, grid=False), grid=False))
        print(f"| {title} |", " | ".join(f"{scores(counts)[name]:.3g}" for name in SHOWN), "|")


if __name__ == "__main__":
    main()
