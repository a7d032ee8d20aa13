"""Examples for the networks that rank pairs of meters: outages on random linear feeders, each with its true ends."""

from collections.abc import Iterable

import numpy as np
from bench import BEFORE_FRAMES, Bench, UnfitError
from changes import FAINT_SHARE, Outage, disturbed, outages
from feeders import Feeder

from edge_agent._detection.location.features import Pairs, describe_cut, describe_shift
from edge_agent._detection.scoring.suspicion import leading_zones

Example = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, relations, and which pairs are right

OUTAGES, TIDY_OUTAGES = 72, 40
ONE_PHASE_SEEDS, TIDY_SEEDS = 1_000_000, 2_000_000  # and on
LOCATED_AGES = (1, 2, 4, 8, 17, 17, 17, 24)


def places(seed: int) -> list[Example]:
    feeder = Feeder(np.random.default_rng(seed))
    count = OUTAGES if feeder.style == "balanced" else OUTAGES // 2
    return _examples(feeder, count, disturbed(feeder, 2), is_one_phase=False)


def one_phase_places(seed: int) -> list[Example]:
    feeder = Feeder(np.random.default_rng(ONE_PHASE_SEEDS + seed), "balanced")
    return _examples(feeder, OUTAGES, disturbed(feeder, 1), is_one_phase=True)


def tidy_places(seed: int) -> list[Example]:
    """One phase with nothing else going on, as on a medium-voltage feeder: here the ranker learns when to be sure."""
    feeder = Feeder(np.random.default_rng(TIDY_SEEDS + seed), "balanced", is_tidy=True)
    return _examples(feeder, TIDY_OUTAGES, feeder.healthy[feeder.frames :], is_one_phase=True, faint_share=0)


def _examples(
    feeder: Feeder, count: int, background: np.ndarray, *, is_one_phase: bool, faint_share: float = FAINT_SHARE
) -> list[Example]:
    try:
        bench = feeder.bench(is_listed=False)
    except UnfitError:
        return []
    if is_one_phase and (feeder.three_phase or len(bench.baseline.phase_masks) > 1):
        return []
    return [
        (pairs.features.astype(np.float16), pairs.relations.astype(np.float16), _labels(feeder, outage, pairs, members))
        for outage in outages(feeder, count, background, bench.energy_of, faint_share=faint_share)
        for pairs, members in _described(bench, outage, is_one_phase)
        if len(pairs.low)
    ]


def _described(bench: Bench, outage: Outage, is_one_phase: bool) -> Iterable[tuple[Pairs, np.ndarray]]:
    """The pairs of each zone that would have a vote, and its members."""
    baseline, lost = bench.baseline, outage.lost
    if outage.kind == "dead":
        for zone in baseline.zones:
            if 0 < lost[zone.members].sum() < len(zone.members):
                phases = len(baseline.phase_masks)
                yield describe_cut(zone, lost[zone.members], phases, is_one_phase=is_one_phase), zone.members
        return
    change = bench.change_of(outage.levels[: BEFORE_FRAMES + bench.rng.choice(LOCATED_AGES)])
    shifts = [change.shift(number) for number in leading_zones(change, bench.hypotheses.learned)]
    total = sum(shift.excess for shift in shifts) + 1e-9
    for shift in shifts:
        if shift.excess > 0.1 * total and (shift.excess > total / 2 or bench.rng.random() < 0.6):
            pairs, _ = describe_shift(shift, shift.excess / total, len(shifts), is_one_phase=is_one_phase)
            yield pairs, shift.zone.members


def _labels(feeder: Feeder, outage: Outage, pairs: Pairs, members: np.ndarray) -> np.ndarray:
    labels, phases = np.zeros(len(pairs.low), bool), feeder.phase[feeder.metered]
    low, high = members[pairs.low], members[pairs.high]
    for phase in np.intersect1d(outage.opening.phases, phases[members]):
        for line in outage.opening.lines:
            one, other = feeder.sides(line, outage.opening, np.flatnonzero(phases == phase))
            labels |= (np.isin(low, one) & np.isin(high, other)) | (np.isin(low, other) & np.isin(high, one))
    return labels
