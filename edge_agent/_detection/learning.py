"""From history to zones, each with its baseline and neighbour graph. Pure, so it can run in the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats, Indices

from .baseline import Baseline, fit_baseline
from .neighbours import Graph, learn_graph
from .network import Network
from .partition import partition

MIN_FRAMES = 48
JOINING_FRAMES = 192  # a meter with a shorter history than the others needs this many readings


@dataclass(frozen=True)
class Knowledge:
    """What was learned about one zone."""

    members: Indices  # the meters that it owns, then those that it shares with the zones around
    owned: int
    baseline: Baseline
    graph: Graph
    loss: Floats  # each member's share of missing readings


def learnable(levels: np.ndarray) -> Indices:
    """The meters with enough readings, some of them recent."""
    seen = np.isfinite(levels)
    counts = seen.sum(axis=0)
    needed = np.clip(counts.max(initial=0) // 2, MIN_FRAMES // 2, JOINING_FRAMES)
    return np.flatnonzero((counts >= needed) & seen[-max(len(levels) // 4, JOINING_FRAMES) :].any(axis=0))


def learn(levels: np.ndarray, names: Sequence[str], network: Network | None) -> list[Knowledge]:
    """No zones if fewer than two meters can be learned."""
    meters = learnable(levels)
    if len(meters) < 2 or len(levels) < MIN_FRAMES:
        return []
    if len(meters) < len(names):
        levels = levels[:, meters]
    zones = []
    for members, owned in partition(levels, [names[i] for i in meters], network):
        own = levels if owned == len(meters) else levels[:, members]
        seen = np.isfinite(own)
        loss = 1 - seen.sum(axis=0) / (len(own) - seen.argmax(axis=0))
        baseline = fit_baseline(own)
        zones.append(Knowledge(meters[members], owned, baseline, learn_graph(baseline), loss))
    return zones
