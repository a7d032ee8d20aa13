"""Which meters are next to which, from healthy data alone.

With loads of like size the covariance of the levels is about Z Z, for the impedance matrix Z. So its square root
is about Z, and gives each pair an electrical distance d. The graph is the Laplacian L whose effective resistances
fit those distances: the maximum of log det L - sum of w d over its links' weights w.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from edge_agent._core import kernels
from edge_agent._core.conditional import precision

from .baseline import Baseline
from .frame import Floats, Indices

NEAREST = 8
ROUNDS = 12
MIN_SHARE = 0.03


@dataclass(frozen=True)
class Graph:
    """Links between a zone's meters, the surest first."""

    one: Indices
    other: Indices
    weights: Floats

    def impedances(self, meters: int) -> Floats:
        """The Laplacian's inverse, with the ground spread over all meters."""
        laplacian = np.full((meters, meters), self.weights.mean() / meters)
        laplacian[self.one, self.other] -= self.weights  # one < other, and only the upper triangle is read
        degrees = np.bincount(self.one, self.weights, meters) + np.bincount(self.other, self.weights, meters)
        laplacian[np.diag_indices(meters)] += degrees
        return precision(upper_factor(laplacian))


def upper_factor(matrix: Floats) -> Floats:
    """Cholesky's, in place. What is below the diagonal is left as it was, and no kernel reads it."""
    if kernels.cholesky(matrix):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


def squared_distances(points: Floats) -> Floats:
    lengths = np.sum(points**2, axis=1)
    return np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0)


def positions(baseline: Baseline, power: float = 0.5) -> Floats:
    """A point for each meter, in units of noise. Distances are those of the voltages at power 1, of Z at 0.5."""
    loadings = baseline.loadings.T / np.median(baseline.noise)
    directions, sizes, _ = np.linalg.svd(loadings - loadings.mean(axis=0), full_matrices=False)
    return directions * np.minimum(sizes, sizes**power)


def electrical_distances(baseline: Baseline, power: float = 0.5) -> Floats:
    """Squared distances, none below what the history can resolve."""
    return squared_distances(positions(baseline, power)) + 3 * len(baseline.modes) / baseline.frames


def learn_graph(baseline: Baseline) -> Graph:
    distances = electrical_distances(baseline)
    meters = len(distances)
    linked = np.zeros((meters, meters), bool)
    linked[np.arange(meters)[:, None], np.argsort(distances, axis=1)[:, : NEAREST + 1]] = True
    tree = np.zeros_like(linked)
    tree[minimum_spanning_tree(distances).nonzero()] = True
    tree |= tree.T
    one, other = np.nonzero(np.triu(linked | linked.T | tree, 1))
    lengths = distances[one, other]
    weights = np.where(tree[one, other], 0.6, 0.15) / lengths
    for _ in range(ROUNDS):
        z = Graph(one, other, weights).impedances(meters)
        # At the maximum every link with any weight has an effective resistance equal to its length.
        weights = weights * ((z[one, one] + z[other, other] - 2 * z[one, other]) / lengths) ** 1.5
    shares = weights * lengths  # of the current between its ends that a link carries
    order = np.argsort(-(shares + tree[one, other]), kind="stable")
    order = order[(tree[one, other] | (shares > MIN_SHARE))[order]]
    return Graph(one[order], other[order], weights[order])
