"""Any pandapower network. pandapower itself turns its elements into per-unit branches."""

import copy
import json
import math
import warnings
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandapower as pp
from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, GS

from edge_agent._errors import InputError
from edge_agent._readings.formats.unpack import open_streams
from edge_agent._readings.formats.workbooks import check_limits
from edge_agent._types.grid import PHASES, SOURCE, Meter, Point

from ..network import BASE_KW, SHORTEST_PU, ZERO_SEQUENCE_RATIO, Branch, Bus, Network, assemble
from .names import unique_names

_READERS = {".json": pp.from_json, ".xlsx": pp.from_excel, ".sqlite": pp.from_sqlite, ".db": pp.from_sqlite}
_CUSTOMERS = ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage", "motor")


def read_net(path: Path) -> Any:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path} is no model that can be read; give an OpenDSS master file, CGMES profiles, "
            "or what pandapower's to_json, to_excel or to_sqlite wrote (pickles are not read)"
        )
    path.open("rb").close()  # for the usual message about a missing file
    if reader is pp.from_excel:
        import openpyxl  # noqa: F401  # pandapower would report its absence as a fault of the file

        for stream in open_streams(path):
            check_limits(stream)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = reader(str(path))
    except ModuleNotFoundError:
        raise
    except Exception as error:  # pandapower raises whatever its parser meets
        raise InputError(f"{path} is not a pandapower network ({error}); save one with pandapower.to_json") from error
    if not isinstance(net, pp.pandapowerNet) or net.bus.empty:  # any other workbook is read as an empty network
        raise InputError(f"{path} is not a pandapower network; save one with pandapower.to_json")
    return net


def names_of(table: Any, prefix: str, by_index: bool = False) -> dict[int, str]:
    return unique_names(table.name.astype("string").fillna("").to_dict(), prefix, by_index)


def meter_table(net: Any, buses: Collection[str], *, by_index: bool = False) -> list[Meter]:
    """Each load as a meter of its name, on its bus if that is among `buses`."""
    bus_names, meters = names_of(net.bus, "bus", by_index), {}
    for kind in ("load", "asymmetric_load"):
        for index, name in names_of(net[kind], kind, by_index).items():
            load = net[kind].loc[index]
            phases = [phase for phase in PHASES if load.get(f"p_{phase}_mw")]
            if load.in_service and bus_names[load.bus] in buses:
                meters[name.casefold()] = Meter(name, bus_names[load.bus], phases[0] if len(phases) == 1 else None)
    return list(meters.values())


def convert(net: Any, *, by_index: bool = False) -> tuple[Network, dict[str, str]]:
    """The network, and for each bus with a customer that a closed switch fused away, the bus it is in.

    Loads count as peaks and generators as PV. All external grids and slack generators become one source. Lines that
    are out of service or switched open become ties.
    """
    net = copy.deepcopy(net)
    live = net.bus.index[net.bus.in_service]
    slack = net.gen[net.gen.slack.astype(bool) & net.gen.in_service]
    for bus, vm_pu in zip(slack.bus, slack.vm_pu, strict=True):
        pp.create_ext_grid(net, bus, vm_pu)
    net.gen = net.gen.drop(slack.index)
    supplies = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(live)]
    if supplies.empty:
        raise InputError("the network has no external grid in service; add one with pandapower.create_ext_grid")
    net.line = net.line[net.line.from_bus.isin(live) & net.line.to_bus.isin(live)].copy()
    on_line = net.switch.et == "l"
    open_lines = {*net.switch.element[on_line & ~net.switch.closed], *net.line.index[~net.line.in_service]}
    net.switch = net.switch[~on_line]
    net.line["in_service"] = True
    net.sn_mva = BASE_KW / 1000
    net.trafo.loc[net.switch.element[(net.switch.et == "t") & ~net.switch.closed], "in_service"] = False
    load_kw = _power_kw(net.load, net.asymmetric_load)
    pv_kw = _power_kw(net.sgen, net.asymmetric_sgen, net.gen)
    customers = {bus for table in _CUSTOMERS for bus in net[table].bus}
    for table in _CUSTOMERS:
        net[table]["in_service"] = False
    _build_matrices(net)
    row_of = net._pd2ppc_lookups["bus"]

    bus_names = names_of(net.bus, "bus", by_index)
    members: dict[int, list[int]] = {row: [] for row in range(len(net._ppc["bus"]))}
    for index in live:
        members[row_of[index]].append(index)
    taken = set(map(str.casefold, bus_names.values()))
    names = {
        row: bus_names[max(indices, key=load_kw.__getitem__)] if indices else _unused(f"inner{row}", taken)
        for row, indices in members.items()
    }
    branches, ties, magnetising = _branches(net, names, open_lines, by_index)
    points = _coordinates(net)
    buses = [
        Bus(
            names[row],
            float(values[BASE_KV]),
            sum(load_kw[index] for index in members[row]),
            sum(pv_kw[index] for index in members[row]),
            complex(values[GS], values[BS]) + magnetising.get(names[row], 0),
            xy=next((points[index] for index in members[row] if index in points), None),
        )
        for row, values in enumerate(net._ppc["bus"])
    ]
    sources = [names[row_of[index]] for index in supplies.bus]
    couplers = net.switch[(net.switch.et == "b") & net.switch.bus.isin(live) & net.switch.element.isin(live)]
    switch_names = names_of(couplers, "switch", by_index)
    switches = [
        Branch(switch_names[each.Index], names[row_of[each.bus]], names[row_of[each.element]], SHORTEST_PU, SHORTEST_PU)
        for each in couplers.itertuples()
        if not each.closed
    ]
    network = assemble(
        buses, branches, ties=ties, switches=switches, sources=sources, source_pu=float(supplies.vm_pu.mean())
    )
    joined = {bus_names[index]: names[row_of[index]] for index in live if index in customers}
    fused = {bus: SOURCE if into in sources else into for bus, into in joined.items()}
    return network, {bus: into for bus, into in fused.items() if bus != into and into in network.index}


