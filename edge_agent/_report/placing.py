"""Places a feeder's buses as they lie, from the coordinates in its line list."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median

from edge_agent._types.grid import Point

from .layout import neighbours_of

LEAST_SHARE = 0.2  # of the buses. Models often leave out those at the ends of services
BESIDE = 0.35  # of the median line: how far a bus without a place of its own is from its neighbour
GOLDEN_ANGLE_RAD = 2.4  # spreads any number of them evenly
FAR = 20.0  # times as far out as nine buses in ten: a placeholder, such as 0, 0


def place(size: int, links: Sequence[tuple[int, int]], known: Mapping[int, Point]) -> list[Point] | None:
    """Rightwards and downwards from 0, in units of the median line. None if too few coordinates are known."""
    if len(known) < max(2, LEAST_SHARE * size):
        return None
    points = _flattened(_without_strays(known))
    lengths = [math.dist(points[a], points[b]) for a, b in links if a in points and b in points]
    if not (unit := median([length for length in lengths if length] or [0])):
        return None
    points = {node: (x / unit, -y / unit) for node, (x, y) in points.items()}
    _fill_in(points, size, links)
    if len(points) < size:
        return None
    left, top = (min(point[axis] for point in points.values()) for axis in (0, 1))
    return [(round(points[node][0] - left, 2), round(points[node][1] - top, 2)) for node in range(size)]


def _without_strays(known: Mapping[int, Point]) -> dict[int, Point]:
    centre = [median(point[axis] for point in known.values()) for axis in (0, 1)]
    reach = sorted(math.dist(point, centre) for point in known.values())[9 * (len(known) - 1) // 10]
    return {node: point for node, point in known.items() if math.dist(point, centre) <= FAR * reach or not reach}


def _flattened(points: dict[int, Point]) -> dict[int, Point]:
    """Degrees of longitude are shorter than those of latitude."""
    xs, ys = zip(*points.values(), strict=True)
    is_degrees = max(map(abs, xs)) <= 180 and max(map(abs, ys)) < 90 and max(ys) - min(ys) < 2
    squeeze = math.cos(math.radians(ys[0])) if is_degrees else 1
    return {node: (squeeze * x, y) for node, (x, y) in points.items()}


def _fill_in(points: dict[int, Point], size: int, links: Sequence[tuple[int, int]]) -> None:
    neighbours, queue = neighbours_of(size, links), deque(points)
    while queue:
        x, y = points[node := queue.popleft()]
        for other in neighbours[node]:
            if other not in points:
                angle_rad = GOLDEN_ANGLE_RAD * other
                points[other] = x + BESIDE * math.cos(angle_rad), y + BESIDE * math.sin(angle_rad)
                queue.append(other)
