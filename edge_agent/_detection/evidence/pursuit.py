"""How much of a mean shift a few lines explain, against a few loads: orthogonal matching pursuit."""

import numpy as np

from edge_agent._types.frame import Floats

from ..normal.covariance import Covariance
from .signatures import Signatures

LEAST_NORM = 0.02  # a shape that those already taken nearly span is not taken


class Pursuit:
    """Arrays hold the shapes, the members, and then the links."""

    def __init__(self, signatures: Signatures, covariance: Covariance, mean: Floats, own_scores: Floats) -> None:
        self.signatures, self._covariance, self._shapes = signatures, covariance, len(signatures.filters)
        self.scores = self._extended(signatures.scores(mean), own_scores[signatures.members])
        place = np.arange(len(self.scores))
        self.is_link = place >= len(signatures.is_rival)
        self.is_own = (place >= self._shapes) & ~self.is_link
        self.is_load = np.append(signatures.is_rival, np.zeros(len(signatures.links), bool)) & ~self.is_own
        self._columns: dict[int, Floats] = {}  # the same ones lead after each restart
        self.restart()

    def restart(self) -> None:
        self.left, self._norms, self._gains = self.scores, np.ones(len(self.scores)), self.scores**2
        self._taken: list[Floats] = []

    @property
    def rivals(self) -> np.ndarray:
        """A meter may be off either way, but a load only pulls down."""
        return self.is_own | (self.is_load & (self.left < 0))

    def best(self, among: np.ndarray) -> tuple[int, float]:
        """The one that would explain the most more, and that energy."""
        gains = self._gains * among
        return (index := int(gains.argmax())), float(gains[index])

    def take(self, among: np.ndarray) -> float:
        index, gain = self.best(among)
        if gain > 0:
            if index not in self._columns:
                self._columns[index] = self._couplings(index)
            column = self._columns[index].copy()
            for earlier in self._taken:
                column -= earlier[index] * earlier
            root = np.sqrt(self._norms[index])
            column /= root
            self.left, self._norms = self.left - self.left[index] / root * column, self._norms - column**2
            self._gains = self.left**2 / np.maximum(self._norms, LEAST_NORM) * (self._norms > LEAST_NORM)
            self._taken.append(column)
        return gain

    def as_hypothesis(self, index: int) -> int:
        """A scan counts the links first."""
        return (index + len(self.signatures.links)) % len(self.scores)

    def as_link(self, index: int) -> int:
        """Any link stands in for a `best` that found none to explain anything."""
        return self.as_hypothesis(index) % len(self.signatures.links)

    def coupling(self, index: int) -> float:
        """With the first that was taken."""
        return float(self._taken[0][index]) if self._taken else 0.0

    def _extended(self, shapes: Floats, members: Floats) -> Floats:
        return np.concatenate([shapes, members, self.signatures.linked(shapes)])

    def _couplings(self, index: int) -> Floats:
        each, count = self.signatures, len(self.signatures.members)
        if self.is_link[index]:
            link = each.links[index - len(each.is_rival)]
            one, other = (float(link[f"{end}_weight"]) * self._couplings(link[end]) for end in ("one", "other"))
            return one + other
        if index < self._shapes:
            return self._extended(each.gram[index], each.filters[index, :count] * each.spreads)
        member = index - self._shapes
        own = self._covariance.precision_row(each.members[member], each.members) * each.spreads[member] * each.spreads
        return self._extended(each.filters[:, member] * each.spreads[member], own)
