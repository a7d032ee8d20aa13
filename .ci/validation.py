"""Scores `edge-agent replay` on the committed streams in tests/validation. Run as a command, it simulates them anew.

They are files, so that a change to the simulator or to a library cannot move the figures: only the agent can.
"""

import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent._cli.main import main
from edge_agent._sim.export import write_stream
from edge_agent._sim.live.listener import Heard, seconds
from edge_agent._sim.recording import Simulation
from edge_agent._sim.scenario import load_scenario
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study.scoring import Tally, power_scores, scores, tally
from edge_agent._sim.truth import Branch, Joint, Outage

STREAMS = sorted(path.parent for path in (Path(__file__).parents[1] / "tests/validation").glob("*/scenario.toml"))


def figures(*, with_power: bool, with_list: bool) -> dict[str, dict[str, Any]]:
    """Of each stream, and of "ALL". With power, only the streams that have it count."""
    counts = {}
    for stream in STREAMS:
        if with_power and not (stream / "power.csv.gz").exists():
            continue
        truth = json.loads((stream / "truth.json").read_text())
        flags = ["--power", stream / "power.csv.gz"] * with_power + ["--grid", stream / "lines.csv"] * with_list
        events = _replay(stream / "readings.csv.gz", "--learn-until", truth["learn_until"], *flags)
        counts[stream.name] = tally(_without_readings(stream, truth), events, grid=with_list)
    counts["ALL"] = sum(counts.values(), Tally())
    return {name: scores(count) | power_scores(count) for name, count in counts.items()}


def _replay(*arguments: str | Path) -> list[Heard]:
    with redirect_stdout(StringIO()) as output, redirect_stderr(StringIO()) as messages:
        status = main(["replay", "--json", *map(str, arguments)])
    if status:
        sys.exit(f"{arguments[0]}: {messages.getvalue()}")
    return [Heard(event, seconds(event["time"])) for event in map(json.loads, output.getvalue().splitlines())]


def _without_readings(stream: Path, truth: dict[str, Any]) -> Simulation:
    """As much of the simulation as scoring needs."""
    scenario, others = load_scenario(stream / "scenario.toml"), truth["not_outages"]
    return Simulation(
        scenario=scenario,
        times_s=seconds(truth["end"]) - scenario.interval_s * np.arange(scenario.steps)[::-1],
        meters=(),
        volts=np.empty(0),
        angles_rad=None,
        lines=(),
        outages=tuple(map(_outage, truth["outages"])),
        disturbances=tuple((each["kind"], seconds(each["time"])) for each in others),
        joints=tuple(Joint(x["meter"], seconds(x["time"]), x["ohm"]) for x in others if x["kind"] == "bad_joint"),
    )


def _outage(told: dict[str, Any]) -> Outage:
    return Outage(
        kind=told["kind"],
        cause=told.get("cause"),
        start_s=seconds(told["start"]),
        end_s=seconds(told["end"]) if told["repaired"] else None,
        strength=told["strength"],
        heard=told["visible"],
        branches=tuple(Branch(x["line"], ("", ""), x["ends"], x["near"], x.get("same", ())) for x in told["branches"]),
        meters=tuple(told.get("meters", ())),
        phases=tuple(told["phases"]),
        shift_pu=np.empty(0),
    )


if __name__ == "__main__":
    for folder in STREAMS:
        print(write_stream(simulate(load_scenario(folder / "scenario.toml")), folder))
