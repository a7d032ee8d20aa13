"""`edge-agent run`: the daemon."""

import argparse
from dataclasses import replace
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._gateway.daemon import serve
from edge_agent._gateway.host.log import start_logging
from edge_agent._gateway.host.web import DEFAULT_ADDRESS
from edge_agent._gateway.mqtt.broker import add_broker_options, broker_from_args
from edge_agent._gateway.settings.config import SETTINGS, Config, ModelFile, read_config

from .options import add_detector_options, grid_from, learn_until_from, meters_from


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag takes the place of the same key in the file; a [feeders.NAME] table overrides both."
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML file, for many feeders or other meters")
    parser.add_argument("--state", type=Path, metavar="DIR", help="where to keep what must outlive a restart")
    parser.add_argument("--name", help="this agent's name in topics (default: the host name)")
    parser.add_argument(
        "--http", metavar="HOST:PORT", help=f"where to serve the status page and /metrics, or off ({DEFAULT_ADDRESS})"
    )
    parser.add_argument("--interval", type=float, metavar="SECONDS", help="between frames (default: inferred)")
    parser.add_argument("--switching", type=Path, metavar="FILE", help="a log of planned switching: time, line, state")
    add_broker_options(parser)
    add_detector_options(parser)


def run(args: argparse.Namespace) -> int:
    config = _with_flags(read_config(args.config) if args.config else Config(), args)
    if config.state is None:
        raise InputError("no state folder is named; give --state DIR, or state in the configuration file")
    config.check_switching()
    start_logging()
    serve(config, config.state)
    return 0


def _with_flags(config: Config, args: argparse.Namespace) -> Config:
    defaults = {name: getattr(args, name, None) for name in SETTINGS} | {
        "grid": grid_from(args) or None,
        "meters": meters_from(args) or None,
        "model": ModelFile.checked(Path(args.model)) if args.model else None,
        "switching": args.switching,
        "learn_until": learn_until_from(args),
        "interval_s": args.interval,
    }
    return replace(
        config,
        broker=broker_from_args(args, config.broker),
        defaults=config.defaults.changed({key: value for key, value in defaults.items() if value is not None}),
        **{name: value for name in ("state", "name", "http") if (value := getattr(args, name)) is not None},
    )
