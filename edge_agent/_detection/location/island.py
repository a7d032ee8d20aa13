"""The evidence that a section runs on its own generation, rather than being fed through a loop.

An island moves as one block, with no path around the break, where a loop's shift fades along the loop. And an island
no longer follows the source.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from edge_agent._types.frame import Floats

from ..baseline import Baseline
from ..shift import Shift
from .geometry import Geometry


def describe_island(geometry: Geometry, shift: Shift, one: int, other: int) -> tuple[Floats, np.ndarray]:
    """Features of the break between two of the geometry's meters, and the meters that an island would hold."""
    baseline = geometry.baseline
    directions, window = shift.directions[:, geometry.meters], shift.window[:, geometry.meters]
    across = directions[:, other] - directions[:, one]
    jump = max(float(np.linalg.norm(across)), 1e-12)
    view = across @ directions / jump**2

    # Loads blur the shift from afar, but not from one neighbour to the next.
    joined = geometry.links[:, np.abs(view[geometry.links[0]] - view[geometry.links[1]]) < 0.45]
    starts = np.searchsorted(joined[0], np.arange(len(view) + 1))
    graph = csr_array((np.ones(joined.shape[1]), joined[1].copy(), starts), (len(view), len(view)))
    parts = connected_components(graph, directed=False)[1]
    exposure = np.sum(baseline.loadings**2, axis=0)  # least for the meter nearest to the source
    around = parts[one] == parts[other]
    if around:
        parts = view > (view[one] + view[other]) / 2
    if parts[one] == parts[other]:  # no jump at all
        parts = np.arange(len(view)) == one
    sides = [parts == parts[end] for end in (one, other)]
    members, rest = sorted(sides, key=lambda side: -exposure[side].min(initial=np.inf))
    source = int(np.argmin(np.where(rest, exposure, np.inf)))

    steps, frames = np.diff(window[shift.lead :], axis=0), min(shift.frames - 1, 16)
    inside, outside = steps[:, members].mean(axis=1), steps[:, source]
    steady = [_log_ratio(inside, against) * np.sqrt(frames) for against in (inside - outside, outside)]
    for side, seen in ((members, inside), (np.arange(len(view)) == source, outside)):
        usual = 2 * (1 - baseline.persistence) @ baseline.loadings[:, side].mean(axis=1) ** 2
        steady.append(_log_ratio(seen, np.full(len(seen), np.sqrt(usual))) * np.sqrt(frames))
    moved = [
        np.mean(window[shift.lead :, side]) - np.mean(window[: max(shift.lead, 1), side]) for side in (members, rest)
    ]
    features = [
        *np.arcsinh(np.array(moved) / 0.003),
        around,
        np.log(np.std(view[members]) + 0.01),
        np.log(np.std(view[rest]) + 0.01),
        np.log(abs(np.median(view[rest]) - view[source]) + 0.01),
        np.log(np.abs(view[one if rest[one] else other] - view[source]) + 0.01),
        _misfit(baseline, members * 1.0, view),
        np.log(jump),
        np.log(jump / geometry.unit),
        members.mean(),
        np.log(members.sum()),
        np.log(shift.frames),
        len(directions) > 1,
        *steady,
    ]
    return np.array(features, float), members


def _log_ratio(steps: Floats, against: Floats) -> float:
    return float(np.clip(np.log((steps @ steps + 1e-12) / (against @ against + 1e-12)), -4, 4))


def _misfit(baseline: Baseline, block: Floats, view: Floats) -> float:
    block, view = baseline.whiten(np.array([block, view]))
    return float(np.log(1.001 - (block @ view) ** 2 / (block @ block * (view @ view) + 1e-300)))
