"""Examples for the classifier of causes, from random linear feeders."""

import numpy as np
from changes import CLEAR_SHARE, add_habits, add_lasting_changes, add_nuisances, draw_change, sunshine
from feeders import Feeder
from loads import between
from numpy.random import Generator
from tutor import Example, Outage, Tutor, UnfitError

from edge_agent._sim.mishaps import add_mishaps
from edge_agent._types.frame import Floats

CALM_SEEDS, BRIEF_SEEDS, FAST_SEEDS, LASTING_SEEDS, SUNNY_SEEDS = range(3_000_000, 8_000_000, 1_000_000)
LISTED_SHARE = 0.35
HEALTHY_FRAMES, OUTAGE_FRAMES = 900, 1000  # the first part of a stream has no outages
NUISANCES, CALM_NUISANCES, BACKGROUND_NUISANCES = 14, 4, 2
MISHAPS, MISHAP_FRAMES = 7, 130  # the last frames of a stream have room for none
LASTING_DAYS, LASTING_ENERGIES = 32, (3, 60)
CROWDED_ROOFS = {"shares": (0.08, 0.4), "peaks": (6, 20)}
SECOND_SHARE = 0.15  # of the outages, that begin while the last one lasts


def drawn_causes(seed: int) -> list[Example]:
    return _on(Feeder(np.random.default_rng(seed), tested=HEALTHY_FRAMES + OUTAGE_FRAMES), NUISANCES)


def calm_causes(seed: int) -> list[Example]:
    """On a small feeder with the smooth loads of whole streets, on which little else happens."""
    rng = np.random.default_rng(CALM_SEEDS + seed)
    feeder = Feeder(rng, "balanced", is_tidy=True, buses=rng.integers(6, 36), tested=HEALTHY_FRAMES + OUTAGE_FRAMES)
    return _on(feeder, CALM_NUISANCES, mishaps=1)


def brief_causes(seed: int) -> list[Example]:
    """After a history of a day or two."""
    rng = np.random.default_rng(BRIEF_SEEDS + seed)
    frames, tested = rng.integers(50, 192), HEALTHY_FRAMES + OUTAGE_FRAMES
    return _on(Feeder(rng, is_tidy=rng.random() < 0.3, frames=frames, tested=tested), CALM_NUISANCES, mishaps=2)


def fast_causes(seed: int) -> list[Example]:
    """Readings every few seconds, most from the busbars of substations."""
    rng = np.random.default_rng(FAST_SEEDS + seed)
    interval_s, style = rng.choice([10, 30, 30, 60, 60, 120]), rng.choice(["substations", "substations", "street"])
    frames, tested = round(between(rng, 1000, 6000)), HEALTHY_FRAMES + OUTAGE_FRAMES
    feeder = Feeder(rng, style, buses=rng.integers(8, 30), frames=frames, tested=tested, interval_s=interval_s)
    return _on(feeder, NUISANCES)


