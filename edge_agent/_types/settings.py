"""The detector's knobs."""

import math
from dataclasses import dataclass

from edge_agent._errors import InputError

METHODS = ("default", "paper")
POSITIVE = ("false_alarms_a_year", "learn_days", "accept_after_hours")


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """How the detector decides. The defaults are meant for every feeder."""

    alpha: float = 1e-5  # a change is weighed once P(outage | data) >= 1 - alpha
    rho: float = 1e-4  # prior chance that an outage starts in any one interval
    false_alarms_a_year: float = 0.5  # on each feeder, of lines that are open while all meters stay near normal
    learn_days: float = 14.0  # how long to learn when neither a model nor an end of learning is given
    accept_after_hours: float = 168.0  # a change that lasts this long is the new normal
    method: str = "default"  # or "paper": the published test on increments finds and locates open lines

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}, not {self.method!r}")
        for name, top in (("alpha", 1), ("rho", 1), *((name, math.inf) for name in POSITIVE)):
            value = getattr(self, name)
            if not 0 < value < top:
                allowed = "between 0 and 1" if top == 1 else "a finite number above 0"
                raise InputError(f"{name} must be {allowed}, not {value}")
