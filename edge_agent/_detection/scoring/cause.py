"""Whether a change is an open line in a loop, an island, or no outage at all.

A break raises one side as it lowers the other, has a jump between them, and follows the line's current. A load only
ever pulls down, and no further than loads do. An island moves as one block, and no longer follows the supply. Each
of these misleads at times, so a small network weighs them. No input depends on units or on the feeder's names.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats

from .. import networks
from .block import fit_block
from .change import Change, Shift, mean_variance
from .monitor import Hypotheses
from .pursuit import Pursuit
from .signatures import Signatures

LEADING_FEATURES, OTHER_FEATURES = 26, 5  # of a pursuit


@dataclass(frozen=True)
class Cause:
    outage_log_odds: float
    island_log_odds: float  # given that it is an outage


def weigh_cause(hypotheses: Hypotheses, change: Change, zones: tuple[int, ...], interval_s: float) -> Cause:
    features = describe_change(hypotheses, change, zones, interval_s)
    return Cause(*networks.answers(networks.weights("causes"), features).tolist())


def describe_change(hypotheses: Hypotheses, change: Change, zones: tuple[int, ...], interval_s: float) -> Floats:
    baseline, shift = change.baseline, change.shift(zones[0])
    mean = change.after.mean(axis=0) - change.offset
    own_scores = baseline.guarded.weigh(mean[None])[0] * baseline.guarded.spreads
    weight = 1 / mean_variance(change.frames)

    def pursued(scans: list[Signatures]) -> list[float]:
        """Of the first scan in full, and of two more in brief."""
        pursuits = [Pursuit(each, baseline.guarded, mean, own_scores) for each in scans]
        if scans and scans[0] in hypotheses.listed:
            order = np.argsort([-each.best(each.is_link)[1] for each in pursuits])
            scans, pursuits = [scans[i] for i in order], [pursuits[i] for i in order]
        found = _in_full(pursuits[0], scans[0], change, weight) if scans else []
        found += [value for each in pursuits[1:] for value in _in_brief(each, weight)]
        return found + [0.0] * (LEADING_FEATURES + 2 * OTHER_FEATURES - len(found))

    zone = shift.zone
    others = [
        _excess(baseline.zones[number].precision, mean[baseline.zones[number].members], weight) for number in zones[1:]
    ]
    siblings = [np.max(np.abs(own_scores[baseline.phases == baseline.zones[number].phase])) for number in zones[1:]]
    context = [
        np.log(change.frames),
        change.frames == 1,
        np.log(change.frames * interval_s / 3600),
        np.log(len(zone.members)),
        np.log(len(baseline.meters)),
        len(zones),
        bool(hypotheses.listed),
        np.log(zone.frames),
        np.log(zone.unit),
        np.std(np.log(zone.noise)),
        np.log(len(zone.modes) / len(zone.members)),
        np.log(np.median(baseline.guarded.spreads)),
        change.missing[:, zone.members].mean(),
        *np.pad(others, (0, 2 - len(others))),
        *np.pad(np.log1p(siblings), (0, 2 - len(siblings))),
        np.arcsinh((np.sum(np.minimum(own_scores**2 * weight, 4)) - len(mean)) / np.sqrt(2 * len(mean))),
    ]
    learned = pursued([hypotheses.learned[number] for number in zones])
    return np.array([*learned, *pursued(hypotheses.listed), *_sizes(shift), *_course(shift), *_block(shift), *context])


def _excess(precision: Floats, mean: Floats, weight: float) -> float:
    return float(np.arcsinh((weight * mean @ precision @ mean - len(mean)) / np.sqrt(2 * len(mean))))


def _in_full(pursuit: Pursuit, signatures: Signatures, change: Change, weight: float) -> list[float]:
    span, falls = min(int(np.log2(change.frames) + 0.5), len(signatures.limits) - 1), pursuit.scores < 0
    reaches = (pursuit.scores[~pursuit.is_link] / signatures.limits[span]).max(axis=1)
    link = pursuit.best(pursuit.is_link)[0] - len(signatures.is_rival)
    energies = [pursuit.best(kind & sign)[1] for kind in (pursuit.is_load, pursuit.is_own) for sign in (falls, ~falls)]
    rival = pursuit.best(_rivals(pursuit))[0]
    beside: list[float] = []
    for _ in range(3):  # loads and meters first, and what they leave to a line
        energies += [pursuit.take(_rivals(pursuit)), pursuit.best(pursuit.is_link)[1]]
        beside = beside or _beside(pursuit, signatures, change, rival, span)
    pursuit.restart()
    energies += [pursuit.take(pursuit.is_link), pursuit.best(_rivals(pursuit))[1], pursuit.take(pursuit.is_link)]
    pursuit.restart()
    pursuit.take(~pursuit.is_link & (pursuit.is_load | pursuit.is_own))
    energies.append(pursuit.best(pursuit.is_link)[1])
    calm = np.log(signatures.link_weights[-1, link])
    return [*np.log(2 + weight * np.array(energies)), *np.log(0.1 + reaches.clip(0)), calm, *beside]


def _beside(pursuit: Pursuit, signatures: Signatures, change: Change, rival: int, span: int) -> list[float]:
    """The course of what the best link explains beside the best rival, which is the heart of the evidence."""
    link, energy = pursuit.best(pursuit.is_link)
    coupling, hypothesis = pursuit.coupling(link), pursuit.as_hypothesis(link) % len(signatures.links)
    scores = change.read(signatures, hypothesis) - coupling * change.read(signatures, pursuit.as_hypothesis(rival))
    scores *= np.sign(pursuit.left[link]) / np.sqrt(max(1 - coupling**2, 0.02))
    before, after = np.append(0, scores[: -change.frames]), np.sort(scores[-change.frames :])
    levels = [after[0], after[len(after) // 4], after[len(after) // 2], before.max(), before.mean()]
    calibrated = np.log(2 + energy * signatures.link_weights[span, hypothesis])
    return [
        *np.arcsinh(np.array(levels) / 2),
        *np.log(0.3 + np.array([after.std(), before.std()])),
        abs(coupling),
        calibrated,
    ]


def _in_brief(pursuit: Pursuit, weight: float) -> list[float]:
    rise = pursuit.best(pursuit.is_load & (pursuit.scores > 0))[1]
    energies = [rise, pursuit.best(pursuit.is_own)[1], pursuit.best(pursuit.is_link)[1], pursuit.take(_rivals(pursuit))]
    return list(np.log(2 + weight * np.array([*energies, pursuit.best(pursuit.is_link)[1]])))


def _rivals(pursuit: Pursuit) -> np.ndarray:
    return pursuit.is_own | (pursuit.is_load & (pursuit.left < 0))


def _sizes(shift: Shift) -> list[float]:
    """How far the voltages have moved, and how lopsidedly."""
    zone, moved = shift.zone, shift.directions[0]
    by_exposure = np.argsort(np.sum(zone.loadings**2, axis=0))
    from_supply = moved - moved[by_exposure[: len(moved) // 8 + 1]].mean()  # the least exposed are nearest to it
    scores = moved @ zone.precision / np.sqrt(zone.precision.diagonal())
    pulls, span = scores / zone.noise, np.ptp(moved) + 1e-9
    weight = 1 / mean_variance(shift.frames)
    return [
        np.log1p(weight * shift.energies[0]),
        _excess(zone.precision, moved, weight),
        np.log1p(shift.energies[1:].sum()),
        *np.arcsinh(np.array([from_supply.max(), from_supply.min(), np.median(moved)]) / 0.002),
        from_supply.max() / span,
        from_supply.mean() / span,
        np.log1p(np.sum(np.abs(moved - np.median(moved)) > span / 3)),
        np.log1p(np.sum(weight * scores**2 > 16)),
        pulls.max() / (np.ptp(pulls) + 1e-9),
        np.mean(scores**3) / (np.mean(scores**2) + 1e-9) ** 1.5,
        np.log(zone.noise[np.argmax(np.abs(scores))] / zone.unit),
    ]


def _course(shift: Shift) -> list[float]:
    """A charger is steady and a wild reading brief. An outage begins at once, and then follows the load."""
    size = np.sqrt(shift.energies[0]) + 1e-6
    reader = shift.zone.precision @ shift.directions[0] / size
    before, after = shift.before @ reader, shift.after @ reader
    steps = np.diff(after) if len(after) > 1 else np.zeros(1)
    scale = np.abs(after).mean() + 1
    return [
        *(np.array([after[0], after[-1], after.min(), np.median(after), before[-1], before[-4:].mean()]) / scale),
        *np.arcsinh(np.array([before.mean(), before.max(), before.min()]) / scale),
        *np.log(0.3 + np.array([after.std(), before.std(), np.median(np.abs(steps)), np.abs(steps).max()])),
        np.log(0.01 + after.std() / scale),
    ]


def _block(shift: Shift) -> list[float]:
    block = fit_block(shift.zone.guarded, shift.directions)
    inside = block.inside if 0 < block.inside.sum() < len(block.inside) else np.arange(len(block.inside)) == 0
    sides = np.column_stack([shift.after[:, inside].mean(axis=1), shift.after[:, ~inside].mean(axis=1)])
    earlier = np.column_stack([shift.before[:, inside].mean(axis=1), shift.before[:, ~inside].mean(axis=1)])
    steps, usual = np.diff(sides, axis=0), np.diff(earlier, axis=0)
    squares = [np.sum(part**2) + 1e-10 for part in (*steps.T, steps[:, 0] - steps[:, 1])]
    usual_squares = np.mean(usual**2, axis=0) * len(steps) + 1e-10 if len(usual) else squares[:2]
    ratios = np.log([squares[0] / squares[2], squares[1] / squares[2], *np.divide(squares[:2], usual_squares)])
    moved = shift.directions[0]
    step = abs(moved[inside].mean() - moved[~inside].mean()) + 1e-6
    weight, total = 1 / mean_variance(shift.frames), shift.energies.sum()
    return [
        np.log(2 + weight * block.energy),
        np.log(0.005 + max(1 - block.energy / (total + 1e-9), 0)),
        np.log(0.005 + max(1 - block.energy / (shift.excess + 1e-9), 0)),
        np.log(inside.sum()),
        inside.mean(),
        *np.arcsinh((sides.mean(axis=0) - earlier[-2:].mean(axis=0)) / 0.003),
        *np.log(0.01 + np.array([moved[inside].std(), moved[~inside].std()]) / step).clip(max=2),
        *(ratios.clip(-4, 4) * np.sqrt(min(len(steps), 16))),
    ]
