"""How healthy levels vary: what the meters share, and what is each one's own.

    covariance = loadings' loadings + own

Each row of `loadings` is a mode: a pattern that the supply or the loads move across the feeder. `own` is block
diagonal. A block is a group of meters behind one service transformer or on one spur, and most groups are a single
meter, with its service and its noise. So every product below takes a time that is linear in the number of meters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_agent._core import kernels
from edge_agent._core.block_matrix import BlockMatrix
from edge_agent._core.precision import Precision
from edge_agent._types.frame import Floats, Indices

DENSE_METERS = 192  # up to here, one product with the whole matrix is quicker
FEW_ROWS = 16  # and up to here, the compiled one is quicker than a product for each size of block
REMEMBERED_SETS = 4
CACHED_ROWS = 64  # so many are turned into columns at a time


def upper_factor(matrix: Floats) -> Floats:
    """Cholesky's, in place. What is below the diagonal is left as it was, and no kernel reads it."""
    if kernels.cholesky(matrix):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


class Blocks:
    """The layout of a block-diagonal matrix, which is stored with row i holding the entries of meter i's group."""

    def __init__(self, groups: Indices) -> None:
        self.groups = np.unique(groups, return_inverse=True)[1]
        order, sizes = np.argsort(self.groups, kind="stable"), np.bincount(self.groups)
        starts = np.cumsum(sizes) - sizes
        self.width = int(sizes.max())
        self.stacks = [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
        self.places = np.argsort(order) - starts[self.groups]  # each meter's place in its group
        self.peers = np.full((len(groups), self.width), -1)
        for stack in self.stacks:
            self.peers[stack, : stack.shape[1]] = stack[:, None]

    def split(self, matrix: Floats) -> Iterator[tuple[Indices, Floats]]:
        """The meters and the blocks of all groups of each size."""
        return ((stack, matrix[stack, : stack.shape[1]]) for stack in self.stacks)

    def join(self, blocks_of: Callable[[Indices], Floats]) -> Floats:
        matrix = np.zeros(self.peers.shape)
        for stack in self.stacks:
            matrix[stack, : stack.shape[1]] = blocks_of(stack)
        return matrix

    def spectral(self, matrix: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """The matrix with this function applied to its eigenvalues."""

        def blocks_of(stack: Indices) -> Floats:
            if stack.shape[1] == 1:
                return function(matrix[stack, :1])
            values, vectors = np.linalg.eigh(matrix[stack, : stack.shape[1]])
            return (vectors * function(values)[:, None]) @ vectors.transpose(0, 2, 1)

        return self.join(blocks_of)

    def diagonal(self, matrix: Floats) -> Floats:
        return matrix[np.arange(len(matrix)), self.places]

    def times(self, rows: np.ndarray, matrix: Floats) -> np.ndarray:
        if self.width == 1:
            return rows * matrix[:, 0].astype(rows.dtype)
        product = np.empty(rows.shape, rows.dtype)
        for start in range(0, len(rows), CACHED_ROWS):
            columns = rows[start : start + CACHED_ROWS].T.copy()
            for stack, blocks in self.split(matrix):
                columns[stack] = blocks.astype(rows.dtype) @ columns[stack]
            product[start : start + CACHED_ROWS] = columns.T
        return product

    def scatter(self, rows: np.ndarray) -> Floats:
        """The blocks of rows' rows."""
        if self.width == 1:
            return np.einsum("ij,ij->j", rows, rows)[:, None].astype(float)
        return self.join(lambda stack: (part := rows.T[stack]) @ part.transpose(0, 2, 1))

    def sandwich(self, outer: Floats, inner: Floats) -> Floats:
        """The product outer inner outer."""
        return self.join(lambda stack: (own := outer[stack, : (n := stack.shape[1])]) @ inner[stack, :n] @ own)

    def between(self, matrix: Floats, one: Indices, other: Indices) -> Floats:
        return np.where(self.groups[one] == self.groups[other], matrix[one, self.places[other]], 0)


@dataclass(frozen=True)
class Covariance:
    groups: Indices
    own: Floats  # laid out as Blocks says
    loadings: Floats  # modes by meters

    @classmethod
    def of_singles(cls, noise: Floats, loadings: Floats) -> "Covariance":
        return cls(np.arange(len(noise)), noise[:, None] ** 2, loadings)

    @classmethod
    def of_blocks(cls, blocks: Blocks, own: Floats, loadings: Floats) -> "Covariance":
        covariance = cls(blocks.groups, own, loadings)
        vars(covariance)["blocks"] = blocks
        return covariance

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.groups)

    @cached_property
    def noise(self) -> Floats:
        """Each meter's own standard deviation, its group's included."""
        return np.sqrt(self.blocks.diagonal(self.own))

    @cached_property
    def own_precision(self) -> Floats:
        return self.blocks.spectral(self.own, np.reciprocal)

    @cached_property
    def gains(self) -> Floats:
        """Rows G such that the precision matrix is own_precision - G'G, by the matrix inversion lemma."""
        weighted = self._weigh_own(self.loadings)
        values, vectors = np.linalg.eigh(weighted @ self.loadings.T)
        return (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ weighted

    @cached_property
    def spreads(self) -> Floats:
        """Each meter's standard deviation about what all the others predict."""
        own = self.blocks.diagonal(self.own_precision)
        return np.maximum(own - np.sum(self.gains**2, axis=0), 1e-9 * own) ** -0.5

    def spreads_together(self, marks: np.ndarray) -> Floats:
        """Those meters' standard deviations about what the modes of the rest predict. It is asked frame after frame."""
        if (key := marks.tobytes()) not in self._last_together:
            own, others = (self.loadings[:, each] / self.noise[each] for each in (marks, ~marks))
            shared = np.sum(own * np.linalg.solve(np.eye(len(own)) + others @ others.T, own), axis=0)
            if len(self._last_together) == REMEMBERED_SETS:
                self._last_together.clear()
            self._last_together[key] = self.noise[marks] * np.sqrt(1 + shared)
        return self._last_together[key]

    @cached_property
    def _last_together(self) -> dict[bytes, Floats]:
        return {}

    @cached_property
    def mode_readers(self) -> Floats:
        """Each row times a frame is that mode's likeliest amplitude. A float32 Px is too coarse to tell it from."""
        return self.weigh(self.loadings)

    @cached_property
    def precision(self) -> Precision:
        return self.precision_less(self.gains[:0])

    def precision_less(self, rows: Floats) -> Precision:
        """The compiled precision matrix, less rows' rows."""
        return Precision(self._compiled_own_precision, np.vstack([self.gains, rows]))

    @cached_property
    def _compiled_own_precision(self) -> BlockMatrix:
        return BlockMatrix(self.blocks.peers, self.own_precision)

    def _weigh_own(self, rows: Floats) -> Floats:
        if len(rows) <= FEW_ROWS and self.blocks.width > 1:
            return self._compiled_own_precision.times(np.ascontiguousarray(rows, float))
        return self.blocks.times(rows, self.own_precision)

    def weigh(self, shifts: Floats) -> Floats:
        """Each row times the precision matrix."""
        if len(self.groups) <= DENSE_METERS:
            return shifts @ self._dense_precision
        weighted = self._weigh_own(shifts).astype(float, copy=False)
        for first in range(0, len(shifts), CACHED_ROWS):
            weighted[first : first + CACHED_ROWS] -= shifts[first : first + CACHED_ROWS] @ self.gains.T @ self.gains
        return weighted

    def products_by_phase(self, rows: Floats, masks: np.ndarray, others: Floats | None = None) -> Floats:
        """Under the precision matrix, of each row's part on each phase with those of `others`, or else of the rows.

        Most of such a part is zero, and the own precision seldom joins two phases.
        """
        meters = [np.flatnonzero(mask) for mask in masks]
        gains, right = [self.gains.take(each, axis=1) for each in meters], rows if others is None else others

        def split(whole: Floats) -> tuple[list[Floats], Floats]:
            parts = [whole.take(each, axis=1) for each in meters]
            along = np.stack([part @ own.T for part, own in zip(parts, gains, strict=True)], axis=1)
            return parts, along.reshape(-1, len(self.gains))

        parts, along = split(rows)
        products = -along @ (along if others is None else split(others)[1]).T
        by_phase = products.reshape(len(rows), len(masks), len(right), len(masks))
        phases = masks.argmax(axis=0)
        is_apart = (phases == phases[self.blocks.peers[:, 0]]).all()
        weighted = self._weigh_own(right) if is_apart else right
        for phase, mask in enumerate(masks):
            weighted = weighted if is_apart else self._weigh_own(right * mask)
            for other in [phase] if is_apart else range(len(masks)):
                by_phase[:, other, :, phase] += parts[other] @ weighted.take(meters[other], axis=1).T
        return products

    @cached_property
    def _dense_precision(self) -> Floats:
        meters = np.arange(len(self.groups))
        return self.blocks.between(self.own_precision, meters[:, None], meters) - self.gains.T @ self.gains

    def off_modes(self, shift: Floats) -> Floats:
        """What is left of it without the modes' likeliest share."""
        return shift - self.mode_readers @ shift @ self.loadings

    def energies(self, shifts: Floats) -> Floats:
        """Each row's squared Mahalanobis length."""
        own = np.einsum("ij,ij->i", self._weigh_own(shifts), shifts)
        return np.maximum(own - np.sum((shifts @ self.gains.T) ** 2, axis=1), 1e-12 * own)

    def log_determinant(self) -> float:
        own = sum(np.linalg.slogdet(blocks)[1].sum() for _, blocks in self.blocks.split(self.own))
        shared = np.eye(len(self.loadings)) + self._weigh_own(self.loadings) @ self.loadings.T
        return float(own + np.linalg.slogdet(shared)[1])

    def draw(self, frames: int) -> Floats:
        """The same ones each time."""
        rng = np.random.default_rng(0)
        own = self.blocks.times(
            rng.standard_normal((frames, len(self.groups))), self.blocks.spectral(self.own, np.sqrt)
        )
        return own + rng.standard_normal((frames, len(self.loadings))) @ self.loadings

    def dense(self, meters: Indices) -> Floats:
        loadings = self.loadings[:, meters]
        return loadings.T @ loadings + self.blocks.between(self.own, meters[:, None], meters)

    def subset(self, meters: Indices) -> "Covariance":
        blocks = Blocks(self.groups[meters])
        own = blocks.join(lambda stack: self.blocks.between(self.own, meters[stack][..., None], meters[stack][:, None]))
        return Covariance.of_blocks(blocks, own, self.loadings[:, meters])

    def widened(self, shifts: Floats, inflation: float = 1.0) -> "Covariance":
        """With the modes' variances inflated, and each row of `shifts` as one more mode."""
        wider = replace(self, loadings=np.vstack([np.sqrt(inflation) * self.loadings, shifts]))
        for name in ("blocks", "own_precision", "_compiled_own_precision"):  # the same, and slow to work out
            vars(wider)[name] = getattr(self, name)
        return wider
