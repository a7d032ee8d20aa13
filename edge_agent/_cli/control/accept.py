"""`edge-agent accept`: tells the running agent that a change is meant to stay."""

import argparse

from .running import add_agent_options, add_incident_arguments, send_signed


def configure(parser: argparse.ArgumentParser) -> None:
    add_incident_arguments(parser, default="all that are open on the feeder, but for critical ones")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    return send_signed(args, "accept")
