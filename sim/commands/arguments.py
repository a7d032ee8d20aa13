"""The arguments of each command, in a function of its name. Nothing here needs the sim extra, so --help does not."""

import argparse
import math
from pathlib import Path

from edge_agent._cli.options import add_cluster_options
from edge_agent._gateway.mqtt.broker import add_broker_options

from ..live.player import PATIENCE_S
from ..scenario import built_in_scenarios
from ..study import PARTS, RUNS


def demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        type=Path,
        default=Path("demo-report.html"),
        metavar="FILE",
        help="where to leave the report (default: %(default)s)",
    )
    parser.add_argument(
        "--keep-running", action="store_true", help="then go on cutting lines, to watch on the live page, until Ctrl-C"
    )
    parser.add_argument("--no-grid", action="store_true", help="give the agent no line list, only the voltages")
    parser.add_argument(
        "--overview", action="store_true", help="also start the control room's overview; implies --keep-running"
    )
    _add_power(parser)


def lines(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net",
        type=Path,
        metavar="NET",
        help="OpenDSS's master file (.dss), a pandapower network (.json, .xlsx, .sqlite), or CGMES (.zip, a folder)",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    parser.add_argument("--meters", type=Path, metavar="FILE", help="also write a table of meters, one for each load")
    parser.add_argument(
        "--open-lines", action="store_true", help="also list open lines and switches, marked normally_open"
    )
    parser.add_argument("--by-index", action="store_true", help="call them bus7 and line3, even if they have names")


def simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default="demo",
        metavar="SCENARIO",
        help=f"a TOML file, or one of {', '.join(built_in_scenarios())} (default: demo)",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write readings.csv, lines.csv and truth.json here")
    parser.add_argument(
        "--gzip",
        action=argparse.BooleanOptionalAction,
        help="write readings.csv.gz instead (default: only for a field scenario)",
    )
    _add_overrides(parser)
    _add_ieee123(parser)
    _add_publish_options(parser)


def hil(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help=f"a TOML file, or one of {', '.join(built_in_scenarios())}"
    )
    parser.add_argument("--junit", type=Path, metavar="FILE", help="also write the verdict here, as JUnit XML")
    parser.add_argument("--agent", type=_level, metavar="NAME", help="the agent to judge, if several take the readings")
    parser.add_argument(
        "--feeder-name", type=_level, metavar="NAME", help="the feeder in the topics (default: a new one)"
    )
    _add_overrides(parser)
    parser.add_argument(
        "--timeout",
        type=_positive,
        default=PATIENCE_S,
        metavar="SECONDS",
        help="give up when the agent makes no progress for this long (default: %(default)g)",
    )
    _add_publish_options(parser)
    parser.epilog = "Exit status: 0 passed, 1 failed, 2 the test could not be run."


def study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the tables and plots")
    parser.add_argument("--quick", action="store_true", help="few runs and short streams, without the two large grids")
    parser.add_argument(
        "--feeder",
        help="study only this feeder: an OpenDSS or pandapower file, a scenario file or a built-in feeder",
    )
    parser.add_argument("--part", action="append", choices=PARTS, help="run only this part; may be repeated")
    parser.add_argument("--runs", type=int, help=f"outages a row (default: {RUNS}); each line gets a fifth")
    parser.add_argument("--seed", type=int, help="default: 0, or a scenario file's own")
    parser.add_argument(
        "--held-out", action="store_true", help="in the field part, take the seeds and the network that are set aside"
    )
    parser.add_argument(
        "--power", action="store_true", help="run the field part with bad joints, without and with the meters' power"
    )
    _add_ieee123(parser)
    add_cluster_options(parser)


def _add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--feeder", help="a built-in feeder, or an OpenDSS or pandapower file, in place of the scenario's"
    )
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    _add_power(parser)


def _add_power(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--power",
        action=argparse.BooleanOptionalAction,
        help="have the meters report their kW too (default: as the scenario says)",
    )


def _add_ieee123(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ieee123", metavar="DIR", help="the folder with the IEEE 123 feeder's OpenDSS files")


def _add_publish_options(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    group = parser.add_argument_group("publishing", "The days of learning always go at once, a message a frame.")
    group.add_argument(
        "--speed",
        type=_positive,
        metavar="N",
        help="play N times faster than real time; 1 is real time (default: as fast as the agent takes it)",
    )
    group.add_argument("--batched", action="store_true", help="send a message a frame instead of a message a reading")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")


def _level(text: str) -> str:
    if not text or set(text) & set("/+#"):
        raise argparse.ArgumentTypeError("must be one level of an MQTT topic: not empty, and without /, + or #")
    return text