def sunny_causes(seed: int) -> list[Example]:
    """The first clear days after dull weeks, when many neighbours at once do what the history has barely seen."""
    rng = np.random.default_rng(SUNNY_SEEDS + seed)
    style, interval_s = rng.choice(["continental", "continental", "street"]), rng.choice([600, 900, 900, 1800])
    buses, tested = rng.integers(10, 32) * (1 + (style == "street")), HEALTHY_FRAMES + OUTAGE_FRAMES
    feeder = Feeder(rng, style, buses=buses, frames=rng.choice([672, 1344, 1344]), tested=tested, interval_s=interval_s)
    starts = np.arange(0, len(feeder.healthy), 86400 // interval_s)
    is_clear = (starts >= feeder.frames) & (rng.random(len(starts)) < CLEAR_SHARE)
    clearness = np.where(is_clear, 1, rng.uniform(0.03, 0.3) * rng.lognormal(0, rng.uniform(0, 0.3), len(starts)))
    feeder.neutral *= rng.uniform(1, 2.5)  # in many cables it has half the section
    feeder.service_z[:] = between(rng, 0.2, 1) * feeder.service_z.mean()  # and an estate's houses are alike
    swings = feeder.currents.std(axis=0) + 1e-3
    feeder.currents *= (swings.mean() / swings) ** rng.uniform(0.3, 1)
    feeder.noise = between(rng, 1e-4, 4e-4)
    feeder.currents -= sunshine(feeder, clearness, len(feeder.healthy), **CROWDED_ROOFS)
    feeder.healthy = feeder.supply - feeder.drops(feeder.currents)
    return _on(feeder, BACKGROUND_NUISANCES, mishaps=0)


def lasting_causes(seed: int) -> list[Example]:
    """Faint outages that last for days, among the other things that do."""
    rng = np.random.default_rng(LASTING_SEEDS + seed)
    interval_s = rng.choice([900, 900, 1800, 3600])
    day = 86400 // interval_s
    feeder = Feeder(rng, interval_s=interval_s, tested=LASTING_DAYS * day)
    if (tutor := _tutor(feeder)) is None:
        return []
    levels, outages = feeder.healthy[feeder.frames :].copy(), []
    add_nuisances(feeder, levels, BACKGROUND_NUISANCES)
    add_lasting_changes(feeder, levels)
    for first, frames in lasting_spans(rng, len(levels), day):
        tries = (draw_change(feeder, "mesh", first, frames, tutor.energy_of, 1, LASTING_ENERGIES) for _ in range(3))
        if change := next(filter(None, tries), None):
            levels[first : first + frames] += change.shift
            outages.append(Outage("mesh", first, change.shift[:, feeder.metered]))
    return tutor.examine(feeder.measured(levels), outages)


def lasting_spans(rng: Generator, frames: int, day: int) -> list[tuple[int, int]]:
    """The first frame and the length of each outage."""
    spans, first = [], round(rng.uniform(3, 8) * day)
    while first + (length := round(rng.uniform(1.5, 4.5) * day)) < frames:
        spans.append((first, length))
        first += length + round(rng.uniform(3, 7) * day)
    return spans


def brief_spans(rng: Generator, first: int, frames: int) -> list[tuple[int, int]]:
    spans = []
    while first + (length := int(rng.integers(16, 48))) < frames:
        spans.append((first, length))
        first += int(rng.integers(3, length) if rng.random() < SECOND_SHARE else length + between(rng, 12, 120))
    return spans


def with_mishaps(
    rng: Generator, levels: Floats, names: list[str], interval_s: float, starts: list[int]
) -> list[Outage]:
    """Adds them. Returns those that would pass for islands."""
    steps = []
    for start in starts:
        before = levels[start : start + MISHAP_FRAMES].copy()
        if add_mishaps(rng, levels, names, interval_s, [start]) == ["section_stepped"]:
            shift = np.nan_to_num(levels[start : start + MISHAP_FRAMES] - before)
            steps.append(Outage("step", start, shift[: shift.any(axis=1).sum()]))
    return steps


def _tutor(feeder: Feeder) -> Tutor | None:
    lines = feeder.line_list() if feeder.rng.random() < LISTED_SHARE else ()
    history = feeder.measured(feeder.healthy[: feeder.frames])
    try:
        return Tutor(feeder.names(), history, lines, feeder.interval_s, feeder.rng)
    except UnfitError:
        return None


def _on(feeder: Feeder, nuisances: int, mishaps: int = MISHAPS) -> list[Example]:
    if (tutor := _tutor(feeder)) is None:
        return []
    rng, levels, outages = feeder.rng, feeder.healthy[feeder.frames :].copy(), []
    add_nuisances(feeder, levels, nuisances, stop=HEALTHY_FRAMES)
    add_habits(feeder, levels[:HEALTHY_FRAMES])
    add_nuisances(feeder, levels, BACKGROUND_NUISANCES, first=HEALTHY_FRAMES)
    for first, frames in brief_spans(rng, HEALTHY_FRAMES + 32, len(levels)):
        tries = (draw_change(feeder, None, first, frames, tutor.energy_of) for _ in range(3))
        if (change := next(filter(None, tries), None)) is None:
            continue
        levels[first : first + frames] += change.shift
        if change.kind == "dead":
            levels[first : first + frames, change.lost] = -np.inf
        else:
            outages.append(Outage(change.kind, first, change.shift[:, feeder.metered]))
    measured = feeder.measured(levels)
    starts = rng.integers(HEALTHY_FRAMES - MISHAP_FRAMES, size=mishaps).tolist()
    outages += with_mishaps(rng, measured, feeder.names(), feeder.interval_s, starts)
    return tutor.examine(measured, outages)
