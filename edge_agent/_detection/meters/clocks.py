"""Meters whose clocks are off. They follow their neighbours exactly, but some frames late or early."""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats

from ..normal.baseline import Baseline
from ..window import Window

ERRORS_S = (3600.0,)  # summer time, missed or made up; a slip of one frame is tried too
MOST_DEVICES = 3
LEFT_SIGMAS = 4.0  # the others' worst deviation, once the suspects are set aside
REFERENCE_FRAMES = 32
FIT_RATIO = 3.0  # of the mean square error at the right lag, to that before the onset
GAIN_RATIO = 0.25  # and to that with no lag
SURE_FRAMES = 4
DRIFT_SIGMAS = 3.0
IN_STEP_LOG_RATIO = 2.0


@dataclass(frozen=True)
class Slip:
    meters: np.ndarray  # marks over the baseline's
    late_s: float  # negative for a clock whose readings bear too early a time
    is_sure: bool  # or else the frames so far neither show it nor rule it out


def find_slip(window: Window, baseline: Baseline, onset: int, interval_s: float) -> Slip | None:
    """Whether a few wrong clocks explain all that has changed since the onset."""
    lags = sorted({1, *(round(error_s / interval_s) for error_s in ERRORS_S)} - {0})
    lags = [lag for lag in lags if lag <= REFERENCE_FRAMES]
    rows = window.since(onset - REFERENCE_FRAMES - lags[-1])
    x = baseline.centred(window.net(rows))
    frames = window.count - max(onset, window.oldest)
    if len(x) < frames + 2 * lags[-1] or (suspects := suspects_of(baseline, x[-frames:])) is None:
        return None
    own = x[:, suspects].astype(float)
    x[:, suspects] = np.nan
    baseline.guarded.precision.fill_in(x)
    expected = x[:, suspects]
    errors = own - expected
    usual = max(_mean_square(errors[: -frames - lags[-1]]), float(np.mean(baseline.guarded.spreads[suspects] ** 2)))
    most = min(FIT_RATIO * usual, GAIN_RATIO * _mean_square(errors[-frames:]))
    for lag in lags:
        if _mean_square(own[-frames:] - expected[-frames - lag : -lag]) < most:
            return Slip(suspects, lag * interval_s, frames >= SURE_FRAMES)
        if frames > lag and _mean_square(own[-frames:-lag] - expected[lag - frames :]) < most:
            return Slip(suspects, -lag * interval_s, frames >= lag + SURE_FRAMES)
    # An early clock shows only when its neighbours catch up. Until then, it can be told by its size and its signs.
    drift = DRIFT_SIGMAS * np.sqrt(_mean_square(expected[lags[-1] :] - expected[: -lags[-1]]))
    moved, phases = np.nan_to_num(errors[-frames:]).mean(axis=0), baseline.phases[suspects]
    one_way = all(abs(np.sign(moved[phases == phase]).mean()) == 1 for phase in np.unique(phases))
    if frames <= lags[-1] and one_way and np.abs(moved).max() < drift and not _keeps_step(errors, expected, frames):
        return Slip(suspects, -lags[-1] * interval_s, False)
    return None


def _keeps_step(errors: Floats, expected: Floats, frames: int) -> bool:
    """Whether the suspects have followed their neighbours from frame to frame, as no wrong clock can."""
    steps = np.diff(errors[-frames:], axis=0)
    in_step = 2 * _mean_square(np.diff(errors[:-frames], axis=0))
    apart = in_step + 2 * _mean_square(np.diff(expected, axis=0))
    if not np.isfinite(steps).any() or not 0 < in_step < apart < np.inf:
        return False
    log_ratio = np.log(apart / in_step) - _mean_square(steps) * (1 / in_step - 1 / apart)
    return bool(np.isfinite(steps).any(axis=1).sum() * log_ratio / 2 > IN_STEP_LOG_RATIO)


def _mean_square(errors: Floats) -> float:
    seen = np.isfinite(errors)
    return float(np.sum(errors[seen] ** 2) / seen.sum()) if seen.any() else np.inf


def suspects_of(baseline: Baseline, x: np.ndarray, most: int = MOST_DEVICES) -> np.ndarray | None:
    """A few whole meters without which the frames are healthy."""
    suspects, devices = np.zeros(x.shape[1], bool), baseline.devices
    for taken in range(min(most, devices.max() // 3) + 1):
        scores = (
            baseline.guarded.precision.complete(np.where(suspects, np.float32(np.nan), x)) * baseline.guarded.spreads
        )
        sigmas = np.sqrt(np.mean(scores**2, axis=0))
        if sigmas.max() < LEFT_SIGMAS:
            return suspects if taken else None
        suspects = suspects | (devices == devices[sigmas.argmax()])
    return None
