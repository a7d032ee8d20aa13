"""A meter that has stepped and stayed there by day and night, as no load does."""

import numpy as np

from edge_agent._types.frame import Floats

from ..normal.baseline import Baseline
from ..normal.fitting import median
from ..window import Window
from .clocks import suspects_of
from .table import MeterTable

CALM_SIGMAS = 2.5
LARGEST_GAIN_ERROR = 0.04  # a larger step is a voltage, not a meter
STEP_SIGMAS, LEAST_STEP = 4.0, 0.0015
NEARLY = 0.8  # of such a step, from which a meter is followed
STRAYING_SIGMAS = NEARLY * STEP_SIGMAS
STEP_S = 20 * 3600  # a step that no load explains lasts through a day and a night,
STEP_TOLERANCE = 0.25  # and changes by less than this share, or than its noise
SUDDEN_SIGMAS, SUDDEN_FRAMES = 10.0, 4  # a step this large and this old would blur an outage until it is sure
FLAT_SHARE = 0.05  # of such a step, by which it may wobble beyond its noise


def find_step(window: Window, baseline: Baseline, onset: int) -> Floats | None:
    """Each channel's step, if a large and flat one of a single meter is all that has changed since the onset."""
    x = baseline.centred(window.net(window.since(onset)))
    if len(x) < SUDDEN_FRAMES or (suspects := suspects_of(baseline, x, most=1)) is None:
        return None
    own, x[:, suspects] = x[:, suspects], np.nan
    baseline.guarded.precision.fill_in(x)
    errors, spreads, steps = own - x[:, suspects], baseline.guarded.spreads[suspects], np.zeros(x.shape[1])
    steps[suspects] = levels = np.nan_to_num(median(errors))
    is_large = np.abs(levels) > np.maximum(SUDDEN_SIGMAS * spreads, LEAST_STEP)
    wobbles = np.abs(errors[1:] - levels) > CALM_SIGMAS * spreads + FLAT_SHARE * np.abs(levels)
    return steps if is_large.any() and np.abs(levels).max() < LARGEST_GAIN_ERROR and not wobbles.any() else None


def _least_step(table: MeterTable) -> Floats:
    return np.maximum(STEP_SIGMAS * table.spread, LEAST_STEP)


def follow_steps(table: MeterTable, deviations: np.ndarray, interval_s: float) -> int | None:
    """Brings the table's offsets up to date with the last frames' deviations. Returns a meter whose step is sure."""
    frames, heard = len(deviations), np.sum(~np.isnan(deviations), axis=0)
    (stepped,) = (2 * np.sum(np.abs(deviations) > NEARLY * _least_step(table), axis=0) > heard).nonzero()
    steady_s, spreads = table.steady_s[stepped], table.spread[stepped]
    table.steady_s[heard > 0] = 0
    if not len(stepped):
        return None
    deviations = deviations[:, stepped]
    sigmas = np.where(np.isfinite(deviations), deviations / spreads, np.nan)
    levels = median(sigmas)
    tolerance = np.maximum(CALM_SIGMAS, STEP_TOLERANCE * np.abs(levels))
    flat = np.sum(np.abs(sigmas - levels) > 1.5 * tolerance, axis=0) <= frames // 8
    same = np.abs(levels - table.offset[stepped] / spreads) < tolerance
    table.steady_s[stepped] = flat * (same * steady_s + frames * interval_s)
    table.offset[stepped] = levels * spreads
    worst = int(stepped[np.argmax(np.abs(levels))])  # it drags its neighbours along
    is_old = table.steady_s[worst] >= max(STEP_S, 1.5 * frames * interval_s)
    return worst if is_old and abs(table.offset[worst]) >= _least_step(table)[worst] else None
