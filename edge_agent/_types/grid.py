"""A feeder's line list."""

from dataclasses import dataclass
from functools import lru_cache

SOURCE = "source"
PHASES = ("a", "b", "c")


@dataclass(frozen=True, slots=True)
class Line:
    """A branch between two buses. The supply bus is named "source"."""

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float


@lru_cache(maxsize=1 << 14)
def bus_and_phase(meter: str) -> tuple[str, str]:
    """Split "n12.a" into ("n12", "a"). A meter without a phase has the phase ""."""
    bus, _, phase = meter.rpartition(".")
    return (bus, phase.lower()) if bus and phase.lower() in PHASES else (meter, "")
