"""Visible outages on the two large grids with field meters, each beside a small grid of its kind.

One detector meets them in turn, each with its repair. Faint ones are drawn again: a stream that was
half made of unnoticed outages would spoil the baseline.
"""

from dataclasses import replace
from pathlib import Path

from edge_agent import InputError

from .bench import Bench, Run
from .cases import (
    DEFAULT,
    LEARN_STEPS,
    QUICK_LEARN_STEPS,
    WITH_LINES,
    Case,
    Plan,
    Results,
    Task,
    lasting,
    random_case,
    rows_of,
)
from .methods import try_method
from .tables import markdown, write_csv, write_markdown

GRIDS = (("lv_suburban", 33), ("urban_large", 300), ("lv_suburban_mesh", 33), ("lv_large", 300))
OUTAGE_STEPS, CALM_STEPS = 20, 21  # together no divisor of a day, so that outages start at all hours
MOST_DRAWS = 100  # for one outage


class InTurn(Case):
    def __call__(self) -> Results:
        bench = Bench(self.scenario, self.network)
        drawn: list[Run] = []
        for event in self.events:
            for _ in range(MOST_DRAWS):
                drawn.append(bench.run(event, self.scenario.span(event)[0]))
                if drawn[-1].truth.visible:
                    break
            else:
                raise InputError(f"no visible outage turned up on {self.scenario.feeder}; try another --seed")
        runs = [run for run in drawn if run.truth.visible]
        labels = self.labels | {"drawn": len(drawn)}
        return [(labels | {"method": method.label}, try_method(method, bench, runs)) for method in self.methods]


def tasks(plan: Plan) -> list[Task]:
    cases: list[Task] = []
    period, runs = OUTAGE_STEPS + CALM_STEPS, max(plan.runs * 3 // 5, 1)
    for feeder, pv in GRIDS:
        scenario = lasting(
            plan.scenario(feeder, 0, pv, 900),
            QUICK_LEARN_STEPS if plan.quick else LEARN_STEPS,
            runs * period + CALM_STEPS,
        )
        case = random_case({"feeder": feeder}, scenario, runs, (DEFAULT, WITH_LINES))
        events = [replace(e, at_step=CALM_STEPS + i * period, steps=OUTAGE_STEPS) for i, e in enumerate(case.events)]
        cases.append(InTurn(case.labels, scenario, case.network, events, case.methods))
    return cases


def write(results: list[Results], folder: Path) -> None:
    rows = rows_of(results)
    write_csv(folder / "large.csv", rows)
    labels = {"feeder": "Feeder", "branches": "Branches", "outage": "Outage", "drawn": "Drawn", "method": "Method"}
    write_markdown(folder / "large.md", markdown(rows, labels))
