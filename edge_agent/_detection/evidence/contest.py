"""How well lines explain a change, against loads and single meters."""

from collections.abc import Sequence

import numpy as np

from edge_agent._core.pursuit import FALLING, LINK, LOAD, OWN, RISING, RIVALS, Pursuit

from .change import Change
from .names import Features, named
from .signatures import Signatures

RIVALS_TAKEN, FIRST_RIVALS = 6, 3  # the first are told one by one
IN_BRIEF = "load_rise meter link rival link_after_rival"
IN_FULL = """load_fall load_rise meter_fall meter_rise rival_1 link_after_1 rival_2 link_after_2 rival_3 link_after_3
    all_rivals link_after_all link rival_after_link second_link link_after_either_way lead_1 lead_2 lead_3
    reach_down reach_up link_steadiness
    least quartile median most_before mean_before most_in_history spread spread_before spread_in_history
    coupling weighted_link"""
NOTHING = [0.0] * len(IN_FULL.split())


def describe_phases(prefix: str, change: Change, scans: Sequence[Signatures], *, is_ranked: bool) -> Features:
    """Of the leading phase in full, of the others in brief, and of all together. All are 0 without scans."""
    pursuits = [(each, _pursue(change, each)) for each in scans]
    if not is_ranked:
        pursuits.sort(key=lambda each: -each[1].best(LINK)[1])
    briefs = np.zeros((3, len(IN_BRIEF.split())))
    for row, (_, pursuit) in zip(briefs, pursuits, strict=False):
        row[:] = _in_brief(pursuit)
    briefs[0] = briefs.sum(axis=0)
    features = named(prefix, IN_FULL, _in_full(*pursuits[0], change) if pursuits else NOTHING)
    for phase, row in zip(("all_phases", "phase_2", "phase_3"), np.log(2 + change.weight * briefs), strict=True):
        features |= named(f"{prefix}.{phase}", IN_BRIEF, row * bool(scans))
    return features


def describe_feeder(prefix: str, change: Change, signatures: Signatures | None) -> Features:
    """For shapes that span all phases."""
    return named(prefix, IN_FULL, _in_full(signatures, _pursue(change, signatures), change) if signatures else NOTHING)


def _pursue(change: Change, signatures: Signatures) -> Pursuit:
    return Pursuit(signatures.scan, change.baseline.guarded.precision, change.mean, change.own_scores)


def _in_brief(pursuit: Pursuit) -> list[float]:
    rise = pursuit.best(LOAD | RISING)[1]
    energies = [rise, pursuit.best(OWN)[1], pursuit.best(LINK)[1], pursuit.take(RIVALS)]
    return [*energies, pursuit.best(LINK)[1]]


def _in_full(signatures: Signatures, pursuit: Pursuit, change: Change) -> list[float]:
    pursuit.restart()
    span = min(int(np.log2(change.frames) + 0.5), len(signatures.limits) - 1)
    reaches = (pursuit.scores[: len(signatures.is_rival)] / signatures.limits[span]).max(axis=1)
    link = pursuit.as_link(pursuit.best(LINK)[0])
    energies = [pursuit.best(kind | sign)[1] for kind in (LOAD, OWN) for sign in (FALLING, RISING)]
    rival, rivals = pursuit.best(RIVALS)[0], []
    beside: list[float] = []
    for turn in range(RIVALS_TAKEN):  # loads and meters first, and what they leave to a line
        rivals.append(pursuit.take(RIVALS))
        if turn < FIRST_RIVALS:
            energies += [rivals[-1], pursuit.best(LINK)[1]]
        beside = beside or _beside(signatures, pursuit, change, rival, span)
    energies += [sum(rivals), pursuit.best(LINK)[1]]
    pursuit.restart()
    line = [pursuit.take(LINK)]
    second = pursuit.best(LINK)[1]
    line += [pursuit.take(RIVALS) for _ in range(FIRST_RIVALS - 1)]
    pursuit.restart()
    pursuit.take(LOAD | OWN)
    energies += [*line[:2], second, pursuit.best(LINK)[1]]
    return [
        *np.log(2 + change.weight * np.array(energies)),
        *np.arcsinh(change.weight * (np.cumsum(line) - np.cumsum(rivals[:FIRST_RIVALS])) / 8),
        *np.log(0.1 + reaches.clip(0)),
        np.log(signatures.link_weights[-1, link]),
        *beside,
    ]


def _beside(signatures: Signatures, pursuit: Pursuit, change: Change, rival: int, span: int) -> list[float]:
    """The course of what the best link explains beside the best rival, which is the heart of the evidence."""
    baseline, (link, energy) = change.baseline, pursuit.best(LINK)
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
