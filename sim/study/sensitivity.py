"""Meter noise, interval and coverage, and the five short circuits."""

from dataclasses import replace
from pathlib import Path

from ..scenario import FAULTS, Happening, Scenario
from . import plots
from .cases import DEFAULT, PAPER, Plan, Results, Task, random_case, rows_of
from .tables import markdown, write_csv, write_markdown

GRIDS = (("lv_suburban_mesh", 0, 33), ("mv_rural", 3, 20))  # each feeder, its added loops and its PV plants
NOISE_PERCENT = (0, 0.05, 0.1, 0.2, 0.5)
INTERVALS_S = (1, 60, 900, 3600)
COVERAGE = (1.0, 0.6, 0.3)
PUBLISHED = {  # the paper's mean delays in steps, by noise
    "lv_suburban_mesh": {0: 5.83, 0.05: 5.42, 0.1: 6.22, 0.2: 7.90},
    "mv_rural": {0: 1.29, 0.05: 1.32, 0.1: 1.83, 0.2: 2.53},
}
PUBLISHED_FAULTS = dict(zip(FAULTS, (0.9, 0.5, 0.0, 0.0, 0.0), strict=True))
TITLES = {"noise_percent": "Noise, %", "interval": "Interval, s", "coverage": "Coverage", "fault": "Fault"}


def tasks(plan: Plan) -> list[Task]:
    cases: list[Task] = []

    def add(
        varied: str, value: object, scenario: Scenario, published: float | None = None, outage: Happening | None = None
    ) -> None:
        labels = {"varied": varied, "value": value, "feeder": scenario.feeder, "published_delay": published}
        runs = max(plan.runs // 4, 2) if outage else plan.runs
        cases.append(random_case(labels, scenario, runs, (PAPER, DEFAULT), outage))

    for feeder, loops, pv in GRIDS[1:] if plan.quick else GRIDS:
        hourly = plan.scenario(feeder, loops, pv)
        for noise in NOISE_PERCENT:
            meters = replace(hourly.meters, noise_percent=noise, resolution_v=0)
            add("noise_percent", noise, replace(hourly, meters=meters), PUBLISHED[feeder].get(noise))
        for interval_s in INTERVALS_S:
            add("interval", interval_s, plan.scenario(feeder, loops, pv, interval_s))
        for coverage in COVERAGE:
            add("coverage", coverage, replace(hourly, meters=replace(hourly.meters, coverage=coverage)))
    radial = plan.scenario("ieee123" if plan.has_ieee123 else "mv_urban", 0, 12)
    radial = replace(radial, meters=replace(radial.meters, per_phase=True))
    for fault in FAULTS:
        add("fault", fault, radial, PUBLISHED_FAULTS[fault], Happening(kind="short_circuit", at_step=0, fault=fault))
    return cases


def write(results: list[Results], folder: Path) -> None:
    rows = rows_of(results)
    for varied, title in TITLES.items():
        chosen = [row for row in rows if row["varied"] == varied]
        name = "short_circuits" if varied == "fault" else varied.removesuffix("_percent")
        labels = {"feeder": "Feeder", "value": title, "method": "Method"}
        if any(row["published_delay"] is not None for row in chosen):
            labels["published_delay"] = "Published"
        write_csv(folder / f"{name}.csv", chosen)
        write_markdown(folder / f"{name}.md", markdown(chosen, labels))
    plots.sensitivity(rows, {key: title for key, title in TITLES.items() if key != "fault"}, folder / "sensitivity.png")
