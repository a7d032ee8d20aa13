"""What healthy voltages look like: a few modes that loads move, plus each meter's own noise.

Levels are logs of voltages, so units and gains cancel. In units of noise, x = (level - mean) / noise has the
covariance I + modes' diag(variances) modes. Only modes that stand out of the sampling noise are kept, so a
history shorter than the number of meters gives fewer modes, never a singular matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from edge_agent._core import kernels
from edge_agent._core.conditional import precision
from edge_agent._types.frame import Floats, Indices

MIN_NOISE = 5e-5  # below this, the curvature of the power flow would pass for signal
MAX_MODES = 48
OUTLIER_SIGMAS = 6.0
PATCHY = 0.5  # the share of a meter's readings that are missing
RECENT_FRAMES = 192
ROOM = 10.0  # a direction is free if this many times its size is unremarkable
BLOCK_FRAMES = 256  # bounds the memory that learning takes


@dataclass(frozen=True)
class Baseline:
    mean: Floats
    noise: Floats
    modes: Floats  # orthonormal rows, the strongest first
    variances: Floats
    persistence: Floats  # each mode's correlation with the frame before
    frames: int

    @property
    def loadings(self) -> Floats:
        """Rows b such that the levels' covariance is diag(noise²) + b'b."""
        return self.factors * self.noise

    @property
    def covariance(self) -> Floats:
        return self.loadings.T @ self.loadings + np.diag(self.noise**2)

    @cached_property
    def factors(self) -> Floats:
        """The loadings in units of noise."""
        return np.sqrt(self.variances)[:, None] * self.modes

    @cached_property
    def gains(self) -> Floats:
        """Rows G such that the precision matrix of x is I - G'G."""
        return np.sqrt(self.variances / (1 + self.variances))[:, None] * self.modes

    def whiten(self, shifts: Floats) -> Floats:
        """Rows of level shifts, scaled so that healthy ones have unit covariance."""
        x = shifts * (1 / self.noise)
        x -= (x @ self.modes.T * (1 - (1 + self.variances) ** -0.5)) @ self.modes
        return x

    def widened(self, directions: Floats, inflation: float = 1.0, gain: float = ROOM) -> "Baseline":
        """With the modes' variances inflated, and room for `gain` times each row of `directions`."""
        if not len(directions):
            return replace(self, variances=inflation * self.variances)
        factors = np.vstack([np.sqrt(inflation) * self.factors, gain * directions / self.noise])
        return self._with_factors(factors, slice(None))

    def further_gains(self, directions: Floats) -> Floats:
        """The rows to add to `gains` for the same room along `directions` as `widened` gives."""
        x = ROOM * directions / self.noise
        weighted = x - x @ self.gains.T @ self.gains
        return np.linalg.solve(np.linalg.cholesky(np.eye(len(x)) + weighted @ x.T), weighted)

    def subset(self, meters: Indices) -> "Baseline":
        return self._with_factors(self.factors[:, meters], meters)

    def _with_factors(self, factors: Floats, meters: Indices | slice) -> "Baseline":
        _, sizes, modes = np.linalg.svd(factors, full_matrices=False)
        overlap = (modes @ self.modes[:, meters].T) ** 2
        persistence = overlap @ self.persistence / np.maximum(overlap.sum(axis=1), 1e-12)
        return Baseline(self.mean[meters], self.noise[meters], modes, sizes**2, persistence, self.frames)


def upper_factor(matrix: Floats) -> Floats:
    """Cholesky's, in place. What is below the diagonal is left as it was, and no kernel reads it."""
    if kernels.cholesky(matrix):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


def impute(x: Floats, missing: np.ndarray, factors: Floats) -> Floats:
    """Rows of x with each missing entry at its conditional mean, under the covariance I + factors' factors."""
    x = np.where(missing, 0.0, x)
    rows = np.flatnonzero(missing.any(axis=1))
    if not rows.size:
        return x
    # By the matrix inversion lemma, the work is in the number missing from a row, not in the number of meters.
    gains = np.linalg.solve(np.linalg.cholesky(np.eye(len(factors)) + factors @ factors.T), factors)
    projected = x[rows] @ gains.T
    counts = missing[rows].sum(axis=1)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        columns = np.nonzero(missing[rows[alike]])[1].reshape(-1, count)
        own, target = gains.T[columns], projected[alike, :, None]
        if count < len(factors):
            values = np.linalg.solve(np.eye(count) - own @ own.transpose(0, 2, 1), own @ target)
        else:
            values = own @ np.linalg.solve(np.eye(len(factors)) - own.transpose(0, 2, 1) @ own, target)
        x[rows[alike, None], columns] = values[..., 0]
    return x


