"""Locates a break between two meters, with no topology at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._types.events import Candidate

from .. import classifiers
from ..evidence.change import Shift
from ..normal.baseline import Baseline
from ..normal.zone import Zone
from ..register import Register
from .features import Pairs, describe_cut, describe_shift
from .finding import Correlations, shortlist

LEAST_SHARE = 0.1  # of a change, that a zone needs for a vote
CLEAR_ENERGY = 100.0  # a zone that moved this much has a full vote
KEPT_PAIRS = 8
SINGLE_PHASE_TEMPERATURE = 1.5  # real streets have more ways to hide a meter's place than the drawn ones


@dataclass(frozen=True)
class _Vote:
    weight: float
    zone: Zone
    pairs: Pairs


def locate_shift(baseline: Baseline, shifts: Sequence[Shift]) -> tuple[tuple[Candidate, ...], list[Correlations]]:
    """`shifts` are of one zone for each phase. Also returns the correlations of those that had a say."""
    total, votes, correlations = sum(shift.excess for shift in shifts) + 1e-9, [], []
    strongest, is_one_phase = max(shifts, key=lambda shift: shift.excess), len(baseline.phase_masks) == 1
    for shift in shifts:
        if shift is strongest or shift.excess > LEAST_SHARE * total:
            pairs, after = describe_shift(shift, shift.excess / total, len(shifts), is_one_phase=is_one_phase)
            votes.append(_Vote(min(shift.excess, CLEAR_ENERGY) + 1e-9, shift.zone, pairs))
            before = (shift.zone.sharpened if is_one_phase else shift.zone).correlations
            correlations.append(Correlations(shift.zone.members, before, after))
    return _count(baseline, votes), correlations


def locate_cut(baseline: Baseline, lost: np.ndarray) -> tuple[Candidate, ...]:
    """`lost` marks the meters behind the break."""
    split = [zone for zone in baseline.zones if lost[zone.members[: zone.owned]].any() and not lost[zone.members].all()]
    phases = len(baseline.phase_masks)
    votes = [
        _Vote(1.0, zone, describe_cut(zone, lost[zone.members], phases, is_one_phase=phases == 1)) for zone in split
    ]
    return _count(baseline, votes)


def _count(baseline: Baseline, votes: Sequence[_Vote]) -> tuple[Candidate, ...]:
    """Each pair of meters gets the mean opinion of the zones that hold channels of both."""
    sums: dict[frozenset[str], float] = {}
    channels: dict[frozenset[str], tuple[str, str]] = {}
    holders = []
    ranker = "one_phase_pairs" if len(baseline.phase_masks) == 1 else "pairs"
    is_single = len(baseline.phase_masks) > 1 and baseline.devices.max() + 1 == len(baseline.meters)
    for vote in sorted(votes, key=lambda vote: -vote.weight):
        names = [baseline.meters[i] for i in vote.zone.members]
        holders.append((vote.weight, set(map(Register.device, names))))
        if not len(vote.pairs.low):
            continue
        weights, features = classifiers.weights(ranker), classifiers.inputs(ranker, vote.pairs.features)
        odds = classifiers.pair_log_odds(weights, features, vote.pairs.relations)
        odds -= classifiers.strangeness(weights, features).min()  # alike for all, so that their order stays
        odds = np.where(is_single & (odds > 0), odds / SINGLE_PHASE_TEMPERATURE, odds)
        for i in np.argsort(-odds, kind="stable")[:KEPT_PAIRS]:
            between = names[vote.pairs.high[i]], names[vote.pairs.low[i]]
            devices = frozenset(map(Register.device, between))
            channels.setdefault(devices, between)
            sums[devices] = sums.get(devices, 0.0) + vote.weight * probability(odds[i])
    return shortlist(
        Candidate(between=channels[devices], probability=total / sum(w for w, held in holders if devices <= held))
        for devices, total in sums.items()
    )
