"""`edge-agent overview`: all agents on one page, and notifications."""

import argparse
from dataclasses import replace
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._gateway.host.log import start_logging
from edge_agent._gateway.mqtt.broker import add_broker_options, broker_from_args
from edge_agent._overview.config import DEFAULT_ADDRESS, Config, Route, read_config
from edge_agent._overview.daemon import serve


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'A flag takes the place of the same key in the file. Notifications need the "overview" extra.'
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML file, for logins and routes")
    parser.add_argument("--state", type=Path, metavar="DIR", help="where to keep the history and unsent notifications")
    parser.add_argument("--http", metavar="HOST:PORT", help=f"where to serve the page and the API ({DEFAULT_ADDRESS})")
    parser.add_argument(
        "--notify",
        action="append",
        default=[],
        metavar="APPRISE_URL",
        help="tell this address of every incident, as in json://HOST/PATH; may be repeated. "
        "One with a secret is safer in the file",
    )
    add_broker_options(parser)


def run(args: argparse.Namespace) -> int:
    config = read_config(args.config) if args.config else Config()
    config = replace(
        config,
        broker=broker_from_args(args, config.broker),
        notify={**config.notify, **{f"target {n}": Route(url=url) for n, url in enumerate(args.notify, 1)}},
        **{name: value for name in ("state", "http") if (value := getattr(args, name)) is not None},
    )
    if config.state is None:
        raise InputError("no state folder is named; give --state DIR, or state in the configuration file")
    start_logging()
    serve(config, config.state)
    return 0
