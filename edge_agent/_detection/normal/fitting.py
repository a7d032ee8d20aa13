"""Factor analysis of a history with gaps, wild readings, and meters that joined late.

Each round whitens the history by the own part, takes the modes that stand out of the sampling noise, fills in the
gaps, and corrects the own part by what the other groups fail to predict. A history shorter than the number of meters
thus gives fewer modes, never a singular matrix. Newcomers take no part in that: they are regressed on the finished
modes, so they cannot disturb the rest.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from edge_agent._types.frame import Floats, Indices

from .covariance import Blocks, Covariance
from .groups import find_groups
from .moments import Moments

LEAST_NOISE = 5e-5  # below this, the curvature of the power flow would pass for signal
MOST_MODES = 48
FRAMES_A_MODE = 6
FIRST_MODES = 12  # taken out before groups are looked for
ROUNDS = 4
CHUNK_FRAMES = 512  # bounds the memory
DAMPING = 0.3  # the share of the own part that a round keeps
ABSURD = 0.2  # a level this far from its median is no healthy reading
OUTLIER_SIGMAS = 8.0
CLIP_SIGMAS = 4.0  # so that one surge does not make a group
QUIETEST_SHARE = 0.7  # of the lower quartile's variance. Modes can swallow a meter whole, which then looks perfect
SETTLED_SHARE = 0.75  # of the median meter's readings. A meter with fewer is a newcomer


@dataclass(frozen=True)
class Fit:
    mean: Floats
    covariance: Covariance
    frames: np.ndarray  # the levels less the mean, with the gaps filled in
    saturated: bool  # there are more modes than were kept

    def courses(self) -> np.ndarray:
        """Frames by modes: their amplitudes."""
        return self.frames @ self.covariance.mode_readers.T.astype(np.float32)


def fit_covariance(levels: np.ndarray, step: float | None = None) -> Fit:
    """`levels` are frames by meters, with NaN for no reading. Every meter needs some readings.

    `step` is their resolution, where they no longer show it.
    """
    centre = median(levels[:: len(levels) // 256 + 1])
    centre = np.where(np.isnan(centre), np.fmax.reduce(levels, axis=0), centre)
    x = levels - centre
    gaps = np.flatnonzero(~((x < ABSURD) & (x > -ABSURD)))
    x.put(gaps, np.nan)
    counts = len(x) - np.bincount(gaps % x.shape[1], minlength=x.shape[1])
    settled = counts >= SETTLED_SHARE * np.median(counts)
    floor = max(LEAST_NOISE, (resolution(levels) if step is None else step) / np.sqrt(12))
    if settled.all():
        fit = _factorise(x, floor)
    else:
        fit = _with_newcomers(_factorise(np.ascontiguousarray(x[:, settled]), floor), x, settled, floor)
    return Fit(centre + fit.mean, fit.covariance, fit.frames, fit.saturated)


def median(values: np.ndarray) -> np.ndarray:
    """Each column's lower median, ignoring NaN; NaN for an empty column."""
    middle = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def noise_edge(meters: int, frames: int) -> float:
    """The largest eigenvalue that pure noise gives (Marchenko and Pastur), with a margin."""
    return float(1.03 * (1 + np.sqrt(meters / frames)) ** 2)


