"""Holds each meter's power against its voltage: its sign, its unit, and whether it is that meter's at all.

A meter's deviation from what the others predict is mostly the drop along its own service, so it follows its own power.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._words import listed

LEAST_SHARE = 0.7  # of a meter's recent readings, and of all, that come with its power
RECENT_FRAMES, CHECKED_FRAMES = 192, 1344
SURE_SIGMAS = 6.0
NOISY, MOST_LEFT, TELLING = 2.5, 0.9, 0.6  # times the typical spread; and shares of a meter's spread without power
MOST_SUSPECTS, MIXED_SHARE = 256, 0.5  # of the typical meter's correlation with its own power
KILO = 1000.0
OTHER_UNIT = 100.0  # times the typical meter's power, with as much less effect
LEAST_OHMS, LOW_VOLTAGE = 2e-3, (80.0, 500.0)  # no service has less


@dataclass(frozen=True)
class PowerCheck:
    """The meters of which something had to be assumed, or whose power is not used."""

    reversed: tuple[str, ...] = ()
    rescaled: tuple[str, ...] = ()
    unfit: tuple[str, ...] = ()
    lag: int = 0  # intervals by which the powers' stamps are later than their voltages'
    is_idle: bool = False  # the rest explain too little to be used

    def doubts(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """In words, each with its meters."""
        if self.lag:
            way = "later" if self.lag > 0 else "earlier"
            cause = "One of the two may be stamped at its interval's start, and the other at its end."
            yield f"The power is left out: it is stamped one interval {way} than the voltage that it fits. {cause}", ()
        elif self.is_idle:
            yield "The power is left out: it explains next to nothing of the voltages. Check its names and times.", ()
        else:
            said = {
                "The power of {} rises with the voltage, so it is taken as positive for export.": self.reversed,
                "The power of {} is a thousand times off for its effect, as with W for kW. That is allowed for.": (
                    self.rescaled
                ),
                "The power of {} does not fit the voltage, and is left out. It may be another meter's.": self.unfit,
            }
            yield from ((words.format(listed(meters)), meters) for words, meters in said.items() if meters)


def ohms_per_unit(usual: Floats) -> Floats:
    """Of a service whose level falls by one for each kW. NaN where the levels are not of low voltage, in volts."""
    volts = np.exp(usual)
    return np.where((volts > LOW_VOLTAGE[0]) & (volts < LOW_VOLTAGE[1]), volts**2 / KILO, np.nan)


def is_regular(powers: np.ndarray, is_heard: np.ndarray) -> np.ndarray:
    """Which columns come with most of their meter's levels, and vary."""
    both = np.isfinite(powers) & is_heard
    is_enough = [both[rows].sum(0) >= LEAST_SHARE * is_heard[rows].sum(0) for rows in np.s_[:, -RECENT_FRAMES:]]
    return is_enough[0] & is_enough[1] & (np.fmax.reduce(powers, axis=0) > np.fmin.reduce(powers, axis=0))


def check_power(
    deviations: np.ndarray, powers_kw: np.ndarray, usual: Floats, names: Sequence[str]
) -> tuple[Floats, PowerCheck]:
    """Each meter's factor to kW consumed, or 0 to leave it out. Both arrays are frames by meters, with NaN for none."""
    usable = is_regular(powers_kw, np.isfinite(deviations))
    if not usable.any():
        return np.zeros(len(names)), PowerCheck()
    steps, loads = (np.diff(each[-CHECKED_FRAMES:, usable], axis=0) for each in (deviations, powers_kw))
    limits = np.sort(np.nan_to_num(np.abs(loads[:: len(loads) // 256 + 1])), axis=0)[-3]
    loads = loads.clip(-2 * limits, 2 * limits)  # or one wild reading would decide
    correlations, slopes = _follow(steps, loads)
    shifted = {1: _follow(steps[:-1], loads[1:])[0], -1: _follow(steps[1:], loads[:-1])[0]}
    typical, chance = float(np.median(np.abs(correlations))), SURE_SIGMAS / np.sqrt(len(steps))
    for lag, each in shifted.items():
        if np.median(np.abs(each)) > max(typical, chance):
            return np.zeros(len(names)), PowerCheck(lag=lag)
    is_sure = np.abs(correlations) > chance
    is_reversed = np.where(is_sure, correlations > 0, np.sign(correlations[is_sure]).sum() > 0)
    scales = _scales(np.abs(slopes), np.nanmean(np.abs(loads), axis=0), is_sure, usual[usable])
    factors, own = np.zeros(len(names)), np.array(names)[usable]
    is_own = ~_mixed_up(steps, loads, correlations, chance)
    factors[usable] = np.where(is_reversed, -scales, scales) * is_own
    marks = (is_reversed & is_own, (scales != 1) & is_own, ~is_own)
    reverse, rescaled, unfit = (tuple(own[each].tolist()) for each in marks)
    return factors, PowerCheck(reverse, rescaled, unfit)


def misfits(spreads: Floats, plain_spreads: Floats, is_powered: np.ndarray) -> np.ndarray:
    """The meters whose power has left them as noisy as they were, where the typical one's has not."""
    left = spreads / plain_spreads
    is_noisy = (spreads > NOISY * np.median(spreads[is_powered])) & (left > MOST_LEFT)
    return np.asarray(is_powered & is_noisy & (np.median(left[is_powered]) < TELLING))


def _mixed_up(steps: np.ndarray, loads: np.ndarray, correlations: Floats, chance: float) -> np.ndarray:
    """Among the meters that follow their power badly, those that follow another's of them well, and those others."""
    sizes, marks = np.abs(correlations), np.zeros(len(correlations), bool)
    worst = np.argsort(sizes)[:MOST_SUSPECTS]
    worst = worst[sizes[worst] < np.median(sizes) / 2]
    y, x = (np.nan_to_num(each[:, worst]) for each in (steps, loads))
    y, x = (each / (np.linalg.norm(each, axis=0) + 1e-30) for each in (y, x))
    is_its = np.abs(y.T @ x) > max(chance, MIXED_SHARE * np.median(sizes))
    is_its &= ~np.eye(len(worst), dtype=bool)
    marks[worst] = (is_its & is_its.T).any(axis=1)
    return marks


def _follow(steps: np.ndarray, loads: np.ndarray) -> tuple[Floats, Floats]:
    """Each column's correlation, and its slope."""
    both = np.isfinite(steps) & np.isfinite(loads)
    y, x = np.where(both, steps, 0), np.where(both, loads, 0)
    xx, xy, yy = (np.einsum("ij,ij->j", one, other).astype(float) for one, other in ((x, x), (x, y), (y, y)))
    return xy / np.sqrt(xx * yy + 1e-300), xy / (xx + 1e-300)


def _scales(slopes: Floats, sizes: Floats, is_sure: np.ndarray, usual: Floats) -> Floats:
    """Against the typical meter, and that against the least that a service has."""
    scales = np.ones(len(slopes))
    if not is_sure.any():
        return scales
    slope, size = (np.quantile(each[is_sure], 0.5, method="lower") for each in (slopes, sizes))
    scales[is_sure & (sizes > OTHER_UNIT * size) & (slopes < slope / OTHER_UNIT)] = 1 / KILO
    scales[is_sure & (sizes < size / OTHER_UNIT) & (slopes > slope * OTHER_UNIT)] = KILO
    is_watts = slope * np.median(ohms_per_unit(usual)) < LEAST_OHMS and size > OTHER_UNIT / 4
    return scales / KILO if is_watts else scales
