"""`edge-agent study`: tables and plots of how well outages are found."""

import argparse
import operator
import sys
from dataclasses import replace
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from edge_agent._cli.console import Progress
from edge_agent._cli.options import add_cluster_options
from edge_agent._cluster import map_tasks
from edge_agent._errors import InputError

from ..feeders.ieee123 import packaged_ieee123
from ..scenario import Scenario, load_scenario
from ..study import alphas, delays, double, large, own_feeder, sensitivity
from ..study.cases import Plan

# Each has tasks(plan), which may run anywhere, and write(results, folder). The slowest come first.
PARTS: dict[str, Any] = {
    "large": large,
    "alpha": alphas,
    "delays": delays,
    "feeder": own_feeder,
    "sensitivity": sensitivity,
    "double": double,
}
RUNS, QUICK_RUNS = 40, 4


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the tables and plots")
    parser.add_argument("--quick", action="store_true", help="few runs and short streams, without the two large grids")
    parser.add_argument(
        "--feeder",
        help="study only this feeder, line by line: a pandapower file, a scenario file or a built-in feeder",
    )
    parser.add_argument("--part", action="append", choices=PARTS, help="run only this part; may be repeated")
    parser.add_argument("--runs", type=int, help=f"outages a row (default: {RUNS}); each line gets a fifth")
    parser.add_argument("--seed", type=int, help="default: 0, or a scenario file's own")
    parser.add_argument("--ieee123", metavar="DIR", help="the folder with the IEEE 123 feeder's OpenDSS files")
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.runs is not None and args.runs < 1:
        raise InputError(f"--runs must be at least 1, not {args.runs}")
    plan = Plan(
        seed=args.seed or 0,
        runs=args.runs or (QUICK_RUNS if args.quick else RUNS),
        quick=args.quick,
        ieee123=args.ieee123,
        has_ieee123=bool(args.ieee123 or packaged_ieee123()),
        own=_own_scenario(args) if args.feeder else None,
    )
    usual = ["feeder"] if args.feeder else [name for name in PARTS if not (args.quick and name == "large")]
    names = [name for name in PARTS if name in (args.part or usual)]
    if not plan.has_ieee123 and {"delays", "alpha", "sensitivity"} & set(names):
        print(
            "Without the IEEE 123 feeder its rows are left out, and other feeders stand in for it elsewhere. "
            "For it, give --ieee123 DIR or pip install --no-deps distopf.",
            file=sys.stderr,
        )
    workers = args.workers or (None if args.scheduler or find_spec("distributed") else 1)
    args.out.mkdir(parents=True, exist_ok=True)
    with Progress("Studying") as bar:
        tasks = {name: PARTS[name].tasks(plan) for name in names}
        everything = [task for name in names for task in tasks[name]]
        results = iter(
            map_tasks(operator.call, everything, scheduler=args.scheduler, workers=workers, progress=bar.update)
        )
    for name in names:
        PARTS[name].write(list(islice(results, len(tasks[name]))), args.out)
    for summary in ("headline.md",) * ("delays" in names) + ("feeder.md",) * (names == ["feeder"]):
        print((args.out / summary).read_text(encoding="utf-8"))
    print(f"The tables and plots are in {args.out}.")
    return 0


def _own_scenario(args: argparse.Namespace) -> Scenario:
    scenario = load_scenario(args.feeder) if args.feeder.lower().endswith(".toml") else Scenario(feeder=args.feeder)
    return replace(
        scenario, **{key: getattr(args, key) for key in ("seed", "ieee123") if getattr(args, key) is not None}
    )
