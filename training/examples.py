"""Plays a random feeder through the detector's own scoring, and labels what each network would be asked."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from changes import BEFORE_FRAMES, Outage, disturbed, outages
from feeders import Feeder

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._detection.baseline.baseline import learn
from edge_agent._detection.grid.network import Network
from edge_agent._detection.grid.register import Register
from edge_agent._detection.grid.wiring import Wiring
from edge_agent._detection.location.features import Pairs, describe_cut, describe_shift
from edge_agent._detection.scoring.cause import describe_change
from edge_agent._detection.scoring.change import Change
from edge_agent._detection.scoring.lookout import Lookout
from edge_agent._detection.scoring.monitor import Explained, Hypotheses, Monitor
from edge_agent._detection.scoring.suspicion import leading_zones, suspect
from edge_agent._detection.window import FRAMES, Window
from edge_agent._types.settings import Settings

NUISANCES, BACKGROUND_NUISANCES = 14, 2
PLAYED_OUTAGES, OUTAGES = 14, 72  # the rest are only located, which is quicker
ONE_PHASE_SEEDS, TIDY_SEEDS = 1_000_000, 2_000_000  # and on
TIDY_OUTAGES = 40
MOST_LOOKS = 4
STRONG_ENERGY = 600
LISTED_SHARE = 0.35
LOCATED_AGES = (1, 2, 4, 8, 17, 17, 17, 24)


@dataclass
class Examples:
    causes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # is it an outage, and is it an island
    pairs: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)


class Bench:
    def __init__(self, seed: int, *, is_one_phase: bool = False, is_tidy: bool = False) -> None:
        feeder = Feeder(np.random.default_rng(seed), "balanced" if is_one_phase else None, is_tidy=is_tidy)
        self.feeder = feeder
        if is_one_phase and feeder.three_phase:
            raise ValueError("it has three phases")
        names = feeder.names()
        self.baseline = baseline = learn(feeder.measured(feeder.healthy[: feeder.frames]), names, Register())
        if baseline is None or list(baseline.meters) != names:
            raise ValueError("not all meters were learned")
        if is_one_phase and len(baseline.phase_masks) > 1:
            raise ValueError("it seems to have three phases")
        self.is_one_phase = is_one_phase
        listed = not is_one_phase and feeder.rng.random() < LISTED_SHARE
        self.hypotheses = Hypotheses(
            baseline, Wiring(Network(feeder.line_list()), baseline, Register()) if listed else None
        )
        self.examples = Examples()

    def play(self, levels: np.ndarray) -> Iterator[tuple[Monitor, Change | None, tuple[int, ...]]]:
        """After each frame from BEFORE_FRAMES on, the change that the detector would look at, if any."""
        window, lookout, settings = self.window_of(levels[:BEFORE_FRAMES]), Lookout(), Settings()
        monitor = Monitor(window, self.hypotheses, settings.rho, np.empty((0, levels.shape[1])))
        for frame in range(BEFORE_FRAMES, len(levels)):
            window.raw[frame % FRAMES] = window.clean[frame % FRAMES] = levels[frame]
            window.count += 1
            raised = monitor.scorer.score(frame) >= alarm_log_odds(settings.alpha)
            if raised and (scan := lookout.due(self.hypotheses, frame)) is not None:
                suspicion = suspect(monitor, scan)
                lookout.dismiss(self.hypotheses, suspicion, frame, self.feeder.rng.choice([-10, -10, 0]))
                yield monitor, suspicion.change, suspicion.zones
            else:
                yield monitor, None, ()

    def add_cause(self, change: Change, zones: tuple[int, ...], kind: str | None) -> None:
        features = describe_change(self.hypotheses, change, zones, self.feeder.interval_s)
        self.examples.causes.append(
            (features.astype(np.float32), np.array([kind is not None, kind == "island"], np.float32))
        )

    def add_outage(self, outage: Outage, is_played: bool) -> None:
        zones, rng = self.baseline.zones, self.feeder.rng
        if outage.kind == "dead":
            for zone in zones:
                if 0 < outage.lost[zone.members].sum() < len(zone.members):
                    pairs = describe_cut(
                        zone, outage.lost[zone.members], len(self.baseline.phase_masks), is_one_phase=self.is_one_phase
                    )
                    self.add_pairs(pairs, zone.members, outage)
            return
        age, looks = rng.choice(LOCATED_AGES), 0
        for frames, (_, change, leading) in enumerate(
            self.play(outage.levels[: BEFORE_FRAMES + 17]) if is_played else (), 1
        ):
            if change is not None and (looks < 2 or rng.random() < 0.4) and self.is_of(outage, change, leading):
                self.add_cause(change, leading, outage.kind)
                looks += 1
            if looks == MOST_LOOKS or (looks and frames > 4 and self.energy_of(outage.shift) > STRONG_ENERGY):
                break
        window = self.window_of(outage.levels[: BEFORE_FRAMES + age])
        change = Change(window, self.baseline, Explained.of(self.baseline.guarded, outage.shift[:0]), BEFORE_FRAMES)
        is_clear = self.energy_of(outage.shift) > STRONG_ENERGY and (outage.kind == "island" or rng.random() < 0.3)
        self.add_location(outage, change, leading_zones(change, self.hypotheses.learned), is_clear)

    def energy_of(self, shift: np.ndarray) -> float:
        return float(np.median(self.baseline.covariance.energies(shift[:16])))

    @staticmethod
    def window_of(levels: np.ndarray) -> Window:
        window = Window(count=len(levels))
        window.rearrange(np.full(levels.shape[1], -1))
        window.raw[: len(levels)] = window.clean[: len(levels)] = levels
        return window

    def is_of(self, outage: Outage, change: Change, zones: tuple[int, ...]) -> bool:
        """Whether it is the outage that was suspected, and not something else that happened to come up."""
        zone, own = self.baseline.zones[zones[0]], max(change.onset - BEFORE_FRAMES, 0)
        true = (
            outage.shift[own : change.onset + change.frames - BEFORE_FRAMES].sum(axis=0)[zone.members] / change.frames
        )
        seen = change.shift(zones[0]).directions[0]
        return bool(true @ zone.precision @ seen > 0.3 * (seen @ zone.precision @ seen - len(seen) / change.frames))

    def add_location(self, outage: Outage, change: Change, zones: tuple[int, ...], is_clear: bool) -> None:
        if is_clear and not self.is_one_phase:
            self.add_cause(change, zones, outage.kind)
        shifts = [change.shift(number) for number in zones]
        total = sum(shift.excess for shift in shifts) + 1e-9
        for shift in shifts:
            if shift.excess > 0.1 * total and (shift.excess > total / 2 or self.feeder.rng.random() < 0.6):
                pairs, _ = describe_shift(shift, shift.excess / total, len(zones), is_one_phase=self.is_one_phase)
                self.add_pairs(pairs, shift.zone.members, outage)

    def add_pairs(self, pairs: Pairs, members: np.ndarray, outage: Outage) -> None:
        feeder, labels = self.feeder, np.zeros(len(pairs.low), bool)
        phases = feeder.phase[feeder.metered]
        low, high = members[pairs.low], members[pairs.high]
        for phase in np.intersect1d(outage.opening.phases, phases[members]):
            for line in outage.opening.lines:
                one, other = feeder.sides(line, outage.opening, np.flatnonzero(phases == phase))
                labels |= (np.isin(low, one) & np.isin(high, other)) | (np.isin(low, other) & np.isin(high, one))
        if len(labels):
            self.examples.pairs.append((pairs.features.astype(np.float16), pairs.relations.astype(np.float16), labels))


def make_examples(seed: int) -> Examples:
    try:
        bench = Bench(seed)
    except ValueError:
        return Examples()
    feeder = bench.feeder
    for _, change, zones in bench.play(feeder.measured(disturbed(feeder, NUISANCES))):
        if change is not None:
            bench.add_cause(change, zones, None)
    count = OUTAGES if feeder.style == "balanced" else OUTAGES // 2
    for turn, outage in enumerate(outages(feeder, count, disturbed(feeder, BACKGROUND_NUISANCES), bench.energy_of)):
        bench.add_outage(outage, turn < PLAYED_OUTAGES)
    return bench.examples


def make_one_phase_examples(seed: int) -> Examples:
    """Only locations, which are quick, on a feeder that moves as one phase."""
    try:
        bench = Bench(ONE_PHASE_SEEDS + seed, is_one_phase=True)
    except ValueError:
        return Examples()
    for outage in outages(bench.feeder, OUTAGES, disturbed(bench.feeder, 1), bench.energy_of):
        bench.add_outage(outage, is_played=False)
    return bench.examples


def make_tidy_examples(seed: int) -> Examples:
    """The same with nothing else going on, as on a medium-voltage feeder: here the ranker learns when to be sure."""
    try:
        bench = Bench(TIDY_SEEDS + seed, is_one_phase=True, is_tidy=True)
    except ValueError:
        return Examples()
    feeder = bench.feeder
    for outage in outages(feeder, TIDY_OUTAGES, feeder.healthy[feeder.frames :], bench.energy_of, faint_share=0):
        bench.add_outage(outage, is_played=False)
    return bench.examples
