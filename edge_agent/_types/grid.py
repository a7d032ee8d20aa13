"""A feeder's line list, and its table of meters."""

from dataclasses import dataclass
from functools import lru_cache

from edge_agent._errors import InputError

SOURCE = "source"
PHASES = ("a", "b", "c")

Point = tuple[float, float]  # east and north, in any unit; or longitude and latitude


@dataclass(frozen=True, slots=True)
class Line:
    """A branch between two buses. The supply bus is named "source"."""

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    from_xy: Point | None = None
    to_xy: Point | None = None
    length_m: float | None = None
    phases: str | None = None  # as in "abc"
    normally_open: bool = False  # a tie that carries nothing until it is switched in


@dataclass(frozen=True, slots=True, order=True)
class Switching:
    """An entry of a switching log. Without a line list, `line` is only a name."""

    time_s: float  # since 1970, UTC. It may be 20 minutes off
    line: str
    state: str  # "open" or "closed"

    def __post_init__(self) -> None:
        if self.state not in ("open", "closed"):
            raise InputError(f"line {self.line} must be switched to open or closed, not {self.state!r}")


@dataclass(frozen=True, slots=True)
class Meter:
    """Where a meter is, or one channel of it, such as "m7.a". What is None is learned from the voltages."""

    name: str
    bus: str | None = None
    phase: str | None = None

    def __post_init__(self) -> None:
        if self.phase not in (None, *PHASES):
            raise InputError(f"the phase of meter {self.name} must be a, b or c, not {self.phase!r}")


@lru_cache(maxsize=1 << 14)
def bus_and_phase(meter: str) -> tuple[str, str]:
    """Split "n12.a" into ("n12", "a"). A meter without a phase has the phase ""."""
    bus, _, phase = meter.rpartition(".")
    return (bus, phase.lower()) if bus and phase.lower() in PHASES else (meter, "")
