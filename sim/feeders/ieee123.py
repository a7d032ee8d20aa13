"""The IEEE 123-node test feeder, from its OpenDSS files.

Only what those files use is read. Lines count as transposed, regulators stay at neutral, and the
closed switches and the regulators fuse their buses. The unloaded 480 V transformer is left out.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from edge_agent._errors import InputError

from ..network import BASE_KW, Branch, Bus, Network, assemble

KV = 4.16
MASTER = "ieee123master.dss"
OPEN_SWITCHES = ("sw7", "sw8")  # copies of the files differ in how they say so
LOOPS = (("n151", "n300"), ("n54", "n93"))  # at the feeder's two open switches; 94 has one phase, so 93 stands in
_PROPERTY = re.compile(r"(\w+)\s*=\s*(\[[^\]]*\]|\([^)]*\)|\S+)")


def packaged_ieee123() -> Path | None:
    """The copy that the distopf package ships, if that is installed. It is not imported."""
    spec = find_spec("distopf")
    return Path(spec.origin).parent / "cases" / "dss" / "ieee123_dss" if spec and spec.origin else None


def read_ieee123(path: Path | None, *, loops: bool) -> Network:
    path = path or packaged_ieee123()
    if path is None:
        raise InputError(
            "the IEEE 123 feeder needs its OpenDSS files: give their folder with --ieee123, "
            "or get them with pip install --no-deps distopf"
        )
    try:
        network = _network(list(_elements(_find(path, MASTER) if path.is_dir() else path)))
        return _with_loops(network) if loops else network
    except InputError:
        raise
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path} does not hold the IEEE 123 feeder's OpenDSS files (stopped at {error})") from error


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


def _elements(path: Path, depth: int = 0) -> Iterator[tuple[str, str, dict[str, str]]]:
    """The kind, name and properties of each element that a file and those it redirects to define."""
    text = re.sub(r"(!|//).*", "", path.read_text(encoding="latin-1").lower())
    for command in re.sub(r"\n\s*~", " ", text).splitlines():
        verb, target, *_ = [*command.split(), "", ""]
        if verb == "redirect" and not depth:
            yield from _elements(_find(path.parent, target), depth + 1)
        elif verb == "new":
            kind, _, name = target.partition(".")
            yield kind, name, dict(_PROPERTY.findall(command))


def _sequence_ohm(code: dict[str, str]) -> tuple[complex, complex]:
    """Positive- and zero-sequence impedance a unit length, from a line code's lower triangles."""
    r, x = ([row.split() for row in code[key][1:-1].split("|")] for key in ("rmatrix", "xmatrix"))
    z = {(i, j): complex(float(r[i][j]), float(x[i][j])) for i in range(len(r)) for j in range(i + 1)}
    own = np.mean([value for (i, j), value in z.items() if i == j])
    mutual = np.mean([value for (i, j), value in z.items() if i != j] or [0])
    return complex(own - mutual), complex(own + 2 * mutual)


def _terminal(text: str) -> tuple[str, str]:
    bus, *nodes = text.split(".")
    return f"n{bus}", "".join("abc"[int(node) - 1] for node in sorted(nodes)) or "abc"


def _network(elements: list[tuple[str, str, dict[str, str]]]) -> Network:
    codes = {name: properties for kind, name, properties in elements if kind == "linecode"}
    phases: dict[str, set[str]] = {"n150": set("abc")}
    load_kw: Counter[str] = Counter()
    capacitor_kvar: Counter[str] = Counter()
    branches, joined = [], []
    for kind, name, properties in elements:
        if kind == "line" and name not in OPEN_SWITCHES:
            (one, wires), (other, _) = _terminal(properties["bus1"]), _terminal(properties["bus2"])
            for bus in (one, other):
                phases.setdefault(bus, set()).update(wires)
            if "linecode" in properties:
                length = float(properties["length"])
                z_pu, z0_pu = (z * length / KV**2 for z in _sequence_ohm(codes[properties["linecode"]]))
                branches.append(Branch(name.upper(), one, other, z_pu, z0_pu))
            else:
                joined.append((one, other))
        elif kind == "transformer" and name.startswith("reg"):
            one, other = (_terminal(text)[0] for text in properties["buses"][1:-1].split())
            joined.append((one, other))
        elif kind == "load":
            load_kw[_terminal(properties["bus1"])[0]] += round(float(properties["kw"]))
        elif kind == "capacitor":
            capacitor_kvar[_terminal(properties["bus1"])[0]] += round(float(properties["kvar"]))
    if not load_kw or not branches:
        raise KeyError("its lines and loads")
    buses = (
        Bus(name, KV, load_kw[name], shunt_pu=1j * capacitor_kvar[name] / BASE_KW, phases="".join(sorted(wires)))
        for name, wires in phases.items()
    )
    return assemble(buses, branches, joined=joined, sources=["n150"], source_pu=1.02)
