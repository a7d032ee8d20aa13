"""What happens on a random feeder: outages, and all that must not be taken for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from feeders import Feeder, Opening
from loads import between, persistent
from numpy.random import Generator

from edge_agent._types.frame import Floats

Range = tuple[float, float]

CALM_FRAMES = 48  # with which the tested ones begin
KINDS = {"mesh": 0.53, "double": 0.24, "island": 0.16, "dead": 0.07}
FAINT_SHARE, FAINT_ENERGIES = 0.3, (20, 400)
NUISANCES = {
    "charger": 0.41,
    "workshop": 0.14,
    "solar": 0.06,
    "capacitor": 0.07,
    "shed": 0.03,
    "replaced": 0.13,
    "glitch": 0.11,
    "wild": 0.04,
    "tap": 0.01,
}
LASTING = {"home": 0.45, "weather": 0.25, "replaced": 0.24, "capacitor": 0.06}
TIMER_SHARE, SUNNY_SHARE = 0.3, 0.3  # of the feeders
CLEAR_SHARE = 0.3  # of the days
COMPANY = (0.65, 0.25, 0.1)  # the chances that no, one or two more cars begin to charge at about the same time
CREW_SHARE, CREW_FRAMES = 0.13, 150  # of the feeders, on which a crew comes this often
DEEPEST_DROPS = {
    "balanced": (0.002, 0.012),
    "downtown": (0.002, 0.008),
    "overhead": (0.008, 0.025),
    "city": (0.005, 0.02),
}
OTHER_DEEPEST_DROPS = (0.015, 0.05)  # that a new load makes: nobody connects what would sink the street


@dataclass(frozen=True)
class Change:
    kind: str
    opening: Opening
    shift: Floats  # what it adds to all customers' levels
    lost: np.ndarray  # those that are cut off from the supply


def add_nuisances(feeder: Feeder, levels: Floats, count: int, first: int = CALM_FRAMES, stop: int = 0) -> None:
    """So many things that are no outage, to all customers' levels in the tested frames. NaN is no reading."""
    rng, stop = feeder.rng, stop or len(levels)
    slot = (stop - first) // count
    for turn, kind in enumerate(rng.choice(list(NUISANCES), count, p=list(NUISANCES.values()))):
        start, customer = first + turn * slot + int(rng.integers(slot // 2)), rng.choice(feeder.metered)
        hours = rng.uniform(1, 6) if kind in ("charger", "solar") or rng.random() < 0.5 else between(rng, 4, 40)
        frames = min(
            max(1, round(hours * 3600 / feeder.interval_s)), stop - start, 2 * slot if rng.random() < 0.1 else 36
        )
        device = feeder.device == feeder.device[customer]
        wired = device if rng.random() < 0.6 else np.arange(len(device)) == customer
        if kind in ("replaced", "glitch", "wild", "tap"):
            _misread(feeder, levels[start:], str(kind), wired)
        else:
            levels[start : start + frames] += _new_load(feeder, str(kind), start, frames, wired)
        for _ in range(rng.choice(len(COMPANY), p=COMPANY) if kind == "charger" else 0):
            wired, then = np.arange(len(device)) == rng.choice(feeder.metered), start + int(rng.integers(-6, 4))
            levels[then : then + frames] += _new_load(feeder, "charger", then, min(frames, len(levels) - then), wired)
    crews = rng.spawn(1)[0]
    for start in range(first, stop, CREW_FRAMES) if count > 2 and crews.random() < CREW_SHARE else ():
        _replace_a_street(feeder, crews, levels[start : start + CREW_FRAMES // 2])


def add_habits(feeder: Feeder, levels: Floats) -> None:
    """What begins one day and then comes back at about the same hour: a load on a timer, and the first sunshine."""
    rng, day = feeder.rng, round(86400 / feeder.interval_s)
    if len(levels) < 3 * day:
        return
    if rng.random() < TIMER_SHARE:
        first, frames = rng.integers(day, len(levels) - day), max(2, round(rng.uniform(2, 10) * day / 24))
        kind, wired = rng.choice(["capacitor", "workshop", "charger"]), feeder.device == rng.choice(feeder.device)
        shift = _new_load(feeder, kind, first, frames, wired)
        for start in range(first, min(first + 5 * day, len(levels)), day):
            part = levels[start + round(rng.normal() * day / 48) :][:frames]
            part += shift[: len(part)] * (rng.random() < 0.85)
    if rng.random() < SUNNY_SHARE:
        levels += feeder.drops(sunshine(feeder, rng.random(len(levels) // day + 1) < CLEAR_SHARE, len(levels)))


def sunshine(
    feeder: Feeder, clearness: Floats, frames: int, shares: Range = (0.04, 0.4), peaks: Range = (2, 12)
) -> np.ndarray:
    """The currents from some neighbours' roofs, by each day's clearness. Near noon, inverters may trip in turns."""
    rng, times, day = feeder.rng, np.arange(frames), round(86400 / feeder.interval_s)
    sun = np.maximum(-np.cos(2 * np.pi * times / day), 0) * clearness[times // day]
    roofs = np.argsort(np.abs(feeder.bus - rng.choice(feeder.bus)) + rng.exponential(2, len(feeder.bus)))
    roofs = roofs[: max(2, round(between(rng, *shares) * len(roofs)))]
    currents = np.zeros((frames, len(feeder.bus)))
    is_on = (sun[:, None] < rng.uniform(0.6, 1.2)) | (rng.random((frames, len(roofs))) < 0.6)
    currents[:, roofs] = between(rng, *peaks) / (1 if feeder.homely else 4) * sun[:, None] * is_on
    fed = currents * (1 + 1j * rng.uniform(0, 0.3))
    return fed * min(1, between(rng, *OTHER_DEEPEST_DROPS) / (np.abs(feeder.drops(fed)).max() + 1e-9))


def add_lasting_changes(feeder: Feeder, levels: Floats) -> None:
    """What goes on for days: people leave, a heat pump is fitted, the weather turns, and meters are replaced."""
    rng, day = feeder.rng, round(86400 / feeder.interval_s)
    usual = feeder.currents[feeder.frames :]
    for kind in rng.choice(list(LASTING), rng.integers(3, 9), p=list(LASTING.values())):
        start = int(rng.integers(2 * day, len(levels) - day))
        span = slice(start, min(start + round(between(rng, 1, 20) * day), len(levels)))
        wired = feeder.device == feeder.device[rng.choice(feeder.metered)]
        if kind == "replaced":
            levels[start:, wired] += between(rng, 0.0003, 0.008) * rng.choice([-1, 1], wired.sum())
        elif kind == "capacitor":
            levels[span] += _new_load(feeder, kind, start, span.stop - start, wired) * rng.uniform(0.2, 1)
        else:
            homes = wired if kind == "home" else rng.random(len(wired)) < rng.uniform(0.05, 0.5)
            growth = rng.choice([-0.9, between(rng, 0.5, 4)]) if kind == "home" else rng.uniform(-0.5, 1)
            levels[span] -= feeder.drops(growth * usual[span] * homes)


def _replace_a_street(feeder: Feeder, rng: Generator, levels: Floats) -> None:
    """A crew changes one meter after another."""
    devices, size, frame = np.unique(feeder.device[feeder.metered]), between(rng, 0.001, 0.004), 0
    for device in np.roll(devices, rng.integers(len(devices)))[: min(rng.integers(2, 8), len(devices) // 3)]:
        levels[frame:, feeder.device == device] += size * rng.choice([-1, 1]) * rng.uniform(0.5, 1.3)
        frame += int(rng.integers(1, 5))


def _new_load(feeder: Feeder, kind: str, start: int, frames: int, wired: np.ndarray) -> Floats:
    rng, usual = feeder.rng, feeder.currents[feeder.frames + start :][:frames]
    course, size = np.ones(frames), between(rng, 3, 30 if kind == "workshop" else 18) / (1 if feeder.homely else 8)
    course[0] = rng.uniform(0.2, 1) if rng.random() < 0.4 else 1
    if kind in ("workshop", "solar"):
        course *= np.exp(rng.uniform(0.05, 0.5) * persistent(rng.normal(size=frames), rng.uniform(0.3, 0.9)))
    if kind == "shed":  # a section has lost its supply, and its meters are silent
        cut = feeder.cut_off((int(rng.integers(len(feeder.ends))),))[feeder.bus]
        return np.where(cut, np.nan, feeder.drops(usual * cut)) if cut.mean() < 0.3 else np.zeros(usual.shape)
    if kind == "capacitor":
        rise = np.outer(course, feeder.reactances(feeder.bus[wired][0]))
        return rng.choice([1, 1, -1]) * between(rng, 0.001, 0.01) * rise / rise.max()
    angle = rng.uniform(0, 0.5) if kind == "workshop" else 0
    drops = feeder.drops(np.outer(course * size * (1 - 1j * angle), wired) / np.sqrt(wired.sum()))
    drops *= min(1, between(rng, *DEEPEST_DROPS.get(feeder.style, OTHER_DEEPEST_DROPS)) / (np.abs(drops).max() + 1e-9))
    return 0.5 * drops if kind == "solar" else -drops


def _misread(feeder: Feeder, levels: Floats, kind: str, wired: np.ndarray) -> None:
    rng = feeder.rng
    if kind == "tap":
        levels[:, feeder.phase == feeder.phase[wired][0]] += rng.choice([-1, 1]) * 0.00625
    elif kind == "replaced":
        levels[:84, wired] += between(rng, 0.001, 0.012) * rng.choice([-1, 1], wired.sum())
    else:
        part = levels[: 1 if kind == "glitch" else int(rng.integers(3, 24))]
        part[:, wired] += between(rng, 0.002, 0.06) * rng.normal(size=(len(part), wired.sum()))


def draw_change(
    feeder: Feeder,
    kind: str | None,
    first: int,
    frames: int,
    energy_of: Callable[[Floats], float],
    faint_share: float = FAINT_SHARE,
    faint_energies: tuple[float, float] = FAINT_ENERGIES,
) -> Change | None:
    """An outage in these of the tested frames, if the draw gives one. Many are made faint, as on an idle line."""
    rng, metered = feeder.rng, feeder.metered
    kind = kind or str(rng.choice(list(KINDS), p=list(KINDS.values())))
    radial = np.setdiff1d(np.arange(len(feeder.ends)), feeder.looped)
    pool, count = (feeder.looped, 1 + (kind == "double")) if kind in ("mesh", "double") else (radial, 1)
    if len(pool) < count or (kind == "double" and feeder.style != "balanced" and rng.random() < 0.85):
        return None
    fuse = kind == "mesh" and feeder.style != "balanced" and rng.random() < 0.45
    opening = Opening(tuple(rng.choice(pool, count, replace=False).tolist()), (rng.integers(3),) if fuse else (0, 1, 2))
    cut = feeder.cut_off(opening.lines)
    lost = cut[feeder.bus]
    if cut.any() if pool is feeder.looped else not 0 < lost[metered].sum() < 0.6 * len(metered):
        return None
    if kind == "island" and len(np.unique(feeder.device[lost])) == 1 and rng.random() < 0.7:
        return None
    span = slice(feeder.frames + first, feeder.frames + first + frames)
    after = feeder.supply[span] - feeder.drops(feeder.currents[span], opening, cut)
    unrest = between(rng, 2e-4, 4e-3) * persistent(rng.normal(size=(frames, 1)), 0.9)
    after[:, lost] += (rng.uniform(-0.04, 0.03) + unrest - feeder.supply[span])[:, lost]
    shift = after - feeder.healthy[span]
    energy = energy_of(shift[:, metered])
    if pool is feeder.looped and faint_share and (energy < faint_energies[0] or rng.random() < faint_share):
        gain = np.clip(np.sqrt(between(rng, *faint_energies) / (energy + 1e-9)), 0.05, 5)
        shift, energy = gain * shift, gain**2 * energy
    shift[0] *= rng.uniform(0.1, 1) if rng.random() < 0.35 else 1  # it began within the interval
    is_seen = np.abs(shift).max() < 0.15 and energy >= faint_energies[0] / 1.2
    return Change(kind, opening, shift, lost) if is_seen else None
