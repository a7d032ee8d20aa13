"""Which meters share a service transformer or a spur: those that still move together without the feeder's modes."""

import numpy as np

from edge_agent._core.graphs import keep_strongest
from edge_agent._types.frame import Indices

LEAST_CORRELATION = 0.3  # between two groups' meters, on average
CHANCE_SIGMAS = 8.0  # and so many times what chance gives in a history of that length
LARGEST_GROUP = 32
PARTNERS = 6  # of each meter, that are tried
SAMPLE_FRAMES = 1024
CHUNK_METERS = 256  # bounds the memory


def find_groups(residuals: np.ndarray) -> Indices:
    """A label for each column of frames by meters, by average linkage."""
    series = np.array(residuals[:: len(residuals) // SAMPLE_FRAMES + 1].T, order="C")
    series /= np.linalg.norm(series, axis=1, keepdims=True) + np.float32(1e-20)
    least = max(LEAST_CORRELATION, CHANCE_SIGMAS / np.sqrt(series.shape[1]))
    labels = np.arange(len(series))
    members = [[meter] for meter in labels.tolist()]
    for one, other in _pairs(series, least):
        one, other = labels[one], labels[other]
        sizes = len(members[one]), len(members[other])
        if one != other and sum(sizes) <= LARGEST_GROUP and series[one] @ series[other] > least * sizes[0] * sizes[1]:
            series[one] += series[other]
            labels[members[other]] = one
            members[one] += members[other]
    return np.unique(labels, return_inverse=True)[1]


def _pairs(series: np.ndarray, least: float) -> list[list[int]]:
    """Each meter with its closest partners, the closest pairs first."""
    strengths, partners = (
        np.full((len(series), PARTNERS), least, np.float32),
        np.full((len(series), PARTNERS), -1, np.intp),
    )
    for first in range(0, len(series), CHUNK_METERS):
        keep_strongest(series[first : first + CHUNK_METERS] @ series[first:].T, first, strengths, partners)
    paired = partners >= 0
    pairs = np.column_stack([np.nonzero(paired)[0], partners[paired]])
    ordered: list[list[int]] = pairs[np.argsort(-strengths[paired], kind="stable")].tolist()
    return ordered
