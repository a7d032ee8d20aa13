"""Fits the weights of the detector's classifiers, and rewrites them in edge_agent/_detection/weights.npz.

After changing a feature or a signature, run OPENBLAS_NUM_THREADS=1 python training/train.py, with --only for the
classifiers that read it. All three take about four hours of CPU time. The shipped `causes` are two fits, which
join.py has put side by side, and to which refine.py has taught two families.
"""

import argparse
import pickle
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import simulated
from autograd import grad
from causes import brief_causes, calm_causes, drawn_causes, fast_causes, lasting_causes, sunny_causes
from example import Named, cause_features, pair_features
from join import averaged
from laid_over import laid_over_causes
from places import one_phase_places, places, tidy_places

from edge_agent._detection import classifiers
from edge_agent._types.frame import Floats

Example = tuple[np.ndarray, ...]  # a network's inputs, then its labels
Weights = dict[str, Floats]
Loss = Callable[[Weights, Example], float]
Source = Callable[[int], Sequence[Example]]  # the examples of the feeder with this seed
UNSEEN_EVERY = 20  # one feeder in so many is kept back for the report
SHIPPED = Path(classifiers.__file__).with_name(classifiers.WEIGHTS_FILE)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    feeders: Mapping[Source, int]
    loss: Loss
    report: Callable[[Weights, Sequence[Example]], None]
    example: Callable[[], Named]
    hidden: tuple[int, int]
    batch_size: int
    decay: float
    input_noise: float  # in standard deviations: real feeders are never quite like the drawn ones
    learning_rate: float = 0.003
    members: int = 1  # networks whose log odds are averaged. Each errs in its own way on what is new


def cause_loss(weights: Weights, batch: Example) -> float:
    """Only an outage says whether it is an island."""
    features, (labels, weight) = batch[0], np.hsplit(batch[1], [2])
    odds, asked = classifiers.answers(weights, features, anp), np.isfinite(labels) * np.float32([1, 0.5]) * weight
    return anp.sum(asked * (anp.logaddexp(0, odds) - np.nan_to_num(labels) * odds)) / len(labels)


def pair_loss(weights: Weights, batch: Example) -> float:
    odds = classifiers.pair_log_odds(weights, *batch[:2], anp)
    return anp.sum(anp.logaddexp(0, odds) - batch[2] * odds) / 48


def batches(examples: Sequence[Example], size: int, rng: np.random.Generator) -> list[list[Example]]:
    alike = defaultdict(list)
    for index in rng.permutation(len(examples)):
        alike[examples[index][0].shape].append(examples[index])
    found = [group[i : i + size] for group in alike.values() for i in range(0, len(group), size)]
    return [found[i] for i in rng.permutation(len(found))]