def resolution(levels: np.ndarray) -> float:
    """The step that most meters round to. Rounding is noise, even in a history too calm to show it."""
    steps = np.abs(np.diff(levels[-128:], axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
    return float(np.median(smallest[np.isfinite(smallest)])) if np.isfinite(smallest).any() else 0.0


def _factorise(x: np.ndarray, floor: float) -> Fit:
    """Overwrites x. `gaps` are the places of its missing readings, with its rows laid end to end."""
    (frames, meters), gaps = x.shape, np.flatnonzero(np.isnan(x))
    most = max(1, min(MOST_MODES, meters * 2 // 3, frames // FRAMES_A_MODE))
    x.put(gaps, 0)
    heard = np.maximum(meters - np.bincount(gaps // meters, minlength=frames), 1)
    x.put(gaps, (x.sum(axis=1) / heard)[gaps // meters])
    mean = _centre(x)
    moments = Moments(x)
    residuals, basis = _first_residuals(x, gaps, moments, x.T @ _random_courses(frames, most), floor)
    blocks = Blocks(find_groups(residuals))
    own = blocks.spectral(blocks.scatter(residuals) / frames, lambda values: np.maximum(values, 0) + floor**2)
    del residuals

    for left in range(ROUNDS, 0, -1):
        if len(gaps):
            mean += _centre(x)
            moments = Moments(x)
        whitener = blocks.spectral(own, lambda values: values**-0.5)
        values, basis = moments.leading(partial(blocks.times, matrix=whitener), basis)
        count = max(1, int(np.sum(values > noise_edge(meters, frames))))
        modes = np.sqrt(np.maximum(values[:count, None] - 1, 1e-3)) * basis[:count]
        covariance = Covariance.of_blocks(blocks, own, blocks.times(modes, blocks.spectral(own, np.sqrt)))
        x.put(gaps, np.nan)
        if left > 1:
            scores = covariance.precision.complete(x)
            gaps = _drop_outliers(x, scores, gaps, covariance)
            own = _corrected(covariance, scores, np.bincount(gaps % meters, minlength=meters) / frames, floor)
            del scores
    if len(gaps):
        covariance.precision.fill_in(x)
    flattery = 1 + (count + 1) / frames  # a fit suits the frames that it was made from
    return Fit(mean, Covariance.of_blocks(blocks, flattery * own, covariance.loadings), x, count == MOST_MODES)


@lru_cache(1)  # a full history has the same length each time
def _random_courses(frames: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((frames, count), np.float32)


def _centre(x: np.ndarray) -> Floats:
    mean = (np.ones(len(x), x.dtype) @ x).astype(float) / len(x)
    x -= mean.astype(x.dtype)
    return mean


def _first_residuals(
    x: np.ndarray, gaps: Indices, moments: Moments, start: np.ndarray, floor: float
) -> tuple[np.ndarray, Floats]:
    """What the strongest modes leave, and a basis for the rest. Improves the guesses in x."""
    count = max(1, min(FIRST_MODES, x.shape[1] // 6))
    noise, basis = np.ones(x.shape[1], np.float32), np.linalg.qr(start.astype(float))[0].T
    residuals = np.empty_like(x)  # one such array serves both rounds, since a gateway's memory peaks here
    for turn in range(2):
        basis = (Moments(x) if turn and len(gaps) else moments).leading(partial(np.multiply, 1 / noise), basis)[1]
        strongest = basis[:count].astype(np.float32)
        np.matmul(x @ (strongest / noise).T, strongest * noise, out=residuals)
        x.put(gaps, residuals.take(gaps))
        np.subtract(x, residuals, out=residuals)
        leverage = np.minimum(np.sum(strongest**2, axis=0), 0.95)
        noise = np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / len(x) / (1 - leverage))
        noise = np.maximum(noise, floor).astype(np.float32)
    np.maximum(residuals, -CLIP_SIGMAS * noise, out=residuals)
    return np.minimum(residuals, CLIP_SIGMAS * noise, out=residuals), basis


def _drop_outliers(x: np.ndarray, scores: np.ndarray, gaps: Indices, covariance: Covariance) -> Indices:
    """The worst reading of a frame becomes a gap, where it is beyond belief. It drags its neighbours' scores along."""
    spreads = covariance.spreads.astype(np.float32)
    (wild,) = np.nonzero(np.maximum(scores.max(axis=0), -scores.min(axis=0)) * spreads > OUTLIER_SIGMAS)
    if not len(wild):
        return gaps
    sigmas = np.abs(scores.take(wild, axis=1)) * spreads[wild]
    (rows,) = np.nonzero(sigmas.max(axis=1) > OUTLIER_SIGMAS)
    gaps = np.append(gaps, rows * x.shape[1] + wild[sigmas[rows].argmax(axis=1)])
    x.put(gaps[np.isin(gaps // x.shape[1], rows, kind="table")], np.nan)
    again = x[rows]
    scores[rows] = covariance.precision.complete(again)
    x[rows] = again
    return gaps


def _corrected(covariance: Covariance, scores: np.ndarray, missing_share: Floats, floor: float) -> Floats:
    """The own part, moved by the gap between a group's errors of prediction and those that the model expects."""
    blocks, spare = covariance.blocks, max(len(scores) - len(covariance.loadings) - 1, 1)
    expected = blocks.spectral(covariance.own_precision - blocks.scatter(covariance.gains), np.reciprocal)
    parts = [blocks.scatter(scores[first : first + CHUNK_FRAMES]) for first in range(0, len(scores), CHUNK_FRAMES)]
    gap = blocks.sandwich(expected, np.sum(parts, axis=0)) / spare - expected
    gap[np.arange(len(gap)), blocks.places] += missing_share * covariance.spreads**2  # a guess lacks its noise
    wanted = covariance.own + gap
    quietest = np.concatenate([np.linalg.eigvalsh(each)[:, 0] for _, each in blocks.split(wanted)])
    least = max(floor**2, QUIETEST_SHARE * float(np.quantile(quietest, 0.25)))
    return DAMPING * covariance.own + (1 - DAMPING) * blocks.spectral(wanted, lambda values: np.maximum(values, least))


def _with_newcomers(fit: Fit, x: np.ndarray, settled: np.ndarray, floor: float) -> Fit:
    old, meters = fit.covariance, len(settled)
    courses = fit.courses().astype(np.float64)
    mean, loadings = np.zeros(meters), np.zeros((len(old.loadings), meters))
    own = np.zeros((meters, old.own.shape[1]))
    groups: Indices = meters + np.arange(meters)
    mean[settled], loadings[:, settled], own[settled], groups[settled] = fit.mean, old.loadings, old.own, old.groups
    for meter in np.flatnonzero(~settled):
        seen = np.isfinite(x[:, meter])
        mean[meter], loadings[:, meter], variance = _regress(x[seen, meter], courses[seen], old)
        own[meter, 0] = max(variance, floor**2)
    covariance = Covariance(groups, own, loadings)
    x -= mean.astype(np.float32)
    x[:, settled] = fit.frames
    covariance.precision.fill_in(x)
    return Fit(mean, covariance, x, fit.saturated)


def _regress(levels: np.ndarray, courses: Floats, old: Covariance) -> tuple[float, Floats, float]:
    """A meter's mean, loadings and own variance. Where its readings say little, it is like the other meters."""
    typical, unlike = old.loadings.mean(axis=1), old.loadings.var(axis=1) + np.median(old.noise) ** 2
    design, target = np.column_stack([np.ones(len(levels)), courses]), levels - courses @ typical
    variance = float(np.median(old.noise) ** 2)
    for _ in range(2):
        normal = design.T @ design
        inverse = np.linalg.inv(normal + np.diag(np.append(1e-9, variance / unlike)))
        weights, used = inverse @ design.T @ target, float(np.sum(inverse * normal))
        variance = float(np.sum((target - design @ weights) ** 2)) / max(len(levels) - used, 1) + LEAST_NOISE**2
    return float(weights[0]), typical + weights[1:], variance * (1 + 2 * used / max(len(levels), 1))
