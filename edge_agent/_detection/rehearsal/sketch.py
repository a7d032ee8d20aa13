"""A line list for a feeder that has none: on each phase a tree that fits the voltages, and ties that it could have.

Loads that vary apart from each other give the levels the covariance Z D Z, whose root is about Z. Its entry for two
meters is the impedance of the way that they share, so clustering by it gives a tree with the meters for leaves.
A branch with few meters behind it is a service, a service transformer or a spur. No loop runs through those, although
they may make nearly all of a meter's drop. The other branches are the mains, and the ties join their far ends.
"""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from edge_agent._types.frame import Floats
from edge_agent._types.grid import PHASES, SOURCE, Line

from ..normal.baseline import Baseline
from .readings import bridged, centre

Link = tuple[int, int, float]  # two nodes and an impedance. The meters come first, and -1 is the source

HEAD_SHARE = 0.1  # of a phase's meters stand for its supply
MAIN_SHARE, MAIN_METERS = 0.2, (2, 10)  # of them are behind a main: within these bounds
METERS_A_TIE, MOST_TIES = 12, 8  # on one phase
TIE_SHARE = 0.2  # a tie's impedance, over the longest way that one could cut short
SHORTEST = 1e-3  # of a phase's longest line


def sketch(baseline: Baseline, levels: np.ndarray) -> list[Line]:
    """`levels` are healthy frames by the baseline's meters."""
    lines = []
    for phase, mask in zip(PHASES, baseline.phase_masks, strict=False):
        names = [baseline.meters[meter] for meter in np.flatnonzero(mask)]
        names += [*(f"joint {phase}{number}" for number in range(1, len(names))), SOURCE]
        links = _links(_shared_ways(levels[:, mask])) if mask.sum() > 1 else [(-1, 0, 1.0)]
        lines += [Line(f"{names[a]} – {names[b]}", names[a], names[b], ohms, 0.0) for a, b, ohms in links]
    return lines


def _shared_ways(levels: np.ndarray) -> Floats:
    """Meters by meters, counted from those that fall least with the feeder as a whole."""
    levels = levels - centre(levels)
    common = np.nansum(levels, axis=1, keepdims=True) / np.maximum(np.isfinite(levels).sum(axis=1, keepdims=True), 1)
    local = bridged(levels - common).astype(float)
    local -= local.mean(axis=0)
    local -= local.mean(axis=1, keepdims=True)
    heads = np.argsort(local.T @ common[:, 0])[: max(int(HEAD_SHARE * levels.shape[1]), 1)]
    _, sizes, modes = np.linalg.svd(local, full_matrices=False)
    modes -= modes[:, heads].mean(axis=1, keepdims=True)
    return np.asarray(modes.T * sizes @ modes, float)


def _links(shared: Floats) -> Iterator[Link]:
    count = len(shared)
    joins = linkage(squareform(shared.max() - shared, checks=False), "average")
    depths, behind = np.append(shared.diagonal(), shared.max() - joins[:, 2]), np.append(np.ones(count), joins[:, 3])
    children, parents = joins[:, :2].astype(np.intp).ravel(), np.repeat(count + np.arange(count - 1), 2)
    ohms = depths[children] - depths[parents]
    ohms = np.maximum(ohms, SHORTEST * ohms.max() or 1.0)
    is_main, root = behind[children] >= np.clip(MAIN_SHARE * count, *MAIN_METERS), len(depths) - 1
    links = list(zip(parents.tolist(), children.tolist(), ohms.tolist(), strict=True))
    supply = (-1, root, float(ohms[is_main].mean() if is_main.any() else ohms.min()))
    mains = [supply, *(links[each] for each in np.flatnonzero(is_main)[::-1])]
    yield from (supply, *links, *_ties(mains, min(count // METERS_A_TIE + 1, MOST_TIES)))


def _ties(mains: list[Link], most: int) -> Iterator[Link]:
    """Between the ends that are furthest apart. `mains` lead away from the source, and a single one becomes a ring."""
    ways = {-1: np.zeros(len(mains))}
    for number, (parent, child, ohms) in enumerate(mains):
        ways[child] = ways[parent] + ohms * (np.arange(len(mains)) == number)
    ends = sorted(ways.keys() - {parent for parent, _, _ in mains})
    ends += [-1] * (len(ends) == 1)
    apart = np.array([[np.abs(ways[one] - ways[other]).sum() for other in ends] for one in ends])
    ohms = TIE_SHARE * float(apart.max())
    for _ in range(most):
        one, other = np.unravel_index(np.argmax(apart), apart.shape)
        if apart[one, other] <= ohms:
            return
        yield ends[one], ends[other], ohms
        through = apart[:, [one]] + ohms + apart[[other]]
        apart = np.minimum(apart, np.minimum(through, through.T))
