"""`edge-agent lines`: the line list and the table of meters of a pandapower, CGMES or OpenDSS model."""

import argparse
import math
import sys
from pathlib import Path

from edge_agent._cli.options import check_output
from edge_agent._errors import InputError
from edge_agent._readings.lists.lines import MAX_LINES, MAX_OHM
from edge_agent._types.grid import Line, Meter

from ..export import print_lines, write_lines, write_meters
from ..feeders import is_opendss
from ..feeders.cgmes import is_cgmes, read_cgmes
from ..network import SWITCH_OHM, Network


def run(args: argparse.Namespace) -> int:
    for flag, path, others in (("--out", args.out, [args.net]), ("--meters", args.meters, [args.net, args.out])):
        if path:
            check_output(flag, path, others)
    network, fused, meters = _read(args.net, args.by_index)
    xy = {bus.name: bus.xy for bus in network.buses}
    # A closed switch is listed only so that the bus behind it keeps its name.
    switches = [Line(f"switch to {bus}", to, bus, SWITCH_OHM, SWITCH_OHM, xy[to], xy[to]) for bus, to in fused.items()]
    lines = (*network.line_list(with_open=args.open_lines), *switches)
    for line in lines:
        if not math.hypot(line.r_ohm, line.x_ohm) <= MAX_OHM:
            raise InputError(f"{args.net}: {line.name} has over {MAX_OHM:g} ohms; mend it, or open it in the model")
    if args.out:
        write_lines(lines, args.out)
    else:
        print_lines(lines, sys.stdout)
    advice = f'A meter must have the name of its bus, such as "{network.buses[1].name}", or be in a table (--meters).'
    if args.meters:
        write_meters(meters, args.meters)
        advice = f"Meters: {len(meters)}. Put each one's serial number in place of its load's name."
    if len(lines) > MAX_LINES:
        advice += f" The agent takes at most {MAX_LINES:,} lines: split the list by feeder."
    placed = sum(bus.xy is not None for bus in network.buses) / len(network.buses)
    opened = len(network.ties) + len(network.switches)
    hint = " To list them, add --open-lines." if opened else ""
    fate = f"Normally open: {opened}." if args.open_lines else f"Open lines left out: {opened}.{hint}"
    print(
        f"Branches: {len(lines)}. Loops: {network.loops}. {fate} Buses with coordinates: {placed:.0%}. {advice}",
        file=sys.stderr,
    )
    return 0


def _read(path: Path, by_index: bool) -> tuple[Network, dict[str, str], list[Meter]]:
    """The network, the buses with a customer that a closed switch fused into another, and the meters."""
    if is_cgmes(path):
        return read_cgmes(path, by_index=by_index)
    if is_opendss(path):
        from ..circuits.one_line import one_line
        from ..circuits.opendss import read_model
        from ..field.register import meter_table

        if by_index:
            raise InputError("--by-index is for pandapower networks; in an OpenDSS model everything has a name")
        circuit = read_model(path)
        return one_line(circuit), {}, meter_table(circuit)
    from ..feeders import from_pandapower

    net = from_pandapower.read_net(path)
    network, fused = from_pandapower.convert(net, by_index=by_index)
    return network, fused, from_pandapower.meter_table(net, {*network.index, *fused}, by_index=by_index)
