"""Locates a break between two meters, with no topology at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

from ..shift import Shift
from .features import describe_pairs
from .geometry import Geometry
from .island import describe_island
from .load import FAINT_ENERGY, FEW_METERS, describe_break, prior_log_odds
from .networks import pair_log_odds, single_log_odds, unpack
from .weights import BREAKS, ISLANDS, PAIRS

_PAIRS, _ISLANDS, _BREAKS = unpack(PAIRS), unpack(ISLANDS), unpack(BREAKS)
CLEAR_ENERGY = 100.0  # a phase that moved this much has a full vote


@dataclass(frozen=True)
class Suspect:
    """A branch that may be out. Its sides are meters or, where a side has none, buses."""

    one: str
    other: str
    probability: float
    line: str | None = None


def locate_shift(
    geometries: Sequence[Geometry], names: Sequence[str], directions: Floats, frames: int
) -> list[Suspect]:
    votes = []
    for geometry in geometries:
        own = directions[:, geometry.meters]
        turn, sizes, _ = np.linalg.svd(geometry.baseline.whiten(own), full_matrices=False)
        turn *= np.where(turn[0] < 0, -1, 1)
        energies = np.maximum(sizes**2 - len(geometry.meters) / frames, 1e-3)
        rank = max(1, int(np.sum(energies > 3))) if len(geometries) > 1 else len(sizes)
        votes.append(
            (min(float(energies.sum()), CLEAR_ENERGY), _rank(geometry, names, (turn.T @ own)[:rank], frames, False))
        )
    return _count(votes)


def locate_cut(geometries: Sequence[Geometry], names: Sequence[str], lost: np.ndarray) -> list[Suspect]:
    """`lost` marks the meters that have no supply."""
    votes = []
    for geometry in geometries:
        own = lost[geometry.meters]
        if own.any() and not own.all():
            votes.append((1.0, _rank(geometry, names, -1.0 * own[None], 1, True)))
    return _count(votes)


def break_log_odds(geometries: Sequence[Geometry], shift: Shift) -> float:
    """That a shift is a break rather than a new load, by its shape on the phase where that is clearest."""
    if shift.energies[0] >= FAINT_ENERGY or shift.directions.shape[1] < FEW_METERS:
        return np.inf
    sizes = [np.sum(each.baseline.whiten(shift.directions[:1, each.meters]) ** 2) for each in geometries]
    opinions = []
    for geometry, size in zip(geometries, sizes, strict=True):
        if size >= max(sizes) / 2:
            pairs = describe_pairs(geometry, shift.directions[:, geometry.meters], shift.frames, cut=False)
            features = describe_break(geometry, shift, pairs, pair_log_odds(_PAIRS, pairs.features, pairs.relations))
            prior = prior_log_odds(shift.energies[0], len(geometry.meters))
            opinions.append(prior + float(single_log_odds(_BREAKS, features)))
    return max(opinions)


def find_island(geometries: Sequence[Geometry], names: Sequence[str], shift: Shift, suspect: Suspect) -> set[str]:
    """The buses that this break has left on their own generation; none if they are fed through a loop."""
    verdicts = []
    for geometry in geometries:
        buses = [bus_and_phase(names[i])[0] for i in geometry.meters]
        one, other = (bus_and_phase(name)[0] for name in (suspect.one, suspect.other))
        if one != other and one in buses and other in buses:
            features, members = describe_island(geometry, shift, buses.index(one), buses.index(other))
            verdicts.append((float(single_log_odds(_ISLANDS, features)), {buses[i] for i in np.flatnonzero(members)}))
    if sum(log_odds for log_odds, _ in verdicts) <= 0:
        return set()
    return set().union(*(buses for log_odds, buses in verdicts if log_odds > 0))


def _rank(geometry: Geometry, names: Sequence[str], directions: Floats, frames: int, cut: bool) -> list[Suspect]:
    pairs = describe_pairs(geometry, directions, frames, cut)
    odds = pair_log_odds(_PAIRS, pairs.features, pairs.relations)
    return [
        Suspect(names[geometry.meters[pairs.high[i]]], names[geometry.meters[pairs.low[i]]], probability(odds[i]))
        for i in np.argsort(-odds, kind="stable")[:8]
    ]


def _count(votes: Sequence[tuple[float, list[Suspect]]]) -> list[Suspect]:
    """The phases' opinions of each pair of buses, averaged."""
    total = sum(weight for weight, _ in votes)
    merged: dict[frozenset[str], Suspect] = {}
    for weight, suspects in sorted(votes, key=lambda vote: -vote[0]):
        for suspect in suspects:
            buses = frozenset(bus_and_phase(name)[0] for name in (suspect.one, suspect.other))
            earlier = merged.get(buses, replace(suspect, probability=0.0))
            merged[buses] = replace(earlier, probability=earlier.probability + suspect.probability * weight / total)
    return sorted(merged.values(), key=lambda suspect: -suspect.probability)
