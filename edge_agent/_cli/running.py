"""How a command finds the agent that is running on this machine."""

import argparse
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError, within
from edge_agent._gateway.control import ask
from edge_agent._toml import load_toml, text

DEFAULT_CONFIG = Path("/etc/edge-agent/edge-agent.toml")


def add_agent_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, metavar="DIR", help="the agent's state folder")
    parser.add_argument("--config", type=Path, metavar="FILE", help=f"or its configuration (default: {DEFAULT_CONFIG})")


def ask_agent(args: argparse.Namespace, **request: Any) -> dict[str, Any]:
    return ask(args.state or _state_folder(args.config), request)


def _state_folder(given: Path | None) -> Path:
    file = given or DEFAULT_CONFIG
    if given or file.exists():
        # Only this key is read, so that a slip elsewhere in the file does not cut the operator off.
        with within(file):
            if (state := load_toml(file).get("state")) is not None:
                return file.parent / text(state)
    raise InputError("name the agent's state folder with --state DIR")