def _unused(name: str, taken: Collection[str]) -> str:
    return _unused(f"{name}_", taken) if name.casefold() in taken else name


def _build_matrices(net: Any) -> None:
    """They are left in net._ppc, whether or not the power flow converges without the loads."""
    try:
        with warnings.catch_warnings(action="ignore"), suppress(pp.LoadflowNotConverged):
            pp.runpp(net, calculate_voltage_angles=False, init="flat", numba=False, max_iteration=1)
    except Exception as error:  # again, of no one type
        raise InputError(f"pandapower cannot model this network ({error}); try pandapower.diagnostic on it") from error


def _coordinates(net: Any) -> dict[int, Point]:
    points = {}
    for index, text in net.bus.get("geo", {}).items():
        with suppress(TypeError, ValueError, KeyError):
            x, y = map(float, (json.loads(text) if isinstance(text, str) else text)["coordinates"][:2])
            if math.isfinite(x + y):
                points[index] = x, y
    return points


def _power_kw(*tables: Any) -> defaultdict[int, float]:
    total_kw: defaultdict[int, float] = defaultdict(float)
    for table in tables:
        running = table[table.in_service]
        power_mw = running.filter(regex=r"^p(_[abc])?_mw$").sum(axis=1) * running.scaling
        for bus, mw in zip(running.bus, power_mw, strict=True):
            total_kw[bus] += max(1000 * mw, 0.0)
    return total_kw


def _branches(
    net: Any, bus_names: dict[int, str], open_lines: set[int], by_index: bool
) -> tuple[list[Branch], list[Branch], dict[str, complex]]:
    branches: list[Branch] = []
    ties: list[Branch] = []
    magnetising: dict[str, complex] = {}
    line_names = names_of(net.line, "line", by_index)
    taken = set(map(str.casefold, line_names.values()))
    for element, (first, last) in net._pd2ppc_lookups["branch"].items():
        for position, row in enumerate(net._ppc["branch"][first:last].real):
            if not row[BR_STATUS]:
                continue
            one, other = bus_names[int(row[F_BUS])], bus_names[int(row[T_BUS])]
            z_pu, y_pu = complex(row[BR_R], row[BR_X]) or SHORTEST_PU, complex(row[BR_G], row[BR_B])
            if not math.isfinite(abs(z_pu) + abs(y_pu)):
                raise InputError(f"the {element} between {one} and {other} has no impedance; fill it in")
            if element == "line":
                line = net.line.iloc[position]
                z0_ohm_per_km = complex(line.get("r0_ohm_per_km") or math.nan, line.get("x0_ohm_per_km") or math.nan)
                ratio = z0_ohm_per_km / (complex(line.r_ohm_per_km, line.x_ohm_per_km) or math.nan)
                z0_pu = z_pu * (ratio if math.isfinite(abs(ratio)) else ZERO_SEQUENCE_RATIO)
                length_m = None if line.get("length_made_up") else 1000 * line.length_km
                branch = Branch(line_names[line.name], one, other, z_pu, z0_pu, y_pu, length_m=length_m)
                (ties if line.name in open_lines else branches).append(branch)
            else:
                label = net.trafo.index[position] if element == "trafo" else f"_{position}"
                name = _unused(f"{element}{label}", taken)
                ratio = float(row[TAP]) or 1.0
                branches.append(Branch(name, one, other, z_pu, z_pu, ratio=ratio))
                magnetising[one] = magnetising.get(one, 0) + y_pu / 2 / ratio**2
                magnetising[other] = magnetising.get(other, 0) + y_pu / 2
    return branches, ties, magnetising
