"""Chooses, among a meter's tracks, those that add up to each channel's power."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

from ..framing.cadence import Cadence
from ..notation.flows import ACTIVE, EXPORT, IMPORT, NET, POWER, REACTIVE
from .tracks import Track, grouped


@dataclass(frozen=True)
class Sum:
    """One channel's power."""

    terms: list[Track]
    share: float  # of a meter's total
    is_sparse: bool  # its terms take turns, and the one that is absent is 0

    def means(self, starts_s: Floats, cadence: Cadence) -> Floats:
        """A term that keeps the voltages' pace goes into their frames. Of any other, nothing later counts."""
        rows = []
        for term in self.terms:
            end_s = cadence.start_s + cadence.interval_s
            if abs(term.period_s / cadence.interval_s - 1) > 0.2:
                end_s = min(end_s, cadence.due_s + min(term.period_s / 2, cadence.interval_s / 20))
            values = term.means(starts_s + end_s - cadence.interval_s)
            rows.append(-abs(values) if term.flow.direction == EXPORT else values)
        total = np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0)) if self.is_sparse else sum(rows)
        return np.asarray(total * self.share)


def sums_for(channels: Sequence[str], tracks: list[Track]) -> dict[str, Sum]:
    of_meter = {meter: _with_blue(own) for meter, own in grouped(tracks, lambda track: track.meter).items()}
    meters = [bus_and_phase(name)[0] for name in channels]
    counts = Counter(meters)
    found = (
        _sum_for(name, counts[meter], of_meter.get(meter, [])) for name, meter in zip(channels, meters, strict=True)
    )
    return {name: each for name, each in zip(channels, found, strict=True) if each}


def _with_blue(tracks: list[Track]) -> list[Track]:
    if not any(track.flow.is_yellow for track in tracks) or any(track.flow.phase == "c" for track in tracks):
        return tracks
    is_blue = [track.flow.phase == "b" and not track.flow.is_yellow for track in tracks]
    return [replace(t, flow=t.flow._replace(phase="c")) if blue else t for t, blue in zip(tracks, is_blue, strict=True)]


def _sum_for(channel: str, channels: int, tracks: list[Track]) -> Sum | None:
    """Its own phase's, or its share of the meter's. Real power comes before current, unless that is by phase."""
    phase = bus_and_phase(channel)[1]
    by_phase = {key: _best(group) for key, group in grouped(tracks, lambda track: track.flow.phase).items()}
    total = by_phase.pop("", [])
    if phase:
        own = by_phase.get(phase, [])
    else:
        best = min((_rank(terms[0]) for terms in by_phase.values()), default=None)
        own = [term for terms in by_phase.values() if _rank(terms[0]) == best for term in terms]
    is_whole = channels == 1 and (not phase or len(by_phase) == 1)  # the total is then this channel's alone
    if total and (not own or (is_whole and _rank(total[0])[:2] <= _rank(own[0])[:2])):
        return Sum(total, 1 / channels, _take_turns(total))
    return Sum(own, 1.0, _take_turns(own)) if own else None


def _rank(track: Track) -> tuple[bool, bool, bool, bool]:
    flow = track.flow
    return flow.doubt > 1, flow.part not in (ACTIVE, REACTIVE), flow.quantity not in (POWER, ""), bool(flow.is_register)


def _best(tracks: list[Track]) -> list[Track]:
    """Those that add up to the net flow, of the best kind that has what is drawn."""
    kinds = grouped(tracks, _rank)
    own = kinds[min(kinds, key=lambda rank: (all(track.flow.direction == EXPORT for track in kinds[rank]), rank))]
    ways = {}
    for direction, group in grouped(own, lambda track: track.flow.direction).items():
        shares = {
            track.flow.share: track
            for track in sorted(group, key=lambda track: (-track.flow.doubt, bool(track.flow.scale)))
        }
        ways[direction] = [shares[""]] if "" in shares else list(shares.values())
    if len(ways) > 1 and NET in ways and (IMPORT in ways or np.any(ways[NET][0].first()[1] < 0)):
        return ways[NET]
    return [term for terms in ways.values() for term in terms]


def _take_turns(terms: list[Track]) -> bool:
    if len(terms) == 1:
        return False
    end_s = min(term.first()[0].max(initial=0) for term in terms)
    firsts_s = [times_s[times_s <= end_s] for times_s in (term.first()[0] for term in terms)]
    slots = [np.unique(np.round(times_s / min(term.period_s for term in terms))) for times_s in firsts_s]
    counts = np.unique(np.concatenate(slots), return_counts=True)[1]
    return bool(np.mean(counts == len(terms)) < 0.5)
