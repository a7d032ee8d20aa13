"""Names the stretch that has cut some meters off, given a line list."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from edge_agent._types.events import Candidate
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import Line

from ..grid.wiring import Wiring
from ..normal.covariance import Covariance
from .finding import MOST_CANDIDATES, shares_of, shortlist

MISMATCH_LOG_RATIO = -5.0  # of a meter on the wrong side of a cut
ONE_PHASE_SHARE = 0.3  # of cuts, that leave the other phases whole
TRIED_SECTIONS = 12
ISLAND_TEMPERATURE = 4.0
SHAPE_ERROR = 0.01  # the share of an island's energy that is no step of the whole section
BORDER_CHANCES = (0.9, 0.5)  # of a line between a dead meter and a live one, and of one with unmetered ends


def name_stretch(wiring: Wiring, lines: Indices, on_phase: np.ndarray, probability: float) -> Candidate:
    """The first line stands for them all. Its sides are the nearest of the meters marked `on_phase`."""
    network = wiring.network
    buses = np.where(on_phase, wiring.listed, -1)
    sides = network.sides(int(lines[0]), set(buses.tolist()))
    channels = {  # for each side that has meters, the first on each phase
        bus: {int(wiring.baseline.phases[meter]): meter for meter in meters[::-1].tolist()}
        for bus in sides
        if len(meters := np.flatnonzero(buses == bus))
    }
    shared = set.intersection({0, 1, 2}, *map(set, channels.values()))
    one, other = (
        wiring.baseline.meters[channels[bus][min(shared or channels[bus])]] if bus in channels else network.buses[bus]
        for bus in sides
    )
    names = tuple(network.lines[line].name for line in lines)
    found = Candidate(between=(one, other), probability=probability, line=names[0], lines=names * (len(names) > 1))
    return _with_extent(found, [network.lines[line] for line in lines])


def _with_extent(candidate: Candidate, lines: list[Line]) -> Candidate:
    """A stretch ends at the buses that only one of its lines touches, or else at those that are furthest apart."""
    points = {bus: xy for line in lines for bus, xy in ((line.from_bus, line.from_xy), (line.to_bus, line.to_xy))}
    touches = Counter(bus for line in lines for bus in (line.from_bus, line.to_bus))
    tips = [bus for bus, count in touches.items() if count == 1]
    pairs = combinations(tips if len(tips) > 1 else touches, 2)
    ends = max(pairs, key=lambda pair: math.dist(*xy) if all(xy := [points[bus] or () for bus in pair]) else 0)
    ends_xy = tuple(xy for bus in ends if (xy := points[bus]))
    lengths_m = [line.length_m for line in lines if line.length_m is not None]
    length_m = round(sum(lengths_m), 1) if lengths_m else None
    return replace(candidate, ends=ends, ends_xy=ends_xy if len(ends_xy) == 2 else (), length_m=length_m)


def locate_cut(
    wiring: Wiring, lost: np.ndarray, live: np.ndarray, *, on_all_phases: bool, is_alone: bool
) -> tuple[Candidate, ...]:
    """`lost` and `live` mark the meters known to be behind the break and before it."""
    listed, phases = wiring.listed >= 0, np.unique(wiring.baseline.phases[lost])
    on_phase = (
        np.isin(wiring.baseline.phases, phases) if len(phases) == 1 and not on_all_phases else np.ones(len(lost), bool)
    )
    candidates, left = [], lost & listed
    if is_alone:  # only a line that feeds no other customer
        own = _sections(wiring, left, listed & ~lost, np.ones(len(lost), bool), int(left.sum()))
        return shortlist(name_stretch(wiring, lines, on_phase, 1.0) for lines, _ in own[:1])
    while left.any():
        sections = _sections(wiring, left, live & listed, on_phase)
        if not sections:
            break
        chances = shares_of(np.array([log_weight for _, log_weight in sections]))
        for (lines, _), chance in zip(sections[:MOST_CANDIDATES], chances, strict=False):
            candidates.append(name_stretch(wiring, lines, on_phase, chance))
        left = left & ~wiring.network.feeds(sections[int(chances.argmax())][0][0], wiring.listed)
        if len(candidates) > MOST_CANDIDATES * 3:
            break
    return shortlist(candidates if left.sum() < 2 and candidates else _border(wiring, lost & listed, live & listed))


def locate_island(
    wiring: Wiring, covariance: Covariance, data: Floats, inside: np.ndarray
) -> tuple[tuple[Candidate, ...], np.ndarray, Floats]:
    """Among the sections that are most like `inside`. Also returns the likeliest one's meters, and its shifts."""
    masks, listed = wiring.baseline.phase_masks, wiring.listed >= 0
    everyone = np.ones(len(inside), bool)
    sections = _sections(wiring, inside & listed, ~inside & listed, everyone, least_fit=-2)
    if not sections:
        return (), inside, data[:0]
    fed = np.array([wiring.network.feeds(lines[0], wiring.buses) for lines, _ in sections])
    rows = (fed[:, None] * masks).reshape(-1, len(inside)) * 1.0
    explained = np.sum((covariance.weigh(rows) @ data.T) ** 2, axis=1) / (covariance.energies(rows) + 1e-30)
    energies = explained.reshape(len(fed), -1).sum(axis=1)
    priors = np.log([wiring.network.priors[lines].sum() for lines, _ in sections])
    chances = shares_of(energies / (ISLAND_TEMPERATURE + SHAPE_ERROR * energies.max()) + priors)
    order = np.argsort(-chances, kind="stable")[:MOST_CANDIDATES]
    candidates = shortlist(name_stretch(wiring, sections[i][0], everyone, chances[i]) for i in order)
    return candidates, fed[order[0]], fed[order[0]] * masks * 1.0


