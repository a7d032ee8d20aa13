"""`edge-agent dismiss`: tells the running agent that an incident was a false alarm."""

import argparse

from .running import add_agent_options, add_incident_arguments, send_signed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The voltages are then taken as healthy, but a danger to people is reported anew while it shows."
    add_incident_arguments(parser)
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    return send_signed(args, "dismiss")
