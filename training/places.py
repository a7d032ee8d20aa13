"""Examples for the networks that rank pairs of meters: outages on random linear feeders, each with its true ends."""

from collections.abc import Iterable

import numpy as np
from changes import CALM_FRAMES, FAINT_SHARE, Change, add_nuisances, draw_change
from feeders import Feeder

from edge_agent._detection.evidence import change as evidence
from edge_agent._detection.evidence.monitor import Hypotheses
from edge_agent._detection.evidence.suspicion import leading_zones
from edge_agent._detection.location.features import Pairs, describe_cut, describe_shift
from edge_agent._detection.network_model import NetworkModel

Example = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, relations, and which pairs are right

OUTAGES, TIDY_OUTAGES = 72, 40
ONE_PHASE_SEEDS, TIDY_SEEDS = 1_000_000, 2_000_000  # and on
LOCATED_AGES = (1, 2, 4, 8, 17, 17, 17, 24)


def places(seed: int) -> list[Example]:
    feeder = Feeder(np.random.default_rng(seed))
    count = OUTAGES if feeder.style == "balanced" else OUTAGES // 2
    return _examples(feeder, count, 2, is_one_phase=False)


def one_phase_places(seed: int) -> list[Example]:
    feeder = Feeder(np.random.default_rng(ONE_PHASE_SEEDS + seed), "balanced")
    return _examples(feeder, OUTAGES, 1, is_one_phase=True)


def tidy_places(seed: int) -> list[Example]:
    """One phase with nothing else going on, as on a medium-voltage feeder: here the ranker learns when to be sure."""
    feeder = Feeder(np.random.default_rng(TIDY_SEEDS + seed), "balanced", is_tidy=True)
    return _examples(feeder, TIDY_OUTAGES, 0, is_one_phase=True, faint_share=0)


def _examples(
    feeder: Feeder, count: int, nuisances: int, *, is_one_phase: bool, faint_share: float = FAINT_SHARE
) -> list[Example]:
    rng, names = feeder.rng, feeder.names()
    hypotheses = NetworkModel((), ()).learn(feeder.measured(feeder.healthy[: feeder.frames]), names)
    if hypotheses is None or list((baseline := hypotheses.baseline).meters) != names:
        return []
    if is_one_phase and (feeder.three_phase or len(baseline.phase_masks) > 1):
        return []
    background, examples = feeder.healthy[feeder.frames :].copy(), []
    if nuisances:
        add_nuisances(feeder, background, nuisances)

    def energy_of(shift: np.ndarray) -> float:
        return float(np.median(baseline.covariance.energies(shift[:16])))

    for first in rng.integers(CALM_FRAMES, feeder.tested - max(LOCATED_AGES), count).tolist():
        if outage := draw_change(feeder, None, first, max(LOCATED_AGES), energy_of, faint_share):
            age = rng.choice(LOCATED_AGES)
            levels = background[first - evidence.BEFORE_FRAMES : first + age].copy()
            levels[-age:] += outage.shift[:age]
            examples += [
                (
                    np.column_stack(list(pairs.features.values())).astype(np.float16),
                    pairs.relations.astype(np.float16),
                    _labels(feeder, outage, pairs, own),
                )
                for pairs, own in described(feeder, hypotheses, outage, feeder.measured(levels), is_one_phase)
                if len(pairs.low)
            ]
    return examples


def described(
    feeder: Feeder, hypotheses: Hypotheses, outage: Change, levels: np.ndarray, is_one_phase: bool
) -> Iterable[tuple[Pairs, np.ndarray]]:
    """The pairs of each zone that would have a vote, and its members."""
    baseline, lost = hypotheses.baseline, outage.lost[feeder.metered]
    if outage.kind == "dead":
        for zone in baseline.zones:
            if 0 < lost[zone.members].sum() < len(zone.members):
                phases = len(baseline.phase_masks)
                yield describe_cut(zone, lost[zone.members], phases, is_one_phase=is_one_phase), zone.members
        return
    frames, nothing = np.arange(len(levels)), hypotheses.explained(np.empty((0, levels.shape[1])))
    rows = evidence.Rows((levels - baseline.mean).astype(np.float32), frames, frames * 1.0, feeder.interval_s)
    change = evidence.Change(rows, baseline, nothing, evidence.BEFORE_FRAMES)
    shifts = [change.shift(number) for number in leading_zones(change, hypotheses.learned)]
    total = sum(shift.excess for shift in shifts) + 1e-9
    for shift in shifts:
        if shift.excess > 0.1 * total and (shift.excess > total / 2 or feeder.rng.random() < 0.6):
            pairs, _ = describe_shift(shift, shift.excess / total, len(shifts), is_one_phase=is_one_phase)
            yield pairs, shift.zone.members


def _labels(feeder: Feeder, outage: Change, pairs: Pairs, members: np.ndarray) -> np.ndarray:
    labels, phases = np.zeros(len(pairs.low), bool), feeder.phase[feeder.metered]
    low, high = members[pairs.low], members[pairs.high]
    for phase in np.intersect1d(outage.opening.phases, phases[members]):
        for line in outage.opening.lines:
            one, other = feeder.sides(line, outage.opening, np.flatnonzero(phases == phase))
            labels |= (np.isin(low, one) & np.isin(high, other)) | (np.isin(low, other) & np.isin(high, one))
    return labels
