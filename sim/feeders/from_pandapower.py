"""Any pandapower network. pandapower itself turns its elements into per-unit branches."""

import copy
import json
import logging
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import pandapower as pp
from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, GS

from edge_agent._errors import InputError
from edge_agent._readings.payloads import is_name
from edge_agent._types.grid import PHASES, SOURCE, Meter, Point, bus_and_phase

from ..network import BASE_KW, ZERO_SEQUENCE_RATIO, Branch, Bus, Network, assemble

_READERS = {".json": pp.from_json, ".xlsx": pp.from_excel, ".sqlite": pp.from_sqlite, ".db": pp.from_sqlite}
_CUSTOMERS = ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage", "motor")
_SHORTEST_PU = 1e-9j  # stands in for a branch with no impedance at all


def read_net(path: Path) -> Any:
    if path.is_dir() or path.suffix.lower() in (".zip", ".xml"):
        return _read_cgmes(path)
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


def _read_cgmes(path: Path) -> Any:
    """An archive, or a folder of profiles. A single XML file is taken with the others beside it."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
    from pandapower.converter.cim.cim_classes import CimParser

    path.stat()  # for the usual message about a missing file
    folder = path if path.is_dir() else path.parent
    profiles = sorted(each for each in folder.iterdir() if each.suffix.lower() in (".xml", ".zip"))
    files = [path] if path.suffix.lower() == ".zip" else profiles
    logging.disable(logging.CRITICAL)  # it logs each table that a model leaves out
    try:
        with warnings.catch_warnings(action="ignore"):
            parser = CimParser(cgmes_version="3.0" if any(map(_is_cgmes_3, files)) else "2.4.15")
            cim = parser.parse_files(list(map(str, files))).get_cim_dict()
            _disconnect_unused(cim)
            references = list(cim["sv"].get("TopologicalIsland", {}).get("AngleRefTopologicalNode", ()))
            lines = cim["eq"]["ACLineSegment"]
            measured = set(lines.rdfId[lines.length.notna()] if "length" in lines else ())
            parser.prepare_cim_net().set_cim_data_types()
            # Told of version 3.0, the converter of pandapower 3.5 fails on any line, looking for its inService.
            # So it is not told, and gets the one profile of 2.4.15 that it would miss, empty.
            parser.get_cim_dict().setdefault("tp_bd", CimParser().get_cim_dict()["tp_bd"])
            net = from_cim_dict(parser)
    except Exception as error:  # of no one type
        raise InputError(f"{path} is not a CGMES model that pandapower reads ({error!s:.200})") from error
    finally:
        logging.disable(logging.NOTSET)
    if net.bus.empty:
        raise InputError(f"{path} holds no CGMES model; give the EQ, SSH and TP profiles, in one folder or archive")
    if len(unrated := net.bus.name[net.bus.vn_kv.isna()]):
        raise InputError(
            f'{path} gives no base voltage for the bus "{unrated.iloc[0]}"; '
            "if it is in the boundary set (EQ_BD and TP_BD), put that into the same folder or archive"
        )
    net.line["length_made_up"] = [name not in measured for name in net.line.get("origin_id", ())]  # as 1 km
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        supplies = _unranked_supplies(net, references)
        if not supplies:
            raise InputError(
                f"{path} does not say where the supply is; add an ExternalNetworkInjection, or the SV profile"
            )
        for bus in supplies:
            pp.create_ext_grid(net, bus)
    return net


def _disconnect_unused(cim: Any) -> None:
    """CGMES 3.0 can mark equipment as out of service. This says the same by its terminals, as 2.4.15 does."""
    marked = (table for table in cim["ssh"].values() if "inService" in table)
    unused = {name for table in marked for name in table.rdfId[table.inService.astype(str).str.lower() == "false"]}
    terminals, states = cim["eq"]["Terminal"], cim["ssh"]["Terminal"]
    states.loc[states.rdfId.isin(terminals.rdfId[terminals.ConductingEquipment.isin(unused)]), "connected"] = "false"
    cim["ssh"]["ExternalNetworkInjection"]["inService"] = "true"  # pandapower reads a missing one as false


def _unranked_supplies(net: Any, references: Collection[str]) -> list[int]:
    """Where a model without a slack is fed: at its external networks, or else at the reference nodes of its state."""
    external = (
        table.bus[table.in_service & (table.origin_class == "ExternalNetworkInjection")]
        for table in (net.gen, net.sgen)
    )
    at_references = net.bus.cim_topnode.dropna().drop_duplicates().isin(references)
    return [bus for buses in external for bus in buses] or list(at_references.index[at_references])


def _is_cgmes_3(path: Path) -> bool:
    if path.suffix.lower() == ".xml":
        with path.open("rb") as file:
            return b"CIM100" in file.read(4096)
    with ZipFile(path) as archive:
        return any(b"CIM100" in archive.open(name).read(4096) for name in archive.namelist())


def names_of(table: Any, prefix: str, by_index: bool = False) -> dict[int, str]:
    """Each row's own name. One that has none gets the prefix and its index, and one that would be mistaken for another,
    for the source or for a phase gets its index added.
    """
    given = [" ".join(name.split()) for name in table.name.astype("string").fillna("")]
    uses = Counter([SOURCE, *map(str.casefold, given)])
    names = {}
    for index, name in zip(table.index, given, strict=True):
        if by_index or not is_name(name) or uses[name.casefold()] > 1 or bus_and_phase(name)[1]:
            name = f"{name[:100]}_{index}" if is_name(name) and not by_index else f"{prefix}{index}"
            while not by_index and uses[name.casefold()]:
                name += "_"
            uses[name.casefold()] += 1
        names[index] = name
    return names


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
    network = assemble(buses, branches, ties=ties, sources=sources, source_pu=float(supplies.vm_pu.mean()))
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
            z_pu, y_pu = complex(row[BR_R], row[BR_X]) or _SHORTEST_PU, complex(row[BR_G], row[BR_B])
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
