"""Teaches the shipped classifier of causes one more family of feeders, in minutes, and keeps its other answers.

The features must be those that it was trained on. A new training by train.py needs no refining. The shipped
weights have had `sunny_causes --healthy-weight 15`, and then `small_causes --epochs 1 --repeats 3`.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from join import LAYERS
from train import RECIPES, SHIPPED, Example, Weights, cause_loss, descend, examples_of, report_causes, write

from edge_agent._detection import classifiers

FAMILIES = {source.__name__: source for source in RECIPES["causes"].feeders}
LEARNING_RATE = 0.0003
OTHERS_SHARE = 0.3  # of the other families' feeders
STEADINESS = 1.0  # the loss of an answer on those that has moved by 1
BLENDS, BLUR = 3, 0.15  # for each of their examples; and the noise on them, in standard deviations
NEAR_THRESHOLD = (2, 6)  # scores


def steady_loss(shipped: Weights, weights: Weights, batch: Example) -> float:
    """An example without weight is of another family, and asks only for the answers that it had."""
    features, labels = batch
    moves = classifiers.answers(weights, features, anp) - classifiers.answers(shipped, features)
    return cause_loss(weights, batch) + STEADINESS * anp.sum(moves**2 * (labels[:, 2:] == 0)) / len(labels)


def _blends(examples: Sequence[Example], rng: np.random.Generator) -> np.ndarray:
    """Of outages and other changes from different feeders. They fill the space around the threshold."""
    features, labels = map(np.array, zip(*examples, strict=True))
    outages, rest = (rng.choice(features[part], BLENDS * len(labels)) for part in (labels[:, 0] == 1, slice(None)))
    blur = BLUR * features.std(axis=0) * rng.standard_normal(rest.shape, np.float32)
    return outages + rng.beta(0.5, 1, (len(rest), 1)).astype(np.float32) * (rest - outages) + blur


def refined(new: Sequence[Example], others: Sequence[Example], epochs: int, healthy_weight: float = 1) -> Weights:
    stored = classifiers.weights("causes")
    fixed, free = ({name: stored[name].astype(np.float32) for name in part} for part in (("centre", "scale"), LAYERS))
    recipe = replace(RECIPES["causes"], loss=partial(steady_loss, free | fixed), decay=0, learning_rate=LEARNING_RATE)
    rng, unlabelled = np.random.default_rng(0), np.zeros(3, np.float32)
    examples = [(features, labels * [1, 1, healthy_weight if labels[0] == 0 else 1]) for features, labels in new]
    examples += [(features, unlabelled) for features in _blends(others, rng)]
    free = descend(free, fixed, examples, recipe, epochs, rng)
    with np.load(SHIPPED) as arrays:
        kept = {name: arrays[f"causes.{name}"] for name in stored}
    seen = np.vstack([kept["low"], kept["high"], *(features for features, _ in new)])
    ranges = {"low": seen.min(axis=0), "high": seen.max(axis=0)}
    return kept | ranges | {name: value.astype(np.float16) for name, value in free.items()}


def recentred(weights: Weights, unseen_others: Sequence[Example]) -> Weights:
    """Some of the new caution spills over to other feeders, and the calibration's prior needs their scores to stay."""
    features = np.array([features for features, _ in unseen_others], float)
    before, after = (classifiers.answers(each, features)[:, 0] for each in (classifiers.weights("causes"), weights))
    is_near = (before > NEAR_THRESHOLD[0]) & (before < NEAR_THRESHOLD[1])
    return weights | {"last_bias": weights["last_bias"] + np.float16([np.mean((before - after)[is_near]), 0])}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of feeders")
    parser.add_argument("--epochs", type=int, default=3)
    parser.add_argument("--healthy-weight", type=float, default=1, help="of the family's changes that are no outage")
    parser.add_argument("--repeats", type=int, default=1, help="of the family's examples, in each epoch")
    parser.add_argument("--examples", type=Path, help="a folder that keeps them, as for train.py")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    args = parser.parse_args(arguments)
    family, feeders = FAMILIES[args.family], RECIPES["causes"].feeders
    new, unseen = examples_of({family: feeders[family]}, args.share, args.examples)
    rest = {source: count for source, count in feeders.items() if source is not family}
    others, unseen_others = examples_of(rest, OTHERS_SHARE * args.share, args.examples)
    weights = recentred(refined(new * args.repeats, others, args.epochs, args.healthy_weight), unseen_others)
    for examples in (unseen, unseen_others):
        report_causes(weights, examples)
    write(args.out, {"causes": weights})


if __name__ == "__main__":
    main()
