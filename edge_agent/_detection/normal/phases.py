"""Each meter's phase, from its voltages alone.

No conductor joins two phases, so one can move as a whole against the others, which no other large set of meters can.
With P the precision matrix and h the indicator of a set, h'Ph is how much that step would surprise. The phases are the
three sets with the least sum of h'Ph / size²: a balanced minimum cut. The search starts from clusters of several
sizes, tries every colouring of them, and then moves single meters.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations

import numpy as np

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import PHASES

from .covariance import Covariance
from .graph import squared_distances

CLUSTERS = (3, 9, 24, 64)
COLOURED = 8  # clusters are merged down to so many before every colouring is tried
MOST_AXES = 12
LEAST_CONTRAST = 1.3  # of a true split; see _contrast
SAMPLE_METERS = 512
DISTINCT_SHARE = 0.8  # of the meters with several channels, that must get different phases
_ORDERS = np.array(list(permutations(range(3))))


def find_phases(
    covariance: Covariance, pace: Floats, devices: Indices, said: Indices, known: Indices | None = None
) -> Indices:
    """0, 1 or 2 for each channel, or 0 for all on a feeder that behaves as one phase.

    `pace` is how much each mode moves from frame to frame, for its size. Channels of one meter share their entry of
    `devices`. `said` is the phase in a channel's name or in the table of meters, or -1. Phases that are `known`
    from a full history are only mended, so they also keep their letters; a known lack of them gets a short search.
    """
    if len(devices) < len(_ORDERS):
        return np.maximum(said, 0)
    loadings = covariance.loadings.T * pace  # the daily round of the loads is alike on all phases
    axes, sizes, _ = np.linalg.svd(loadings - loadings.mean(axis=0), full_matrices=False)
    points = axes * sizes
    near = points[:, : int(np.clip(len(points) // 6, 2, MOST_AXES))]
    is_mended = known is not None and len(set(known)) == len(PHASES)
    if known is not None and is_mended:
        firsts = [known]
    else:
        counts = CLUSTERS if known is None else (COLOURED,)
        firsts = [_colour(covariance, _cluster(near, min(clusters, len(near)))) for clusters in counts]
    starts = {each.tobytes(): each for first in firsts for each in (first, _sharpen(near, first))}
    phases = min((_polish(covariance, each) for each in starts.values()), key=lambda split: split[0])[1]
    several = [np.flatnonzero(devices == device) for device in np.flatnonzero(np.bincount(devices) > 1)]
    if several:
        distinct = sum(len(set(phases[each])) == len(each) for each in several) >= DISTINCT_SHARE * len(several)
    else:
        distinct = _contrast(covariance, points, phases) >= LEAST_CONTRAST
    if not distinct:
        return find_phases(covariance, pace, devices, said) if is_mended else _unsplit(points, said)
    return _named(phases, known if known is not None and said.max() < 0 else said)


def _unsplit(points: Floats, said: Indices) -> Indices:
    return _as_said(points, said) if len(set(said) - {-1}) > 1 else np.zeros(len(said), np.intp)


def _cluster(points: Floats, count: int) -> Indices:
    """By k-means, from seeds that are drawn far apart."""
    rng, seeds, away = np.random.default_rng(0), [], np.ones(len(points))
    for _ in range(count):
        sums = away.cumsum()
        seeds.append(sums.searchsorted(rng.random() * sums[-1]))
        apart = points - points[seeds[-1]]
        away = np.minimum(away, np.einsum("ij,ij->i", apart, apart) + 1e-30)
    centres = points[seeds]
    for _ in range(6):
        nearest = np.argmax(2 * points @ centres.T - np.sum(centres**2, axis=1), axis=1)
        labels = np.cumsum(np.bincount(nearest) > 0)[nearest] - 1
        marks = np.eye(labels.max() + 1)[labels]
        centres = marks.T @ points / marks.sum(axis=0)[:, None]
    return labels


def _colour(covariance: Covariance, clusters: Indices) -> Indices:
    if clusters.max() < 2:
        return np.arange(len(clusters)) % 3
    marks = np.eye(clusters.max() + 1)[clusters].T
    cuts, sizes = covariance.weigh(marks) @ marks.T, marks.sum(axis=1)
    while len(sizes) > COLOURED:
        pull = cuts / np.outer(sizes, sizes) + np.diag(np.full(len(sizes), np.inf))
        one, other = sorted(divmod(int(pull.argmin()), len(sizes)))
        into = np.array([*range(other), one, *range(other, len(sizes) - 1)])
        merge = np.eye(len(sizes) - 1)[into]
        cuts, sizes, clusters = merge.T @ cuts @ merge, sizes @ merge, into[clusters]
    colourings, subsets, numbers = _colourings(len(sizes))
    costs = np.sum(subsets @ cuts * subsets, axis=1) / (subsets @ sizes) ** 2
    return colourings[costs[numbers].sum(axis=1).argmin()][clusters]


@cache
def _colourings(count: int) -> tuple[Indices, Floats, Indices]:
    """All that use three colours; every subset's indicator; and which three subsets each colouring makes."""
    colourings = np.indices((1, *[3] * (count - 1))).reshape(count, -1).T
    bits = (colourings[:, None] == np.arange(3)[:, None]) @ (1 << np.arange(count))
    full, subsets = bits.all(axis=1), np.arange(1, 1 << count)[:, None] >> np.arange(count) & 1
    return colourings[full], subsets.astype(float), bits[full] - 1


