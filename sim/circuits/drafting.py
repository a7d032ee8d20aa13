"""Writes OpenDSS commands for the parts that built-in feeders are made of."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from .circuit import Circuit
from .opendss import circuit_in, engine

NEUTRAL = 4  # the node's number at a bus
STAR_POINT_OHM = 1.0  # a substation's earth
ELECTRODE_OHM = 40.0  # one along the neutral
SHORT_CIRCUIT_MVA = 20.0  # of the supply, for each kV of it
HOME_KW = 3.0  # one home's peak
SERVICE_OHM_PER_KM = 0.87 + 0.09j  # 35 mm² aluminium
RELAY_V, RELAY_BAND_V = 120, 2  # of the usual regulator


def terminal(bus: str, phases: str, neutral: bool = False) -> str:
    nodes = ["abc".index(phase) + 1 for phase in phases] + ([NEUTRAL] if neutral else [])
    return ".".join([bus, *map(str, nodes)])


def _rated_kv(kv: float, phases: str) -> float:
    """OpenDSS rates a single-phase element by the voltage across it, and any other by that between phases."""
    return kv / math.sqrt(3) if len(phases) == 1 else kv


class Draft:
    """Elements are numbered by kind, as L1, T1 or C1, unless they are given a name. `taken` are those to be given."""

    def __init__(self, kv: float, pu: float = 1.0, bus_prefix: str = "n", taken: Collection[str] = ()) -> None:
        self._bus_prefix, self._taken = bus_prefix, taken
        mva = SHORT_CIRCUIT_MVA * kv
        self.commands = [f"new circuit.feeder bus1=source basekv={kv} pu={pu} mvasc3={mva} mvasc1={mva}"]
        self._names: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._levels_kv = {kv}

    def _new(self, kind: str, prefix: str, properties: str, name: str | None = None) -> str:
        self._counts[prefix] += 1
        key = f"{prefix}{self._counts[prefix]}"
        if name is None:
            name = key
            while name in self._taken:
                name += "b"
        self._names[key.lower()] = name  # OpenDSS keeps only lower case, and not every character
        self.commands.append(f"new {kind}.{key} {properties}")
        return key

    def bus(self) -> str:
        self._counts["n"] += 1
        return f"{self._bus_prefix}{self._counts['n']}"

    def line(
        self, one: str, other: str, z_ohm: complex, z0_ohm: complex, phases: str = "abc", name: str | None = None
    ) -> None:
        """With its neutral, if it has one, at the potential of the earth."""
        if len(phases) == 1:
            z_ohm = z0_ohm = (2 * z_ohm + z0_ohm) / 3
        self._conductors(terminal(one, phases), terminal(other, phases), z_ohm, z0_ohm, name)

    def cable(self, one: str, other: str, z_ohm: complex, phases: str = "abc", name: str | None = None) -> None:
        """With a neutral conductor like those of the phases."""
        self._conductors(terminal(one, phases, True), terminal(other, phases, True), z_ohm, z_ohm, name)

    def _conductors(self, one: str, other: str, z_ohm: complex, z0_ohm: complex, name: str | None) -> None:
        ohms = f"r1={z_ohm.real} x1={z_ohm.imag} r0={z0_ohm.real} x0={z0_ohm.imag} c1=0 c0=0"
        self._new("line", "L", f"phases={one.count('.')} bus1={one} bus2={other} {ohms} length=1", name)

    def earth(self, bus: str, ohm: float = ELECTRODE_OHM) -> None:
        self._new("reactor", "earth", f"phases=1 bus1={bus}.{NEUTRAL} bus2={bus}.0 r={ohm} x=0")

    def transformer(
        self,
        buses: tuple[str, str],
        kv: tuple[float, float],
        kva: float,
        z_percent: complex,
        *,
        phases: str = "abc",
        delta: bool = False,
        neutral: bool = False,
        name: str | None = None,
    ) -> str:
        """`kv` is between phases. With `neutral`, the secondary's star point is a neutral conductor's, and earthed."""
        self._levels_kv.add(kv[1])
        high_kv, low_kv = (_rated_kv(level, phases) for level in kv)
        ends = f"buses=[{terminal(buses[0], phases)} {terminal(buses[1], phases, neutral)}]"
        rating = f"kvs=[{high_kv} {low_kv}] kvas=[{kva} {kva}] %loadloss={z_percent.real} xhl={z_percent.imag}"
        if neutral:
            self.earth(buses[1], STAR_POINT_OHM)
        windings = f"phases={len(phases)} conns=[{'delta' if delta else 'wye'} wye]"
        return self._new("transformer", "T", f"{windings} {ends} {rating}", name)

    def regulator(self, transformer: str, phase_v: float, target_pu: float) -> None:
        relay = f"ptratio={phase_v / RELAY_V} vreg={RELAY_V * target_pu} band={RELAY_BAND_V}"
        self._new("regcontrol", "R", f"transformer={transformer} winding=2 {relay}")

    def capacitor(self, bus: str, kv: float, kvar: float, phases: str = "abc") -> None:
        rating = f"kv={_rated_kv(kv, phases)} kvar={kvar}"
        self._new("capacitor", "C", f"phases={len(phases)} bus1={terminal(bus, phases)} {rating}")

    def load(self, bus: str, kv: float, kw: float, phases: str, neutral: bool = False) -> None:
        """A negative `kw` is a generator."""
        rating = f"kv={_rated_kv(kv, phases)} kw={abs(kw)} pf=0.95"
        where = f"phases={len(phases)} bus1={terminal(bus, phases, neutral)}"
        kind, prefix = ("load", "customer") if kw > 0 else ("generator", "plant")
        self._new(kind, prefix, f"{where} {rating}")

    def service(self, joint: str, kv: float, metres: float, phases: str, kw: float) -> None:
        """A customer at the end of a cable of their own, which is thicker for a larger load."""
        bus, homes_per_phase = self.bus(), max(kw / len(phases) / HOME_KW, 1)
        self.cable(joint, bus, SERVICE_OHM_PER_KM * metres / 1e3 / math.sqrt(homes_per_phase), phases)
        self.load(bus, kv, kw, phases, neutral=True)

    def script(self) -> list[str]:
        return [*self.commands, f"set voltagebases={sorted(self._levels_kv)}", "calcvoltagebases"]

    def circuit(self, bus_names: Mapping[str, str] | None = None) -> Circuit:
        with engine(self.script(), "the feeder") as dss:
            return circuit_in(dss, {**self._names, **(bus_names or {})})
