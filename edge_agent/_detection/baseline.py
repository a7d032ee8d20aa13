"""What healthy voltages look like: a few modes that loads move, plus each meter's own noise.

Levels are logs of voltages, so units and gains cancel. In units of noise, x = (level - mean) / noise has the
covariance I + modes' diag(variances) modes. Only modes that stand out of the sampling noise are kept, so a
history shorter than the number of meters gives fewer modes, never a singular matrix.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from .frame import Floats, Indices

MIN_NOISE = 5e-5  # below this, the curvature of the power flow would pass for signal
MAX_MODES = 48
OUTLIER_SIGMAS = 6.0
RECENT_FRAMES = 192
FREE_GAIN = 10.0  # a direction is free if ten times its size is unremarkable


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

    @property
    def factors(self) -> Floats:
        """The loadings in units of noise."""
        return np.sqrt(self.variances)[:, None] * self.modes

    @property
    def gains(self) -> Floats:
        """Rows G such that the precision matrix of x is I - G'G."""
        return np.sqrt(self.variances / (1 + self.variances))[:, None] * self.modes

    def whiten(self, shifts: Floats) -> Floats:
        """Rows of level shifts, scaled so that healthy ones have unit covariance."""
        x = shifts / self.noise
        return x - (x @ self.modes.T * (1 - (1 + self.variances) ** -0.5)) @ self.modes

    def widened(self, directions: Floats, inflation: float = 1.0) -> "Baseline":
        """With the modes' variances inflated, and free movement along each row of `directions`."""
        if not len(directions):
            return replace(self, variances=inflation * self.variances)
        factors = np.vstack([np.sqrt(inflation) * self.factors, FREE_GAIN * directions / self.noise])
        return self._with_factors(factors, slice(None))

    def subset(self, meters: Indices) -> "Baseline":
        return self._with_factors(self.factors[:, meters], meters)

    def _with_factors(self, factors: Floats, meters: Indices | slice) -> "Baseline":
        _, sizes, modes = np.linalg.svd(factors, full_matrices=False)
        overlap = (modes @ self.modes[:, meters].T) ** 2
        persistence = overlap @ self.persistence / np.maximum(overlap.sum(axis=1), 1e-12)
        return Baseline(self.mean[meters], self.noise[meters], modes, sizes**2, persistence, self.frames)