def fit_baseline(levels: np.ndarray) -> Baseline:
    """Maximum-likelihood factor analysis of frames by meters, oldest first, with NaN for no reading."""
    floor = max(MIN_NOISE, _resolution(levels) / np.sqrt(12))
    x, centre, missing = _centre(levels)
    frames = len(x)
    blocks = [slice(start, start + BLOCK_FRAMES) for start in range(0, frames, BLOCK_FRAMES)]
    sums, squares = _moments(x, blocks)

    # Each round fits the model, and then replaces the missing and wild readings by what it predicts.
    earlier, patchy = None, np.flatnonzero(missing.mean(axis=0) > PATCHY)
    for _ in range(12):
        mean = sums / frames
        covariance = squares / frames - np.outer(mean, mean)
        noise, modes, variances = _factorise(covariance, 1 - missing.mean(axis=0), frames, earlier, floor)
        shrink, moved, scores = variances / (1 + variances), 0.0, np.empty((frames, len(modes)))
        for block in blocks:
            scaled = (x[block] - mean) / noise
            scores[block] = scaled @ modes.T
            missing[block] |= _outliers(scaled - (scores[block] * shrink) @ modes, 1 - shrink @ modes**2)
            gaps = block.start + np.flatnonzero(missing[block].any(axis=1))
            if len(gaps):
                old = x[gaps].astype(np.float64)
                x[gaps] = mean + noise * impute(
                    (old - mean) / noise, missing[gaps], np.sqrt(variances)[:, None] * modes
                )
                new = x[gaps].astype(np.float64)
                sums += (new - old).sum(axis=0)
                squares += new.T @ new - old.T @ old
                moved += np.sum(((new - old) / noise) ** 2)
        # That alone would take many rounds to bring in a meter that has only just joined.
        for meter in patchy:
            seen, design = ~missing[:, meter], np.column_stack([np.ones(frames), scores])
            design[:, 1:] -= np.outer((x[:, meter] - mean[meter]) / noise[meter], modes[:, meter])
            fitted = design[~seen] @ np.linalg.lstsq(design[seen], x[seen, meter], rcond=None)[0]
            x[~seen, meter] = fitted
        if len(patchy):
            sums, squares = _moments(x, blocks)
        settled = earlier is not None and np.abs(noise / earlier - 1).max() < 0.03
        if settled or (earlier is None and moved < 0.05 * frames and not len(patchy)):
            break
        earlier = noise

    # Off the modes, the last days say more about the next ones than the whole history does.
    recent = (x[-RECENT_FRAMES:] - mean).sum(axis=0) / noise
    recent /= np.maximum((~missing[-RECENT_FRAMES:]).sum(axis=0).max(), RECENT_FRAMES / 2)
    mean = centre + mean + noise * (recent - (recent @ modes.T * shrink) @ modes)
    persistence = np.sum(scores[1:] * scores[:-1], axis=0) / (np.sum(scores**2, axis=0) + 1e-300)
    return Baseline(mean, noise, modes, variances, np.clip(persistence, 0, 0.98), frames)


def _moments(x: np.ndarray, blocks: list[slice]) -> tuple[Floats, Floats]:
    sums, squares = np.zeros(x.shape[1]), np.zeros((x.shape[1], x.shape[1]))
    for block in blocks:
        rows = x[block].astype(np.float64)
        sums += rows.sum(axis=0)
        squares += rows.T @ rows
    return sums, squares


