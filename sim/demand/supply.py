"""The voltage that the grid, or an island's generator, holds against the demand."""

import numpy as np

from edge_agent._types.frame import Floats

from ..chance import stream, wander
from ..scenario import DAY_S, HOUR_S, MINUTE_S, Scenario

SUPPLY_SLOW_WEIGHT, SUPPLY_SLOW_MEMORY_S = 0.96, 6 * HOUR_S
SUPPLY_FAST_WEIGHT, SUPPLY_FAST_MEMORY_S = 0.28, 5 * MINUTE_S  # the squares of the two weights add up to 1
ISLAND_WANDER_PU, ISLAND_MEMORY_S = 0.002, 30 * MINUTE_S


def supply_pu(scenario: Scenario, steps: int, interval_s: float) -> Floats:
    """The supply's voltage, as a share of its usual one."""
    source, rng = scenario.source, stream(scenario.seed, "source")
    slow = SUPPLY_SLOW_WEIGHT * wander(rng, (steps, 1), interval_s, SUPPLY_SLOW_MEMORY_S)[:, 0]
    fast = SUPPLY_FAST_WEIGHT * wander(rng, (steps, 1), interval_s, SUPPLY_FAST_MEMORY_S)[:, 0]
    moves = rng.random(steps) < source.taps_per_day * interval_s / DAY_S
    positions = np.zeros(moves.sum() + 1)
    positions[1::2] = rng.choice([-1, 1], len(positions[1::2]))  # a step away from neutral, then back
    percent = source.wander_percent * (slow + fast) + source.tap_percent * positions[moves.cumsum()]
    return 1 + percent / 100


def island_pu(scenario: Scenario, steps: int, interval_s: float) -> Floats:
    """The voltage that an island's generator holds, as one column."""
    return 1 + ISLAND_WANDER_PU * wander(stream(scenario.seed, "island"), (steps, 1), interval_s, ISLAND_MEMORY_S)
