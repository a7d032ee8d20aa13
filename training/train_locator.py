"""Fits the weights of the networks in edge_agent/_detection/location, and rewrites weights.py there.

After changing a feature, run OPENBLAS_NUM_THREADS=1 python training/train_locator.py. It takes about ten minutes.
"""

import argparse
import base64
import textwrap
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from autograd import grad
from feeders import Change, Feeder

from edge_agent._detection import location
from edge_agent._detection.baseline import fit_baseline
from edge_agent._detection.location.features import Pairs, describe_pairs
from edge_agent._detection.location.geometry import Geometry
from edge_agent._detection.location.island import describe_island
from edge_agent._detection.location.load import FAINT_ENERGY, describe_break, prior_log_odds
from edge_agent._detection.location.networks import pair_log_odds, single_log_odds
from edge_agent._detection.shift import LEAD_FRAMES, estimate_shift
from edge_agent._detection.zone import guard
from edge_agent._types.frame import Floats

Case = tuple[np.ndarray, ...]  # a network's inputs, then its labels
Weights = dict[str, Floats]
MIN_ENERGY = 15  # a fainter outage is seldom detected
BATCH = 48


def make_cases(seed: int, pairs: Weights | None = None) -> dict[str, list[Case]]:
    """One feeder's cases for each network. Those for BREAKS need the weights of PAIRS."""
    cases = defaultdict(list)
    feeder = Feeder(np.random.default_rng(seed))
    baseline = fit_baseline(feeder.history())
    everyone = np.arange(len(feeder.metered))
    geometry, guarded = Geometry(everyone, baseline), guard(baseline, np.ones((1, len(everyone)), bool))
    for change in [*feeder.outages(24), *feeder.new_loads(30 if pairs else 0)]:
        energy = np.median(np.sum(guarded.whiten(change.shift) ** 2, axis=1))
        if change.kind == "dead":
            cases["PAIRS"].append(labelled(describe_pairs(geometry, -1.0 * change.lost[None], 1, cut=True), change))
        elif MIN_ENERGY <= energy < (FAINT_ENERGY if pairs else np.inf):
            shift = estimate_shift(guarded, change.levels - baseline.mean, LEAD_FRAMES)
            shortlist = describe_pairs(geometry, shift.directions, shift.frames, cut=False)
            if pairs:
                odds = pair_log_odds(pairs, shortlist.features, shortlist.relations)
                features = describe_break(geometry, shift, shortlist, odds)
                cases["BREAKS"].append((features, np.array(change.kind != "load", float)))
            else:
                # The shortlist's first pair, since in use the pair is not always the right one either.
                features, _ = describe_island(geometry, shift, shortlist.low[0], shortlist.high[0])
                cases["ISLANDS"].append((features, np.array(change.kind == "island", float)))
                cases["PAIRS"].append(labelled(shortlist, change))
    return cases


def labelled(pairs: Pairs, change: Change) -> Case:
    labels = np.zeros(len(pairs.low), bool)
    for one, other in change.sides:
        for a, b in ((one, other), (other, one)):
            labels |= np.isin(pairs.low, a) & np.isin(pairs.high, b)
    return tuple(part.astype(np.float32) for part in (pairs.features, pairs.relations, labels))


def gather(seeds: range, pairs: Weights | None = None) -> dict[str, list[Case]]:
    with Pool() as pool:
        feeders = pool.map(partial(make_cases, pairs=pairs), seeds, chunksize=10)
    return {name: [case for each in feeders for case in each[name]] for name in ("PAIRS", "ISLANDS", "BREAKS")}


def make_batches(cases: list[Case], rng: np.random.Generator) -> list[Case]:
    alike = defaultdict(list)
    for index in rng.permutation(len(cases)):
        alike[cases[index][0].shape].append(cases[index])
    batches = [group[i : i + BATCH] for group in alike.values() for i in range(0, len(group), BATCH)]
    return [tuple(map(np.stack, zip(*batches[i], strict=True))) for i in rng.permutation(len(batches))]


