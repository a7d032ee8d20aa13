"""`edge-agent acknowledge`: tells the running agent, and so everyone, who has taken an incident."""

import argparse

from .running import add_agent_options, add_incident_arguments, send_signed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The incident stays open and watched. If it gets worse, it must be acknowledged again."
    add_incident_arguments(parser)
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    return send_signed(args, "acknowledge")
