"""The evidence that each likely pair of meters has the broken line between them.

The two sides of an open line were close in health and have jumped apart; the shift has its extremes there; and their
conditional correlation has dropped. Each of these misleads at times, so they are weighed together. Nothing here
depends on units or on the feeder's names.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent._core.conditional import conditional_correlations
from edge_agent._core.graphs import least_of_rows
from edge_agent._core.statistics import Statistics
from edge_agent._types.frame import Floats, Indices

from ..evidence.change import Shift
from ..evidence.names import named
from ..normal.graph import squared_distances
from ..normal.zone import Zone
from .geometry import Geometry, geometry_of

SHORTLIST = 32
PARTNERS = 4  # of one meter on the shortlist
MUTUAL = 5.0  # the favour of two meters that are each among the other's partners
AROUND = 5
SWING_WEIGHT = 0.6  # of the terms after the mean, which a load's coming and going also makes
CUT_STEP = 0.01
NOISE_MARGIN = 3.0  # over the energy that noise gives to a direction
LEAST_UNLIKE = 0.05  # two links that are more alike than this count as one

JUMP = """size share energy energy_share length length_main length_local ratio_share ratio_share_main ratio_share_local
    ratio resolved midway_meters low_meters"""
SIDE = """beyond step step_sigmas nearest_step nearest_step_sigmas mean_step mean_view gap resolved_gap
    nearest_angle widest_angle mean_angle across across_main across_local nearer_meters nearer_to_far_end
    pull pull_lead precision noise coupling"""
SETTING = "meters frames modes swings noise_spread is_cut zone_share phases excess"
PARTNER = "left left_over_best left_over_alone partner_gain own_gain alike"


@dataclass(frozen=True)
class Pairs:
    low: Indices  # the side whose voltage fell
    high: Indices
    features: dict[str, Floats]  # each has a value for every pair
    relations: Floats  # pairs by pairs by features that tell whether two pairs stand for the same break


def describe_shift(shift: Shift, share: float, phases: int, *, is_one_phase: bool) -> tuple[Pairs, Floats]:
    """`share` is this zone's of the whole change. Also returns the conditional correlations since the onset."""
    if is_one_phase:  # with services, the weak modes are real, and so are the swings of single loads
        shift = replace(shift, zone=shift.zone.sharpened)
        directions = _principal(shift)
    else:
        directions = shift.directions * np.where(np.arange(len(shift.directions)), SWING_WEIGHT, 1)[:, None]
    after, geometry = correlations_since(shift), geometry_of(shift.zone)
    pairs = _describe(geometry, directions, shift.frames, after, (0.0, share, phases, np.log1p(shift.excess)))
    return _with_partners(pairs, shift.zone, directions) if is_one_phase else pairs, after


def describe_cut(zone: Zone, lost: np.ndarray, phases: int, *, is_one_phase: bool) -> Pairs:
    """`lost` marks the meters that have no supply."""
    directions = -CUT_STEP * lost[None]
    pairs = _describe(geometry_of(zone), directions, 1, zone.correlations, (1.0, 1.0, phases, 0.0))
    return _with_partners(pairs, zone, directions) if is_one_phase else pairs


def _principal(shift: Shift) -> Floats:
    """One direction for each break: a single line's swing has the shape of its mean, and only adds to it."""
    values, turn = np.linalg.eigh(shift.directions @ shift.zone.guarded.weigh(shift.directions).T)
    count = max(1, int(np.sum(values > NOISE_MARGIN * len(shift.zone.members) / shift.frames)))
    turn = turn[:, : -count - 1 : -1]
    return (turn * np.where(turn[0] < 0, -1, 1)).T @ shift.directions


def _with_partners(pairs: Pairs, zone: Zone, directions: Floats) -> Pairs:
    """Two breaks move a zone along the sum of their links' shapes, so each pair is also judged beside each other."""
    if not len(pairs.low):
        return pairs
    shapes = zone.impedances[pairs.high] - zone.impedances[pairs.low]
    weighted = shapes @ zone.precision
    norms = np.sqrt(np.maximum(np.sum(weighted * shapes, axis=1), 1e-300))[:, None]
    alike = weighted @ shapes.T / (norms * norms.T)
    scores = weighted @ directions.T / norms / np.sqrt(np.sum(directions @ zone.precision * directions) + 1e-30)
    alone = np.sum(scores**2, axis=1)
    together = (alone[:, None] + alone - 2 * alike * (scores @ scores.T)) / np.maximum(1 - alike**2, LEAST_UNLIKE)
    # The logs of the shares of the shift that are left unexplained.
    left_alone = np.log(1.01 - np.minimum(alone, 1))
    left = np.minimum(np.log(1.01 - np.clip(together, 0, 1)), np.minimum(left_alone[:, None], left_alone))
    best, partner = left.min(axis=1), left.argmin(axis=1)
    columns = [best, best - best.min(), best - left_alone.min(), best - left_alone[partner], best - left_alone]
    gain = left - np.minimum(left_alone[:, None], left_alone)
    relations = np.stack([gain, left - best.min(), np.log(1.01 - np.minimum(np.abs(alike), 1))], axis=-1)
    return replace(
        pairs,
        features=pairs.features | named("partner", PARTNER, [*columns, np.abs(alike[np.arange(len(best)), partner])]),
        relations=np.concatenate([pairs.relations, relations], axis=-1),
    )


