"""Fits the weights that rank pairs of meters, and rewrites edge_agent/_detection/location/weights.py.

Run it after changing the features: python training/train_locator.py. It takes a few minutes, and needs autograd.
"""

import argparse
import base64
import textwrap
from collections import defaultdict
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from autograd import grad
from feeders import Feeder

from edge_agent._detection import location
from edge_agent._detection.baseline import fit_baseline
from edge_agent._detection.frame import Floats
from edge_agent._detection.location.features import describe_pairs
from edge_agent._detection.location.geometry import Geometry
from edge_agent._detection.location.ranker import log_odds
from edge_agent._detection.shift import LEAD_FRAMES, estimate_shift
from edge_agent._detection.zone import guard

Case = tuple[np.ndarray, ...]  # features, relations, labels
Weights = dict[str, Floats]
MIN_ENERGY = 20  # a fainter outage is seldom detected
HIDDEN = (48, 24)
BATCH = 48


def make_cases(seeds: range) -> list[Case]:
    cases = []
    for seed in seeds:
        feeder = Feeder(np.random.default_rng(seed))
        baseline = fit_baseline(feeder.history())
        everyone = np.arange(len(feeder.metered))
        geometry, guarded = Geometry(everyone, baseline), guard(baseline, np.ones((1, len(everyone)), bool))
        for outage in feeder.outages(24):
            if outage.kind == "dead":
                pairs = describe_pairs(geometry, -1.0 * outage.lost[None], 1, cut=True)
            elif np.median(np.sum(baseline.whiten(outage.shift) ** 2, axis=1)) >= MIN_ENERGY:
                shift = estimate_shift(guarded, outage.levels - baseline.mean, LEAD_FRAMES)
                pairs = describe_pairs(geometry, shift.directions, shift.frames, cut=False)
            else:
                continue
            labels = np.zeros(len(pairs.low), bool)
            for one, other in outage.sides:
                for a, b in ((one, other), (other, one)):
                    labels |= np.isin(pairs.low, a) & np.isin(pairs.high, b)
            cases.append(tuple(part.astype(np.float32) for part in (pairs.features, pairs.relations, labels)))
    return cases


def make_batches(cases: list[Case], rng: np.random.Generator) -> list[Case]:
    alike = defaultdict(list)
    for index in rng.permutation(len(cases)):
        alike[len(cases[index][2])].append(cases[index])
    batches = [group[i : i + BATCH] for group in alike.values() for i in range(0, len(group), BATCH)]
    return [tuple(map(np.stack, zip(*batches[i], strict=True))) for i in rng.permutation(len(batches))]


def loss(free: Weights, fixed: Weights, batch: Case) -> float:
    odds = log_odds(dict(free.items()) | fixed, batch[0], batch[1], anp)
    return anp.sum(anp.logaddexp(0, odds) - batch[2] * odds) / BATCH


def train(cases: list[Case], epochs: int) -> Weights:
    """Adam on the cross-entropy, which is least for honest probabilities."""
    rng = np.random.default_rng(0)
    features = np.vstack([case[0] for case in cases[::4]])
    fixed = {"centre": features.mean(axis=0), "scale": features.std(axis=0) + np.float32(1e-3)}
    free = {"rivalry": np.zeros(cases[0][1].shape[-1]), "rivalry_bias": np.zeros(1)}
    for name, shape in (("first", (features.shape[1], HIDDEN[0])), ("second", HIDDEN)):
        free |= {name: rng.normal(0, shape[0] ** -0.5, shape), f"{name}_bias": np.zeros(shape[1])}
    free |= {name: rng.normal(0, 0.1, HIDDEN[1]) for name in ("score", "none")}
    free = {name: value.astype(np.float32) for name, value in free.items()}
    means, squares = ({name: np.zeros_like(value) for name, value in free.items()} for _ in range(2))
    for epoch in range(epochs):
        rate = 0.002 * (1 + float(np.cos(np.pi * epoch / epochs)))
        for batch in make_batches(cases, rng):
            for name, slope in grad(loss)(free, fixed, batch).items():
                means[name] += 0.1 * (slope - means[name])
                squares[name] += 0.01 * (slope**2 - squares[name])
                free[name] -= rate * (means[name] / (np.sqrt(squares[name]) + 1e-6) + 0.03 * free[name])
    return free | fixed


def report(weights: Weights, cases: list[Case]) -> None:
    """How often the first candidate is right, by the probability that it claims."""
    firsts = []
    for features, relations, labels in cases:
        odds = log_odds(weights, features, relations)
        firsts.append((1 / (1 + np.exp(-odds.max())), labels[odds.argmax()]))
    claimed, right = np.array(firsts).T
    print(f"{len(cases)} outages on unseen feeders: the first candidate is right in {right.mean():.1%}")
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1)):
        band = (claimed > low) & (claimed <= high)
        print(f"  {band.mean():4.0%} claim {claimed[band].mean():.2f}, and {right[band].mean():.2f} of those are right")


def write(weights: Weights) -> None:
    lines = ['"""Written by training/train_locator.py: each array\'s shape, and its float16 values in Base64."""', ""]
    lines.append("PACKED: dict[str, tuple[tuple[int, ...], str]] = {")
    for name, value in weights.items():
        text = textwrap.wrap(base64.b64encode(value.astype("<f2").tobytes()).decode(), 108)
        lines += [f'    "{name}": (', f"        {value.shape},", *(f'        "{part}"' for part in text)]
        lines[-1] += ","
        lines.append("    ),")
    Path(location.__file__).with_name("weights.py").write_text("\n".join([*lines, "}", ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=2400)
    parser.add_argument("--epochs", type=int, default=20)
    args = parser.parse_args()
    weights = train(make_cases(range(args.feeders)), args.epochs)
    report(weights, make_cases(range(10**6, 10**6 + args.feeders // 10)))
    write(weights)


if __name__ == "__main__":
    main()
