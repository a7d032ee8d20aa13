"""`edge-agent check`: validates a configuration, and every file it names, without touching broker or state."""

import argparse
from importlib.resources import files
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._gateway.settings.config import FeederConfig, read_config
from edge_agent._toml import files_named, within_file
from edge_agent._types.events import iso_time
from edge_agent._words import count

from .console import say
from .control.running import DEFAULT_CONFIG


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=DEFAULT_CONFIG, help=f"(default: {DEFAULT_CONFIG})")
    parser.add_argument("--config", type=Path, metavar="FILE", help="the same, as other commands take it")
    parser.add_argument("--schema", action="store_true", help="print the JSON Schema of the events instead")


def run(args: argparse.Namespace) -> int:
    if args.schema:
        print(files("edge_agent._gateway").joinpath("event.schema.json").read_text("utf-8"), end="")
        return 0
    file = args.config or args.file
    config = read_config(file)
    with within_file(file), files_named():
        config.broker.client(config.client_id)
        config.check_switching()
        if config.state and config.state.exists() and not config.state.is_dir():
            raise InputError(f"state: {config.state} is not a folder")
    say(f"{file} is valid.")
    say(f"Agent {config.name} connects to {config.broker.url} as {config.client_id}, and subscribes to:")
    for topic in config.filters():
        say(f"  {topic}")
    for name in config.feeders:
        say(f"Feeder {name}: {_describe(config.feeder(name))}.")
    if not config.only_listed:
        say(f"Any {'other ' * bool(config.feeders)}feeder: {_describe(config.defaults)}.")
    if config.state is None:
        say("No state folder is named, so `edge-agent run` needs --state.")
    if config.broker.password_file and not config.broker.password_file.read_bytes().strip():
        say(f"Warning: {config.broker.password_file} is empty, so the broker may refuse the login.")
    if not config.broker.verify:
        say("Warning: verify = false lets anyone on the way to the broker pose as it.")
    return 0


def _describe(feeder: FeederConfig) -> str:
    if feeder.model:
        start = f"starts from {feeder.model.path.name}"
    elif feeder.learn_until is not None:
        start = f"learns until {iso_time(feeder.learn_until)}"
    else:
        start = f"learns for {feeder.settings.learn_days:g} days"
    return f"{start}, with {count(len(feeder.grid), 'line') if feeder.grid else 'no line list'}"
