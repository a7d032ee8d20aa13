"""The options that stand in for keys of a scenario."""

import argparse
from dataclasses import replace

from ..scenario import Power, Scenario


def overridden(scenario: Scenario, args: argparse.Namespace, *keys: str) -> Scenario:
    """With those of these options that were given."""
    return replace(scenario, **{key: getattr(args, key) for key in keys if getattr(args, key) is not None})


def powered(scenario: Scenario, args: argparse.Namespace) -> Scenario:
    """As --power or --no-power has it. The scenario's own [power] table is kept where there is one."""
    return (
        scenario if args.power is None else replace(scenario, power=(scenario.power or Power()) if args.power else None)
    )
