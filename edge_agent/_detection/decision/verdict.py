"""The one step that says what a change is, and how sure that is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import classifiers
from ..evidence.change import Change
from ..evidence.features import without_list
from ..evidence.names import Features
from ..evidence.suspicion import Suspicion
from .calibration import Calibration

Cause = Literal["outage", "unexplained", "doubtful", "load"]  # only the last may be learned as normal
Classifier = Callable[[Suspicion, Features], tuple[float, float]]

MOST_CONFIDENCE = 0.99  # no history is long enough to promise more
WRONG_LIST = 0.25  # the chance that a line list is wrong where it matters
OLD_SCORES, MOST = 6.0, 0.5  # against a change that was mostly there before its onset, or rests on frozen readings
PRECEDENT_SCORES, LOAD_S = 12.0, 5 * 3600  # against one that has come and gone before; and how long a load lasts
SWITCHED_SCORES = 1.0  # against one that does not dwarf a switching, which alters the loads' shapes too
FROZEN_FRAMES, IN_STEP = 3, 2.0
DOUBTFUL_SCORES = 4.0  # below the threshold
CLEAR_MOVE, CLEAR_CHANNELS = 0.01, 3  # so many, of more than one meter, have moved this far against the rest,
CLEAR_ENERGY, CLEAR_NOVELTY = 200.0, 4.0  # with this energy, above so many times that of noise or of known loads


@dataclass(frozen=True)
class Verdict:
    cause: Cause
    score: float  # the classifier's log odds of an outage, which hold on the feeders that trained it
    log_odds: float  # and what they are worth on this one
    island_log_odds: float  # given that it is an outage
    discount: float = 0.0  # that a precedent has taken off the score

    @property
    def confidence(self) -> float:
        return round(min((1 + math.tanh(self.log_odds / 2)) / 2, MOST_CONFIDENCE), 2)


def classify(_: Suspicion, features: Features) -> tuple[float, float]:
    """The score, and the log odds of an island. A line list may be wrong, so the answer without it counts too."""
    answers = _answers(features)
    if (blind := without_list(features)) is None:
        return answers
    (score, island), (blind_score, blind_island) = answers, _answers(blind)
    right, wrong = score + math.log(1 - WRONG_LIST), blind_score + math.log(WRONG_LIST)
    return float(np.logaddexp(right, wrong)), island if right > wrong else blind_island


def _answers(features: Features) -> tuple[float, float]:
    """What training has not seen counts against the score, and two sides that swing in step against an island."""
    weights, values = classifiers.weights("causes"), classifiers.inputs("causes", features)
    score, island_log_odds = classifiers.answers(weights, values).tolist()
    in_step = min(features["block.inside_apart"], features["block.outside_apart"]) - IN_STEP
    return score - float(classifiers.strangeness(weights, values)), island_log_odds - 2 * max(in_step, 0)


def decide(
    change: Change,
    features: Features,
    answers: tuple[float, float],
    calibration: Calibration,
    false_alarms_a_year: float,
    standing_energy: float,
) -> Verdict:
    """`answers` are the classifier's, and `standing_energy` is that of the largest switching which shows."""
    cause: Cause = "load"
    old = OLD_SCORES * (features["course.mean_before"] > MOST or _has_frozen(change))
    fading = math.exp(-change.frames * change.source.row_s / LOAD_S)  # a load would be over by now
    discount = max(PRECEDENT_SCORES * features["precedent.likeness"] ** 2 * fading - old, 0)
    score, island_log_odds = answers[0] - old - discount, answers[1]
    is_doubtful = calibration.false_alarms_a_year(score + DOUBTFUL_SCORES) <= false_alarms_a_year
    score -= SWITCHED_SCORES * (2 * standing_energy > change.energy)
    if calibration.is_alarm(score, false_alarms_a_year):
        cause = "outage"
    elif _is_clear(change):
        cause = "unexplained"
    elif is_doubtful:
        cause = "doubtful"
    return Verdict(cause, score, calibration.log_odds(score), island_log_odds, discount)


def moved_meters(change: Change) -> np.ndarray:
    """Marks over the baseline's meters."""
    return np.abs(change.moves) >= max(CLEAR_MOVE, np.abs(change.moves).max() / 3)


def _has_frozen(change: Change) -> bool:
    """Whether it rests on meters that have begun to repeat their last value, as behind a dead link."""
    is_same = change.source.repeats
    if len(is_same) < 4 * FROZEN_FRAMES:
        return False
    frozen = change.source.have_stood(FROZEN_FRAMES + 1) & (is_same[: len(is_same) // 3].mean(axis=0) < 0.3)
    return bool(2 * change.moves[frozen] @ change.weighted[frozen] > change.energy)


def _is_clear(change: Change) -> bool:
    """Whether it is too large to pass in silence, whatever the classifier thinks of it."""
    baseline = change.baseline
    usual = max(baseline.load_energy, len(baseline.meters))
    if change.is_slow or change.energy < CLEAR_ENERGY + CLEAR_NOVELTY * usual:
        return False
    devices = baseline.devices[moved_meters(change)]
    return len(devices) >= CLEAR_CHANNELS and len(np.unique(devices)) > 1
