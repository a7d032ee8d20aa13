"""From trials to figures, with their ranges."""

import math
from collections.abc import Sequence

import numpy as np

from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.outage import Outage
from edge_agent._types.frame import Floats, Indices

from .chances import Chances
from .figures import Estimate, Hours, KindFigures, Stretch
from .trials import Trial

SIGMAS = 1.645  # on each side of a range of 90%
HOURS_A_BIN = 3
CURVE_TRIALS = 2.0  # what the curve is worth, against a stretch's own trials


def share(hits: Sequence[bool] | np.ndarray, weights: Floats) -> Estimate:
    """Wilson's interval, for as many equal trials as these are worth."""
    value, spread = float(np.average(hits, weights=weights)), SIGMAS**2 / _worth(weights)
    middle, half = value + spread / 2, math.sqrt(spread * value * (1 - value) + spread**2 / 4)
    return Estimate(value, min((middle - half) / (1 + spread), value), max((middle + half) / (1 + spread), value))


def widened(estimate: Estimate, down: float, up: float) -> Estimate:
    """By an independent error."""
    value = estimate.value
    low, high = value - math.hypot(value - estimate.low, down), value + math.hypot(estimate.high - value, up)
    return Estimate(value, max(low, 0.0), min(high, 1.0))


def _worth(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _median_delay(trials: Sequence[Trial], weights: Floats) -> Estimate | None:
    pairs = sorted((x.delay_s, weight) for x, weight in zip(trials, weights, strict=True) if x.delay_s is not None)
    if not pairs:
        return None
    delays_s, own = np.array(pairs).T
    half = SIGMAS / 2 / math.sqrt(_worth(own))
    ranks = np.searchsorted(np.cumsum(own) / own.sum(), [0.5, 0.5 - half, 0.5 + half]).clip(max=len(own) - 1)
    return Estimate(*delays_s[ranks].tolist())


def kind_figures(trials: Sequence[Trial], weights: Floats) -> KindFigures:
    found, warned = np.array([(each.is_found, each.is_warned) for each in trials]).T
    followed, placed = np.array([(each.is_placed is not None, bool(each.is_placed)) for each in trials]).T
    return KindFigures(
        trials=len(trials),
        found=share(found, weights),
        delay_s=_median_delay(trials, weights),
        placed=share(placed[followed], weights[followed]) if followed.any() else None,
        only_warned=share(warned & ~found, weights).value,
    )


def by_stretch(layout: Layout, chances: Chances, outages: Sequence[Outage]) -> tuple[Stretch, ...]:
    """The curve's mean over all hours, mended by how the stretch's own trials fell."""
    tried, count = [outage.stretch for outage in outages], len(chances.weights)
    trials = np.bincount(tried, minlength=count)
    found = chances.table().mean(axis=0) + np.bincount(tried, chances.errors, count) / (trials + CURVE_TRIALS)
    return tuple(
        Stretch(
            lines=tuple(layout.network.lines[line].name for line in layout.wiring.stretches[stretch]),
            found=float(found[stretch].clip(0, 1)),
            trials=int(trials[stretch]),
        )
        for stretch in np.argsort(found, kind="stable")
    )


def by_hour(chances: Chances, trials: Sequence[Trial], weights: Floats, hours: Indices) -> tuple[Hours, ...]:
    """The curve's mean over all lines, mended by how those hours' trials fell, so that the draw of lines cancels."""
    expected, bins, figures = chances.table() @ chances.weights, hours // HOURS_A_BIN, []
    for number in np.unique(bins[chances.sampled]).tolist():
        own = bins == number
        value = expected[own[chances.sampled]].mean() + np.average(chances.errors[own], weights=weights[own])
        value = float(np.clip(value, 0, 1))
        half = SIGMAS * math.sqrt((np.mean(chances.errors**2) + 1 / len(trials)) / _worth(weights[own]))
        delay = _median_delay([trials[each] for each in np.flatnonzero(own).tolist()], weights[own])
        figures.append(
            Hours(
                first=number * HOURS_A_BIN,
                last=(number + 1) * HOURS_A_BIN - 1,
                found=Estimate(value, max(value - half, 0.0), min(value + half, 1.0)),
                delay_s=delay.value if delay else None,
            )
        )
    return tuple(figures)
