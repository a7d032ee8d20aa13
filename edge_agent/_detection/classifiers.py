"""Small neural networks that turn features into log odds. training/ fits their weights on simulated feeders.

Leading axes are a batch. Training passes a NumPy that differentiates as `xp`.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from types import ModuleType

import numpy as np

from edge_agent._types.frame import Floats

Weights = Mapping[str, Floats]
WEIGHTS_FILE = "weights.npz"
WIDEST_SIGMAS = 5.0  # a feature further out says no more than that


@cache
def weights(classifier: str) -> Weights:
    with files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file, np.load(file) as arrays:
        own = {name.partition(".")[2]: arrays[name] for name in arrays.files if name.startswith(f"{classifier}.")}
    return {name: array if name == "features" else array.astype(float) for name, array in own.items()}


@cache
def _feature_names(classifier: str) -> tuple[str, ...]:
    return tuple(weights(classifier)["features"].tolist())


def inputs(classifier: str, features: Mapping[str, float | Floats]) -> Floats:
    """In the order of its training, which must have had the same ones."""
    if tuple(features) != (known := _feature_names(classifier)):
        differing = ", ".join(sorted(features.keys() ^ set(known))) or "their order"
        raise RuntimeError(f"the weights of {classifier!r} were trained on other features; these differ: {differing}")
    return np.array(list(features.values()), float).T


def strangeness(weights: Weights, features: Floats) -> Floats:
    """The log odds that an answer loses, for features that lie outside the ranges which training saw."""
    beyond = np.maximum(np.maximum(weights["low"] - features, features - weights["high"]), 0)
    return np.log1p(np.sum(beyond / weights["scale"], axis=-1))


def answers(weights: Weights, features: Floats, xp: ModuleType = np) -> Floats:
    """The log odds of each of a few yes-or-no questions."""
    hidden = xp.clip((features - weights["centre"]) / weights["scale"], -WIDEST_SIGMAS, WIDEST_SIGMAS)
    hidden, second = xp.maximum(xp.dot(hidden, weights["first"]) + weights["first_bias"], 0), weights["second"]
    if second.ndim == 2:
        hidden = xp.dot(hidden, second)
    else:  # several networks side by side, each with a matrix of its own
        batch = hidden.shape[:-1]
        hidden = (hidden.reshape(*batch, len(second), 1, -1) @ second).reshape(*batch, -1)
    return xp.dot(xp.maximum(hidden + weights["second_bias"], 0), weights["last"]) + weights["last_bias"]


def pair_log_odds(weights: Weights, features: Floats, relations: Floats, xp: ModuleType = np) -> Floats:
    """A pair's odds are its own weight over that of its rivals and of "none of these".

    Only pairs that stand for the same break are rivals, so two separate breaks can both be near certain.
    """
    both = xp.clip(answers(weights, features, xp), -30, 30)
    score, none = both[..., 0], both[..., 1]
    rivalry = (1 + xp.tanh(xp.dot(relations, weights["rivalry"]) + weights["rivalry_bias"])) / 2
    others = (1 - np.eye(features.shape[-2], dtype=features.dtype)) * rivalry
    return score - xp.log(xp.sum(others * xp.exp(score)[..., None, :], axis=-1) + xp.exp(none))
