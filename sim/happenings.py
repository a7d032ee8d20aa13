"""When random events come, and how large they are, in both simulators."""

from collections.abc import Collection

import numpy as np

from edge_agent._errors import InputError

from .chance import stream
from .scenario import DAY_S, Happening, Scenario
from .tables import require

OUTAGE_STEPS = (24, 56)  # a random outage lasts from the first to one short of the second
CALM_STEPS = 24  # at least, on either side of a random outage
SIZES = {"charger": 11.0, "load_growth": 60.0, "new_pv": 10.0, "meter_replaced": 0.3}  # in the units of Happening.size
WILD_PERCENT = (2, 30)  # a wild reading is off by this much, either way


def size_of(event: Happening, scenario: Scenario, rng: np.random.Generator) -> float | None:
    if event.size is not None:
        return event.size
    if event.kind == "meter_wild":
        return float(rng.choice([-1, 1]) * rng.uniform(*WILD_PERCENT))
    return scenario.source.tap_percent if event.kind == "tap" else SIZES.get(event.kind)


def random_outage(scenario: Scenario, rng: np.random.Generator, number: int, kind: str, steps: int) -> Happening | None:
    """The random outage of this number, somewhere in the steps that it has to itself, if switching leaves room."""
    span, need = scenario.watched_steps // scenario.random.outages, OUTAGE_STEPS[1] + 2 * CALM_STEPS
    if span < need:
        raise InputError(f"each random outage needs {need} steps after learning; lower outages, or raise days")
    starts = number * span + np.arange(CALM_STEPS, span - steps - CALM_STEPS + 1)
    for switched in np.subtract(scenario.switch_steps, scenario.learn_steps).tolist():
        starts = starts[(starts >= switched + CALM_STEPS) | (starts + steps + CALM_STEPS <= switched)]
    return Happening(kind=kind, at_step=int(starts[rng.integers(len(starts))]), steps=steps) if len(starts) else None


def disturbance_count(scenario: Scenario) -> int:
    return round(scenario.random.disturbances_per_week * scenario.watched_steps * scenario.interval_s / (7 * DAY_S))


def regular_chargers(scenario: Scenario) -> list[Happening]:
    """One at some time in each period of `charger_every_days` after learning."""
    if scenario.random.charger_every_days is None:
        return []
    watched = scenario.watched_steps
    period = scenario.random.charger_every_days * DAY_S / scenario.interval_s
    starts = np.arange(0, watched, period)
    steps = starts + stream(scenario.seed, "chargers").uniform(0, period, len(starts))
    return [Happening(kind="charger", at_step=int(step)) for step in steps if step < watched]


def require_lines(event: Happening, known: Collection[str]) -> None:
    for line in event.lines:
        require(line, known, "line")
    if event.kind == "double" and len(event.lines) not in (0, 2):
        raise InputError('the kind "double" needs two lines; "mesh" takes any number')
