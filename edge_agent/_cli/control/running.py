"""How a command finds the agent that is running on this machine."""

import argparse
import getpass
import os
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError, within
from edge_agent._gateway.host.control import ask
from edge_agent._toml import load_toml, text

from ..console import say

DEFAULT_CONFIG = Path("/etc/edge-agent/edge-agent.toml")


def add_agent_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, metavar="DIR", help="the agent's state folder")
    parser.add_argument("--config", type=Path, metavar="FILE", help=f"or its configuration (default: {DEFAULT_CONFIG})")


def add_incident_arguments(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument("feeder", help="the feeder's name")
    described = "the incident's id" + (f" (default: {default})" if default else "")
    parser.add_argument("incident", nargs="?" if default else None, help=described)
    parser.add_argument("--by", metavar="NAME", help="who says so (default: your login name)")
    parser.add_argument("--comment", metavar="TEXT", help="why, or what is being done")


def send_signed(args: argparse.Namespace, command: str) -> int:
    by = _login_name() if args.by is None else args.by
    answer = ask_agent(args, command=command, feeder=args.feeder, incident=args.incident, by=by, comment=args.comment)
    say(answer["answer"])
    return 0


def _login_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # as in a container
        return f"user {os.getuid()}"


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
