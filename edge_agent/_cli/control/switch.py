"""`edge-agent switch`: tells the running agent of planned switching."""

import argparse
import time
from pathlib import Path

from edge_agent._errors import InputError, within
from edge_agent._gateway.running.switchings import to_fields
from edge_agent._readings.columns.layout import FileOptions
from edge_agent._readings.lists.switching import SwitchingLog
from edge_agent._readings.notation.stamps import DATE_ORDERS, parse_time, parse_zone
from edge_agent._types.grid import Switching

from ..console import say
from .running import add_agent_options, ask_agent


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give one entry or a log, ahead of time or afterwards. An entry that is known already does no harm."
    parser.add_argument("feeder", help="the feeder's name")
    parser.add_argument("line", nargs="?", help="the line's name, as in the line list if there is one")
    parser.add_argument("position", nargs="?", choices=("open", "closed"), help="how it is afterwards")
    parser.add_argument("--at", metavar="TIME", help="when it is switched, to within 20 minutes (default: now)")
    parser.add_argument("--switching", type=Path, metavar="FILE", help="a log with the columns time, line and state")
    parser.add_argument("--timezone", metavar="ZONE", help="of times that name none (default: UTC)")
    parser.add_argument("--date-order", choices=DATE_ORDERS, help="of day, month and year in the log")
    parser.add_argument("--encoding", metavar="NAME", help="of a log that is not Unicode, such as cp1252")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    if (args.line or args.at) if args.switching else not args.position:
        raise InputError("give either a line and open or closed, or --switching FILE")
    entries = _log(args) if args.switching else (Switching(_time_s(args), args.line, args.position),)
    say(ask_agent(args, command="switch", feeder=args.feeder, entries=[*map(to_fields, entries)])["answer"])
    return 0


def _time_s(args: argparse.Namespace) -> float:
    zone = parse_zone(args.timezone or "+00:00")
    with within("--at"):
        return parse_time(args.at, zone) if args.at else round(time.time())


def _log(args: argparse.Namespace) -> tuple[Switching, ...]:
    keys = {key: getattr(args, key) for key in ("timezone", "date_order", "encoding", "feeder")}
    log = SwitchingLog(args.switching, FileOptions(**keys))
    for note in log.notes:
        say(f"note: {note}")
    if not log.entries or args.feeder not in (log.feeders or {args.feeder}):
        raise InputError(f"{args.switching} has no entry for {args.feeder}")
    return log.entries
