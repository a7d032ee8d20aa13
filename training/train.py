"""Fits the weights of the detector's networks, and rewrites edge_agent/_detection/weights.npz.

After changing a feature or a signature, run OPENBLAS_NUM_THREADS=1 python training/train.py.
It takes about 50 minutes of CPU time.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing import Pool
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from autograd import grad
from examples import Examples, make_examples, make_one_phase_examples, make_tidy_examples

from edge_agent._detection import networks
from edge_agent._types.frame import Floats

Example = tuple[np.ndarray, ...]  # a network's inputs, then its labels
Weights = dict[str, Floats]
Loss = Callable[[Weights, Example], float]
LEARNING_RATE = 0.003
UNSEEN_SHARE = 0.05  # of the feeders, kept back for the report


@dataclass(frozen=True)
class Recipe:
    hidden: tuple[int, int]
    batch_size: int
    decay: float
    input_noise: float  # in standard deviations: real feeders are never quite like the drawn ones


def cause_loss(weights: Weights, batch: Example) -> float:
    """Only an outage says whether it is an island."""
    features, labels = batch
    odds, asked = networks.answers(weights, features, anp), np.column_stack([np.ones(len(labels)), labels[:, 0] / 2])
    return anp.sum(asked.astype(np.float32) * (anp.logaddexp(0, odds) - labels * odds)) / len(labels)


def pair_loss(weights: Weights, batch: Example) -> float:
    odds = networks.pair_log_odds(weights, *batch[:2], anp)
    return anp.sum(anp.logaddexp(0, odds) - batch[2] * odds) / 48


def batches(examples: Sequence[Example], size: int, rng: np.random.Generator) -> list[list[Example]]:
    alike = defaultdict(list)
    for index in rng.permutation(len(examples)):
        alike[examples[index][0].shape].append(examples[index])
    found = [group[i : i + size] for group in alike.values() for i in range(0, len(group), size)]
    return [found[i] for i in rng.permutation(len(found))]


def train(loss: Loss, examples: Sequence[Example], recipe: Recipe, epochs: int) -> Weights:
    """Adam on the cross-entropy, which is least for honest probabilities."""
    rng, hidden = np.random.default_rng(0), recipe.hidden
    features = np.vstack([example[0] for example in examples[:: len(examples) // 4000 + 1]]).astype(np.float32)
    fixed = {"centre": features.mean(axis=0), "scale": features.std(axis=0) + np.float32(1e-3)}
    free = {}
    for name, shape in (("first", (features.shape[1], hidden[0])), ("second", hidden), ("last", (hidden[1], 2))):
        free |= {name: rng.normal(0, shape[0] ** -0.5, shape), f"{name}_bias": np.zeros(shape[1])}
    if loss is pair_loss:
        free |= {"rivalry": np.zeros(examples[0][1].shape[-1]), "rivalry_bias": np.zeros(1)}
    free = {name: value.astype(np.float32) for name, value in free.items()}
    slopes_of = grad(lambda free, batch: loss(dict(free.items()) | fixed, batch))
    means, squares = ({name: np.zeros_like(value) for name, value in free.items()} for _ in range(2))
    for epoch in range(epochs):
        rate = LEARNING_RATE * (1 + float(np.cos(np.pi * (epoch + 0.5) / epochs))) / 2
        for chosen in batches(examples, recipe.batch_size, rng):
            batch = [np.array(part, np.float32) for part in zip(*chosen, strict=True)]
            noise = rng.standard_normal((len(chosen), *[1] * (batch[0].ndim - 2), batch[0].shape[-1]), np.float32)
            batch[0] += recipe.input_noise * fixed["scale"] * noise
            for name, slope in slopes_of(free, batch).items():
                means[name] += 0.1 * (slope - means[name])
                squares[name] += 0.01 * (slope**2 - squares[name])
                free[name] -= rate * (means[name] / (np.sqrt(squares[name]) + 1e-6) + recipe.decay * free[name])
    return free | fixed


def report_causes(weights: Weights, examples: Sequence[Example]) -> None:
    features, truth = map(np.array, zip(*examples, strict=True))
    odds, outage, island = networks.answers(weights, features), truth[:, 0] > 0, truth[:, 1] > 0
    print(f"{outage.sum()} looks at outages on unseen feeders, and {(~outage).sum()} at other changes")
    for least in (0, 2, 3, 4, 5, 6):
        called = odds[:, 0] > least
        print(f"  above {least}: {called[outage].mean():.1%} of those, {called[~outage].mean():.2%} of these")
    print(f"  island or loop is right in {np.mean((odds[outage, 1] > 0) == island[outage]):.1%}")


def report_pairs(weights: Weights, examples: Sequence[Example]) -> None:
    if not examples:
        return
    firsts = []
    for features, relations, labels in examples:
        odds = networks.pair_log_odds(weights, features.astype(float), relations.astype(float))
        firsts.append((1 / (1 + np.exp(-odds.max())), labels[odds.argmax()]))
    claimed, right = np.array(firsts).T
    print(f"{len(firsts)} locations on unseen feeders: the first pair is right in {right.mean():.1%}")
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1)):
        if (band := (claimed > low) & (claimed <= high)).any():
            print(f"  {band.mean():4.0%} claim {claimed[band].mean():.2f}, and {right[band].mean():.2f} are right")


def fit_all(feeders: Sequence[Examples], one_phase: Sequence[Examples], epochs: int, out: Path) -> None:
    causes, pairs = [each.causes for each in feeders], [each.pairs for each in feeders]
    one_phase_pairs, arrays = [each.pairs for each in one_phase], {}
    for name, by_feeder, loss, recipe, report in (
        ("causes", causes, cause_loss, Recipe((96, 32), 256, decay=0.08, input_noise=0.12), report_causes),
        ("pairs", pairs, pair_loss, Recipe((64, 24), 48, decay=0.03, input_noise=0.04), report_pairs),
        ("one_phase_pairs", one_phase_pairs, pair_loss, Recipe((64, 24), 48, decay=0.03, input_noise=0), report_pairs),
    ):
        unseen = max(1, round(UNSEEN_SHARE * len(by_feeder)))
        weights = train(loss, [each for feeder in by_feeder[unseen:] for each in feeder], recipe, epochs)
        report(weights, [each for feeder in by_feeder[:unseen] for each in feeder])
        arrays |= {f"{name}.{key}": value.astype(np.float16) for key, value in weights.items()}
    np.savez_compressed(out, **arrays)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=900)
    parser.add_argument("--one-phase-feeders", type=int, default=630)
    parser.add_argument("--tidy-feeders", type=int, default=1200)
    parser.add_argument("--epochs", type=int, default=16)
    parser.add_argument("--out", type=Path, default=Path(networks.__file__).with_name(networks.WEIGHTS_FILE))
    args = parser.parse_args(arguments)
    with Pool() as pool:
        feeders = pool.map(make_examples, range(args.feeders), chunksize=1)
        one_phase = pool.map(make_one_phase_examples, range(args.one_phase_feeders), chunksize=1)
        one_phase += pool.map(make_tidy_examples, range(args.tidy_feeders), chunksize=1)
    fit_all(feeders, one_phase, args.epochs, args.out)


if __name__ == "__main__":
    main()
