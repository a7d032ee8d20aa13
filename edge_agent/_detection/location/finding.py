"""Puts a location together: the kind of outage, the candidates and their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from edge_agent._core.conditional import conditional_correlations
from edge_agent._core.statistics import Statistics
from edge_agent._types.events import Candidate, Kind
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from ..baseline import Baseline
from ..network import Network
from ..shift import Shift
from ..zone import Zone
from . import lines, pairs
from .pairs import Suspect

MAX_CANDIDATES = 5
MAX_PROBABILITY = 0.99  # no list is sure to be right, and no meter sure to be where it is said to be


@dataclass(frozen=True)
class Finding:
    kind: Kind
    candidates: tuple[Candidate, ...] = ()
    meters: tuple[str, ...] = ()
    phases: tuple[str, ...] = ()
    correlations: tuple[Floats, Floats] | None = None  # over the zone, before and after
    off_list: bool = False  # no line in the list explains it


def explain_shift(
    zone: Zone, baseline: Baseline, shift: Shift, names: Sequence[str], network: Network | None
) -> Finding:
    """`baseline` is the zone's, guarded against loads and other incidents."""
    chances: dict[int, float] = {}
    if network and zone.responses and len(zone.responses.lines):
        chances = lines.locate_shift(baseline, shift, network, zone.responses, zone.phases)
    if network and chances:
        suspects = _name_lines(network, chances, zone.names)
    else:
        suspects = pairs.locate_shift(zone.geometries, zone.names, shift.directions, shift.frames)
    position, correlations = zone.position, _correlations(zone, shift)
    moved = 100 * shift.courses[shift.lead :].mean(axis=0) @ shift.directions
    moved -= np.median(moved)  # the source wanders too
    candidates = []
    for suspect in suspects:
        candidate = _candidate(suspect)
        if suspect.one in position and suspect.other in position:
            i, j = position[suspect.one], position[suspect.other]
            candidate = replace(
                candidate,
                shift_percent=(round(float(moved[i]), 2), round(float(moved[j]), 2)),
                correlation=(round(float(correlations[0][i, j]), 3), round(float(correlations[1][i, j]), 3)),
            )
        candidates.append(candidate)
    finding = Finding("mesh", _best(candidates), correlations=correlations, off_list=bool(network and not chances))

    if network and chances:
        line = max(chances, key=chances.__getitem__)
        cut_off = list(compress(names, network.feeds(line, network.bus_of(names))))
    elif suspects:
        buses = pairs.find_island(zone.geometries, zone.names, shift, suspects[0])
        cut_off = [name for name in zone.names if bus_and_phase(name)[0] in buses]
    else:
        cut_off = []
    return replace(finding, kind="island", meters=tuple(sorted(cut_off))) if cut_off else finding


def explain_cut(
    zones: Sequence[Zone], lost: Indices, live: Indices, names: Sequence[str], network: Network | None
) -> tuple[Candidate, ...]:
    """The branches between the meters that have lost their supply and those that are known to have it."""
    if network:
        phases = {bus_and_phase(names[i])[1] for i in lost}
        live = np.array([i for i in live if bus_and_phase(names[i])[1] in phases], np.intp)
        buses = network.bus_of(names)
        if (buses[lost] >= 0).any() and (chances := lines.locate_cut(network, buses[lost], buses[live])):
            on_phase = [name for name in names if bus_and_phase(name)[1] in phases]
            return _best([_candidate(suspect) for suspect in _name_lines(network, chances, on_phase)])
    found: dict[frozenset[str], Suspect] = {}
    opinions = 0
    for zone in zones:
        inside = np.isin(zone.members, lost)
        if inside[: zone.owned].any() and not inside.all():
            opinions += 1
            for suspect in pairs.locate_cut(zone.geometries, zone.names, inside):
                found.setdefault(frozenset((suspect.one, suspect.other)), suspect)
    total = max(1.0, sum(suspect.probability for suspect in found.values())) if opinions > 1 else 1.0
    return _best([_candidate(replace(s, probability=s.probability / total)) for s in found.values()])


def _name_lines(network: Network, chances: dict[int, float], names: Sequence[str]) -> list[Suspect]:
    channels: dict[int, list[str]] = {}
    for name, bus in zip(names, network.bus_of(names).tolist(), strict=True):
        channels.setdefault(bus, []).append(name)
    suspects = []
    for line in sorted(chances, key=lambda line: -chances[line])[:MAX_CANDIDATES]:
        ones, others = (channels.get(bus, [network.buses[bus]]) for bus in network.sides(line, channels))
        one, other = min(
            ((one, other) for one in ones for other in others),
            key=lambda pair: (bus_and_phase(pair[0])[1] != bus_and_phase(pair[1])[1], pair),
        )
        suspects.append(Suspect(one, other, chances[line], network.lines[line].name))
    return suspects


def _candidate(suspect: Suspect) -> Candidate:
    probability = round(min(float(suspect.probability), MAX_PROBABILITY), 2)
    return Candidate(between=(suspect.one, suspect.other), line=suspect.line, probability=probability)


def _best(candidates: list[Candidate]) -> tuple[Candidate, ...]:
    ranked = sorted(candidates, key=lambda candidate: -candidate.probability)
    return (*ranked[:1], *(candidate for candidate in ranked[1:MAX_CANDIDATES] if candidate.probability > 0))


def _correlations(zone: Zone, shift: Shift) -> tuple[Floats, Floats]:
    """The paper's evidence: every pair's conditional correlation, before the onset and since.

    The frames since are too few for a covariance of their own, so they update the healthy one.
    """
    (factor, before), meters = zone.healthy_correlations, len(zone.members)
    after = Statistics(meters, rho=1)
    after.start_from(np.zeros(meters), factor, weight=meters)
    after.add(shift.window[shift.lead :])
    return before, conditional_correlations(after.factor)
