"""edge-agent assess: what the agent would find on a feeder, and how often it would be wrong."""

import json
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from edge_agent._assessment.assessment import Plan, assess
from edge_agent._assessment.summary import as_json, findings
from edge_agent._readings.lists.lines import spelt_like
from edge_agent._readings.lists.outage_log import OutageLog
from edge_agent._readings.notation.stamps import parse_zone
from edge_agent._types.logged import Logged

from . import options
from .console import Progress, printable
from .labelled import print_labelled

TRIALS = range(10, 100_001)


def configure(parser: ArgumentParser) -> None:
    options.add_file_options(parser)
    options.add_detector_options(parser)
    parser.add_argument("--outages", type=Path, metavar="FILE", help="your log of outages: start, end, line, kind")
    parser.add_argument("--outages-timezone", metavar="ZONE", help="of that log, if it is not that of --timezone")
    parser.add_argument("--json", action="store_true", help="print one JSON object, and all else to stderr")
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write it as one HTML page, with a map")
    add_rehearsal_options(parser)


def add_rehearsal_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("rehearsal").add_argument
    add("--trials", type=_trials, default=Plan.trials, metavar="N", help="of loop outages (default: %(default)s)")
    add("--outage-hours", type=_hours, metavar="H", help="how long each lasts (default: 40 readings, 1 h at least)")


def plan_from(args: Namespace) -> Plan:
    zone = getattr(args, "outages_timezone", None) or args.timezone
    lasting_s = 3600 * args.outage_hours if args.outage_hours else None
    return Plan(trials=args.trials, lasting_s=lasting_s, zone=parse_zone(zone) if zone else UTC)


def _trials(text: str) -> int:
    if not text.isdecimal() or int(text) not in TRIALS:
        raise ArgumentTypeError(f"{text!r} is not a whole number from {TRIALS[0]} to {TRIALS[-1]:,}")
    return int(text)


def _hours(text: str) -> float:
    try:
        hours = float(text)
    except ValueError:
        hours = math.nan
    if not 0 < hours <= 8760:
        raise ArgumentTypeError(f"{text!r} is not a number of hours, above 0 and up to a year")
    return hours


def run(args: Namespace) -> int:
    setup, plan = options.setup_from(args), plan_from(args)
    if args.report:
        options.check_output("--report", args.report, [*options.inputs_from(args), args.outages])
    entries, recording = _log_from(args), options.recording_from(args, setup.model)
    setup = replace(setup, grid=spelt_like(setup.grid, recording.meters))
    with Progress("rehearsing") as bar:
        assessment = assess(list(recording), setup, plan, entries, bar.update)
    lines = list(findings(assessment))
    if args.report:
        from edge_agent._report.assessment import page

        args.report.write_text(page(assessment), encoding="utf-8")
        lines.append(("Report", str(args.report)))
    print_labelled(lines, sys.stderr if args.json else sys.stdout, 16)
    if args.json:
        print(json.dumps(as_json(assessment), allow_nan=False))
    return 0


def _log_from(args: Namespace) -> tuple[Logged, ...] | None:
    if not args.outages:
        return None
    zone = args.outages_timezone or args.timezone
    log = OutageLog(args.outages, replace(options.file_options_from(args), timezone=zone))
    for note in log.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    return log.entries
