"""Whole streams from the committed scenarios, scored with and without the line list."""

import math
import sys
import zlib
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from edge_agent import Detector

from ..live.listener import Heard
from ..scenario import STUDIED, Scenario, load_scenario
from ..simulation import Simulation, simulate
from . import RUNS
from .cases import Plan, Task, lasting
from .scoring import Tally, reliability, scores, tally
from .tables import plain_table, write_csv, write_markdown

# The streams of each scenario in a full run. The slowest come first.
SEEDS = {
    "quiet_us": 2,
    "us_large": 1,
    "us_feeder": 4,
    "us_downtown": 3,
    "uk_city_mesh": 4,
    "quiet_uk": 8,
    "quiet_rural": 7,
    "quiet_balanced": 3,
    "uk_10min": 6,
    "uk_30min_partial": 4,
    "uk_snapshots": 3,
    "uk_polled": 3,
    "uk_radial_whole_volts": 4,
    "rural_noisy": 6,
    "balanced_minute": 3,
    "balanced_hourly_partial": 3,
    "balanced_whole_volts": 3,
}
HELD_OUT_SEEDS = {"held_out": 6}  # its network is in no other scenario
QUICK = ("uk_10min", "rural_noisy")
QUICK_STEPS, QUICK_OUTAGES = 600, 5  # after learning
RURAL_HOMES = (3, 26, 8, 14, 5, 20)  # the streams of a rural scenario take these in turn
TITLES = {False: "Without a line list", True: "With the line list"}

Scored = tuple[str, dict[bool, Tally]]  # a scenario's name, and its counts without and with the line list


def scenarios(plan: Plan) -> list[Scenario]:
    """One for each stream. No seed is both an ordinary and a held-out one."""
    if plan.own:
        listed = [(plan.own, SEEDS["uk_10min"])]
    else:
        seeds = {name: SEEDS[name] for name in QUICK} if plan.quick else SEEDS
        seeds = seeds | HELD_OUT_SEEDS if plan.held_out else seeds
        listed = [(load_scenario(f"{STUDIED}/{name}"), count) for name, count in seeds.items()]
    streams = []
    for scenario, count in listed:
        if plan.quick and not scenario.events:
            shorter = replace(scenario.random, outages=min(scenario.random.outages, QUICK_OUTAGES))
            scenario = lasting(replace(scenario, random=shorter), scenario.learn_steps, QUICK_STEPS)
        for number in range(math.ceil(count * plan.runs / RUNS)):
            drawn = zlib.crc32(f"{plan.seed} {scenario.seed} {scenario.name} {number}".encode())
            homes = f":{RURAL_HOMES[number % len(RURAL_HOMES)]}" * (scenario.feeder == "uk_rural")
            start = scenario.start + timedelta(days=drawn % 365)
            streams.append(
                replace(scenario, feeder=scenario.feeder + homes, seed=2 * drawn + plan.held_out, start=start)
            )
    return streams


def tasks(plan: Plan) -> list[Task]:
    return [partial(_score, scenario) for scenario in scenarios(plan)]


def events_of(simulation: Simulation, *, grid: bool) -> list[Heard]:
    detector = Detector(grid=simulation.lines if grid else (), learn_until_s=simulation.learn_until_s)
    detector.switch(simulation.switching)  # ahead of time, so nothing is said yet
    return [Heard(event.to_dict(), event.time_s) for frame in simulation.frames() for event in detector.step(frame)]


def scored(simulation: Simulation, *, grid: bool) -> Tally:
    try:
        events = events_of(simulation, grid=grid)
    except Exception as error:  # a result like any other, which must not cost the rest of the study
        scenario = simulation.scenario
        print(f"{scenario.name}, seed {scenario.seed}: the detector failed: {error!r}", file=sys.stderr)
        counts = tally(simulation, [], grid=grid)
        counts["failed"], counts["healthy_s"] = 1, 0
        return counts
    return tally(simulation, events, grid=grid)


def _score(scenario: Scenario) -> Scored:
    simulation = simulate(scenario)
    return scenario.name, {grid: scored(simulation, grid=grid) for grid in TITLES}


def write(results: list[Scored], folder: Path) -> None:
    rows, parts, both = [], [], Tally()
    for grid, title in TITLES.items():
        totals: defaultdict[str, Tally] = defaultdict(Tally)
        for name, counts in sorted(results, key=lambda result: result[0]):
            totals[name].update(counts[grid])
        everything = Tally()
        for total in totals.values():
            everything.update(total)
        both.update(everything)
        table = [{"scenario": name} | scores(total) for name, total in (*totals.items(), ("ALL", everything))]
        rows += [{"line_list": grid} | row for row in table]
        parts += [f"{title}:", plain_table(list(table[0]), (list(map(cell, row.values())) for row in table))]
    write_csv(folder / "field.csv", rows)
    write_markdown(folder / "field.md", *parts)
    write_reliability(both, folder)


def write_reliability(counts: Tally, folder: Path) -> None:
    bands = (list(map(cell, row.values())) for row in reliability(counts))
    write_markdown(folder / "reliability.md", plain_table(["confidence", "alerts", "claimed", "real"], bands))


def cell(value: object) -> str:
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.2f}"
    return str(value)
