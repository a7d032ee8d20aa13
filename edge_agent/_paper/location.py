"""The paper's location: the pair of meters whose conditional correlation fell the most."""

import numpy as np

from edge_agent._core.conditional import conditional_correlations, precision
from edge_agent._types.events import Candidate
from edge_agent._types.frame import Floats

CANDIDATES = 5


def correlation_map(factor: Floats, phasors: bool) -> Floats:
    """The size of each pair of meters' conditional correlation, given all the others."""
    if not phasors:
        return np.abs(conditional_correlations(factor))
    # The complex precision matrix, from that of the real and imaginary parts.
    p, count = precision(factor), len(factor) // 2
    real, imaginary = slice(count), slice(count, None)
    sizes = np.hypot(p[real, real] + p[imaginary, imaginary], p[imaginary, real] - p[real, imaginary])
    scale = np.sqrt(sizes.diagonal())
    result: Floats = sizes / np.outer(scale, scale)
    return result


def largest_drops(meters: tuple[str, ...], before: Floats, after: Floats) -> tuple[Candidate, ...]:
    """The paper gives no probabilities, so each candidate has its share of all the squared drops."""
    scores = np.square(np.triu(before - after, 1).clip(min=0)).ravel()
    fallen, total = np.flatnonzero(scores), scores.sum()
    if len(fallen) > CANDIDATES:
        fallen = fallen[np.argpartition(scores[fallen], -CANDIDATES)[-CANDIDATES:]]
    pairs = (divmod(int(index), len(meters)) for index in fallen[np.argsort(-scores[fallen])])
    return tuple(
        Candidate(
            between=(meters[i], meters[j]),
            probability=float(scores[i * len(meters) + j] / total),
            correlation=(float(before[i, j]), float(after[i, j])),
        )
        for i, j in pairs
    )
