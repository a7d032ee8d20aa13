"""`edge-agent study`: tables and plots of how well outages are found."""

import argparse
import operator
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from itertools import islice

from edge_agent._cli.console import Progress
from edge_agent._cluster import map_tasks
from edge_agent._errors import InputError

from ..feeders.ieee123 import packaged_ieee123
from ..scenario import Scenario, load_scenario
from ..study import PARTS, QUICK_RUNS, RUNS
from ..study.cases import Plan
from ..study.legend import LEGEND
from .options import overridden


def run(args: argparse.Namespace) -> int:
    if args.runs is not None and args.runs < 1:
        raise InputError(f"--runs must be at least 1, not {args.runs}")
    own = _own_scenario(args) if args.feeder else None
    plan = Plan(
        seed=args.seed or 0,
        runs=args.runs or (QUICK_RUNS if args.quick else RUNS),
        quick=args.quick,
        ieee123=args.ieee123,
        has_ieee123=bool(args.ieee123 or packaged_ieee123()),
        own=own,
        held_out=args.held_out,
    )
    names = [name for name in PARTS if name in (args.part or (["field"] if args.power else _usual_parts(plan)))]
    if args.power and "field" not in names:
        raise InputError("--power is for the field part; add --part field")
    if own and own.field and "feeder" in names:
        raise InputError(f"{args.feeder} has field meters, so it is studied by --part field and not line by line")
    if not plan.has_ieee123 and {"delays", "alpha", "sensitivity"} & set(names):
        print(
            "Without the IEEE 123 feeder its rows are left out, and other feeders stand in for it elsewhere. "
            "For it, give --ieee123 DIR or pip install --no-deps distopf.",
            file=sys.stderr,
        )
    names = ["power" if args.power and name == "field" else name for name in names]
    parts = {name: import_module(f"..study.{PARTS.get(name, name)}", __package__) for name in names}
    workers = args.workers or (None if args.scheduler or find_spec("distributed") else 1)
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "legend.md").write_text(LEGEND, encoding="utf-8")
    with Progress("Studying") as bar:
        tasks = {name: parts[name].tasks(plan) for name in names}
        everything = [task for name in names for task in tasks[name]]
        results = iter(
            map_tasks(operator.call, everything, scheduler=args.scheduler, workers=workers, progress=bar.update)
        )
    for name in names:
        parts[name].write(list(islice(results, len(tasks[name]))), args.out)
    if "delays" in names:
        print((args.out / "headline.md").read_text(encoding="utf-8"))
    elif names in (["feeder"], ["field"], ["power"]):
        print((args.out / f"{names[0]}.md").read_text(encoding="utf-8"))
    print(f"The tables and plots are in {args.out}.")
    return 0


def _usual_parts(plan: Plan) -> list[str]:
    if plan.held_out or (plan.own and plan.own.field):
        return ["field"]
    if plan.own:
        return ["feeder"]
    return [name for name in PARTS if not (plan.quick and name == "large")]


def _own_scenario(args: argparse.Namespace) -> Scenario:
    if args.feeder.lower().endswith(".toml"):
        scenario = load_scenario(args.feeder)
    else:
        scenario = Scenario(feeder=args.feeder)
        if args.held_out or args.power or "field" in (args.part or ()) or (scenario.field and not args.part):
            scenario = replace(load_scenario("field"), name="feeder", feeder=args.feeder)
    return overridden(scenario, args, "seed", "ieee123")
