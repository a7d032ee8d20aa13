"""Any pandapower network. pandapower itself turns its elements into per-unit branches."""

import copy
import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandapower as pp
from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, GS

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE, bus_and_phase

from ..network import BASE_KW, ZERO_SEQUENCE_RATIO, Branch, Bus, Network, assemble

_READERS = {".json": pp.from_json, ".xlsx": pp.from_excel, ".sqlite": pp.from_sqlite, ".db": pp.from_sqlite}
_SHORTEST_PU = 1e-9j  # stands in for a branch with no impedance at all


def read_net(path: Path) -> Any:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path}: save the network with pandapower's to_json, to_excel or to_sqlite (pickles are not read)"
        )
    path.open("rb").close()  # for the usual message about a missing file
    try:
        with warnings.catch_warnings(action="ignore"):
            net = reader(str(path))
    except ModuleNotFoundError:
        raise
    except Exception as error:  # pandapower raises whatever its parser meets
        raise InputError(f"{path} is not a pandapower network ({error}); save one with pandapower.to_json") from error
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path} is not a pandapower network; save one with pandapower.to_json")
    return net


def names_of(table: Any, prefix: str, by_index: bool = False) -> dict[int, str]:
    """Each row's own name if every row has a usable one, and otherwise the prefix and its index."""
    names = [name.strip() for name in table.name.astype("string").fillna("")]
    usable = all(name and name != SOURCE and not bus_and_phase(name)[1] for name in names)
    if by_index or not usable or len(set(names)) < len(names):
        names = [f"{prefix}{index}" for index in table.index]
    return dict(zip(table.index, names, strict=True))


def convert(net: Any, *, by_index: bool = False) -> tuple[Network, dict[str, str]]:
    """The network, and for each of pandapower's loaded buses that a closed switch fused away, the bus it is in.

    Loads count as peaks and generators as PV. All external grids become one source. Lines that are out
    of service or switched open become ties.
    """
    net = copy.deepcopy(net)
    supplies = net.ext_grid[net.ext_grid.in_service]
    if supplies.empty:
        raise InputError("the network has no external grid in service; add one with pandapower.create_ext_grid")
    live = net.bus.index[net.bus.in_service]
    net.line = net.line[net.line.from_bus.isin(live) & net.line.to_bus.isin(live)].copy()
    on_line = net.switch.et == "l"
    open_lines = {*net.switch.element[on_line & ~net.switch.closed], *net.line.index[~net.line.in_service]}
    net.switch = net.switch[~on_line]
    net.line["in_service"] = True
    net.sn_mva = BASE_KW / 1000
    net.trafo.loc[net.switch.element[(net.switch.et == "t") & ~net.switch.closed], "in_service"] = False
    load_kw = _power_kw(net.load, net.asymmetric_load)
    pv_kw = _power_kw(net.sgen, net.asymmetric_sgen, net.gen)
    for table in ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage"):
        net[table]["in_service"] = False
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(net, calculate_voltage_angles=False, init="flat", numba=False)  # leaves its matrices in net._ppc
    except Exception as error:  # again, of no one type
        raise InputError(f"pandapower cannot model this network ({error}); try pandapower.diagnostic on it") from error
    row_of = net._pd2ppc_lookups["bus"]

    bus_names = names_of(net.bus, "bus", by_index)
    members: dict[int, list[int]] = {row: [] for row in range(len(net._ppc["bus"]))}
    for index in live:
        members[row_of[index]].append(index)
    names = {
        row: bus_names[max(indices, key=load_kw.__getitem__)] if indices else f"inner{row}"
        for row, indices in members.items()
    }
    branches, ties, magnetising = _branches(net, names, open_lines, by_index)
    buses = [
        Bus(
            names[row],
            float(values[BASE_KV]),
            sum(load_kw[index] for index in members[row]),
            sum(pv_kw[index] for index in members[row]),
            complex(values[GS], values[BS]) + magnetising.get(names[row], 0),
        )
        for row, values in enumerate(net._ppc["bus"])
    ]
    sources = [names[row_of[index]] for index in supplies.bus]
    network = assemble(buses, branches, ties=ties, sources=sources, source_pu=float(supplies.vm_pu.mean()))
    fused = {bus_names[index]: names[row_of[index]] for index in live if load_kw[index]}
    return network, {bus: into for bus, into in fused.items() if bus != into and into in network.index}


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
    for element, (first, last) in net._pd2ppc_lookups["branch"].items():
        for position, row in enumerate(net._ppc["branch"][first:last].real):
            if not row[BR_STATUS]:
                continue
            one, other = bus_names[int(row[F_BUS])], bus_names[int(row[T_BUS])]
            z_pu, y_pu = complex(row[BR_R], row[BR_X]) or _SHORTEST_PU, complex(row[BR_G], row[BR_B])
            if not math.isfinite(abs(z_pu) + abs(y_pu)):
                raise InputError(f"the {element} between {one} and {other} has no impedance; fill it in")
            if element == "line":
                line = net.line.iloc[position]
                z0_ohm_per_km = complex(line.get("r0_ohm_per_km") or math.nan, line.get("x0_ohm_per_km") or math.nan)
                ratio = z0_ohm_per_km / (complex(line.r_ohm_per_km, line.x_ohm_per_km) or math.nan)
                z0_pu = z_pu * (ratio if math.isfinite(abs(ratio)) else ZERO_SEQUENCE_RATIO)
                branch = Branch(line_names[line.name], one, other, z_pu, z0_pu, y_pu)
                (ties if line.name in open_lines else branches).append(branch)
            else:
                label = net.trafo.index[position] if element == "trafo" else f"_{position}"
                name = f"{element}{label}"
                while name in line_names.values():
                    name += "_"
                ratio = float(row[TAP]) or 1.0
                branches.append(Branch(name, one, other, z_pu, z_pu, ratio=ratio))
                magnetising[one] = magnetising.get(one, 0) + y_pu / 2 / ratio**2
                magnetising[other] = magnetising.get(other, 0) + y_pu / 2
    return branches, ties, magnetising
