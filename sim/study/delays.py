"""Detection delay on counterparts of the paper's 17 configurations, and on its four with correlated PV."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..feeders import IEEE123
from . import plots
from .cases import DEFAULT, PAPER, Plan, Results, Task, lasting, random_case, rows_of
from .figures import Row, figures
from .methods import Method
from .tables import markdown, write_csv, write_markdown

LARGE = ("urban_large", "lv_large")
LARGE_LEARN_STEPS, LARGE_WATCH_STEPS = 672, 336
ENOUGH_DETECTED = 0.9  # a mean delay says little where fewer of the outages are found
PHASORS = Method(paper=True, phasors=True)


class Configuration(NamedTuple):
    name: str  # the paper's
    feeder: str
    loops: int
    pv: int
    published: tuple[float, float]  # its delay with phasors each minute, and with magnitudes each hour
    correlated: tuple[float, float] | None = None  # the same from its table with correlated PV


CONFIGURATIONS = (
    Configuration("8-bus", "eight_bus", 0, 8, (0.12, 0.12)),
    Configuration("8-bus, 2 loops", "eight_bus_loops", 0, 8, (0.13, 0.15)),
    Configuration("123-bus", "ieee123", 0, 12, (3.62, 4.77), (2.91, 5.05)),
    Configuration("123-bus, 2 loops", "ieee123_loops", 0, 12, (3.53, 4.89), (3.37, 4.59)),
    Configuration("LV suburban, 10 DER", "lv_suburban", 0, 10, (2.81, 5.00)),
    Configuration("LV suburban, 20 DER", "lv_suburban", 0, 20, (2.99, 5.00)),
    Configuration("LV suburban, 33 DER", "lv_suburban", 0, 33, (3.23, 5.00)),
    Configuration("LV suburban, 15 loops", "lv_suburban_mesh", 0, 33, (4.95, 5.83), (5.08, 5.70)),
    Configuration("MV urban", "mv_urban", 0, 7, (1.11, 2.02), (1.28, 3.11)),
    Configuration("MV urban, 1 loop", "mv_urban", 1, 7, (1.11, 1.29)),
    Configuration("MV urban, 3 loops", "mv_urban", 3, 7, (1.12, 1.29)),
    Configuration("MV two stations", "mv_two_stations", 0, 10, (0.92, 1.33)),
    Configuration("MV two stations, 2 loops", "mv_two_stations", 2, 10, (0.87, 1.35)),
    Configuration("MV rural", "mv_rural", 0, 20, (1.13, 2.44)),
    Configuration("MV rural, 3 loops", "mv_rural", 3, 20, (1.98, 3.01)),
    Configuration("Urban", "urban_large", 0, 300, (11.89, 29.23)),
    Configuration("LV large, 465 loops", "lv_large", 0, 300, (33.29, 88.40)),
)


def tasks(plan: Plan) -> list[Task]:
    cases: list[Task] = []
    for setup in CONFIGURATIONS:
        large = setup.feeder in LARGE
        if (large and plan.quick) or (setup.feeder in IEEE123 and not plan.has_ieee123):
            continue
        for conditions, published in (("ideal", setup.published), ("correlated PV", setup.correlated)):
            if published:
                cases += _as_published(plan, setup, conditions, published)
        if not large:  # large.py has those
            labels = {"configuration": setup.name, "conditions": "field", "published_delay": setup.published[1]}
            scenario = plan.scenario(setup.feeder, setup.loops, setup.pv)
            cases.append(random_case(labels, scenario, plan.runs, (PAPER, DEFAULT)))
    return cases


def _as_published(plan: Plan, setup: Configuration, conditions: str, published: tuple[float, float]) -> list[Task]:
    cases: list[Task] = []
    for interval_s, delay, methods in ((60, published[0], [PHASORS]), (3600, published[1], [PAPER, DEFAULT])):
        scenario = plan.scenario(setup.feeder, setup.loops, setup.pv, interval_s, ideal=True)
        scenario = replace(scenario, meters=replace(scenario.meters, phasors=interval_s == 60))
        runs = plan.runs
        if conditions == "correlated PV":
            scenario = replace(scenario, pv=replace(scenario.pv, correlation=0.99, size=2, battery_hours=0.5))
        if setup.feeder in LARGE:
            scenario, runs = lasting(scenario, LARGE_LEARN_STEPS, LARGE_WATCH_STEPS), max(plan.runs // 4, 1)
        labels = {"configuration": setup.name, "conditions": conditions, "published_delay": delay}
        cases.append(random_case(labels, scenario, runs, methods))
    return cases


def write(results: list[Results], folder: Path) -> None:
    rows = rows_of(results)
    write_csv(folder / "delays.csv", rows)
    plots.delays(rows, folder / "delays.png")
    for conditions, name in (("ideal", "delays"), ("field", "delays_field"), ("correlated PV", "delays_pv")):
        chosen = [row for row in rows if row["conditions"] == conditions]
        table = markdown(chosen, {"configuration": "Grid", "method": "Method", "published_delay": "Published"})
        write_markdown(folder / f"{name}.md", _verdict(chosen), table)

    field = [(labels, trial) for result in results for labels, trial in result if labels["conditions"] == "field"]
    pooled = [
        {"outage": kind, "method": method.label}
        | figures(*(trial for labels, trial in field if (labels["outage"], labels["method"]) == (kind, method.label)))
        for kind in ("mesh", "island")
        for method in (DEFAULT, PAPER)
    ]
    write_csv(folder / "headline.csv", pooled)
    write_markdown(folder / "headline.md", markdown(pooled, {"outage": "Outage", "method": "Method"}))


def _verdict(rows: list[Row]) -> str:
    default = [row for row in rows if row["method"] == DEFAULT.label]
    behind = [row["configuration"] for row in default if not row["delay"] <= row["published_delay"]]
    missing = [
        f"{row['configuration']} ({row['detected']:.0%})" for row in default if row["detected"] < ENOUGH_DETECTED
    ]
    paper = [row for row in rows if row["method"] != DEFAULT.label]
    held = [row for row in paper if row["delay"] <= row["published_delay"] and row["detected"] >= ENOUGH_DETECTED]
    hourly = [row for row in paper if row["method"] == PAPER.label]
    quicker = sum(theirs["delay"] < ours["delay"] for theirs, ours in zip(hourly, default, strict=True))
    points = [
        f"The default method meets the published delay in {len(default) - len(behind)} of {len(default)} grids."
        + (f" It does not in: {'; '.join(behind)}." if behind else ""),
        *([f"It detects under {ENOUGH_DETECTED:.0%} of all outages in: {'; '.join(missing)}."] if missing else []),
        f"On the same readings, the paper's method has the shorter mean delay in {quicker} of {len(default)} grids.",
        f"The paper's method reaches its published delay while detecting {ENOUGH_DETECTED:.0%} "
        f"in {len(held)} of {len(paper)} rows, "
        f"but raises false alarms in {sum(bool(row['false_alarms']) for row in held)} of those.",
    ]
    return "\n".join(f"- {point}" for point in points)
