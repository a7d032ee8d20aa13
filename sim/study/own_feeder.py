"""Every line of one feeder: its chance of detection, the delay, and how often it is named."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ..buses.plant import pv_peaks_kw
from ..scenario import Happening
from ..simulation import network_of
from . import plots
from .cases import DEFAULT, PAPER, QUICK_LEARN_STEPS, QUICK_WATCH_STEPS, WITH_LINES, Case, Plan, Results, Task, lasting
from .figures import figures
from .methods import DENSE_METERS, Outcome, Trial
from .tables import markdown, write_csv, write_markdown

RUNS_PER_TASK = 200
LEAST_WATCH_STEPS = 1344  # two weeks, at 15 minutes a step
WEAKEST = 10  # lines named in the summary


def tasks(plan: Plan) -> list[Task]:
    scenario = plan.own or plan.scenario("mv_urban", 3, 7, 900)
    learn_steps = min(scenario.learn_steps, QUICK_LEARN_STEPS) if plan.quick else scenario.learn_steps
    watch_steps = max(QUICK_WATCH_STEPS if plan.quick else LEAST_WATCH_STEPS, scenario.watched_steps)
    scenario = lasting(scenario, learn_steps, watch_steps)
    network = network_of(scenario)
    pv_kw = pv_peaks_kw(scenario, network)
    events = []
    for line in (branch.name for branch in network.lines):
        behind = network.sections([line])
        held = behind and scenario.pv.battery_hours and pv_kw[behind[0]].any()
        kind = "island" if held else "dead" if behind else "mesh"
        events.append(Happening(kind=kind, at_step=0, lines=(line,)))
    repeats = max(plan.runs // 5, 1)
    size = max(RUNS_PER_TASK // repeats, 1)
    methods = [DEFAULT, WITH_LINES, PAPER] if len(network.buses) <= DENSE_METERS else [DEFAULT, WITH_LINES]
    cases: list[Task] = []
    for first in range(0, len(events), size):
        chosen = events[first : first + size]
        about = {e.lines[0]: (network.branch[e.lines[0]], e.kind) for e in chosen}
        cases.append(Case({"lines": about}, scenario, network, chosen * repeats, methods))
    return cases


def write(results: list[Results], folder: Path) -> None:
    rows = []
    whole: dict[tuple[str, str], Trial] = {}  # every task has the same healthy stream, which must count once
    for labels, trial in (item for result in results for item in result):
        outcomes: defaultdict[str, list[Outcome]] = defaultdict(list)
        for outcome in trial.outcomes:
            outcomes[outcome.lines[0]].append(outcome)
        for line, (branch, kind) in labels["lines"].items():
            about = {"line": line, "from": branch.one, "to": branch.other, "outage": kind, "method": labels["method"]}
            rows.append(about | figures(replace(trial, outcomes=outcomes[line])))
            whole.setdefault((kind, labels["method"]), replace(trial, outcomes=[])).outcomes.extend(outcomes[line])
    write_csv(folder / "lines_studied.csv", rows)
    plots.lines(rows, folder / "lines_studied.png")
    summary = [{"outage": kind, "method": method} | figures(trial) for (kind, method), trial in sorted(whole.items())]
    parts = [markdown(summary, {"outage": "Outage", "method": "Method"})]
    missed = [row for row in rows if row["method"] == WITH_LINES.label and row["detected"] < 1]
    if missed:
        weakest = sorted(missed, key=lambda row: row["detected"])[:WEAKEST]
        names = ", ".join(f"{row['line']} ({row['detected']:.0%})" for row in weakest)
        parts.append(f"With the line list, {len(missed)} lines were missed at least once. Least often found: {names}.")
    write_markdown(folder / "feeder.md", *parts)
