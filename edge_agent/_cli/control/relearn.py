"""`edge-agent relearn`: tells the running agent to learn a feeder anew."""

import argparse

from ..console import say
from .running import add_agent_options, ask_agent


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feeder", help="the feeder's name")
    parser.add_argument(
        "--forget",
        action="store_true",
        help="delete all that is kept of it; if it reports again, it starts as new, from its model if it has one",
    )
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    say(ask_agent(args, command="forget" if args.forget else "relearn", feeder=args.feeder)["answer"])
    return 0
