"""What else was going on around a change: in the supply, in the meters, on earlier days and in other incidents."""

from dataclasses import dataclass

import numpy as np

from ..normal.means import BLOCK_S, BlockMeans
from ..normal.normal import Normal
from ..normal.precedents import Precedents
from .change import Change
from .names import Features, named

DAY_S, EARLIER_DAYS = 86400, 3  # a weekend may come between two
SAME_HOUR_S = 4 * 3600  # a car is not plugged in by the minute
FINEST = 1e-4  # of a level: less is no step at all
LEAST_SHARE = 0.05  # of a shift, that a block mean could just show


@dataclass(frozen=True)
class Wake:
    """The incidents that are open, or so lately closed that a change is held against their frames."""

    is_recent: bool = False  # there is one, and it did not begin with this change
    energy: float = 0.0  # of the largest open line's shift


def describe_circumstances(change: Change, normal: Normal, wake: Wake) -> Features:
    share = np.log((change.energy + 1) / (wake.energy + 1)) if wake.energy else 0.0
    return {
        **named("supply", "step step_before unrest explains follows", _supply(change)),
        **named("repeats", "after before newest", _repeats(change)),
        **named("routine", "yesterday most second_most elsewhen typical", _routine(change, normal.means)),
        **named("precedent", "likeness second_likeness share cosine outlasts", _precedent(change, normal.precedents)),
        **named("wake", "is_recent is_open share", [wake.is_recent, bool(wake.energy), share]),
    }


def _supply(change: Change) -> list[float]:
    """Each meter is read at its own moment, so a step of the supply reaches some a frame late, or in part."""
    x, frames = change.rows[0], change.frames
    steps = np.append(np.zeros(2), np.diff(x.mean(axis=1)))[-frames - 1 :]
    course = (x[-frames:] - change.offset) @ change.weighted / (change.energy + 1e-6)
    span, since = np.ptp(change.mean) + FINEST, steps[1:]
    follows = abs(course @ since) / np.sqrt((course @ course) * (since @ since) + 1e-18)
    sizes = np.array([abs(since[0]), abs(steps[0]), np.sqrt(np.mean(since**2))]) + FINEST
    return [*np.log(sizes / span), np.log((abs(np.median(x[-1] - x[-min(2, len(x))])) + FINEST) / span), follows]


def _repeats(change: Change) -> list[float]:
    """The share of the evidence that rests on readings which are the same as the last, as a dead link gives them."""
    weights = np.square(change.own_scores)
    shares = np.append(np.zeros(2), change.source.repeats @ weights / (weights.sum() + 1e-12))
    return [shares[-change.frames :].mean(), shares[: -change.frames].mean(), shares[-1]]


def _routine(change: Change, means: BlockMeans) -> list[float]:
    """How much of the same shift there was at this hour on the last days. A timer keeps hours, and a break does not."""
    earlier = np.flatnonzero(means.times_s + BLOCK_S <= change.onset_s)
    if change.is_slow or not len(earlier):
        return [np.log(LEAST_SHARE)] * 5
    baseline = change.baseline
    x = baseline.centred(means.levels[earlier])
    baseline.guarded.precision.fill_in(x)
    shares = x @ change.weighted / (change.energy + 1e-6)
    shares -= np.median(shares)
    ago_s = change.onset_s - means.times_s[earlier] - BLOCK_S / 2
    is_then = np.abs(ago_s - DAY_S * np.arange(1, EARLIER_DAYS + 1)[:, None]) <= SAME_HOUR_S
    then = np.max(shares * is_then, axis=1)
    levels = [then[0], *np.sort(then)[:-3:-1], np.max(shares * ~is_then.any(axis=0)), np.abs(shares).mean()]
    return list(np.log(LEAST_SHARE + np.clip(levels, 0, 2)))


def _precedent(change: Change, precedents: Precedents) -> list[float]:
    """Of the earlier change that is the most like it. Likeness is 1 for the same shape and size."""
    earlier = [] if change.is_slow else precedents.before(change.onset)
    shifts = np.zeros((len(earlier), len(change.mean)))
    for row, each in zip(shifts, earlier, strict=True):
        row[: len(each.shift)] = each.shift[: len(row)]
    along, energy = shifts @ change.weighted, change.energy + 1e-6
    if not len(near := np.flatnonzero(along > LEAST_SHARE * energy)):
        return [0.0] * 5
    energies = change.baseline.guarded.energies(shifts[near])
    likenesses = along[near] / np.maximum(energies, energy)
    best = likenesses.argmax()
    likeness, share = likenesses[best], along[near[best]] / energy
    outlasts = likeness * np.log(change.frames / earlier[near[best]].frames)
    second = np.sort(np.append(likenesses, 0))[-2]
    return [likeness, second, min(share, 2), share * np.sqrt(energy / energies[best]), outlasts]
