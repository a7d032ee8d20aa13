"""Turns the pairs' features into probabilities.

A small network gives each pair a score. Pairs that stand for the same break are rivals, so a pair's odds are its own
weight over that of its rivals plus that of "none of these". Two separate breaks can then both be near certain.
training/ fits the weights on random synthetic feeders.
"""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from ..frame import Floats


def log_odds(weights: Mapping[str, Floats], features: Floats, relations: Floats, xp: ModuleType = np) -> Floats:
    """Leading axes are a batch. Training passes a NumPy that differentiates as `xp`."""
    hidden = xp.clip((features - weights["centre"]) / weights["scale"], -6, 6)
    for layer in ("first", "second"):
        hidden = xp.maximum(xp.dot(hidden, weights[layer]) + weights[f"{layer}_bias"], 0)
    score, none = xp.dot(hidden, weights["score"]), xp.dot(hidden, weights["none"])
    rivalry = (1 + xp.tanh(xp.dot(relations, weights["rivalry"]) + weights["rivalry_bias"])) / 2
    others = (1 - np.eye(features.shape[-2], dtype=features.dtype)) * rivalry
    rivals = xp.sum(others * xp.exp(xp.clip(score, -30, 30))[..., None, :], axis=-1)
    return score - xp.log(rivals + xp.exp(xp.clip(none, -30, 30)))
