"""How each line's outage and each load would move the meters, and how far history has seen each such shape stray."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from edge_agent._core import kernels
from edge_agent._core.scan import FRAMES, LINK, Scan
from edge_agent._types.frame import Floats, Indices

from ..grid.wiring import Wiring
from ..normal.baseline import BLOCK_MEAN_FRAMES, Baseline
from ..normal.covariance import CACHED_ROWS, Covariance
from ..normal.zone import Zone

LINKS_A_METER = 2  # the graph's weaker links add nothing
LEAST_SLOW_SHARE = 0.04  # of a score's variance, that no averaging removes
NORMAL_MEDIAN_SQUARE, NORMAL_OUTLIER_LEVEL = 0.455, 3.5  # what a standard normal would give
CONTEXT_METERS = 160  # on a feeder this small, each phase is judged given the other phases' readings
REACH = (3.0, 2.4, 1.8, 1.4, 1.3)  # for each span, a rival's limit over the furthest that a block mean has strayed
LEAST_REACH = 1.0
RIVAL_COST = 11.0  # the log odds against a load's or a meter's doing, within its limit
SHAPE_ERROR = 0.02  # the share of a rival's energy that leaks into a like shape
MOST_LISTED = 224  # shapes of lines on one phase, and as many of loads
TRIED_LISTED = 768
SPARSE_SHARE = 0.1  # of the meters. Fewer are quicker picked out of a row than multiplied with all of it
FEW_ZONES = 6
ALIKE = 0.96  # listed shapes that are more correlated than this count as one


@dataclass(frozen=True, eq=False)
class Signatures:
    """The arrays are those of _core/scan.pyx."""

    members: Indices
    filters: np.ndarray
    gram: np.ndarray
    links: np.ndarray
    spreads: Floats
    is_rival: np.ndarray
    link_weights: np.ndarray
    score_weights: np.ndarray
    limits: np.ndarray
    log_share: float
    channel: int

    @cached_property
    def scan(self) -> Scan:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        return Scan(rival_cost=RIVAL_COST, shape_error=SHAPE_ERROR, **arrays)

    def linked(self, values: np.ndarray) -> Floats:
        """The links' values, from those of the shapes along the last axis."""
        return _linked(self.links, values)

    def read(self, hypothesis: int, frames: Floats, weighted: np.ndarray) -> Floats:
        """A hypothesis's score in each of these frames x of the whole feeder, which come with their rows Px."""
        index = hypothesis - len(self.links)
        if index >= len(self.filters):
            return weighted[:, self.members[index - len(self.filters)]] * self.spreads[index - len(self.filters)]
        row = self.filters[index] if index >= 0 else _linked(self.links[[hypothesis]], self.filters.T)[:, 0]
        if SPARSE_SHARE * frames.shape[1] > len(self.members):
            return frames.take(self.members, axis=1) @ row[: len(self.members)]
        spread = np.zeros(frames.shape[1], frames.dtype)
        spread[self.members] = row[: len(self.members)]
        return frames @ spread


def _linked(links: np.ndarray, values: np.ndarray) -> Floats:
    return links["one_weight"] * values[..., links["one"]] + links["other_weight"] * values[..., links["other"]]


def learned_signatures(baseline: Baseline) -> Iterator[Signatures]:
    """For each zone. They are rough, but they owe nothing to a list."""
    for kept in baseline.zones:
        zone = kept if len(baseline.zones) <= FEW_ZONES else replace(kept)  # whose matrices then go with it
        graph, count = zone.graph, len(zone.members)
        ours = np.flatnonzero(np.minimum(graph.one, graph.other)[: LINKS_A_METER * count] < zone.owned)
        ends = np.column_stack([graph.one[ours], graph.other[ours]])
        shapes = _load_shapes(zone, baseline.covariance.groups[zone.members])
        choices = LINKS_A_METER * np.sum(baseline.phases == zone.phase)
        yield _build(baseline, zone.members, zone.phase, zone.guarded, shapes, len(shapes), ends, choices)


def _load_shapes(zone: Zone, groups: Indices) -> Floats:
    """Of a load on the main at each meter, of one behind its service, and of one that its group shares."""
    scales, modes = np.linalg.eigh(zone.loadings.T @ zone.loadings + np.diag(zone.noise**2))
    labels, sizes = np.unique(groups, return_counts=True)
    return np.vstack([zone.impedances, (modes * np.sqrt(scales)) @ modes.T, labels[sizes > 1, None] == groups])


def listed_signatures(wiring: Wiring) -> tuple[list[Signatures], Signatures | None]:
    """For each phase, and for all of them at once. They span the whole feeder: a loop can be far larger than a zone."""
    baseline = wiring.baseline
    if not wiring.is_usable or not len(wiring.leading):
        return [], None
    parts = [(np.flatnonzero(mask), 3 + int(baseline.phases[mask][0])) for mask in baseline.phase_masks]
    parts += [(np.arange(len(baseline.meters)), 3)] * (len(parts) > 1)
    built: list[Signatures | None] = []
    for (members, channel), (covariance, shapes, rivals) in zip(parts, _listed_shapes(wiring, parts), strict=True):
        ends = np.repeat(np.arange(rivals, len(shapes)), 2).reshape(-1, 2)
        is_seen = 0 < rivals < len(shapes)
        built.append(
            _build(baseline, members, channel, covariance, shapes, rivals, ends, len(ends)) if is_seen else None
        )
    return [each for each in built[: len(baseline.phase_masks)] if each], built[-1]


