"""Has DSS-Extensions run a model, and takes the circuit out of it."""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS, DSSException

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE, Point

from .circuit import EARTH, NO_PHASE, Circuit, Element, Port, Regulator

PASSIVE = ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor", "fault")
UNSUPPORTED = ("isource", "vccs", "upfc", "vsconverter", "indmach012", "gicline", "gicsource", "gictransformer")
CONTROLS_UNSETTLED = 485  # the engine's warning that taps still hunt, which leaves a usable circuit
WHOLE_MATRIX = 2
METRES_PER_UNIT = dict(enumerate((1609.344, 304.8, 1000.0, 1.0, 0.3048, 0.0254, 0.01, 0.001), 1))  # 0 is no unit
_REPORT = re.compile(r"^[ \t]*(show|export|save|dump)\s.*", re.IGNORECASE | re.MULTILINE)
_NAMES_ITS_FOLDER = re.compile(r"^[ \t]*(compile|export)\s", re.IGNORECASE | re.MULTILINE)


def read_model(path: Path) -> Circuit:
    text, commands = path.read_text(encoding="utf-8-sig", errors="replace"), [f'redirect "{path.resolve()}"']
    if _NAMES_ITS_FOLDER.search(text):  # its reports would miss the scratch folder, so they are left out
        commands = [f'cd "{path.resolve().parent}"', _REPORT.sub("", text)]
    with engine(commands, str(path)) as dss:
        return circuit_in(dss)


@contextmanager
def engine(commands: Iterable[str], origin: str) -> Iterator[Any]:
    """An engine of its own that has run the commands. Its reports go to a folder that is then removed."""
    DSS.AllowChangeDir = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = False
    dss = DSS.NewContext()
    with (
        tempfile.TemporaryDirectory(prefix="edge-agent-dss-") as scratch,
        closing(dss.Events.GetEvents(_Disarming(dss))),
    ):
        try:
            dss.DataPath = scratch
            with chdir(scratch):  # some commands, such as Uuids, find their file only if the engine may move there
                DSS.AllowChangeDir = True
                dss.Text.Commands("\n".join(commands))
            if not dss.NumCircuits:
                raise InputError("it defines no circuit; give the master file, which has the line New Circuit")
            yield dss
        except (DSSException, InputError) as error:
            raise InputError(f"{origin}: {' '.join(str(error.args[-1]).split())}") from None
        finally:
            DSS.AllowChangeDir = False
            dss.ClearAll()


