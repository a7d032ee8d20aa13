"""Which meters have gone, together and at once, to voltages that no load explains."""

import numpy as np

from ..meters.voltages import DARK_PU, SWELL_PU, TENTH, Voltages
from .section import Section

LEAST_READINGS = 3  # two bad readings can meet by chance
CLEAR_SWING = 0.08
SUDDEN = 0.04  # from one frame to the next. An overload sinks by degrees
LOOK_BACK_FRAMES = 4
DEEPEST_OVERLOAD_PU = 0.7
YOUNG_FRAMES = 3
SWINGING, FOLLOWING = 0.03, 0.7  # a meter's typical swing, and the share of it that the neutral explains
STRAYING = 0.02  # a meter that has typically been this far off since an onset has been part of it


def find_excursion(volts: Voltages, free: np.ndarray) -> tuple[np.ndarray, int] | None:
    """The meters and the onset. Either the phases have swung apart, or neighbours are far off in one direction."""
    now, off = volts.now, volts.off & free
    if not off.any():
        return None
    rises, falls, dark = off & (now > 1), off & (now < 1), volts.dark & free
    is_swing = rises.any() and (falls | dark).any() and (dark.any() or np.abs(now[off] - 1).max() > CLEAR_SWING)
    if len(volts.baseline.phase_masks) > 1 and len(set(volts.phases[off | dark])) == 1:
        is_swing = False  # a neutral moves each phase as one, so this is a wild reading beside a load
    heard = ~np.isnan(now)
    far = volts.beside(falls & (now < 1 - TENTH), falls | dark, heard) | volts.beside(
        rises & (now > SWELL_PU), rises, heard
    )
    if not (is_swing or (far.any() and volts.devices(off | dark) > 1)):
        return None
    members, recent = off | dark, volts.since(volts.window.count - LOOK_BACK_FRAMES - 1)
    were_off = (volts.is_off(recent) | (recent < DARK_PU))[:, members].sum(axis=1)
    frames = int(np.argmin(np.append(were_off[::-1] > 0, False)))
    if frames > LOOK_BACK_FRAMES and not (rises | dark).any() and is_overload(now[falls]):
        return None
    moved = np.fmax.reduce(recent[:, members], axis=0) - np.fmin.reduce(recent[:, members], axis=0)
    is_sudden = moved.max() > SUDDEN or len(recent) <= LOOK_BACK_FRAMES or np.isnan(recent[:-frames, members]).all()
    readings = were_off[-frames:].sum() if volts.devices(members) > 1 else frames
    return (members, volts.window.count - frames) if is_sudden and readings >= LEAST_READINGS else None


def is_overload(per_unit: np.ndarray) -> bool:
    """Of a sag that has crept up. Under load it deepens along the main, whereas behind a broken neutral it is flat."""
    return bool(per_unit.min() > DEEPEST_OVERLOAD_PU and np.ptp(per_unit) > CLEAR_SWING)


def join_off(section: Section, free: np.ndarray, is_feeder_wide: bool) -> np.ndarray:
    """The meters that have only now gone far enough to show that they belong."""
    volts = section.volts
    new = (volts.off | volts.dark) & free
    if is_feeder_wide or section.age <= YOUNG_FRAMES or not new.any():
        return new
    earlier, has_strayed = np.abs(section.feeder_pu[:-1, new] - 1), np.zeros_like(new)
    has_strayed[new] = 2 * np.sum(earlier > STRAYING, axis=0) >= np.sum(~np.isnan(earlier), axis=0)
    return new & (has_strayed | volts.beside(new, section.marks, ~np.isnan(volts.now) | section.marks))


def join_swinging(section: Section, free: np.ndarray) -> np.ndarray:
    """The meters that move with a floating neutral, even if their phase has yet to go far.

    Its potential is one complex number, so all the meters behind the break follow the same two courses.
    """
    joined, phases = np.zeros_like(free), section.volts.phases
    has_swung = ((section.feeder_pu > 1 + SWINGING) | (section.feeder_pu < 1 - SWINGING)).any(axis=0)
    if not len(meters := np.flatnonzero(free & has_swung)):
        return joined
    per_unit = section.feeder_pu.take(meters, axis=1)
    moved = np.nan_to_num(per_unit - 1)
    courses = np.nan_to_num(section.phase_levels - 1)
    courses, sizes, _ = np.linalg.svd(courses, full_matrices=False)
    known = min(2, int(np.sum(sizes > 0.05 * sizes[0])))
    energies, heard = np.sum(moved**2, axis=0), np.isfinite(per_unit)
    follows = np.sum((courses[:, :known].T @ moved) ** 2, axis=0) > FOLLOWING * energies
    if known < 2:
        follows |= ~np.isin(phases[meters], phases[section.marks])
    is_alive = ~(per_unit < DARK_PU).any(axis=0)
    joined[meters] = follows & is_alive & (energies > SWINGING**2 * heard.sum(axis=0)) & (heard.sum(axis=0) > 1)
    return joined