def _sharpen(points: Floats, phases: Indices) -> Indices:
    """Linear discriminant analysis, which moves many meters at once."""
    for _ in range(4):
        centres = np.array([points[phases == phase].mean(axis=0) for phase in range(3)])
        within = np.atleast_2d(np.cov((points - centres[phases]).T))
        within += (0.05 * np.trace(within) / len(within) + 1e-30) * np.eye(len(within))
        weights = np.linalg.solve(within, centres.T)
        again = np.argmax(2 * points @ weights - np.sum(centres.T * weights, axis=0), axis=1)
        if np.array_equal(again, phases) or len(set(again.tolist())) < 3:
            break
        phases = again
    return phases


def _polish(covariance: Covariance, phases: Indices) -> tuple[float, Indices]:
    """Moves one meter at a time for as long as that lowers the cost. Returns the cost too."""
    marks, own, meters = np.eye(3)[phases].T, covariance.spreads**-2, np.arange(len(phases))
    pulls, phases = covariance.weigh(marks), phases.copy()
    for _ in range(min(len(phases), 64)):
        cuts, sizes = np.sum(marks * pulls, axis=1), marks.sum(axis=1)
        left = (cuts[phases] - 2 * pulls[phases, meters] + own) / np.maximum(sizes[phases] - 1, 1) ** 2
        changes = (cuts[:, None] + 2 * pulls + own) / (sizes[:, None] + 1) ** 2 - (cuts / sizes**2)[:, None]
        changes += np.where(sizes[phases] > 1, left - (cuts / sizes**2)[phases], np.inf)
        changes[phases, meters] = np.inf
        phase, meter = divmod(int(changes.argmin()), len(phases))
        if changes[phase, meter] >= 0:
            break
        move = np.eye(3)[phase] - marks[:, meter]
        pulls += np.outer(move, covariance.weigh((meters == meter)[None] * 1.0))
        marks[:, meter] += move
        phases[meter] = phase
    return float(np.sum(np.sum(marks * pulls, axis=1) / marks.sum(axis=1) ** 2)), phases


def _contrast(covariance: Covariance, points: Floats, phases: Indices) -> float:
    """The narrowest gap between two sets, for their distance, over how tightly the rest holds a set in place.

    Branches of a balanced feeder meet somewhere, and hold each other there.
    """
    marks = np.eye(3)[phases].T
    held = np.max(covariance.energies(marks) / (marks @ covariance.spreads**-2))
    centres = np.sqrt(squared_distances(marks @ points / marks.sum(axis=1)[:, None])) + 1e-30
    sample = slice(None, None, len(points) // SAMPLE_METERS + 1)
    own = phases[sample]
    gaps = (np.sqrt(squared_distances(points[sample])) / centres[own[:, None], own])[own[:, None] != own]
    return float(gaps.min(initial=1) / np.sqrt(held))


def _named(phases: Indices, said: Indices) -> Indices:
    """Numbered as most of what is said has it, or else in the order of the meters."""
    firsts = np.argsort(np.argsort([np.argmax(phases == phase) for phase in range(3)]))
    options = _ORDERS[:, firsts[phases]]
    return options[np.argmax(np.sum(options == said, axis=1))]


def _as_said(points: Floats, said: Sequence[int] | Indices) -> Indices:
    """Where nothing is said, the phase of the nearest meter of which it is."""
    phases = np.array(said)
    known = np.flatnonzero(phases >= 0)
    for meter in np.flatnonzero(phases < 0):
        phases[meter] = phases[known[np.argmin(np.sum((points[known] - points[meter]) ** 2, axis=1))]]
    return phases


def phase_margins(covariance: Covariance, phases: Indices) -> Floats:
    """For each channel, how much more it follows its own phase than the next: near 1 if it is clear, and 0 if not.

    What the others predict of a channel is a weighted sum of them, and each phase has a share of the weights. Those
    behind one transformer would vouch for each other, so they are judged together.
    """
    marks, groups = np.eye(3)[phases].T, np.unique(3 * covariance.blocks.groups + phases, return_inverse=True)[1]
    chunks = np.array_split(np.arange(groups.max() + 1), groups.max() // SAMPLE_METERS + 1)
    own = np.concatenate([covariance.energies((chunk[:, None] == groups) * 1.0) for chunk in chunks])
    shares = marks - np.array([np.bincount(groups, pulls) / own for pulls in covariance.weigh(marks)])[:, groups]
    return np.asarray(np.sum(marks * shares, axis=0) - np.where(marks, -np.inf, shares).max(axis=0))
