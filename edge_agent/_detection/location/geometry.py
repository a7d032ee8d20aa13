"""What the healthy data says about every pair of one phase's meters, worked out once for all locations."""

import numpy as np

from edge_agent._types.frame import Indices

from ..baseline import Baseline
from ..neighbours import Graph, electrical_distances, learn_graph

NEIGHBOURS = 3
POWERS = (0.5, 1.0, 0.15)  # the electrical distance first, then ones that weigh the main and the local modes more


class Geometry:
    def __init__(self, meters: Indices, baseline: Baseline, graph: Graph | None = None) -> None:
        self.meters, self.baseline = meters, baseline
        count = len(meters)
        self.distances = np.array([electrical_distances(baseline, power) for power in POWERS])
        self.resolution = float(self.distances[0, 0, 0])
        self.distances[:, np.arange(count), np.arange(count)] = np.inf
        self.spacing = np.median(self.distances.min(axis=2), axis=1)
        self.closeness = self.distances[0] ** -0.75
        self.unit = float(np.median(baseline.noise))
        self.noise = baseline.noise / self.unit
        self.by_distance = np.argsort(self.distances[0], axis=1)[:, :-1]
        self.precision = np.eye(count) - baseline.gains.T @ baseline.gains
        graph = graph or learn_graph(baseline)
        self.impedances = graph.impedances(count)
        self.weights = np.zeros((count, count))
        self.weights[graph.one, graph.other] = self.weights[graph.other, graph.one] = graph.weights
        linked = self.weights > 0
        linked[np.arange(count)[:, None], self.by_distance[:, :NEIGHBOURS]] = True
        self.links = np.array(np.nonzero(linked))  # the graph's, and each meter's nearest
