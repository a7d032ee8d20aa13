"""The covariance of a history's frames, as far as subspace iteration needs it."""

from collections.abc import Callable

import numpy as np

from edge_agent._types.frame import Floats

WHOLE_METERS = 224  # up to here, the whole matrix is quicker than three products with the frames
CHUNK_FRAMES = 256  # bounds the memory


class Moments:
    """Of the centred frames x, as they now stand."""

    def __init__(self, x: np.ndarray) -> None:
        self._x, self._scatter = x, None
        if x.shape[1] <= WHOLE_METERS:  # in float32, the strong modes' rounding would drown the noise
            chunks = (x[first : first + CHUNK_FRAMES].astype(float) for first in range(0, len(x), CHUNK_FRAMES))
            self._scatter = sum((chunk.T @ chunk for chunk in chunks), np.zeros((x.shape[1],) * 2))

    def leading(self, whiten: Callable[[Floats], Floats], basis: Floats) -> tuple[Floats, Floats]:
        """One step towards the whitened covariance's eigenvalues and eigenvectors, as rows, the largest first.

        It is the few rows of the basis that are whitened, in place of the many frames.
        """
        basis = np.linalg.qr(whiten(self._times(whiten(basis))).T)[0].T
        values, turn = np.linalg.eigh(self._between(whiten(basis)) / len(self._x))
        return values[::-1], turn[:, ::-1].T @ basis

    def _times(self, rows: Floats) -> Floats:
        if self._scatter is not None:
            return rows @ self._scatter
        return (self._courses(rows).T @ self._x).astype(float)

    def _between(self, rows: Floats) -> Floats:
        if self._scatter is not None:
            return rows @ self._scatter @ rows.T
        courses = self._courses(rows).astype(float)
        return courses.T @ courses

    def _courses(self, rows: Floats) -> np.ndarray:
        return self._x @ rows.T.astype(self._x.dtype)
