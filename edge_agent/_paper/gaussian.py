"""The distribution of voltage increments, and how it is learned from history."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from .covariance import held_out_covariance

FEWEST_FRAMES = 100
LARGEST_READING = 1e30  # keeps squared distances finite
SYMMETRY_TOLERANCE = 1e-6  # of the largest entry; it lets single precision's rounding pass


def real_rows(volts: ArrayLike) -> Floats:
    """Readings as the core takes them, one frame a row: magnitudes, or phasors' real parts and then imaginary."""
    try:
        rows = np.asarray(volts)
        if rows.ndim != 2 or not rows.shape[1]:
            raise ValueError(f"their shape is {rows.shape}")
        rows = np.ascontiguousarray(np.hstack([rows.real, rows.imag]) if rows.dtype.kind == "c" else rows, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Readings must be numbers, a row for each frame and a column a meter: {error}") from error
    usable = np.abs(rows) < LARGEST_READING
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        raise InputError(
            f"The paper's method needs every reading, but row {row}, column {column % np.shape(volts)[1]} is "
            f"{rows[row, column]}. Fill it in (0 after a last gasp), or use Detector, which takes gaps."
        )
    return rows


@dataclass(frozen=True, slots=True, eq=False)
class Gaussian:
    """Increments' distribution: the paper's g before an outage, or f after. Detectors can share one."""

    mean: Floats
    factor: Floats  # upper Cholesky factor of the covariance
    phasors: bool = False  # then the real parts come first, and the imaginary parts follow
    weight: float = math.inf  # how many samples the estimate is worth; infinite for exact moments

    @classmethod
    def learn(cls, volts: ArrayLike) -> Self:
        """From consecutive readings, a row for each frame, real or complex. There may be fewer rows than meters."""
        rows, phasors = real_rows(volts), np.iscomplexobj(volts)
        if len(rows) < FEWEST_FRAMES:
            raise InputError(f"Learning needs at least {FEWEST_FRAMES} frames, not {len(rows)}. Give a longer history.")
        # In per unit, since the estimate treats all directions alike.
        nominal = np.tile(np.abs(np.asarray(volts)).mean(axis=0, dtype=np.float64), 1 + phasors)
        nominal[nominal == 0] = nominal.max() or 1
        increments = np.diff(rows, axis=0) / nominal
        mean = increments.mean(axis=0)
        if not np.ptp(increments, axis=0).any():
            raise InputError("The readings' increments never vary, so there is nothing to learn. Give live readings.")
        covariance, weight = held_out_covariance(increments - mean)
        factor = _factor(covariance)
        factor *= nominal
        return cls(mean * nominal, factor, phasors, weight)

    @classmethod
    def from_moments(cls, mean: ArrayLike, covariance: ArrayLike, *, phasors: bool = False) -> Self:
        """From the increments' real mean and covariance."""
        if np.iscomplexobj(mean) or np.iscomplexobj(covariance):
            raise InputError("Moments must be real: for phasors, give those of the real parts and then the imaginary.")
        centre, matrix = np.array(mean, np.float64), np.array(covariance, np.float64)
        size = centre.size
        if not size or centre.ndim != 1 or matrix.shape != (size, size) or (phasors and size % 2):
            raise InputError(
                f"A mean of shape {centre.shape} and a covariance of shape {matrix.shape} do not fit: "
                "give n and n x n values, where n is the number of meters, or twice that for phasors."
            )
        if not (np.isfinite(centre).all() and np.isfinite(matrix).all()):
            raise InputError("The mean and covariance must be finite.")
        if np.abs(matrix - matrix.T).max() > SYMMETRY_TOLERANCE * np.abs(matrix).max():
            raise InputError("The covariance must be symmetric.")
        return cls(centre, _factor(matrix), phasors)

    def divergence(self, other: "Gaussian") -> float:
        """The Kullback-Leibler divergence of this distribution from the other, in nats a frame."""
        if len(self.mean) != len(other.mean):
            raise InputError("The two distributions must be of the same meters, both magnitudes or both phasors.")
        columns = np.column_stack([self.factor.T, self.mean - other.mean])
        spread = np.square(np.linalg.solve(np.triu(other.factor).T, columns)).sum()
        return float((spread - len(self.mean)) / 2 + np.log(other.factor.diagonal() / self.factor.diagonal()).sum())


def _factor(covariance: Floats) -> Floats:
    """The upper Cholesky factor."""
    try:
        return np.ascontiguousarray(np.linalg.cholesky(np.asarray_chkfinite(covariance.T)).T)
    except np.linalg.LinAlgError as error:
        raise InputError("The covariance is not positive definite. Add the meters' noise to its diagonal.") from error
