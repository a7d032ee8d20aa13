"""The options that several commands share, and that stand in for keys of a scenario."""

import argparse
from dataclasses import replace

from ..scenario import Scenario


def add_feeder_and_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--feeder", help="a built-in feeder, or an OpenDSS or pandapower file, in place of the scenario's"
    )
    parser.add_argument("--seed", type=int, help="in place of the scenario's")


def add_ieee123(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ieee123", metavar="DIR", help="the folder with the IEEE 123 feeder's OpenDSS files")


def overridden(scenario: Scenario, args: argparse.Namespace, *keys: str) -> Scenario:
    """With those of these options that were given."""
    return replace(scenario, **{key: getattr(args, key) for key in keys if getattr(args, key) is not None})
