"""Which meters are next to which, from healthy data alone.

With loads of like size the covariance of the levels is about Z Z, for the impedance matrix Z. So its square root
is about Z, and gives each pair an electrical distance d. The graph is the Laplacian L whose effective resistances
fit those distances: the maximum of log det L - sum of w d over its links' weights w.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent._core.conditional import precision
from edge_agent._core.graphs import Circuit, least_of_rows, spanning_tree
from edge_agent._types.frame import Floats, Indices

from .covariance import upper_factor

NEAREST = 8
ROUNDS = 10
LEAST_SHARE = 0.03
FIRST_SHARES = (0.6, 0.15)  # of a link on the spanning tree, and of any other
HASTE = 1.5  # the power of each round's correction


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


def squared_distances(points: Floats) -> Floats:
    lengths = np.sum(points**2, axis=1)
    ones = np.ones_like(lengths)
    squares = np.column_stack([points, lengths, ones]) @ np.column_stack([-2 * points, ones, lengths]).T
    return np.maximum(squares, 0, out=squares)


def positions(loadings: Floats, power: float = 0.5) -> Floats:
    """A point for each meter, from loadings in units of noise. Distances are the voltages' at power 1, Z's at 0.5."""
    directions, sizes, _ = np.linalg.svd(loadings.T - loadings.mean(axis=1), full_matrices=False)
    return directions * np.minimum(sizes, sizes**power)


def learn_graph(distances: Floats) -> Graph:
    """`distances` are squared, and none is zero."""
    meters = len(distances)
    linked = np.zeros((meters, meters), bool)
    linked[np.arange(meters)[:, None], least_of_rows(distances, NEAREST + 1)] = True
    tree = spanning_tree(distances)
    one, other = np.nonzero(np.triu(linked | linked.T | tree, 1))
    lengths = distances[one, other]
    weights = np.where(tree[one, other], *FIRST_SHARES) / lengths
    circuit = Circuit(meters, one, other)
    for _ in range(ROUNDS):
        # At the maximum every link with any weight has an effective resistance equal to its length.
        weights = weights * (circuit.resistances(weights) / lengths) ** HASTE
    shares = weights * lengths  # of the current between its ends that a link carries
    order = np.argsort(-(shares + tree[one, other]), kind="stable")
    order = order[(tree[one, other] | (shares > LEAST_SHARE))[order]]
    return Graph(one[order], other[order], weights[order])