def train(network: Callable[..., Floats], cases: list[Case], hidden: tuple[int, int], epochs: int) -> Weights:
    """Adam on the cross-entropy, which is least for honest probabilities."""
    rng = np.random.default_rng(0)
    features = np.vstack([case[0] for case in cases[::4]])
    fixed = {"centre": features.mean(axis=0), "scale": features.std(axis=0) + np.float32(1e-3)}
    free = {"score": rng.normal(0, 0.1, hidden[1])}
    for name, shape in (("first", (features.shape[1], hidden[0])), ("second", hidden)):
        free |= {name: rng.normal(0, shape[0] ** -0.5, shape), f"{name}_bias": np.zeros(shape[1])}
    if network is pair_log_odds:
        free |= {"none": -free["score"], "rivalry": np.zeros(cases[0][1].shape[-1]), "rivalry_bias": np.zeros(1)}
    free = {name: value.astype(np.float32) for name, value in free.items()}

    def loss(free: Weights, batch: Case) -> float:
        odds = network(dict(free.items()) | fixed, *batch[:-1], anp)
        return anp.sum(anp.logaddexp(0, odds) - batch[-1] * odds) / BATCH

    means, squares = ({name: np.zeros_like(value) for name, value in free.items()} for _ in range(2))
    for epoch in range(epochs):
        rate = 0.002 * (1 + float(np.cos(np.pi * epoch / epochs)))
        for batch in make_batches(cases, rng):
            for name, slope in grad(loss)(free, batch).items():
                means[name] += 0.1 * (slope - means[name])
                squares[name] += 0.01 * (slope**2 - squares[name])
                free[name] -= rate * (means[name] / (np.sqrt(squares[name]) + 1e-6) + 0.03 * free[name])
    return free | fixed


def report_ranking(weights: Weights, cases: list[Case]) -> None:
    firsts = []
    for features, relations, labels in cases:
        odds = pair_log_odds(weights, features, relations)
        firsts.append((1 / (1 + np.exp(-odds.max())), labels[odds.argmax()]))
    claimed, right = np.array(firsts).T
    print(f"{len(firsts)} outages on unseen feeders: the first candidate is right in {right.mean():.1%}")
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1)):
        band = (claimed > low) & (claimed <= high)
        print(f"  {band.mean():4.0%} claim {claimed[band].mean():.2f}, and {right[band].mean():.2f} of those are right")


def report_answers(title: str, weights: Weights, cases: list[Case], least_log_odds: float) -> None:
    features, truth = map(np.array, zip(*cases, strict=True))
    called = single_log_odds(weights, features) > least_log_odds
    print(f"{title}: {called[truth > 0].mean():.1%} of those that are, {called[truth == 0].mean():.1%} of the rest")


def write(networks: dict[str, Weights]) -> None:
    lines = ['"""Written by training/train_locator.py: each array\'s shape, and its float16 values in Base64."""']
    for title, weights in networks.items():
        lines += ["", f"{title}: dict[str, tuple[tuple[int, ...], str]] = {{"]
        for name, value in weights.items():
            text = textwrap.wrap(base64.b64encode(value.astype("<f2").tobytes()).decode(), 108)
            lines += [f'    "{name}": (', f"        {value.shape},", *(f'        "{part}"' for part in text)]
            lines[-1] += ","
            lines.append("    ),")
        lines.append("}")
    Path(location.__file__).with_name("weights.py").write_text("\n".join([*lines, ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=2000)
    parser.add_argument("--epochs", type=int, default=16)
    args = parser.parse_args()
    cases = gather(range(args.feeders))
    pairs = train(pair_log_odds, cases["PAIRS"], (48, 24), args.epochs)
    islands = train(single_log_odds, cases["ISLANDS"], (16, 8), args.epochs)
    breaks = train(
        single_log_odds, gather(range(args.feeders, args.feeders * 8 // 5), pairs)["BREAKS"], (24, 12), args.epochs
    )
    write({"PAIRS": pairs, "ISLANDS": islands, "BREAKS": breaks})

    unseen = range(10**6, 10**6 + args.feeders // 10)
    cases = gather(unseen)
    report_ranking(pairs, cases["PAIRS"])
    report_answers("Called an island", islands, cases["ISLANDS"], 0)
    least_log_odds = -prior_log_odds(FAINT_ENERGY, meters=40)
    report_answers("Faint, and called a break", breaks, gather(unseen, pairs)["BREAKS"], least_log_odds)


if __name__ == "__main__":
    main()
