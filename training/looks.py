"""Examples for the network that weighs a change's cause: the looks that the detector takes, each with the truth."""

import numpy as np
from bench import BEFORE_FRAMES, Bench, UnfitError
from changes import disturbed, outages
from feeders import Feeder

from edge_agent._detection.scoring.cause import describe_change
from edge_agent._detection.scoring.change import Change
from edge_agent._detection.scoring.suspicion import leading_zones

NUISANCES, BACKGROUND_NUISANCES, OUTAGES = 14, 2, 14
CALM_SEEDS, CALM_BUSES, CALM_NUISANCES = 3_000_000, (6, 36), 4
BRIEF_SEEDS, BRIEF_FRAMES = 4_000_000, (48, 192)
LISTED_SHARE = 0.35
MOST_LOOKS, FIRST_LOOKS = 6, 2  # at one outage: the first are all kept, and so many of the later ones
LATER_SHARE = 0.35
STRONG_ENERGY, STRONG_LOOKS = 2000, 3  # such an outage is found at once
OWN_SHARE = 0.3  # of a suspected shift, that an outage must make up
CLEAR_AGES = (2, 4, 8, 12, 17, 24, 32)


class Looks:
    def __init__(self, bench: Bench, interval_s: float) -> None:
        self._bench, self._interval_s = bench, interval_s
        self.examples: list[tuple[np.ndarray, np.ndarray]] = []  # features; is it an outage, and is it an island

    def add_healthy(self, levels: np.ndarray) -> None:
        for suspicion in self._bench.play(levels):
            self._add(suspicion.change, suspicion.zones, None)

    def add_outage(self, kind: str, levels: np.ndarray, shift: np.ndarray) -> None:
        """`levels` are BEFORE_FRAMES and then the outage, and `shift` is what it added to them."""
        bench, kept = self._bench, 0
        is_strong = bench.energy_of(shift) > STRONG_ENERGY
        for suspicion in bench.play(levels):
            is_wanted = kept < FIRST_LOOKS or bench.rng.random() < LATER_SHARE
            if is_wanted and _is_of(shift, suspicion.change, suspicion.zones):
                self._add(suspicion.change, suspicion.zones, kind)
                kept += 1
            if kept == (STRONG_LOOKS if is_strong else MOST_LOOKS):
                break
        if kept and (is_strong or kind == "island"):  # an open incident's kind is weighed again as it ages
            change = bench.change_of(levels[: BEFORE_FRAMES + bench.rng.choice(CLEAR_AGES)])
            self._add(change, leading_zones(change, bench.hypotheses.learned), kind)

    def _add(self, change: Change, zones: tuple[int, ...], kind: str | None) -> None:
        features = describe_change(self._bench.hypotheses, change, zones, self._interval_s)
        self.examples.append((features.astype(np.float32), np.array([kind is not None, kind == "island"], np.float32)))


def _is_of(shift: np.ndarray, change: Change, zones: tuple[int, ...]) -> bool:
    """Whether it is the outage that was suspected, and not something else that happened to come up."""
    zone, first = change.baseline.zones[zones[0]], change.onset - BEFORE_FRAMES
    true = shift[max(first, 0) : first + change.frames].sum(axis=0)[zone.members] / change.frames
    seen = change.shift(zones[0]).directions[0]
    energy = seen @ zone.precision @ seen
    return bool(true @ zone.precision @ seen > OWN_SHARE * max(energy - len(seen) / change.frames, energy / 4))


def drawn_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """On a random linear feeder."""
    return _on(Feeder(np.random.default_rng(seed)), NUISANCES)


def calm_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """On a small one with the smooth loads of whole streets, on which little else happens."""
    rng = np.random.default_rng(CALM_SEEDS + seed)
    return _on(Feeder(rng, "balanced", is_tidy=True, buses=int(rng.integers(*CALM_BUSES))), CALM_NUISANCES)


def brief_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """After a history of a day or two."""
    rng = np.random.default_rng(BRIEF_SEEDS + seed)
    return _on(Feeder(rng, is_tidy=rng.random() < 0.3, frames=int(rng.integers(*BRIEF_FRAMES))), CALM_NUISANCES)


def _on(feeder: Feeder, nuisances: int) -> list[tuple[np.ndarray, np.ndarray]]:
    try:
        bench = feeder.bench(is_listed=feeder.rng.random() < LISTED_SHARE)
    except UnfitError:
        return []
    looks = Looks(bench, feeder.interval_s)
    looks.add_healthy(feeder.measured(disturbed(feeder, nuisances)))
    for outage in outages(feeder, OUTAGES, disturbed(feeder, BACKGROUND_NUISANCES), bench.energy_of):
        if outage.kind != "dead":
            looks.add_outage(outage.kind, outage.levels, outage.shift)
    return looks.examples
