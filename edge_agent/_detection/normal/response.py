"""How the levels answer the loads. Its coefficients are the network's resistances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent._core.drops import add_local
from edge_agent._types.frame import Floats, Indices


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
        loads = np.ascontiguousarray(loads, np.float32)
        drops = loads @ self.sums.T @ self.shared
        add_local(loads, self.neighbours, self.local, drops)
        return np.asarray(drops)

    @cached_property
    def answers(self) -> Floats:
        """Laid out as `local`: how far each meter falls for each of those loads, with its share of the sums."""
        answers = -self.local
        for weights, row in zip(self.sums, self.shared, strict=True):
            answers = answers - weights[self.neighbours] * row[:, None]
        return answers

    @cached_property
    def own(self) -> Floats:
        """How far each meter falls for a kW of its own."""
        return self.answers[:, 0]

    def unshared(self) -> Floats:
        """Laid out as `local`: the part of a meter's answer to its own loads that no other meter feels."""
        answers, felt, meters = self.answers, np.zeros(len(self.factors)), len(self.usual)
        is_own = self.neighbours % meters == np.arange(meters)[:, None]
        np.maximum.at(felt, self.neighbours, np.where(is_own, 0, answers))
        is_first = np.arange(answers.shape[1]) % (answers.shape[1] * meters // len(self.factors)) == 0
        return np.asarray(
            np.maximum(answers - felt[self.neighbours], 0) * is_first * (self.spreads_kw[self.neighbours] > 0)
        )

    @cached_property
    def services(self) -> Floats:
        """That for its kW, which is its service's resistance. NaN without power."""
        return np.where(self.is_powered, self.unshared()[:, 0], np.nan)
