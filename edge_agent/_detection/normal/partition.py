"""Splits a phase with many meters into overlapping zones that are each small enough for dense algebra.

Meters are joined along their shortest links into parts of bounded size. Each part then takes in the meters across
its border, so that both ends of nearly every line are together in some zone.
"""

import numpy as np

from edge_agent._core.graphs import least_of_rows
from edge_agent._types.frame import Floats, Indices

WHOLE_METERS = 224  # a phase up to this size is one zone
OWNED_METERS = 112
ZONE_METERS = 176
NEAREST = 8
CHUNK_METERS = 64  # bounds the memory


def partition(points: Floats, groups: Indices) -> list[tuple[Indices, int]]:
    """Each zone's meters, and how many of them, from the first, it owns. Every meter has one owner."""
    if len(points) <= WHOLE_METERS:
        return [(np.arange(len(points)), len(points))]
    links = _nearest(points)
    lengths = np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)
    firsts = np.unique(groups, return_index=True, return_inverse=True)
    together = np.column_stack([np.arange(len(points)), firsts[1][firsts[2]]])
    parts = _join(len(points), np.vstack([together, links[np.argsort(lengths, kind="stable")]]).tolist())
    return [(np.concatenate([owned, _border(points, links, owned)]), len(owned)) for owned in _gather(points, parts)]


def _nearest(points: Floats) -> Indices:
    squares = np.sum(points**2, axis=1)
    links = []
    for rows in np.array_split(np.arange(len(points)), len(points) // CHUNK_METERS + 1):
        nearest = least_of_rows(_further(points[rows], points, squares), NEAREST + 1)
        links.append(np.column_stack([np.repeat(rows, NEAREST + 1), nearest.ravel()]))
    return np.vstack(links)


def _further(some: Floats, points: Floats, squares: Floats) -> Floats:
    """The squared distances from each of some to all the points, but for its own square."""
    products = -2 * some @ points.T
    products += squares
    return products


def _join(count: int, links: list[list[int]]) -> list[list[int]]:
    part_of = [[meter] for meter in range(count)]
    for limit in (OWNED_METERS * 3 // 4, OWNED_METERS):  # the second pass places the crumbs of the first
        for one, other in links:
            small, large = sorted((part_of[one], part_of[other]), key=len)
            if small is not large and len(small) + len(large) <= limit:
                large += small
                for meter in small:
                    part_of[meter] = large
    return [part for meter, part in enumerate(part_of) if meter == part[0]]


def _gather(points: Floats, parts: list[list[int]]) -> list[Indices]:
    """Small parts join the nearest one that has room, since a zone costs nearly as much however little it owns."""
    centres = np.array([points[part].mean(axis=0) for part in parts])
    sizes = np.array([len(part) for part in parts])
    for small in np.argsort(sizes, kind="stable"):
        room = (sizes > 0) & (sizes + sizes[small] <= OWNED_METERS) & (np.arange(len(parts)) != small)
        if room.any() and sizes[small] < OWNED_METERS // 2:
            large = int(np.argmin(np.where(room, np.sum((centres - centres[small]) ** 2, axis=1), np.inf)))
            parts[large] += parts[small]
            sizes[large], sizes[small] = sizes[large] + sizes[small], 0
    return [np.array(sorted(part), np.intp) for part, size in zip(parts, sizes, strict=True) if size]


def _border(points: Floats, links: Indices, owned: Indices) -> Indices:
    """The meters that are fewest links away. A long line is longer than its ends' other links, but the way out."""
    squares = np.einsum("ij,ij->i", points, points)
    distances = _further(points, points[owned], squares[owned]).min(axis=1) + squares
    hops = np.full(len(points), np.inf)
    hops[np.argsort(distances, kind="stable")[: len(owned) + NEAREST]] = 1
    hops[owned] = 0
    for hop in range(1, 5):
        is_reached = hops < hop
        ends = links[is_reached[links[:, 0]] | is_reached[links[:, 1]]]
        hops[ends] = np.minimum(hops[ends], hop)
    return np.lexsort((distances, hops))[len(owned) : ZONE_METERS]