class _Disarming:
    """Takes the protection out before each solution, the model's own too. With its default settings, it trips."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss

    def InitControls(self) -> None:
        model = self._dss.ActiveCircuit
        for devices in (model.Fuses, model.Reclosers, model.Relays):
            for _ in devices:
                model.ActiveCktElement.Enabled = False

    def CheckControls(self) -> None:
        """The engine asks for all three."""

    StepControls = CheckControls


def circuit_in(dss: Any, names: Mapping[str, str] | None = None) -> Circuit:
    """The engine's circuit, with its taps where its own solution leaves them. `names` renames buses and elements.

    This closes the engine's open lines, to read them.
    """
    model = dss.ActiveCircuit
    try:
        dss.Text.Command = "solve mode=snapshot"
    except DSSException as error:
        if error.args[0] != CONTROLS_UNSETTLED:
            raise
    reader = _Reader(model, names or {})
    elements, ties, ports = [], [], []
    for label in reader.labels:
        model.SetActiveElement(label)
        kind = label.partition(".")[0]
        if not model.ActiveCktElement.Enabled:
            continue
        if kind in UNSUPPORTED:
            raise InputError(f"{label} is of a class that the simulator cannot solve; set enabled=no on it")
        if label in reader.open_lines:
            ties.append(reader.element(label))
        elif kind in PASSIVE and not reader.is_open():
            elements.append(reader.element(label))
        elif kind in ("load", "generator", "pvsystem"):
            ports += reader.ports(label)
    regulators = tuple(reader.regulators())
    parts = tuple(reader.node_buses), tuple(elements), tuple(ties), tuple(ports)
    circuit = Circuit(*parts, regulators, reader.bases(), reader.coordinates())
    if not circuit.branches:
        raise InputError("no line or transformer in service leaves the supply; check the bus of the circuit's source")
    supplied = (port for port, phase in zip(ports, circuit.port_phases, strict=True) if phase != NO_PHASE)
    return replace(circuit, ports=tuple(supplied))


class _Reader:
    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        self._model, self._names = model, names
        self.labels = [label.lower() for label in model.AllElementNames]
        self.open_lines = self._close_lines()
        passive = (label.partition(".") for label in self.labels)
        self._uses = Counter(name for kind, _, name in passive if kind in PASSIVE)
        self._supplies = {_bus_of(model.ActiveCktElement.BusNames[0]) for _ in model.Vsources}
        self._nodes: dict[tuple[str, int], int] = {}
        self.node_buses = [""]

    def _close_lines(self) -> set[str]:
        """An open line has no admittance to read."""
        model, opened = self._model, set()
        for label in (label for label in self.labels if label.startswith("line.")):
            model.SetActiveElement(label)
            line = model.ActiveCktElement
            if not line.Enabled or self._open_ends():
                line.Enabled = True
                for end in (1, 2):
                    line.Close(end, 0)
                opened.add(label)
        if opened:
            model.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        return opened

    def _open_ends(self) -> list[int]:
        """The active element's terminals, from 0, at which all its phases are open."""
        active = self._model.ActiveCktElement
        wires = range(1, active.NumPhases + 1)
        ends = [end for end in range(active.NumTerminals) if active.IsOpen(end + 1, 0)]
        return [end for end in ends if all(active.IsOpen(end + 1, wire) for wire in wires)]

    def is_open(self) -> bool:
        """Whether the active element stands between buses, and joins none."""
        buses, opened = list(map(_bus_of, self._model.ActiveCktElement.BusNames)), self._open_ends()
        return len(set(buses)) > 1 and len({bus for end, bus in enumerate(buses) if end not in opened}) < 2

    def _bus(self, name: str) -> str:
        if name in self._supplies:
            return SOURCE
        return f"{name}_bus" if name == SOURCE else self._names.get(name, name)

    def _name(self, label: str) -> str:
        kind, _, name = label.partition(".")
        return label if self._uses[name] > 1 and kind != "line" else self._names.get(name, name)

    def _terminals(self) -> tuple[tuple[str, ...], list[list[int]]]:
        """The active element's buses, and the nodes at each."""
        active = self._model.ActiveCktElement
        buses = [_bus_of(text) for text in active.BusNames]
        numbers = np.reshape(active.NodeOrder, (len(buses), -1)).tolist()
        nodes = [[self._node(bus, number) for number in row] for bus, row in zip(buses, numbers, strict=True)]
        if len(buses) > 2:  # a winding that is open joins nothing, while the others still do
            opened = self._open_ends()
            for end in opened:
                buses[end] = next(bus for other, bus in enumerate(buses) if other not in opened)
                nodes[end] = [EARTH] * len(nodes[end])
        return tuple(map(self._bus, buses)), nodes

    def _node(self, bus: str, number: int) -> int:
        if number and (bus, number) not in self._nodes:
            self._nodes[bus, number] = len(self.node_buses)
            self.node_buses.append(self._bus(bus))
        return self._nodes.get((bus, number), EARTH)

    def element(self, label: str) -> Element:
        model, (kind, _, name) = self._model, label.partition(".")
        buses, nodes = self._terminals()
        phases, slots = model.ActiveCktElement.NumPhases, np.size(nodes)
        y_s = np.array(model.ActiveCktElement.Yprim).view(complex)
        if y_s.size != slots**2 or not np.isfinite(y_s).all():
            raise InputError(f"{label} has no finite admittance; check its impedance and its rating")
        element = Element(self._name(label), kind, buses, np.array(nodes), y_s.reshape(slots, slots).T)
        if kind == "line":
            model.Lines.Name = name
            metres = 0.0 if model.Lines.IsSwitch else METRES_PER_UNIT.get(model.Lines.Units)
            return replace(element, length_m=None if metres is None else metres * model.Lines.Length)
        if kind == "transformer":
            model.Transformers.Name, model.Transformers.Wdg = name, 1
            return replace(element, delta=phases == 3 and model.Transformers.IsDelta)
        if kind == "vsource":
            if phases not in (1, 3):
                raise InputError(f"{label} has {phases} phases; a source needs one or three")
            source = model.Vsources
            source.Name = name
            volts = 1e3 * source.BasekV * source.pu / math.sqrt(phases)
            return replace(
                element, emf_v=tuple(volts * np.exp(1j * np.radians(source.AngleDeg - 120 * np.arange(phases))))
            )
        return element

    def ports(self, label: str) -> list[Port]:
        model, (kind, _, name) = self._model, label.partition(".")
        (bus,), (nodes,) = self._terminals()
        active = model.ActiveCktElement
        phases, delta = active.NumPhases, active.Properties("conn").Val.lower() in ("delta", "ll")
        if kind == "load":
            model.Loads.Name = name
            kva = complex(model.Loads.kW, model.Loads.kvar) * model.Solution.LoadMult
        else:
            kva = -complex(float(active.Properties("kw" if kind == "generator" else "pmpp").Val))
        pairs = [(nodes[k], nodes[(k + 1) % len(nodes) if delta else -1]) for k in range(phases)]
        if any(one == other for one, other in pairs):
            raise InputError(f"{label} has both ends of a phase on one node; check its bus1, phases and conn")
        return [Port(name, bus, pair, kva / phases, kind != "load") for pair in pairs]

    def regulators(self) -> Iterator[Regulator]:
        unit = self._model.Transformers
        for control in self._model.RegControls:
            unit.Name, unit.Wdg = control.Transformer, control.Winding
            active = self._model.ActiveCktElement
            if not active.Enabled or self.is_open():
                continue
            across = 1 if unit.IsDelta else active.NumPhases
            unit.Wdg = control.TapWinding
            step = (unit.MaxTap - unit.MinTap) / unit.NumTaps
            yield Regulator(
                transformer=self._name(f"transformer.{unit.Name.lower()}"),
                sensed=control.Winding - 1,
                across=across,
                tapped=control.TapWinding - 1,
                pt_ratio=control.PTratio,
                compensator_ohm=complex(control.ForwardR, control.ForwardX) / control.CTPrimary,
                target_v=control.ForwardVreg,
                band_v=control.ForwardBand,
                step=step / unit.Tap,
                reach=(round((unit.MinTap - unit.Tap) / step), round((unit.MaxTap - unit.Tap) / step)),
            )

    def bases(self) -> dict[str, float]:
        return {self._bus(bus.Name): 1e3 * bus.kVBase for bus in self._model.Buses}

    def coordinates(self) -> dict[str, Point]:
        return {self._bus(bus.Name): (bus.x, bus.y) for bus in self._model.Buses if bus.Coorddefined}


def _bus_of(terminal: str) -> str:
    return terminal.partition(".")[0].lower()
