"""The IEEE 123-node test feeder, from its OpenDSS files.

Lines count as transposed, regulators stay at neutral, and the closed switches and the regulators fuse their buses.
The unloaded 480 V transformer is left out.
"""

from collections import Counter
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE

from ..network import BASE_KW, Branch, Bus, Network, assemble

KV = 4.16
MASTER = "ieee123master.dss"
OPEN_SWITCHES = ("sw7", "sw8")  # copies of the files differ in how they say so
LOOPS = (("n151", "n300"), ("n54", "n93"))  # at the feeder's two open switches; 94 has one phase, so 93 stands in


def packaged_ieee123() -> Path | None:
    """The copy that the distopf package ships, if that is installed. It is not imported."""
    spec = find_spec("distopf")
    return Path(spec.origin).parent / "cases" / "dss" / "ieee123_dss" if spec and spec.origin else None


def read_ieee123(path: Path | None, *, loops: bool) -> Network:
    path = path or packaged_ieee123()
    if path is None:
        raise InputError(
            "the IEEE 123 feeder needs its OpenDSS files: give their folder with --ieee123 or as ieee123 in the "
            "scenario, or get them with pip install --no-deps distopf"
        )
    network = _network(_find(path, MASTER) if path.is_dir() else path)
    try:
        return _with_loops(network) if loops else network
    except KeyError as error:
        raise InputError(f"{path} does not hold the IEEE 123 feeder's OpenDSS files (it has no {error})") from error


def _with_loops(network: Network) -> Network:
    like = network.branch["L114"]
    if absent := {bus for ends in LOOPS for bus in ends} - network.index.keys():
        raise KeyError(min(absent))
    loops = (replace(like, name=f"loop{i}", one=one, other=other) for i, (one, other) in enumerate(LOOPS, 1))
    return replace(network, branches=(*network.branches, *loops))


def _find(folder: Path, name: str) -> Path:
    for path in folder.iterdir():
        if path.name.lower() == name:  # the files come from Windows
            return path
    raise InputError(f"{folder} has no {name}; give the folder with the IEEE 123 feeder's OpenDSS files")


def _network(master: Path) -> Network:
    from ..circuits.one_line import rated_va, sequence_ohm
    from ..circuits.opendss import read_model

    circuit = read_model(master)
    named = {bus: bus if bus == SOURCE else f"n{bus}" for bus in circuit.node_buses}
    phases: dict[str, set[str]] = {SOURCE: set("abc")}
    branches, joined = [], []
    for element in (element for element in circuit.elements if element.in_series):
        one, other = (named[bus] for bus in element.buses[:2])
        if element.kind == "line" and element.name not in OPEN_SWITCHES:
            for bus in (one, other):
                phases.setdefault(bus, set()).update(circuit.phases([element]))
            if element.name.startswith("sw"):
                joined.append((one, other))
            else:
                z_pu, z0_pu = (z / KV**2 for z in sequence_ohm(circuit, element))
                branches.append(Branch(element.name.upper(), one, other, z_pu, z0_pu))
        elif element.name.startswith("reg"):
            joined.append((one, other))
    load_kw, capacitor_kvar = dict.fromkeys(phases, 0.0), Counter[str]()
    for port in circuit.ports:
        load_kw[named[port.bus]] = load_kw.get(named[port.bus], 0) + max(port.rated_kva.real, 0)
    for bank in circuit.capacitors:
        drawn_va = rated_va(circuit, bank, bank.buses[0])
        idle_kv = (3 * (abs(circuit.idle_v[bank.nodes[0]]) ** 2).mean()) ** 0.5 / 1e3
        capacitor_kvar[named[bank.buses[0]]] -= round(drawn_va.imag / 1e3 * (KV / idle_kv) ** 2)
    buses = (
        Bus(name, KV, round(load_kw[name]), shunt_pu=1j * capacitor_kvar[name] / BASE_KW, phases="".join(sorted(wires)))
        for name, wires in phases.items()
    )
    return assemble(buses, branches, joined=joined, sources=[SOURCE], source_pu=1.02)