def _centre(levels: np.ndarray) -> tuple[np.ndarray, Floats, np.ndarray]:
    """Levels less their median, with a first guess in place of missing and absurd readings."""
    x = levels[np.isfinite(levels).any(axis=1)]
    centre = _median(x[:: len(x) // 64 + 1])
    unseen = np.isnan(centre)
    centre[unseen] = np.nan_to_num(_median(x[:, unseen]))
    x -= centre
    missing = ~((x > -0.2) & (x < 0.2))
    x[missing] = 0
    common = x.sum(axis=1) / np.maximum(x.shape[1] - missing.sum(axis=1), 1)
    np.copyto(x, common[:, None], where=missing, casting="same_kind")
    return x, centre.astype(np.float64), missing


def _median(values: np.ndarray) -> np.ndarray:
    """Each column's lower median, ignoring NaN; NaN for an empty column."""
    middle = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def _resolution(levels: np.ndarray) -> float:
    """The step that most meters round to. Rounding is noise, even in a history too calm to show it."""
    steps = np.abs(np.diff(levels[-128:], axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
    return float(np.median(smallest[np.isfinite(smallest)])) if np.isfinite(smallest).any() else 0.0


def _factorise(
    covariance: Floats, seen: Floats, frames: int, noise: Floats | None, floor: float
) -> tuple[Floats, Floats, Floats]:
    meters = len(covariance)
    most = max(1, min(MAX_MODES, meters * 2 // 3, frames // 4))
    if noise is None:
        noise = _first_noise(covariance, frames, floor)

    def in_units_of(noise: Floats) -> Floats:
        return covariance / np.outer(noise, noise) + np.diag(1 - seen)  # an imputed reading lacks its noise

    scaled = in_units_of(noise)
    basis = np.ascontiguousarray(eigh(scaled, driver="evd", check_finite=False)[1][:, : -most - 1 : -1])
    edge = 1.03 * (1 + np.sqrt(meters / frames)) ** 2  # Marchenko-Pastur: the largest eigenvalue of pure noise
    for _ in range(4):
        values, rotation = np.linalg.eigh(basis.T @ scaled @ basis)
        count = max(1, int(np.sum(values > edge)))
        variances, modes = np.maximum(values[: -count - 1 : -1] - 1, 1e-3), (basis @ rotation[:, : -count - 1 : -1]).T
        used, shrink = noise, variances / (1 + variances)
        leverage = shrink @ modes**2
        # The variance of each residual, over what the model expects of it.
        excess = (np.diag(scaled) - ((2 - shrink) * variances) @ modes**2) / (1 - leverage)
        spare = np.maximum(frames * seen - count - 1, 1)
        estimate = noise * np.sqrt(np.maximum(excess - (1 - seen), 0.01 * seen) * frames / spare)
        # The modes can swallow one meter's noise whole, which would make it look perfect.
        noise = np.maximum(estimate, max(floor, 0.8 * float(np.median(estimate))))
        if np.max(np.abs(noise / used - 1)) < 0.01:
            break
        scaled = in_units_of(noise)
        basis = np.linalg.qr(scaled @ (basis * (noise / used)[:, None] ** -1))[0]
    # A fit flatters the frames that it was made from.
    return used * np.sqrt(1 + (count + 1) / spare), modes, variances


def _first_noise(covariance: Floats, frames: int, floor: float) -> Floats:
    """Each meter's spread about what the others predict or, with too few frames for that, about its nearest."""
    meters = len(covariance)
    if frames > 2 * meters:
        unexplained = 1 / np.diag(precision(upper_factor(covariance + np.eye(meters) * (floor / 4) ** 2)))
        spread = np.sqrt(unexplained * frames / (frames - meters))
    else:
        variances = np.diag(covariance)
        apart = variances[:, None] + variances - 2 * covariance + np.diag(np.full(meters, np.inf))
        spread = np.sqrt(np.maximum(apart.min(axis=1), 0) / 2)
    typical = float(np.median(spread))
    return np.maximum(np.clip(spread, typical, 3 * typical), floor)


def _outliers(residuals: Floats, norms: Floats) -> np.ndarray:
    """The worst reading of each frame, where it is beyond belief. It drags its neighbours' residuals along."""
    sigmas = np.abs(residuals) * norms**-0.5
    return sigmas >= np.maximum(sigmas.max(axis=1, keepdims=True), OUTLIER_SIGMAS)
