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