def correlations_since(shift: Shift) -> Floats:
    """The paper's evidence. The frames are too few for a covariance of their own, so they update the healthy one."""
    meters = len(shift.zone.members)
    statistics = Statistics(meters, rho=1)
    statistics.start_from(np.zeros(meters), shift.zone.factor, weight=shift.frames)
    statistics.add(shift.after)
    return conditional_correlations(statistics.factor)


def _describe(
    geometry: Geometry, directions: Floats, frames: int, correlations: Floats, more: tuple[float, ...]
) -> Pairs:
    noise = geometry.noise
    shifts = directions / geometry.zone.unit
    jumps = squared_distances(shifts.T)
    jumps += 1e-9
    zone = geometry.zone
    low, high = _shortlist(geometry, jumps)
    across = shifts[:, high] - shifts[:, low]
    flip = across[0] < 0
    low, high, across = np.where(flip, high, low), np.where(flip, low, high), np.where(flip, -across, across)
    jump = jumps[low, high]
    # Each pair's own view of the shift: 0 at its low side and 1 at its high side.
    views = across.T @ shifts / jump[:, None]
    views -= views[np.arange(len(low)), low][:, None]

    weighted = views / noise @ geometry.precision
    energies = np.maximum(np.sum(weighted * views / noise, axis=1), 1e-9)
    lengths = np.log(geometry.distances[:, low, high])
    ratios = np.log(jump) - 0.75 * lengths
    columns = [
        np.log(jump),
        np.log(jump / jump.max()),
        np.log(energies),
        np.log(energies * jump) - np.log(np.max(energies * jump)),
        *(lengths - np.log(geometry.spacing)[:, None]),
        *(ratios - ratios.max(axis=1, keepdims=True)),
        ratios[0],
        lengths[0] - np.log(geometry.resolution),
        np.mean(np.abs(views - 0.5) < 0.3, axis=1),
        np.mean(views < 0.5, axis=1),
    ]
    setting = [np.log(len(noise)), np.log(frames), np.log(len(zone.modes)), len(shifts) > 1, np.std(np.log(noise))]
    features = {
        **named("jump", JUMP, columns),
        **named("between", "detour detour_main detour_local longest_leg", _between(geometry, low, high)),
        **named(
            "correlation", "before drop share", _correlations(zone.correlations[low, high], correlations[low, high])
        ),
        "jump.swing": np.log(1.001 - np.minimum((across[0] / jump**0.5) ** 2, 1)),
        **named("graph", "fit misfit link resistance", _graph_fit(geometry, low, high, weighted, energies)),
        **named("low", SIDE, _side(geometry, low, high, -views, -weighted, jump * frames)),
        **named("high", SIDE, _side(geometry, high, low, views - 1, weighted, jump * frames)),
        **named("setting", SETTING, np.outer([*setting, *more], np.ones(len(low)))),
    }
    return Pairs(low, high, features, _relations(geometry, low, high, across, views))


def _shortlist(geometry: Geometry, jumps: Floats) -> tuple[Indices, Indices]:
    """The pairs that jumped most for their distance, with few for any one meter, so that a second break has room."""
    ratios = jumps * geometry.closeness
    meters = len(ratios)
    each = min(PARTNERS, meters - 1)
    partners = least_of_rows(-ratios, each)
    rows = np.repeat(np.arange(meters), each)
    keys, votes = np.unique(
        np.minimum(rows, partners.ravel()) * meters + np.maximum(rows, partners.ravel()), return_counts=True
    )
    one, other = np.divmod(keys, meters)
    apart = np.flatnonzero((jumps[one, other] > 1e-6 * jumps.max()) & (one != other))
    best = apart[np.argsort(-(ratios[one, other] * np.where(votes == 2, MUTUAL, 1))[apart], kind="stable")[:SHORTLIST]]
    return one[best], other[best]


