"""Small networks that turn features into log odds. training/ fits their weights on random synthetic feeders.

Leading axes are a batch. Training passes a NumPy that differentiates as `xp`.
"""

import base64
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from edge_agent._types.frame import Floats

Weights = Mapping[str, Floats]


def unpack(packed: Mapping[str, tuple[tuple[int, ...], str]]) -> Weights:
    return {
        name: np.frombuffer(base64.b64decode(text), "<f2").astype(float).reshape(shape)
        for name, (shape, text) in packed.items()
    }


def pair_log_odds(weights: Weights, features: Floats, relations: Floats, xp: ModuleType = np) -> Floats:
    """A pair's odds are its own weight over that of its rivals and of "none of these".

    Only pairs that stand for the same break are rivals, so two separate breaks can both be near certain.
    """
    hidden = _hidden(weights, features, xp)
    score, none = xp.dot(hidden, weights["score"]), xp.dot(hidden, weights["none"])
    rivalry = (1 + xp.tanh(xp.dot(relations, weights["rivalry"]) + weights["rivalry_bias"])) / 2
    others = (1 - np.eye(features.shape[-2], dtype=features.dtype)) * rivalry
    rivals = xp.sum(others * xp.exp(xp.clip(score, -30, 30))[..., None, :], axis=-1)
    return score - xp.log(rivals + xp.exp(xp.clip(none, -30, 30)))


def single_log_odds(weights: Weights, features: Floats, xp: ModuleType = np) -> Floats:
    """Of one yes-or-no question."""
    return xp.dot(_hidden(weights, features, xp), weights["score"])


def _hidden(weights: Weights, features: Floats, xp: ModuleType) -> Floats:
    hidden = xp.clip((features - weights["centre"]) / weights["scale"], -6, 6)
    for layer in ("first", "second"):
        hidden = xp.maximum(xp.dot(hidden, weights[layer]) + weights[f"{layer}_bias"], 0)
    return hidden
