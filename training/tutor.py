"""The real detector, with the truth in its classifier's place. What it is asked, and the truth, are the examples."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from edge_agent import Detector, Frame, Line
from edge_agent._detection.evidence.monitor import Hypotheses
from edge_agent._detection.evidence.names import Features
from edge_agent._detection.evidence.suspicion import Suspicion
from edge_agent._detection.normal.baseline import Baseline
from edge_agent._detection.rehearsal import Learned
from edge_agent._types.frame import Floats

# The features; and whether it is an outage, whether an island (each NaN if not asked), and the example's weight.
Example = tuple[np.ndarray, np.ndarray]

START_S = 1.7e9
OUTAGE, DOUBTFUL, CLEAR = 40.0, 0.0, -10.0  # scores
OPENING_CHANCE = (0.04, 0.15)  # each time, for a faint and a strong outage. Most are dismissed to their end
LASTING_FRAMES = 64  # and so are all that last longer
MOST_EXAMPLES, FIRST_EXAMPLES = 6, 2  # of one outage: the first are all kept, and so many of the later ones
LATER_SHARE = 0.35
STRONG_ENERGY, STRONG_EXAMPLES = 2000, 3  # such an outage is found at once
ISLAND_WEIGHT, LONE_WEIGHT = 3.0, 0.25
RARE_WEIGHT = 4.0  # of other changes near an incident, and of frozen readings: the streams have few of them
OWN_SHARE, NO_SHARE = 0.3, 0.1  # of a suspected shift: an outage must make up the one, or less than the other
FORGOTTEN_SHARE = 0.85  # of the outages, that leave no precedent: in life most are told, and few lines break twice


class UnfitError(ValueError):
    """This feeder gives no examples."""


@dataclass
class Outage:
    kind: str  # mesh, double or island; or step, for a section that has moved as an island does but is none
    first: int  # of the tested frames
    shift: Floats  # what it has added to the levels, for as long as it lasted
    examples: Counter[bool] = field(default_factory=Counter)  # from frames, and from block means
    opened: float | None = None  # the test's log odds at the alarm, by which the incident is known again
    is_forgotten: bool = True


class Tutor(Detector):
    def __init__(
        self, names: Sequence[str], history: Floats, lines: Sequence[Line], interval_s: float, rng: Generator
    ) -> None:
        self._classifier = self._answer
        self._names, self._interval_s, self._rng = tuple(names), interval_s, rng
        self._frame, self._learned, self._relearns = 0, len(history), rng.random() < 0.4
        self._outages: Sequence[Outage] = ()
        self._has_met_outage = False  # in this frame, one that is to leave no precedent
        self.examples: list[Example] = []
        self.feature_names: tuple[str, ...] = ()
        super().__init__(grid=lines, learn_until_s=START_S + (len(history) - 1.5) * interval_s)
        self._play(history)
        if self._watch is None:
            raise UnfitError("too few meters were learned")

    @property
    def baseline(self) -> Baseline:
        return self._state.normal.baseline

    @property
    def hypotheses(self) -> Hypotheses:
        return self._watch.hypotheses

    def energy_of(self, shift: Floats) -> float:
        return float(np.median(self.baseline.covariance.energies(self._in_order(shift[:96]))))

    def examine(self, levels: Floats, outages: Sequence[Outage]) -> list[Example]:
        self._outages, chances = outages, self._rng.spawn(1)[0]
        for each in outages:
            each.is_forgotten = chances.random() < FORGOTTEN_SHARE
        self._play(levels)
        return self.examples

    def _play(self, levels: Floats) -> None:
        for volts in np.exp(levels.astype(float)):
            self.step(Frame(START_S + self._frame * self._interval_s, self._names, volts))
            if self._has_met_outage:
                self._state.normal.precedents.kept[-1].is_outage, self._has_met_outage = True, False
            self._frame += 1

    def _learning_task(self, levels: np.ndarray, powers: np.ndarray) -> Callable[[], Learned]:
        """It needs no calibration. Nor does it always relearn, so that what is rare in life stays new to it."""
        names, earlier = self._state.table.names, self.baseline
        return lambda: (
            self._network_model.learn(levels, names, earlier) if self._relearns or not earlier else None,
            None,
        )

    def _in_order(self, shift: Floats) -> Floats:
        columns = {name: i for i, name in enumerate(self._names)}
        return shift[..., [columns[name] for name in self.baseline.meters]]

    def _answer(self, suspicion: Suspicion, features: Features) -> tuple[float, float]:
        self.feature_names, rng, now = tuple(features), self._rng, self._frame - self._learned
        lasting = [each for each in self._outages if each.first <= now < each.first + len(each.shift)]
        alarms = [each.record.trace[0] for each in self._state.incidents.openings]  # one may not have been raised
        if known := next((each for each in lasting if each.opened == suspicion.log_odds), None):
            self._keep(features, True, known.kind == "island", LATER_SHARE)
            return OUTAGE, OUTAGE * (known.kind == "island") - OUTAGE / 2
        shares = [(self._share(each, suspicion, now), each) for each in lasting if each.opened not in alarms]
        share, outage = max(shares, key=lambda each: each[0], default=(0.0, None))
        if share < NO_SHARE:
            onset, missed = suspicion.change.onset - self._learned, [each for each in self._outages if not each.opened]
            if not any(each.first <= now and onset < each.first + len(each.shift) for each in missed):
                self._keep(features, False, np.nan)  # or else an outage may be behind it after all
            return rng.choice([CLEAR, CLEAR, DOUBTFUL]), 0.0
        is_slow, is_strong = suspicion.change.is_slow, suspicion.change.energy > STRONG_ENERGY
        kept = outage.examples[is_slow]
        self._has_met_outage |= outage.is_forgotten and not is_slow
        if share < OWN_SHARE or kept >= (STRONG_EXAMPLES if is_strong else MOST_EXAMPLES):
            return CLEAR, 0.0
        chance = 1 if kept < FIRST_EXAMPLES or is_slow else LATER_SHARE
        is_outage = np.nan if outage.kind == "step" else True  # under a steady supply, an island looks the same
        outage.examples[is_slow] += self._keep(features, is_outage, outage.kind == "island", chance)
        if outage.kind != "step" and len(outage.shift) < LASTING_FRAMES and rng.random() < OPENING_CHANCE[is_strong]:
            outage.opened = suspicion.log_odds
            return OUTAGE, OUTAGE * (outage.kind == "island") - OUTAGE / 2
        return DOUBTFUL, 0.0

    def _share(self, outage: Outage, suspicion: Suspicion, now: int) -> float:
        """How much of what was suspected is this outage, and not something else that happened to come up."""
        change, zone = suspicion.change, self.baseline.zones[suspicion.zones[0]]
        onset = change.onset - self._learned
        true = outage.shift[max(onset - outage.first, 0) : now + 1 - outage.first].sum(axis=0) / (now + 1 - onset)
        true, seen = change.source.gain * self._in_order(true)[zone.members], change.shift(suspicion.zones[0])
        energy = seen.energies[0]
        return true @ zone.precision @ seen.directions[0] / max(energy - len(true) / change.frames, energy / 4, 1e-9)

    def _keep(self, features: Features, is_outage: float, is_island: float, chance: float = 1) -> bool:
        if is_kept := self._rng.random() < chance:
            values = np.fromiter(features.values(), np.float32, len(features))
            weight = weight_of(features, is_outage, is_island)
            self.examples.append((values, np.array([is_outage, is_island, weight], np.float32)))
        return is_kept


def weight_of(features: Features, is_outage: float, is_island: float) -> float:
    """Islands and strong outages give few examples, and are the worst to miss. One meter or reading says little."""
    if is_outage != 1:
        has_frozen = features["repeats.after"] > features["repeats.before"] + 0.4
        return RARE_WEIGHT if features["wake.is_recent"] or has_frozen else 1
    if not features["block.meters"] and features["block.rest_of_excess"] < -3:
        return LONE_WEIGHT
    if features["setting.is_one_row"]:
        return 1
    return ISLAND_WEIGHT**is_island * np.exp(0.6 * np.clip(features["zone.energy"] - 6, 0, 4))
