"""How the levels answer the loads. Its coefficients are the network's resistances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent._types.frame import Floats, Indices

CHUNK_FRAMES = 128  # bounds the memory


@dataclass(frozen=True, eq=False)
class Response:
    """The loads are each meter's kW and then, where any has it, each meter's kvar. _core/drops.pyx has the formula."""

    usual: Floats  # each meter's level. A load is a power over the square of the voltage against that
    factors: Floats  # from each reading to kW consumed
    means_kw: Floats
    spreads_kw: Floats  # 0 for a load that is not used
    ranges_kw: Floats  # the least of each, and the most, less its mean
    neighbours: Indices  # for each meter, the loads that it answers one by one. Its own kW is the first
    local: Floats  # and by how much
    sums: np.ndarray  # a few weighted sums stand for all other loads,
    shared: np.ndarray  # and each has a row over the meters

    @cached_property
    def is_powered(self) -> np.ndarray:
        return self.spreads_kw[: len(self.usual)] > 0

    def drops(self, loads: np.ndarray) -> np.ndarray:
        """For rows of loads less their means."""
        drops = loads @ self.sums.T @ self.shared
        for first in range(0, len(loads), CHUNK_FRAMES):
            rows = slice(first, first + CHUNK_FRAMES)
            drops[rows] += np.einsum("tik,ik->ti", loads[rows, self.neighbours], self.local.astype(loads.dtype))
        return drops

    def among(self, meters: Indices) -> Floats:
        """Row i: how these meters answer a kW at the i-th of them."""
        place = np.full(len(self.factors), len(meters))
        place[meters] = np.arange(len(meters))
        local = np.zeros((len(meters) + 1, len(meters)))
        np.add.at(local, (place[self.neighbours[meters]], np.arange(len(meters))[:, None]), self.local[meters])
        return local[:-1] + self.sums[:, meters].T @ self.shared[:, meters]

    @cached_property
    def own(self) -> Floats:
        """How far each meter falls for a kW of its own."""
        return -self.local[:, 0] - np.einsum("ki,ki->i", self.sums[:, : len(self.usual)], self.shared)

    @cached_property
    def services(self) -> Floats:
        """The part of that which no other meter feels."""
        meters = np.arange(len(self.usual))
        others, felt = self.neighbours[:, 1:], np.zeros(len(self.factors))
        answers = -self.local[:, 1:] - np.einsum("kij,ki->ij", self.sums[:, others], self.shared)
        np.maximum.at(felt, others, np.where(others == meters[:, None], 0, answers))
        return np.where(self.is_powered, np.maximum(self.own - felt[meters], 0), np.nan)
