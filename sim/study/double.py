"""The paper's example: lines 3-4 and 2-6 of the meshed 8-bus feeder open together at the 21st reading."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logit

from edge_agent import Detector, Frame, Settings
from edge_agent._paper.detector import PaperDetector
from edge_agent._types.frame import Floats

from ..scenario import Happening, Scenario
from ..simulation import network_of
from . import plots
from .bench import Bench
from .cases import Plan, Task
from .tables import plain_table, write_csv, write_markdown

SETTINGS = Settings(alpha=1e-6, rho=1e-4)
ONSET, TRACE_STEPS, LEARN_STEPS = 21, 40, 200
OUTAGE = Happening(kind="double", at_step=0, lines=("L3-4", "L2-6"))
CUT = (("b3", "b4"), ("b2", "b6"))


@dataclass(frozen=True)
class Example:
    conditions: str
    meters: tuple[str, ...]
    log_odds: dict[str, Floats]  # by method, for readings 1, 2, ...
    maps: dict[str, Floats]


def _example(conditions: str, scenario: Scenario) -> Example:
    bench = Bench(scenario, network_of(scenario))
    start = scenario.learn_steps
    run = bench.run(OUTAGE, start + ONSET)
    volts = np.vstack([bench.healthy.volts[: run.first], *islice(bench.during(run), LEARN_STEPS)]).real
    before, after = bench.learned(), bench.learned(OUTAGE)
    log_odds, maps = {}, {}
    for name, known in (("f known", after), ("f learned", None)):
        detector = PaperDetector(bench.meters, before, known, settings=SETTINGS)
        log_odds[f"paper, {name}"] = detector.scan(volts[start:], stop=False)[1 : TRACE_STEPS + 1]
        maps["before"], maps[f"after, {name}"] = detector.correlations()
    log_odds["default"] = _default_log_odds(bench, volts[: start + TRACE_STEPS + 1])[-TRACE_STEPS:]
    return Example(conditions, bench.meters, log_odds, maps)


def _default_log_odds(bench: Bench, volts: Floats) -> Floats:
    """NaN after the alarm, when the detector turns to watching for the repair."""
    detector = Detector(settings=SETTINGS, learn_until_s=float(bench.times_s[bench.scenario.learn_steps]))
    log_odds = np.full(len(volts), math.nan)
    for step, row in enumerate(volts):
        events = detector.step(Frame(float(bench.times_s[step]), bench.meters, row))
        if any(event.event == "outage" for event in events):
            log_odds[step] = detector.view().incidents[-1].log_odds[-1]  # the posterior itself may round to 1
            break
        log_odds[step] = logit(detector.status().posterior)
    return log_odds


def _alarming_reading(log_odds: Floats) -> str:
    threshold = -math.log(SETTINGS.alpha)
    return next((str(number) for number, value in enumerate(log_odds, 1) if value >= threshold), "none")


def tasks(plan: Plan) -> list[Task]:
    plan = replace(plan, quick=False)  # it is a single run
    return [
        partial(_example, conditions, plan.scenario("eight_bus_loops", 0, 8, ideal=conditions == "ideal"))
        for conditions in ("ideal", "field")
    ]


def write(results: list[Example], folder: Path) -> None:
    traces = [
        {"conditions": example.conditions, "method": method, "reading": number, "log_odds": value}
        for example in results
        for method, values in example.log_odds.items()
        for number, value in enumerate(values.tolist(), 1)
    ]
    pairs = [
        {"conditions": example.conditions, "pair": f"{a}–{b}", "cut": (a, b) in CUT}
        | {name: float(values[i, j]) for name, values in example.maps.items()}
        for example in results
        for (i, a), (j, b) in combinations(enumerate(example.meters), 2)
    ]
    write_csv(folder / "posterior.csv", traces)
    write_csv(folder / "correlations.csv", pairs)
    plots.posterior({e.conditions: e.log_odds for e in results}, ONSET, SETTINGS.alpha, folder / "posterior.png")
    plots.correlations({e.conditions: e.maps for e in results}, results[0].meters, CUT, folder / "correlations.png")

    alarms = [[example.conditions, *map(_alarming_reading, example.log_odds.values())] for example in results]
    names = list(results[0].maps)
    cut: list[list[Any]] = [
        [row["conditions"], row["pair"], *(f"{row[name]:.2f}" for name in names)] for row in pairs if row["cut"]
    ]
    write_markdown(
        folder / "double.md",
        f"The reading that raises the alarm (the outage starts at {ONSET}), and the cut pairs' correlation:",
        plain_table(["Conditions", *results[0].log_odds], alarms),
        plain_table(["Conditions", "Pair", *names], cut),
    )
