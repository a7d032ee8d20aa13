"""Splits a large grid into overlapping zones that are each small enough to learn.

Meters are joined along their shortest links into parts of bounded size. Each part then takes in the meters across
its border, so that both ends of every link are together in some zone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from .network import Network

WHOLE_METERS = 320  # a feeder up to this size is one zone
OWNED_METERS = 128
ZONE_METERS = 224
NEAREST = 8
SAMPLE_FRAMES = 1024


def partition(levels: np.ndarray, names: Sequence[str], network: Network | None) -> list[tuple[Indices, int]]:
    """Each zone's meters, and how many of them, from the first, it owns. Every meter has one owner."""
    count = len(names)
    if count <= WHOLE_METERS:
        return [(np.arange(count), count)]
    from scipy.cluster.hierarchy import DisjointSet  # 5 MB that a small feeder's gateway is spared

    points = _points(levels)
    known = np.vstack([_same_bus(names), _listed(names, network)])
    links = np.vstack([known, _nearest(points)])
    lengths = np.concatenate(
        [
            np.linalg.norm(points[one] - points[other], axis=1)
            for one, other in (part.T for part in np.array_split(links, len(links) // 1024 + 1))
        ]
    )
    sets = DisjointSet(range(count))
    order = np.lexsort((lengths, np.arange(len(links)) >= len(known)))
    for limit in (OWNED_METERS * 3 // 4, OWNED_METERS):  # the second pass places the crumbs of the first
        for one, other in links[order].tolist():
            if sets.subset_size(one) + sets.subset_size(other) <= limit:
                sets.merge(one, other)

    hops = coo_array((np.ones(len(links)), tuple(links.T)), (count, count)).tocsr()
    zones = []
    for part in sets.subsets():
        owned = np.array(sorted(part), np.intp)
        away = dijkstra(hops, False, owned, unweighted=True, limit=4, min_only=True)
        away[_nearest_outside(points, owned)] = 1
        around = np.flatnonzero((away > 0) & np.isfinite(away))
        room = max(ZONE_METERS - len(owned), int(np.sum(away == 1)))
        zones.append((np.concatenate([owned, around[np.argsort(away[around], kind="stable")[:room]]]), len(owned)))
    return zones


def _points(levels: np.ndarray) -> Floats:
    """A point for each meter, at electrical distances from the others as in neighbours.py."""
    sample = levels[:: len(levels) // SAMPLE_FRAMES + 1]
    seen = np.isfinite(sample)
    for axis in (0, 1, 0):
        sample = np.where(seen, sample, 0)
        sample = sample - sample.sum(axis, np.float64, keepdims=True) / np.maximum(seen.sum(axis, keepdims=True), 1)
    series = np.where(seen & (np.abs(sample) < 0.2), sample, 0).T
    squares, courses = np.linalg.eigh(series.T @ series)
    noise = max(float(np.median(squares[-min(series.shape) :])), 1e-30)
    strong = squares > 1.5 * noise
    weights = (squares[strong] / noise - 1) ** 0.25 / np.sqrt(squares[strong])
    return (series @ (courses[:, strong] * weights)).astype(np.float32)


def _nearest(points: Floats) -> Indices:
    squares = np.sum(points**2, axis=1)
    links = []
    for rows in np.array_split(np.arange(len(points)), len(points) // 256 + 1):
        nearest = np.argpartition(squares - 2 * points[rows] @ points.T, NEAREST, axis=1)[:, : NEAREST + 1]
        links.append(np.column_stack([np.repeat(rows, NEAREST + 1), nearest.ravel()]))
    return np.vstack(links)


def _nearest_outside(points: Floats, part: Indices) -> Indices:
    """A transformer or a long line is longer than any of its ends' other links, but the shortest way out."""
    squares = np.einsum("ij,ij->i", points, points)
    distances = (squares[part, None] - 2 * points[part] @ points.T).min(axis=0) + squares
    distances[part] = np.inf
    return np.argpartition(distances, NEAREST)[:NEAREST]


def _same_bus(names: Sequence[str]) -> Indices:
    first: dict[str, int] = {}
    links = [(first.setdefault(bus_and_phase(name)[0], i), i) for i, name in enumerate(names)]
    return np.array([link for link in links if link[0] != link[1]], np.intp).reshape(-1, 2)


def _listed(names: Sequence[str], network: Network | None) -> Indices:
    """The nearest meters to the two ends of each line."""
    if network is None or (buses := network.bus_of(names)).max() < 0:
        return np.empty((0, 2), np.intp)
    meter_at = np.zeros(len(network.buses), np.intp)
    meter_at[buses[buses >= 0]] = np.flatnonzero(buses >= 0)
    nearest = meter_at[network.nearest(buses)]
    return np.column_stack([nearest[network.one], nearest[network.other]])
