"""What can happen in a zone, how often, and how each thing goes on once it has begun.

Sizes are in standard deviations of a healthy frame. csrc/bank.h defines the fields.
"""

import math
from typing import Any

INFLATION = 3.0  # of the modes' variances: loads have heavy tails, and seasons that the history has not seen
TUNING = {
    "misfit": 1.5,
    "tail_dof": 60.0,
    "first_size": 8.0,
    "off_energy": 25.0,
    "absurd": 0.1,
    "steady_frames": 6,
    "tracking": 1 / 200,
}
# An outage follows the current that the line would have carried.
LINE = {"outage": 1, "meter": 0, "exit": 0, "most": math.inf, "memory": 1, "unrest": 1, "wander": 0.25, "gain": 0.7}
# A load behaves alike, but ends by itself and is never large.
LOAD = LINE | {"outage": 0, "exit": 0.05, "most": 100}
# A wild meter's error says nothing of its next one but the order of magnitude.
WILD = LINE | {"outage": 0, "meter": 1, "exit": 0.3, "memory": 0, "unrest": 9, "wander": 1, "gain": 1}
# A replaced meter's error is constant.
OFFSET = LINE | {"outage": 0, "meter": 1, "exit": 0.01, "unrest": 0, "wander": 0, "gain": 0}


def hypotheses(meters: int, lines: int, loads: int, rho: float) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The families, outages first, and the tuning. `rho` is the chance a frame of any outage."""
    # Some signature always fits the baseline's own errors, and the better the more there are to choose from.
    cost = 1.5 + 0.7 * math.log(max(meters / 7, 1))

    def family(kind: dict[str, Any], first: int, count: int, entry: float, cost: float) -> dict[str, Any]:
        return kind | {"first": first, "count": count, "entry": entry / count, "cost": cost}

    families = [
        family(LINE, meters, lines, 0.7 * rho, cost),
        family(LINE, 0, meters, 0.1 * rho, cost + 0.2),  # with few meters, an outage can seem to move only one
        family(WILD, 0, meters, 1e-3, cost),
        family(OFFSET, 0, meters, 1e-4, cost),
        family(LOAD, meters + lines, loads, 1e-4, 1.0),
    ]
    return families, TUNING | {"rough_entry": 0.2 * rho, "rough_cost": cost - 1.5}
