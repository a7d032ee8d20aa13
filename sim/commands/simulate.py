"""`edge-agent simulate`: plays a scenario to files or to a broker."""

import argparse
import shlex
import sys

from edge_agent._errors import InputError
from edge_agent._types.events import iso_time

from ..export import write_stream
from ..live.publish import publish_simulation
from ..scenario import load_scenario
from ..simulation import Simulation, simulate
from ..truth import Outage
from .options import overridden, powered

LISTED_OUTAGES = 20


def run(args: argparse.Namespace) -> int:
    if not args.out and not args.broker:
        raise InputError("say where the readings go: --out DIR for files, or --broker mqtt://HOST:PORT")
    simulation = simulate(powered(overridden(load_scenario(args.scenario), args, "feeder", "seed", "ieee123"), args))
    print(_summary(simulation), file=sys.stderr)
    if args.out:
        compress = simulation.scenario.field is not None if args.gzip is None else args.gzip
        readings = write_stream(simulation, args.out, compress=compress)
        options = ["--learn-until", iso_time(simulation.learn_until_s), "--grid", str(args.out / "lines.csv")]
        if simulation.powers_kw is not None:
            options += ["--power", str(readings.with_name(readings.name.replace("readings", "power")))]
        if simulation.scenario.switching:
            options += ["--switching", str(args.out / "switching.csv")]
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
    lines += [f"  {_outage_text(outage)}" for outage in simulation.outages[:LISTED_OUTAGES]]
    if len(simulation.outages) > LISTED_OUTAGES:
        lines.append(f"  and {len(simulation.outages) - LISTED_OUTAGES} more")
    lines += [
        f"  {iso_time(j.start_s)}  bad_joint: {j.meter}, up to {j.ohm:.2f} ohms"
        for j in simulation.joints[:LISTED_OUTAGES]
    ]
    lines += [
        f"  {iso_time(done.time_s)}  switching: {done.line} {done.state}"
        for done in simulation.switched[:LISTED_OUTAGES]
    ]
    if lacking := _kinds_without_place(simulation):
        lines.append(f"This feeder has no place for: {', '.join(lacking)}.")
    return "\n".join(lines)


def _outage_text(outage: Outage) -> str:
    where = " and ".join(f"{b.line} ({b.buses[0]} to {b.buses[1]})" for b in outage.branches) or "the whole feeder"
    phases = f", phase {' and '.join(outage.phases)}" if outage.cause and outage.phases else ""
    until = f"until {iso_time(outage.end_s)}" if outage.end_s else "to the end"
    text = f"{iso_time(outage.start_s)}  {outage.cause or outage.kind}: {where}{phases}, {until}"
    if outage.visible:
        return text
    return f"{text}; {'too faint to see' if outage.heard else 'no meter gasped'}"


def _kinds_without_place(simulation: Simulation) -> list[str]:
    """On a field feeder the random kinds take turns, so one that is absent after a full round cannot happen there."""
    wanted = simulation.scenario.random
    if not simulation.scenario.field or wanted.outages < len(wanted.kinds):
        return []
    causes = {outage.cause for outage in simulation.outages} | {"spur_fuse"}  # its cause is given as "dead"
    return [kind for kind in dict.fromkeys(wanted.kinds) if kind not in causes]