def _sections(
    wiring: Wiring, lost: np.ndarray, live: np.ndarray, on_phase: np.ndarray, least_fit: int = 1
) -> list[tuple[Indices, float]]:
    """The stretches that best part the lost meters from the live ones, each with its log weight, the best first."""
    network, buses = wiring.network, wiring.listed
    behind, sized = network.count_fed(buses[lost]), network.count_fed(buses[on_phase])
    wrongly, elsewhere = network.count_fed(buses[live & on_phase]), network.count_fed(buses[live & ~on_phase])
    fits = np.where(network.radial & (behind > 0), behind - wrongly, -np.inf)
    weights = network.priors * np.where(elsewhere > 0, ONE_PHASE_SHARE, 1)
    sections: list[tuple[Indices, float]] = []
    for line in np.argsort(-fits, kind="stable").tolist():
        if fits[line] < least_fit or len(sections) == TRIED_SECTIONS:
            break
        if any(line in lines for lines, _ in sections):
            continue
        rivals = np.flatnonzero((fits == fits[line]) & (sized == sized[line]) & (behind == behind[line]))
        first = buses[on_phase][network.feeds(line, buses[on_phase])][:1]
        lines = np.array([each for each in rivals.tolist() if network.feeds(each, first).all()])
        lines = lines[np.lexsort((-weights[lines], elsewhere[lines] > 0))]
        sections.append((lines, float(np.log(weights[lines].sum()) - MISMATCH_LOG_RATIO * fits[line])))
    return sections


def _border(wiring: Wiring, lost: np.ndarray, live: np.ndarray) -> list[Candidate]:
    """A section inside a loop is dead only if every line into it is open."""
    if not lost.any() or not live.any():
        return []
    network = wiring.network
    nearest = network.nearest(wiring.listed[lost | live])
    dead, metered = np.isin(nearest, wiring.listed[lost]), nearest == np.arange(len(nearest))
    lines = np.flatnonzero(dead[network.one] != dead[network.other])[: 2 * MOST_CANDIDATES]
    chances = np.where(metered[network.one] & metered[network.other], *BORDER_CHANCES)
    return [name_stretch(wiring, np.array([line]), lost | live, chances[line]) for line in lines]