def _between(geometry: Geometry, low: Indices, high: Indices) -> list[Floats]:
    """Whether another meter lies between the two."""
    length = geometry.distances[:, low, high]
    one, other = geometry.distances[:, low], geometry.distances[:, high]
    detours = [(one + other).min(axis=2) / length, np.maximum(one, other).min(axis=2)[:1] / length[:1]]
    return list(np.log(np.minimum(np.vstack(detours), 50)))


def _correlations(before: Floats, after: Floats) -> list[Floats]:
    drop = before - after
    return [before, drop, drop / max(np.abs(drop).max(), 1e-9)]


def _graph_fit(geometry: Geometry, low: Indices, high: Indices, weighted: Floats, energies: Floats) -> list[Floats]:
    """How much of the shift a break of this link in the learned graph would explain."""
    z, noise = geometry.zone.impedances, geometry.noise
    signatures = (z[high] - z[low]) / noise
    norms = np.sum(signatures @ geometry.precision * signatures, axis=1)
    fit = np.clip(np.sum(signatures * weighted, axis=1) / np.sqrt(np.maximum(norms, 1e-30) * energies), -1, 1)
    resistance = z[low, low] + z[high, high] - 2 * z[low, high]
    return [
        fit,
        np.log(1.01 - fit) - np.log(1.01 - fit.max()),
        geometry.weights[low, high] * resistance,
        np.log(resistance / geometry.distances[0, low, high]),
    ]


def _side(
    geometry: Geometry, end: Indices, far: Indices, views: Floats, weighted: Floats, power: Floats
) -> list[Floats]:
    """One end's evidence. `views` are 0 at this end and -1 at the far one."""
    rows = np.arange(len(end))
    column = rows[:, None]
    distances, length = geometry.distances[:, end], geometry.distances[:, end, far]
    beside = views > -0.5
    order = geometry.zone.by_distance[end]
    near = np.take_along_axis(order, np.argsort(~beside[column, order], axis=1, kind="stable")[:, :AROUND], axis=1)
    valid = beside[column, near]
    steps = np.where(valid, views[column, near], -0.5)
    gaps = np.where(valid, distances[0][column, near], 100 * length[0][:, None])
    onward = np.where(valid, geometry.distances[0][far[:, None], near], gaps + length[0][:, None])
    # Negative where a neighbour lies behind this end, as seen from the far one.
    angles = (gaps + length[0][:, None] - onward) / (2 * np.sqrt(gaps * length[0][:, None]))
    nearer = geometry.distances[0][far] < geometry.distances[0][far, end, None]  # its mirror image may round higher
    sigmas = np.sqrt(power / 2)
    return [
        np.arcsinh(20 * views.max(axis=1)),
        np.arcsinh(20 * steps.max(axis=1)),
        np.arcsinh(steps.max(axis=1) * sigmas),
        np.arcsinh(20 * steps[:, 0]),
        np.arcsinh(steps[:, 0] * sigmas),
        np.arcsinh(20 * steps.mean(axis=1)),
        np.arcsinh(20 * (views.mean(axis=1))),
        np.log(gaps[:, 0] / length[0]),
        np.log(gaps[:, 0] / geometry.resolution),
        angles[:, 0],
        angles.max(axis=1),
        angles.mean(axis=1),
        *np.log(length / np.minimum(np.where(beside, np.inf, distances).min(axis=2), length)),
        np.log1p(np.sum(distances[0] < length[0][:, None], axis=1)),
        np.log1p(np.sum(nearer & beside, axis=1)),
        weighted[rows, end] / np.maximum(np.abs(weighted).max(axis=1), 1e-12),
        weighted[rows, end] - np.where(valid, weighted[column, near], 0).max(axis=1),
        np.log(geometry.precision[end, end]),
        np.log(geometry.noise[end]),
        np.log(np.maximum(np.sum(geometry.weights[end] * beside, axis=1) * gaps[:, 0], 1e-2)),
    ]


def _relations(geometry: Geometry, low: Indices, high: Indices, across: Floats, views: Floats) -> Floats:
    distances = geometry.distances[0]
    length = distances[low, high]
    scale = length[:, None] + length
    lows, highs = (
        np.where(end[:, None] == end, geometry.resolution, distances[end[:, None], end]) / scale for end in (low, high)
    )
    units = across / np.maximum(np.linalg.norm(across, axis=0), 1e-12)
    offset = np.abs(views[:, low]) + np.abs(views[:, high] - 1)
    return np.stack(
        [
            np.log(np.minimum(lows, highs)),
            np.log(np.maximum(lows, highs)),
            np.log(1.001 - np.abs(units.T @ units)),
            np.log(0.05 + offset + offset.T),
            (low[:, None] == low) | (high[:, None] == high),
            (low[:, None] == high) | (high[:, None] == low),
        ],
        axis=-1,
    )