def _listed_shapes(wiring: Wiring, parts: list[tuple[Indices, int]]) -> Iterator[tuple[Covariance, Floats, int]]:
    """For each part: its covariance, the shapes of loads and then of lines, and how many are loads.

    The last part has all meters. The memory peaks there, so nothing is kept that is no longer needed.
    """
    baseline, network = wiring.baseline, wiring.network
    tried = np.arange(0, len(wiring.leading), len(wiring.leading) // TRIED_LISTED + 1)
    on_loops = np.union1d(network.one[wiring.leading[tried]], network.other[wiring.leading[tried]])
    shifts = network.load_shifts(on_loops[:: len(on_loops) // MOST_LISTED + 1], wiring.buses)
    injections: Floats = np.vstack([shifts.real, shifts.imag])  # the second are like capacitors
    del shifts
    openings = wiring.prepare(tried)

    def of_loads(members: Indices, covariance: Covariance, loads: Floats) -> Floats:
        if len(homes := np.unique(wiring.buses[members])) <= MOST_LISTED:
            loads = np.vstack([network.load_shifts(homes, wiring.buses[members]).real, loads])
        return _distinct(loads, covariance)

    for members, _ in parts[:-1]:
        covariance = baseline.guarded.subset(members)
        rivals = of_loads(members, covariance, injections.take(members, axis=1))
        yield covariance, np.vstack([rivals, _distinct(openings.take(members, axis=1), covariance)]), len(rivals)
    count = len(injections := of_loads(parts[-1][0], baseline.guarded, injections))
    openings = _distinct(openings, baseline.guarded)
    shapes = np.vstack([injections, openings])
    del injections, openings
    yield baseline.guarded, shapes, count


def _distinct(shapes: Floats, covariance: Covariance) -> Floats:
    gram = np.vstack(
        [covariance.weigh(shapes[i : i + CACHED_ROWS]) @ shapes.T for i in range(0, len(shapes), CACHED_ROWS)]
    )
    sizes = np.sqrt(np.maximum(gram.diagonal(), 0))
    alike, kept = np.abs(gram) > ALIKE * np.outer(sizes, sizes), sizes**2 > 1e-9 * sizes.max() ** 2
    for shape in range(len(shapes)):
        if kept[shape]:
            kept[shape + 1 :] &= ~alike[shape, shape + 1 :]
    chosen = np.flatnonzero(kept)[:: kept.sum() // (2 * MOST_LISTED) + 1]
    return shapes[chosen] / sizes[chosen, None]


def _build(
    baseline: Baseline,
    members: Indices,
    channel: int,
    covariance: Covariance,
    shapes: Floats,
    rivals: int,
    ends: Indices,
    choices: int,
) -> Signatures:
    """The first `rivals` shapes are loads. Each row of `ends` is a line: the difference of two shapes, or one twice."""
    if len(members) < len(baseline.meters) <= CONTEXT_METERS:
        everyone = np.arange(len(baseline.meters))
        members, covariance, shapes = everyone, baseline.guarded, shapes @ (members[:, None] == everyone)
    filters = covariance.weigh(shapes)
    gram = filters @ shapes.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 0)) + 1e-300
    filters /= sizes[:, None]
    gram = gram / sizes[:, None] / sizes
    one, other = sizes[ends[:, 0]], -sizes[ends[:, 1]] * (ends[:, 0] != ends[:, 1])
    norms = one**2 + other**2 + 2 * one * other * gram[ends[:, 0], ends[:, 1]]
    norms = np.sqrt(np.where(norms > 1e-7 * (one**2 + other**2), norms, np.inf))
    links = np.empty(len(ends), LINK)
    links["one"], links["other"], links["one_weight"], links["other_weight"] = *ends.T, one / norms, other / norms

    spreads = baseline.guarded.spreads[members]
    block_means = np.hstack(
        [baseline.block_means[:, members] @ filters.T, baseline.weighted_block_means[:, members] * spreads]
    )
    is_rival = (np.arange(block_means.shape[1]) < rivals) | (np.arange(block_means.shape[1]) >= len(shapes))
    reach = np.maximum([-block_means.min(axis=0), block_means.max(axis=0)], LEAST_REACH)
    reach[:, ~is_rival] = np.inf
    return Signatures(
        members=members,
        filters=kernels.padded(filters),
        gram=gram.astype(np.float32),
        links=links,
        spreads=spreads,
        is_rival=is_rival,
        link_weights=_weights(_linked(links, block_means), baseline.outlier_level),
        score_weights=_weights(block_means, baseline.outlier_level),
        limits=np.multiply.outer(REACH, reach * [[-1], [1]]).astype(np.float32),
        log_share=-float(np.log(max(choices, 1))),
        channel=channel,
    )


def _weights(block_means: Floats, outlier_level: float) -> np.ndarray:
    """For each span, the inverse variance of a score's mean: a slow part, and one that falls with the frames.

    The median leaves the heavy tails of loads to the rivals. Those of single frames set a floor for the short spans.
    """
    squares = np.sort(np.square(block_means.T, dtype=np.float32, order="C"))  # several times as fast as np.median
    medians = (squares[:, len(block_means) // 2] + squares[:, (len(block_means) - 1) // 2]) / 2
    slow = (medians / NORMAL_MEDIAN_SQUARE - 1 / BLOCK_MEAN_FRAMES) / (1 - 1 / BLOCK_MEAN_FRAMES)
    slow = np.maximum(slow, 0) + LEAST_SLOW_SHARE
    frames, surge = np.array(FRAMES)[:, None], 1 + max(outlier_level - NORMAL_OUTLIER_LEVEL, 0) ** 2
    return (1 / np.maximum(slow + np.maximum(1 - slow, 0) / frames, surge / frames**2)).astype(np.float32)
