"""The options that stand in for keys of a scenario."""

import argparse
from dataclasses import replace

from ..scenario import Scenario


def overridden(scenario: Scenario, args: argparse.Namespace, *keys: str) -> Scenario:
    """With those of these options that were given."""
    return replace(scenario, **{key: getattr(args, key) for key in keys if getattr(args, key) is not None})
