"""Delay / |log α| against |log α|, with the bound 1 / (-log(1 - ρ) + KL) of the paper's Lemma 2.

The bound is for Gaussian increments, so the curves are drawn twice: on samples of the fitted g and f,
and on the simulated readings that they were fitted to.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge_agent import InputError, Settings
from edge_agent._paper.detector import PaperDetector
from edge_agent._paper.gaussian import Gaussian

from ..chance import stream
from ..network import Network
from ..scenario import Happening, Scenario
from ..simulation import network_of
from . import plots
from .bench import Bench
from .cases import Plan, Task
from .figures import Row, columns, figures, mean, share
from .methods import PAPER_RHO, Method, try_method
from .tables import markdown, write_csv, write_markdown

ALPHAS = (0.5, 1e-1, 1e-2, 1e-3, 1e-5, 1e-10, 1e-15, 1e-20)
SHOWN = (1e-2, 1e-5, 1e-20)  # in the Markdown tables
GAUSSIAN_STEPS = 1000  # after the change
GAUSSIAN_RUNS = 10  # for each run on readings
GAUSSIAN_BLOCK_STEPS = 50  # drawn at a time, since most runs end early
DRAWS = 20  # of an outage, to find a visible one


@dataclass(frozen=True)
class Curves:
    scenario: Scenario
    network: Network
    runs: int

    def __call__(self) -> tuple[list[Row], list[Row]]:
        bench = Bench(self.scenario, self.network)
        drawn = bench.runs([Happening(kind="mesh", at_step=0)] * DRAWS)
        event = next((run.event for run in drawn if run.truth.visible), None)
        if event is None:
            raise InputError(f"none of the {DRAWS} outages drawn for the curves is visible; try another --seed")
        before, after = bench.learned(), bench.learned(event)
        divergence = after.divergence(before)
        labels = {"feeder": self.scenario.feeder, "line": event.lines[0], "kl": divergence}
        labels["bound"] = 1 / (divergence - math.log1p(-PAPER_RHO))
        runs = bench.runs([event] * self.runs)
        methods = [
            Method(paper=paper, known=known, alpha=alpha)
            for paper, known in ((True, True), (True, False), (False, False))
            for alpha in ALPHAS
        ]
        on_readings = [{"method": m.label, "alpha": m.alpha} | figures(try_method(m, bench, runs)) for m in methods]
        on_samples = [row for known in (True, False) for row in self._on_samples(bench, before, after, known)]
        return [labels | row for row in on_samples], [labels | row for row in on_readings]

    def _on_samples(self, bench: Bench, before: Gaussian, after: Gaussian, known: bool) -> list[Row]:
        """One trace of the posterior serves every α."""
        rng = stream(self.scenario.seed, "samples")
        settings = Settings(alpha=min(ALPHAS), rho=PAPER_RHO)
        detector = PaperDetector(bench.meters, before, after if known else None, settings=settings)
        thresholds = np.log((1 - np.array(ALPHAS)) / ALPHAS)
        blocks_after = [(after, GAUSSIAN_BLOCK_STEPS)] * (GAUSSIAN_STEPS // GAUSSIAN_BLOCK_STEPS)
        delays = []  # negative: a false alarm; infinite: missed
        for onset in rng.geometric(PAPER_RHO, GAUSSIAN_RUNS * self.runs).tolist():
            detector.reset()
            level = np.zeros((1, len(bench.meters)))
            trace = [detector.scan(level)]
            for source, count in [(before, onset - 1), *blocks_after]:
                if count and not detector.alarmed:
                    increments = source.mean + rng.standard_normal((count, level.shape[1])) @ source.factor
                    level = level[-1] + increments.cumsum(axis=0)
                    trace.append(detector.scan(level))
            crossed = np.concatenate(trace)[:, None] >= thresholds
            delays.append(np.where(crossed.any(axis=0), crossed.argmax(axis=0) - onset, np.inf))
        return [
            {"method": Method(paper=True, known=known).label, "alpha": alpha, "runs": len(column)}
            | columns(
                detected=share([math.isfinite(delay) for delay in column if delay >= 0]),
                delay=mean([delay for delay in column if 0 <= delay < math.inf]),
                false_probability=share([delay < 0 for delay in column]),
            )
            for alpha, column in zip(ALPHAS, np.transpose(delays).tolist(), strict=True)
        ]


def tasks(plan: Plan) -> list[Task]:
    if plan.has_ieee123:
        scenario = plan.scenario("ieee123_loops", loops=0, pv=12)
    else:
        scenario = plan.scenario("mv_rural", loops=3, pv=20)
    return [Curves(scenario, network_of(scenario), plan.runs)]


def write(results: list[tuple[list[Row], list[Row]]], folder: Path) -> None:
    on_samples, on_readings = results[0]
    write_csv(folder / "alpha_gaussian.csv", on_samples)
    write_csv(folder / "alpha.csv", on_readings)
    plots.alphas(on_samples, on_readings, folder / "alpha.png")
    first = on_samples[0]
    labels = {"method": "Method", "alpha": "α"}
    write_markdown(
        folder / "alpha.md",
        f"Line {first['line']} of `{first['feeder']}`: KL = {first['kl']:.3g}, so the bound is {first['bound']:.3g}. "
        "On Gaussian samples:",
        markdown([row for row in on_samples if row["alpha"] in SHOWN], labels),
        "On the simulated readings:",
        markdown([row for row in on_readings if row["alpha"] in SHOWN], labels),
    )
