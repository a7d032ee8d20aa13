"""What the healthy data says about every pair of a zone's meters, in units of its median noise."""

from functools import lru_cache

import numpy as np

from ..normal.zone import Zone, distances

POWERS = (1.0, 0.15)  # besides the electrical distance, ones that weigh the main and the local modes more
KEPT_ZONES = 6


class Geometry:
    def __init__(self, zone: Zone) -> None:
        self.zone, count, graph = zone, len(zone.members), zone.graph
        loadings = zone.layout / zone.unit
        self.distances = np.array([zone.distances, *(distances(loadings, zone.frames, power) for power in POWERS)])
        self.resolution = float(self.distances[0, 0, 0])
        self.distances[:, np.arange(count), np.arange(count)] = np.inf
        self.spacing = np.median(self.distances.min(axis=2), axis=1)
        self.closeness = self.distances[0] ** -0.75
        self.noise = zone.noise / zone.unit
        self.precision = zone.precision * np.outer(zone.noise, zone.noise)
        self.weights = np.zeros((count, count))
        self.weights[graph.one, graph.other] = self.weights[graph.other, graph.one] = graph.weights


geometry_of = lru_cache(KEPT_ZONES)(Geometry)
