"""`edge-agent lines`: the line list of a pandapower network or an OpenDSS model."""

import argparse
import sys
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.grid import Line

from ..export import print_lines, write_lines
from ..feeders import is_opendss, load_feeder

SWITCH_OHM = 1e-6


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net",
        type=Path,
        metavar="NET",
        help="an OpenDSS master file (.dss), or a pandapower network (.json, .xlsx or .sqlite)",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    parser.add_argument("--by-index", action="store_true", help="call them bus7 and line3, even if they have names")


def run(args: argparse.Namespace) -> int:
    if is_opendss(args.net):
        if args.by_index:
            raise InputError("--by-index is for pandapower networks; in an OpenDSS model everything has a name")
        network, fused = load_feeder(str(args.net)), dict[str, str]()
    else:
        from ..feeders.from_pandapower import convert, read_net

        network, fused = convert(read_net(args.net), by_index=args.by_index)
    switches = (Line(f"switch to {bus}", into, bus, SWITCH_OHM, SWITCH_OHM) for bus, into in fused.items())
    lines = (*network.line_list(), *switches)
    if args.out:
        write_lines(lines, args.out)
    else:
        print_lines(lines, sys.stdout)
    print(
        f"Branches: {len(lines)}. Loops: {network.loops}. Open lines left out: {len(network.ties)}. "
        f'A meter must have the name of its bus, such as "{network.buses[1].name}".',
        file=sys.stderr,
    )
    return 0
