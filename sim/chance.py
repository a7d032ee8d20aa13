"""Seeded randomness."""

import zlib

import numpy as np
from scipy.signal import lfilter

from edge_agent._types.frame import Floats


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that changing the meters, say, leaves the loads as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def wander(rng: np.random.Generator, shape: tuple[int, int], interval_s: float, memory_s: float) -> Floats:
    """Columns of stationary Gauss-Markov noise with unit variance."""
    keep = np.exp(-interval_s / memory_s)
    shocks = rng.standard_normal(shape[::-1])
    shocks[:, 1:] *= np.sqrt(1 - keep**2)
    return lfilter([1.0], [1.0, -keep], shocks).T
