"""How well lines explain a change, against loads and single meters."""

from collections.abc import Sequence

import numpy as np

from .change import Change
from .names import Features, named
from .pursuit import Pursuit
from .signatures import Signatures

RIVALS_TAKEN, FIRST_RIVALS = 6, 3  # the first are told one by one
IN_BRIEF = "load_rise meter link rival link_after_rival"
IN_FULL = """load_fall load_rise meter_fall meter_rise rival_1 link_after_1 rival_2 link_after_2 rival_3 link_after_3
    all_rivals link_after_all link rival_after_link second_link link_after_either_way lead_1 lead_2 lead_3
    reach_down reach_up link_steadiness
    least quartile median most_before mean_before most_in_history spread spread_before spread_in_history
    coupling weighted_link"""


def describe_phases(prefix: str, change: Change, scans: Sequence[Signatures], *, is_ranked: bool) -> Features:
    """Of the leading phase in full, of the others in brief, and of all together. All are 0 without scans."""
    pursuits = [_pursue(change, each) for each in scans]
    if not is_ranked:
        pursuits.sort(key=lambda each: -each.best(each.is_link)[1])
    briefs = np.zeros((3, len(IN_BRIEF.split())))
    for row, pursuit in zip(briefs, pursuits, strict=False):
        row[:] = _in_brief(pursuit)
    briefs[0] = briefs.sum(axis=0)
    features = _named_in_full(prefix, pursuits[0] if pursuits else None, change)
    for phase, row in zip(("all_phases", "phase_2", "phase_3"), np.log(2 + change.weight * briefs), strict=True):
        features |= named(f"{prefix}.{phase}", IN_BRIEF, row * bool(scans))
    return features


def describe_feeder(prefix: str, change: Change, signatures: Signatures | None) -> Features:
    """For shapes that span all phases."""
    return _named_in_full(prefix, _pursue(change, signatures) if signatures else None, change)


def _named_in_full(prefix: str, pursuit: Pursuit | None, change: Change) -> Features:
    return named(prefix, IN_FULL, _in_full(pursuit, change) if pursuit else [0.0] * len(IN_FULL.split()))


def _pursue(change: Change, signatures: Signatures) -> Pursuit:
    return Pursuit(signatures, change.baseline.guarded, change.mean, change.own_scores)


def _in_brief(pursuit: Pursuit) -> list[float]:
    rise = pursuit.best(pursuit.is_load & (pursuit.scores > 0))[1]
    energies = [rise, pursuit.best(pursuit.is_own)[1], pursuit.best(pursuit.is_link)[1], pursuit.take(pursuit.rivals)]
    return [*energies, pursuit.best(pursuit.is_link)[1]]


def _in_full(pursuit: Pursuit, change: Change) -> list[float]:
    pursuit.restart()
    signatures, falls = pursuit.signatures, pursuit.scores < 0
    span = min(int(np.log2(change.frames) + 0.5), len(signatures.limits) - 1)
    reaches = (pursuit.scores[~pursuit.is_link] / signatures.limits[span]).max(axis=1)
    link = pursuit.as_link(pursuit.best(pursuit.is_link)[0])
    energies = [pursuit.best(kind & sign)[1] for kind in (pursuit.is_load, pursuit.is_own) for sign in (falls, ~falls)]
    rival, rivals = pursuit.best(pursuit.rivals)[0], []
    beside: list[float] = []
    for turn in range(RIVALS_TAKEN):  # loads and meters first, and what they leave to a line
        rivals.append(pursuit.take(pursuit.rivals))
        if turn < FIRST_RIVALS:
            energies += [rivals[-1], pursuit.best(pursuit.is_link)[1]]
        beside = beside or _beside(pursuit, change, rival, span)
    energies += [sum(rivals), pursuit.best(pursuit.is_link)[1]]
    pursuit.restart()
    line = [pursuit.take(pursuit.is_link)]
    second = pursuit.best(pursuit.is_link)[1]
    line += [pursuit.take(pursuit.rivals) for _ in range(FIRST_RIVALS - 1)]
    pursuit.restart()
    pursuit.take(pursuit.is_load | pursuit.is_own)
    energies += [*line[:2], second, pursuit.best(pursuit.is_link)[1]]
    return [
        *np.log(2 + change.weight * np.array(energies)),
        *np.arcsinh(change.weight * (np.cumsum(line) - np.cumsum(rivals[:FIRST_RIVALS])) / 8),
        *np.log(0.1 + reaches.clip(0)),
        np.log(signatures.link_weights[-1, link]),
        *beside,
    ]


def _beside(pursuit: Pursuit, change: Change, rival: int, span: int) -> list[float]:
    """The course of what the best link explains beside the best rival, which is the heart of the evidence."""
    signatures, baseline, (link, energy) = pursuit.signatures, change.baseline, pursuit.best(pursuit.is_link)
    coupling, hypothesis = pursuit.coupling(link), pursuit.as_link(link)
    rival, gain = pursuit.as_hypothesis(rival), np.sign(pursuit.left[link]) / np.sqrt(max(1 - coupling**2, 0.02))
    scores = gain * (change.read(signatures, hypothesis) - coupling * change.read(signatures, rival))
    earlier = [
        signatures.read(each, baseline.block_means, baseline.weighted_block_means) for each in (hypothesis, rival)
    ]
    block_means = gain * (earlier[0] - coupling * earlier[1])
    before, after = np.append(0, scores[: -change.frames]), np.sort(scores[-change.frames :])
    levels = [after[0], after[len(after) // 4], after[len(after) // 2], before.max(), before.mean(), block_means.max()]
    return [
        *np.arcsinh(np.array(levels) / 2),
        *np.log(0.3 + np.array([after.std(), before.std(), block_means.std()])),
        abs(coupling),
        np.log(2 + energy * signatures.link_weights[span, hypothesis]),
    ]
