"""What the meters' power is worth: the field part's streams, given bad joints, and scored without it and with it."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..scenario import Power, Scenario
from ..simulation import simulate
from . import field
from .cases import Plan, Task
from .scoring import Tally, power_scores, scores
from .tables import plain_table, write_csv, write_markdown

JOINTS = 2  # in each field stream that has none of its own
SHARES = {"loops_all": "Loop outages found", "exact": "Right place", "joints": "Joints found"}
COUNTS = {"false": "False alarms", "sound_named": "Sound meters named"}

Scored = tuple[str, dict[tuple[bool, bool], Tally]]  # a scenario's name, and its counts by line list and by power


def tasks(plan: Plan) -> list[Task]:
    return [partial(_score, scenario) for scenario in field.scenarios(plan)]


def _score(scenario: Scenario) -> Scored:
    has_own = scenario.random.bad_joints or any(event.kind == "bad_joint" for event in scenario.events)
    if scenario.field and not has_own:
        scenario = replace(scenario, random=replace(scenario.random, bad_joints=JOINTS))
    powered = simulate(replace(scenario, power=scenario.power or Power()))
    streams = {False: replace(powered, powers_kw=None, powers_kvar=None), True: powered}
    counts = {(grid, power): field.scored(streams[power], grid=grid) for grid in field.TITLES for power in streams}
    return scenario.name, counts


def write(results: list[Scored], folder: Path) -> None:
    totals: defaultdict[tuple[str, bool, bool], Tally] = defaultdict(Tally)
    pooled = Tally()
    for name, counts in results:
        for way, count in counts.items():
            pooled.update(count)
            totals[name, *way].update(count)
            totals["ALL", *way].update(count)
    figures = {key: scores(total) | power_scores(total) for key, total in totals.items()}
    rows, parts = [], ["Each cell is without / with power."]
    for grid, title in field.TITLES.items():
        table = []
        for name in (*sorted({name for name, _ in results}), "ALL"):
            pair = [figures[name, grid, power] for power in (False, True)]
            rows += [{"line_list": grid, "power": bool(n), "scenario": name} | row for n, row in enumerate(pair)]
            cells = (" / ".join(field.cell(row[key]) for row in pair) for key in (*SHARES, *COUNTS))
            table.append([name, str(pair[0]["loops"]), *cells])
        parts += [f"{title}:", plain_table(["Scenario", "Loop outages", *SHARES.values(), *COUNTS.values()], table)]
    write_csv(folder / "power.csv", rows)
    write_markdown(folder / "power.md", *parts)
    field.write_reliability(pooled, folder)