def train(examples: Sequence[Example], recipe: Recipe, epochs: int, seed: int) -> Weights:
    """From random weights, on the cross-entropy, which is least for honest probabilities."""
    rng, hidden = np.random.default_rng(seed), recipe.hidden
    features = np.vstack([example[0] for example in examples[:: len(examples) // 4000 + 1]]).astype(np.float32)
    fixed = {"centre": features.mean(axis=0), "scale": features.std(axis=0) + np.float32(1e-3)}
    free = {}
    for name, shape in (("first", (features.shape[1], hidden[0])), ("second", hidden), ("last", (hidden[1], 2))):
        free |= {name: rng.normal(0, shape[0] ** -0.5, shape), f"{name}_bias": np.zeros(shape[1])}
    if recipe.loss is pair_loss:
        free |= {"rivalry": np.zeros(examples[0][1].shape[-1]), "rivalry_bias": np.zeros(1)}
    return descend(free, fixed, examples, recipe, epochs, rng) | fixed


def descend(
    free: Weights, fixed: Weights, examples: Sequence[Example], recipe: Recipe, epochs: int, rng: np.random.Generator
) -> Weights:
    """Adam, at a rate that fades."""
    free = {name: value.astype(np.float32) for name, value in free.items()}
    slopes_of = grad(lambda free, batch: recipe.loss(dict(free.items()) | fixed, batch))
    means, squares = ({name: np.zeros_like(value) for name, value in free.items()} for _ in range(2))
    for epoch in range(epochs):
        rate = recipe.learning_rate * (1 + float(np.cos(np.pi * (epoch + 0.5) / epochs))) / 2
        for chosen in batches(examples, recipe.batch_size, rng):
            batch = [np.array(part, np.float32) for part in zip(*chosen, strict=True)]
            noise = rng.standard_normal((len(chosen), *[1] * (batch[0].ndim - 2), batch[0].shape[-1]), np.float32)
            batch[0] += recipe.input_noise * fixed["scale"] * noise
            for name, slope in slopes_of(free, batch).items():
                means[name] += 0.1 * (slope - means[name])
                squares[name] += 0.01 * (slope**2 - squares[name])
                free[name] -= rate * (means[name] / (np.sqrt(squares[name]) + 1e-6) + recipe.decay * free[name])
    return free


def report_causes(weights: Weights, examples: Sequence[Example]) -> None:
    features, truth = map(np.array, zip(*examples, strict=True))
    odds, outage, other = classifiers.answers(weights, features), truth[:, 0] == 1, truth[:, 0] == 0
    print(f"{outage.sum()} examples of outages on unseen feeders, and {other.sum()} of other changes")
    for least in (-4, -2, 0, 2, 3, 4, 5, 6):
        called = odds[:, 0] > least
        print(f"  above {least}: {called[outage].mean():.1%} of those, {called[other].mean():.2%} of these")
    asked = np.isfinite(truth[:, 1])
    print(f"  island or loop is right in {np.mean((odds[asked, 1] > 0) == truth[asked, 1]):.1%}")


def report_pairs(weights: Weights, examples: Sequence[Example]) -> None:
    if not examples:
        return
    firsts = []
    for features, relations, labels in examples:
        odds = classifiers.pair_log_odds(weights, features.astype(float), relations.astype(float))
        firsts.append((1 / (1 + np.exp(-odds.max())), labels[odds.argmax()]))
    claimed, right = np.array(firsts).T
    print(f"{len(firsts)} locations on unseen feeders: the first pair is right in {right.mean():.1%}")
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1)):
        if (band := (claimed > low) & (claimed <= high)).any():
            print(f"  {band.mean():4.0%} claim {claimed[band].mean():.2f}, and {right[band].mean():.2f} are right")


PAIRS = Recipe(
    feeders={places: 900},
    loss=pair_loss,
    report=report_pairs,
    example=partial(pair_features, is_one_phase=False),
    hidden=(64, 24),
    batch_size=48,
    decay=0.03,
    input_noise=0.04,
)
RECIPES = {
    "causes": Recipe(
        feeders={
            drawn_causes: 700,
            calm_causes: 155,
            brief_causes: 93,
            fast_causes: 124,
            lasting_causes: 343,
            sunny_causes: 800,
            simulated.simulated_causes: 438,
            simulated.large_causes: 16,
            simulated.american_causes: 140,
            simulated.bus_causes: 63,
            simulated.electrified_causes: 280,
            simulated.town_causes: 26,
            simulated.overhead_causes: 36,
            simulated.small_causes: 100,
            laid_over_causes: 60,
        },
        loss=cause_loss,
        report=report_causes,
        example=cause_features,
        hidden=(96, 32),
        batch_size=256,
        decay=0.1,
        input_noise=0.05,
        members=6,
    ),
    "pairs": PAIRS,
    "one_phase_pairs": replace(
        PAIRS,
        feeders={one_phase_places: 630, tidy_places: 1200},
        example=partial(pair_features, is_one_phase=True),
        input_noise=0,
    ),
}


def _examples_of(source: Source, seed: int, kept: Path | None) -> Sequence[Example]:
    if kept is None:
        return source(seed)
    if not (path := kept / f"{source.__name__}_{seed}.pickle").exists():
        path.write_bytes(pickle.dumps(source(seed)))
    return pickle.loads(path.read_bytes())


def examples_of(counts: Mapping[Source, int], share: float, kept: Path | None) -> tuple[list[Example], list[Example]]:
    """From this share of the feeders: those to learn from, and those that are kept back."""
    if kept:
        kept.mkdir(parents=True, exist_ok=True)
    seen: list[Example] = []
    unseen: list[Example] = []
    with Pool(initializer=simulated.keep_in, initargs=(kept,)) as pool:
        for source, count in counts.items():
            seeds = range(max(round(share * count), 2))
            feeders = pool.starmap(_examples_of, [(source, seed, kept) for seed in seeds], chunksize=1)
            for seed, examples in enumerate(feeders):
                (seen if seed % UNSEEN_EVERY else unseen).extend(examples)
    return seen, unseen


def fit(recipe: Recipe, share: float, epochs: int, kept: Path | None) -> Weights:
    seen, unseen = examples_of(recipe.feeders, share, kept)
    members = [train(seen, recipe, epochs, seed) for seed in range(recipe.members)]
    weights = averaged(members) if len(members) > 1 else members[0]
    recipe.report(weights, unseen)
    (names, example), features = recipe.example(), np.vstack([each[0] for each in seen])
    stored = {key: value.astype(np.float16) for key, value in weights.items()}
    ranges = {"low": features.min(axis=0), "high": features.max(axis=0)}
    return stored | ranges | {"features": np.array(names), "example": example}


def write(path: Path, trained: Mapping[str, Weights]) -> None:
    """With the shipped weights of the other classifiers."""
    with np.load(SHIPPED) as stored:
        arrays = {key: stored[key] for key in stored.files if key.partition(".")[0] not in trained}
    for name, weights in trained.items():
        arrays |= {f"{name}.{key}": value for key, value in weights.items()}
    np.savez_compressed(path, **arrays)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=RECIPES, default=RECIPES, help="the others stay as they are")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of feeders")
    parser.add_argument("--epochs", type=int, default=16)
    parser.add_argument("--examples", type=Path, help="a folder that keeps them for a next run with the same features")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    args = parser.parse_args(arguments)
    write(args.out, {name: fit(RECIPES[name], args.share, args.epochs, args.examples) for name in args.only})


if __name__ == "__main__":
    main()
