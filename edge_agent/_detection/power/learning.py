"""From a plain baseline and the powers in its history to a baseline of the net levels. Pure, as `learn` is."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..normal.baseline import LEAST_FRAMES, Baseline, drops_of, of_fit
from ..normal.fitting import ABSURD, Fit, fit_covariance, resolution
from ..normal.power_check import PowerCheck, check_power, is_regular, misfits
from ..normal.response import Response
from .regression import begin_response, flattery, leaving, mains_of, phase_means, regress

LEAST_ROWS = 240
FIRST_FRAMES = 720  # at most, for the first fit
FRAMES_A_MODE = 12
POWERED_SHARE = 0.7  # of the loads that the best frames have, which a frame needs to be learned from
LEAST_GAIN = 0.1  # by which the power must lower the log of a typical meter's own variance, beyond chance
SIBLINGS = 2  # the other channels of a three-phase meter
# Impedances follow the weather, and power factors the season. With this share of the mains' drops left in the levels,
# the baseline has room for such errors, and the all-clear can still tell how loaded a line would be.
MAINS_LEFT = 0.25


@dataclass(frozen=True)
class _History:
    plain: Baseline
    levels: np.ndarray  # frames by the baseline's meters
    powers: np.ndarray  # frames by quantities by those
    filled: np.ndarray  # the levels less their means, with the gaps filled in from the other meters


def given_power(plain: Baseline, levels: np.ndarray, powers: np.ndarray) -> Baseline:
    """`levels` are frames by the baseline's meters, and `powers` frames by quantities by those. It changes both."""
    counts = np.isfinite(powers[:, 0]).sum(axis=1)
    rows = counts > POWERED_SHARE * np.quantile(counts[counts > 0], 0.9) if counts.any() else counts > 0
    levels, powers = (levels, powers) if rows.all() else (levels[rows], powers[rows])
    levels[~(np.abs(plain.centred(levels)) < ABSURD)] = np.nan
    if not _is_enough(is_heard := np.isfinite(levels)):
        return plain
    filled, spreads = plain.centred(levels), plain.covariance.spreads.astype(np.float32)
    deviations = np.where(is_heard, plain.covariance.precision.complete(filled) * spreads**2, np.float32(np.nan))
    factors, check = check_power(deviations, powers[:, 0], plain.mean, plain.meters)
    del deviations
    has_kvar = is_regular(powers[:, 1], is_heard) if powers.shape[1] > 1 else np.zeros(1, bool)
    factors = np.array([factors, factors * has_kvar][: 1 + bool(has_kvar.any())])
    if not factors.any():
        return replace(plain, power_check=check)
    history = _History(plain, levels, np.ascontiguousarray(powers[:, : len(factors)]), filled)
    response, fit = _first_fit(history, factors)
    if (unfit := misfits(fit.covariance.spreads, plain.covariance.spreads, response.is_powered)).any():
        names = {*check.unfit, *(plain.meters[i] for i in np.flatnonzero(unfit))}
        reverse, rescaled = (
            tuple(name for name in each if name not in names) for each in (check.reversed, check.rescaled)
        )
        check = PowerCheck(reverse, rescaled, tuple(sorted(names)))
        response, fit = _first_fit(history, factors * ~unfit)
    gain = (plain.covariance.log_determinant() - fit.covariance.log_determinant()) / response.is_powered.sum()
    chance = np.log(flattery(response, len(fit.frames)))
    own_gain = 2 * np.median(np.log(plain.covariance.spreads / fit.covariance.spreads)[response.is_powered])
    if own_gain < LEAST_GAIN + chance:  # as with meters on the mains, whose loads the modes hold already
        return replace(plain, power_check=PowerCheck(is_idle=bool(gain < chance)))
    if not (net := _net_baseline(history, response, fit)):
        return replace(plain, power_check=PowerCheck(is_idle=True))
    return replace(net, plain=plain, power_check=check)


def _is_enough(is_known: np.ndarray) -> bool:
    return len(is_known) >= LEAST_ROWS and is_known.sum(axis=0).min() >= LEAST_FRAMES // 4


def _first_fit(history: _History, factors: Floats) -> tuple[Response, Fit]:
    """In which a load without a reading is taken as usual."""
    plain, levels, powers = history.plain, history.levels, history.powers
    modes = plain.covariance.loadings[: min(len(levels), FIRST_FRAMES) // FRAMES_A_MODE // len(factors)]
    response, loads = begin_response(
        levels, powers.reshape(len(levels), -1), plain.mean, factors.ravel(), _around(plain), modes
    )
    is_known = np.isfinite(levels) & (np.isfinite(powers[:, 0]) | ~response.is_powered)
    rows = slice(None, None, len(levels) // FIRST_FRAMES + 1)
    rows = rows if _is_enough(is_known[rows]) else slice(None)
    response = regress(response, loads[rows], history.filled[rows], plain.phase_masks)
    net = np.where(is_known[rows], levels[rows] - response.drops(loads[rows]), np.nan)
    return response, fit_covariance(net, resolution(levels))


def _net_baseline(history: _History, response: Response, first: Fit) -> Baseline | None:
    """Now that the errors are known, so are the loads and levels without a reading, and the frames that are wrong."""
    plain, levels, masks = history.plain, history.levels, history.plain.phase_masks
    drops, loads = np.empty_like(levels), np.empty((len(levels), len(response.factors)), np.float32)
    explainer = drops_of(response, first.mean, first.covariance, plain)
    explainer.explain(levels, history.powers, np.zeros(levels.shape[1], np.float32), drops, 0, len(levels), loads)
    rows = np.isfinite(drops).any(axis=1)
    if not _is_enough(is_known := np.isfinite(levels - drops)[rows]):
        return None
    loads, mean = loads[rows], first.mean.astype(np.float32)
    drops = response.drops(loads)
    x = levels[rows] - drops - mean
    first.covariance.precision.fill_in(x)
    x += drops
    del drops
    response = regress(response, loads, x, masks)
    x -= response.drops(loads)
    errors = x - x.mean(axis=0)
    errors -= phase_means(errors, masks) @ masks.astype(np.float32)
    mains = mains_of(response).drops(loads)
    x += np.float32(flattery(response, len(x)) - 1) * errors + np.float32(MAINS_LEFT) * mains + mean
    x[~is_known] = np.nan
    del errors, loads
    net = of_fit(fit_covariance(x, resolution(levels)), x, plain.meters, plain.phases, plain.loss, plain.zones, mains)
    return replace(net, response=leaving(response, MAINS_LEFT))


def _around(plain: Baseline) -> Indices:
    """Each meter's nearest, and its own other channels."""
    order, meters = np.argsort(plain.devices, kind="stable"), np.arange(len(plain.meters))
    if plain.devices.max() + 1 == len(meters):
        return plain.neighbours
    places = np.argsort(order)[:, None] + np.r_[-SIBLINGS:0, 1 : SIBLINGS + 1]
    beside = order[places.clip(0, len(meters) - 1)]
    is_own = plain.devices[beside] == plain.devices[:, None]
    return np.hstack([plain.neighbours, np.where(is_own, beside, meters[:, None])])
