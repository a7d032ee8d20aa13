"""The set of meters that has moved as one, as a section does that runs on its own generator."""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..normal.covariance import Covariance

MOST_MOVES = 24


@dataclass(frozen=True)
class Block:
    inside: np.ndarray
    energy: float  # of the directions, that a step of these meters explains


def fit_block(covariance: Covariance, directions: Floats, among: Indices | None = None) -> Block:
    """The best cut of the meters in the order of their shift, and then the best moves of single ones.

    Either side of the cut will do, since a step of all the meters is no news. This gives the smaller.
    """
    among = np.arange(directions.shape[1]) if among is None else among
    scores = covariance.weigh(directions)
    leading = np.linalg.eigh(scores @ directions.T)[1][:, -1] @ directions
    order = among[np.argsort(leading[among], kind="stable")]
    fits = np.sum(np.cumsum(scores[:, order], axis=1) ** 2, axis=0) / _growing_energies(covariance, order)
    inside, free = np.zeros((2, len(leading)), bool)
    inside[order[: np.argmax(fits[: max(len(order) - 1, 1)]) + 1]] = free[among] = True
    if 2 * inside.sum() > len(among):
        inside = free & ~inside
    return _polished(covariance, scores, inside, free)


def _growing_energies(covariance: Covariance, order: Indices) -> Floats:
    """Of a unit step of the first meter, of the first two, and so on."""
    rank = np.full(len(covariance.groups) + 1, len(order))  # the last is for the -1 that fills up the peers
    rank[order] = np.arange(len(order))
    joined = np.maximum(rank[:-1, None], rank[covariance.blocks.peers])
    own = np.cumsum(np.bincount(joined.ravel(), covariance.own_precision.ravel(), len(order) + 1))[:-1]
    along = covariance.gains.take(order, axis=1)
    np.cumsum(along, axis=1, out=along)
    return np.maximum(own - np.einsum("ij,ij->j", along, along), 1e-12 * own)


def _polished(covariance: Covariance, scores: Floats, inside: np.ndarray, free: np.ndarray) -> Block:
    own, energy = covariance.spreads**-2, 0.0
    for _ in range(MOST_MOVES):
        pull, signs = covariance.weigh(inside[None] * 1.0)[0], 1 - 2.0 * inside
        sums, norm = scores @ inside, max(float(pull @ inside), 1e-12)
        energy = float(sums @ sums) / norm
        moved = np.sum((sums[:, None] + signs * scores) ** 2, axis=0) / np.maximum(norm + 2 * signs * pull + own, 1e-12)
        moved[~free | (inside if inside.sum() == 1 else False)] = 0
        if moved.max() <= energy + 1:
            break
        inside = inside ^ (np.arange(len(inside)) == moved.argmax())
    return Block(inside, energy)