def impute(x: Floats, missing: np.ndarray, factors: Floats) -> Floats:
    """Rows of x with each missing entry at its conditional mean, under the covariance I + factors' factors."""
    x = np.where(missing, 0.0, x)
    rows = np.flatnonzero(missing.any(axis=1))
    count = len(factors)
    if not rows.size or not count:
        return x
    columns = np.flatnonzero(missing.any(axis=0))
    products = (factors[:, None, columns] * factors[None, :, columns]).reshape(count**2, -1)
    whole = np.eye(count) + factors @ factors.T
    for part in np.array_split(rows, len(rows) // 256 + 1):  # bounds the memory
        information = whole - (missing[np.ix_(part, columns)] @ products.T).reshape(-1, count, count)
        scores = np.linalg.solve(information, (x[part] @ factors.T)[..., None])[..., 0]
        x[part] = np.where(missing[part], scores @ factors, x[part])
    return x


def fit_baseline(levels: np.ndarray) -> Baseline:
    """Maximum-likelihood factor analysis of frames by meters, oldest first, with NaN for no reading."""
    x, mean, missing = _centre(levels)
    frames, meters = x.shape
    floor = max(MIN_NOISE, _resolution(levels) / np.sqrt(12))
    noise = np.full(meters, np.nan)
    for _ in range(6):
        drift = x.mean(axis=0)
        x -= drift
        mean += drift
        seen = 1 - missing.mean(axis=0)
        noise, modes, variances = _factorise(x.T @ x / frames, seen, frames, noise, floor)
        scaled = x / noise
        scores = scaled @ modes.T
        shrink = variances / (1 + variances)
        residuals = scaled - (scores * shrink) @ modes
        wild = _outliers(residuals, 1 - shrink @ modes**2) & ~missing
        missing |= wild
        change = impute(scaled, missing, np.sqrt(variances)[:, None] * modes) - scaled if missing.any() else 0.0
        if np.sum(np.square(change)) < 0.01 * frames:
            break
        x += change * noise

    # Off the modes, the last days say more about the next ones than the whole history does.
    recent = slice(-RECENT_FRAMES, None)
    mean += noise * residuals[recent].sum(axis=0) / np.maximum((~missing[recent]).sum(axis=0), RECENT_FRAMES / 2)
    persistence = np.sum(scores[1:] * scores[:-1], axis=0) / np.sum(scores**2, axis=0)
    return Baseline(mean, noise, modes, variances, np.clip(persistence, 0, 0.98), frames)


def _centre(levels: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
    """Levels less their mean, with a first guess in place of missing and absurd readings."""
    levels = levels[np.isfinite(levels).sum(axis=1) >= min(2, levels.shape[1])]
    sample = levels[:: len(levels) // 64 + 1]
    mean = _median(sample).astype(np.float64)
    unseen = np.isnan(mean)
    mean[unseen] = np.nan_to_num(_median(levels[:, unseen]))
    x = levels - mean
    missing = ~(np.abs(x) < 0.2)
    if missing.any():
        x[missing] = 0
        common = x.sum(axis=1, keepdims=True) / np.maximum((~missing).sum(axis=1, keepdims=True), 1)
        x = np.where(missing, common, x)
    return x, mean, missing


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
    covariance: Floats, seen: Floats, frames: int, noise: Floats, floor: float
) -> tuple[Floats, Floats, Floats]:
    meters = len(covariance)
    most = max(1, min(MAX_MODES, meters * 2 // 3, frames // 4))
    if np.isnan(noise).any():
        noise = _first_noise(covariance, frames, floor)
    covariance = covariance + np.diag((1 - seen) * noise**2)  # an imputed reading lacks its noise
    scaled = covariance / np.outer(noise, noise)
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
        estimate = noise * np.sqrt(np.maximum(excess, 0.01) * frames * seen / spare)
        # The modes can swallow one meter's noise whole, which would make it look perfect.
        noise = np.maximum(estimate, max(floor, 0.8 * float(np.median(estimate))))
        if np.max(np.abs(noise / used - 1)) < 0.01:
            break
        scaled = covariance / np.outer(noise, noise)
        basis = np.linalg.qr(scaled @ (basis * (noise / used)[:, None] ** -1))[0]
    # A fit flatters the frames that it was made from.
    return used * np.sqrt(1 + (count + 1) / spare), modes, variances


def _first_noise(covariance: Floats, frames: int, floor: float) -> Floats:
    """Each meter's spread about what the others predict or, with too few frames for that, about its nearest."""
    meters = len(covariance)
    if frames > 2 * meters:
        unexplained = 1 / np.diag(np.linalg.inv(covariance + np.eye(meters) * (floor / 4) ** 2))
        spread = np.sqrt(unexplained * frames / (frames - meters))
    else:
        variances = np.diag(covariance)
        apart = variances[:, None] + variances - 2 * covariance + np.diag(np.full(meters, np.inf))
        spread = np.sqrt(np.maximum(apart.min(axis=1), 0) / 2)
    typical = float(np.median(spread))
    return np.maximum(np.clip(spread, typical, 3 * typical), floor)


def _outliers(residuals: Floats, norms: Floats) -> np.ndarray:
    """The worst reading of each frame, where it is beyond belief. It drags its neighbours' residuals along."""
    sigmas = np.abs(residuals) / np.sqrt(norms)
    return (sigmas > OUTLIER_SIGMAS) & (sigmas == sigmas.max(axis=1, keepdims=True))
