"""`edge-agent simulate`: plays a scenario to files or to a broker."""

import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.events import iso_time

from ..export import write_stream
from ..live.publish import add_publish_options, publish_simulation
from ..scenario import built_in_scenarios, load_scenario
from ..simulation import Simulation, simulate

LISTED_OUTAGES = 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default="demo",
        metavar="SCENARIO",
        help=f"a TOML file, or one of {', '.join(built_in_scenarios())} (default: demo)",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write readings.csv, lines.csv and truth.json here")
    parser.add_argument(
        "--gzip",
        action=argparse.BooleanOptionalAction,
        help="write readings.csv.gz instead (default: only for a field scenario)",
    )
    parser.add_argument(
        "--feeder", help="a built-in feeder, or an OpenDSS or pandapower file, in place of the scenario's"
    )
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    parser.add_argument("--ieee123", metavar="DIR", help="the folder with the IEEE 123 feeder's OpenDSS files")
    add_publish_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.out and not args.broker:
        raise InputError("say where the readings go: --out DIR for files, or --broker mqtt://HOST:PORT")
    given = {key: getattr(args, key) for key in ("feeder", "seed", "ieee123") if getattr(args, key) is not None}
    simulation = simulate(replace(load_scenario(args.scenario), **given))
    print(_summary(simulation), file=sys.stderr)
    if args.out:
        compress = simulation.scenario.field is not None if args.gzip is None else args.gzip
        readings = write_stream(simulation, args.out, compress=compress)
        options = ["--learn-until", iso_time(simulation.learn_until_s), "--grid", str(args.out / "lines.csv")]
        command = shlex.join(["edge-agent", "replay", str(readings), *options])
        print(f"Written to {args.out}. To find the outages:\n  {command}", file=sys.stderr)
    if args.broker:
        publish_simulation(simulation, args)
    return 0


def _summary(simulation: Simulation) -> str:
    scenario = simulation.scenario
    lines = [
        f"{scenario.name}: {len(simulation.meters):,} meters, {scenario.steps:,} steps of {scenario.interval_s} s."
    ]
    for outage in simulation.outages[:LISTED_OUTAGES]:
        phases = f", phase {' and '.join(outage.phases)}" if outage.cause and outage.phases else ""
        where = " and ".join(f"{b.line} ({b.buses[0]} to {b.buses[1]})" for b in outage.branches) or "the whole feeder"
        until = f"until {iso_time(outage.end_s)}" if outage.end_s else "to the end"
        faint = "" if outage.visible else "; too faint to see" if outage.heard else "; no meter gasped"
        lines.append(f"  {iso_time(outage.start_s)}  {outage.cause or outage.kind}: {where}{phases}, {until}{faint}")
    if len(simulation.outages) > LISTED_OUTAGES:
        lines.append(f"  and {len(simulation.outages) - LISTED_OUTAGES} more")
    causes = {outage.cause for outage in simulation.outages}
    if scenario.field and scenario.random.outages >= len(scenario.random.kinds):
        lacking = [kind for kind in dict.fromkeys(scenario.random.kinds) if kind not in (*causes, "spur_fuse")]
        lines += [f"This feeder has no place for: {', '.join(lacking)}."] * bool(lacking)
    return "\n".join(lines)
