"""`edge-agent accept`: tells the running agent that a change is meant to stay."""

import argparse

from .console import say
from .running import add_agent_options, ask_agent


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feeder", help="the feeder's name")
    parser.add_argument("incident", nargs="?", help="the incident's id (default: all that are open on the feeder)")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    say(ask_agent(args, command="accept", feeder=args.feeder, incident=args.incident)["answer"])
    return 0
