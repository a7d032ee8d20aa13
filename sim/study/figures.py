"""A trial's figures, each with its 95% confidence interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..demand.loads import YEAR_S
from ..scenario import DAY_S
from .methods import Trial

Row = dict[str, Any]
Estimate = tuple[float, float, float]  # the value, and the two ends of its interval

Z = 1.959964  # the standard normal quantile at 0.975
UNKNOWN = (math.nan,) * 3


def share(values: Sequence[float]) -> Estimate:
    """With Wilson's interval."""
    if not values:
        return UNKNOWN
    n, p = len(values), sum(values) / len(values)
    centre, half = p + Z**2 / (2 * n), Z * math.sqrt(p * (1 - p) / n + Z**2 / (4 * n**2))
    return p, max((centre - half) / (1 + Z**2 / n), 0.0), min((centre + half) / (1 + Z**2 / n), 1.0)


def mean(values: Sequence[float]) -> Estimate:
    """With Student's interval, cut off at zero."""
    if len(values) < 2:
        return (float(values[0]), math.nan, math.nan) if values else UNKNOWN
    centre = float(np.mean(values))
    half = float(special.stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(len(values)))
    return centre, max(centre - half, 0.0), centre + half


def rate(count: int, exposure: float) -> Estimate:
    """With the exact Poisson interval."""
    low = special.gammaincinv(count, 0.025) if count else 0.0
    return count / exposure, float(low / exposure), float(special.gammaincinv(count + 1, 0.975) / exposure)


def columns(**estimates: Estimate) -> Row:
    return {
        f"{name}{end}": value
        for name, estimate in estimates.items()
        for end, value in zip(("", "_low", "_high"), estimate, strict=True)
    }


def figures(*trials: Trial) -> Row:
    """Delays are of the outages detected, and locations of the visible ones among them."""
    outcomes = [outcome for trial in trials for outcome in trial.outcomes]
    visible = [outcome for outcome in outcomes if outcome.visible]
    false_alarms = sum(trial.false_alarms for trial in trials)
    healthy_s = sum(trial.healthy_steps * trial.interval_s for trial in trials)
    phases = [o.phases_right for o in outcomes if o.phases_right is not None]
    return {
        "runs": len(outcomes),
        "visible": len(visible),
        **columns(
            detected=share([o.delay_steps is not None for o in outcomes]),
            detected_visible=share([o.delay_steps is not None for o in visible]),
            delay=mean([o.delay_steps for o in outcomes if o.delay_steps is not None]),
            delay_visible=mean([o.delay_steps for o in visible if o.delay_steps is not None]),
            located=share([o.located for o in visible if o.located is not None]),
            **({"phases_right": share(phases)} if phases else {}),
            false_per_year=rate(false_alarms, healthy_s / YEAR_S),
        ),
        "false_alarms": false_alarms,
        "healthy_steps": sum(trial.healthy_steps for trial in trials),
        "healthy_days": healthy_s / DAY_S,
    }
