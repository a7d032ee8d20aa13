"""The detector as it is set up, and what it makes of the history as it stands."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from edge_agent._detection.decision.calibration import Calibration
from edge_agent._detection.detector import Detector
from edge_agent._detection.setup import Setup
from edge_agent._detection.state import State
from edge_agent._detection.switching.log import SLACK_S, states_at
from edge_agent._types.events import CLOSING, OPENING, Event
from edge_agent._types.frame import Floats, Frame
from edge_agent._types.grid import Line
from edge_agent._types.views import FeederView

Progress = Callable[[float], None]

LADDER = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)  # values of the setting false_alarms_a_year
HOPELESS_SCORE = -6.0


class Run(Detector):
    """A detector on its way through the history."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(**setup.arguments)
        self.switch(setup.switching)

    @property
    def strictest(self) -> float:
        return strictest_setting(self._state)


def strictest_setting(state: State) -> float:
    """The first of the ladder at which the change that was weighed in the newest frame would be an alarm."""
    scores = state.normal.scores
    weighed = (each.peak for each in (scores.in_frames, scores.in_days) if each.last_frame == state.window.newest)
    if (score := max(weighed, default=-math.inf)) < HOPELESS_SCORE:
        return math.inf
    calibration = Calibration(scores)
    return next((setting for setting in LADDER if calibration.is_alarm(score, setting)), math.inf)


@dataclass(frozen=True, kw_only=True)
class History:
    """The arrays have an entry for each frame."""

    times_s: Floats
    interval_s: float
    events: list[Event]  # of incidents
    is_watched: np.ndarray
    is_calm: np.ndarray  # no incident is open, and the feeder is steady in its usual switch state
    strictest: Floats
    view: FeederView
    grid: Sequence[Line] = ()  # in that state

    @property
    def alarms(self) -> list[Event]:
        return [event for event in self.events if event.event == "outage"]

    def end_s(self, alarm: Event) -> float:
        ends = (each.time_s for each in self.events if each.id == alarm.id and each.event in ("restored", "accepted"))
        return next(ends, math.inf)

    def during(self, spans_s: Sequence[tuple[float, float]]) -> np.ndarray:
        marks = np.zeros(len(self.times_s), bool)
        for start_s, end_s in spans_s:
            marks[np.searchsorted(self.times_s, start_s) : np.searchsorted(self.times_s, end_s, "right")] = True
        return marks


def play(frames: Sequence[Frame], setup: Setup, progress: Progress) -> History:
    run, events, states, switched, strictest = Run(setup), [], [], [], []
    entries, ties = sorted(setup.switching), {line.name for line in setup.grid if line.normally_open}
    for row, frame in enumerate(frames):
        events += [event for event in run.step(frame) if event.kind and event.event in (*OPENING, *CLOSING)]
        states.append((status := run.status()).state)
        logged = (
            each.line for each in states_at(entries, frame.time_s) if (each.state == "open") != (each.line in ties)
        )
        switched.append(frozenset([*logged, *(each.line for each in status.switched)]))
        strictest.append(run.strictest)
        progress(row / len(frames))
    times_s, is_watched = np.array([frame.time_s for frame in frames]), np.array(states) != "learning"
    usual = max(counts := Counter(compress(switched, is_watched)), key=counts.__getitem__, default=frozenset[str]())
    history = History(
        times_s=times_s,
        interval_s=float(np.median(np.diff(times_s))),
        events=events,
        is_watched=is_watched,
        is_calm=(np.array(states) != "incident") & [each == usual for each in switched],
        strictest=np.array(strictest),
        view=run.view(),
        grid=[replace(line, normally_open=line.normally_open != (line.name in usual)) for line in setup.grid],
    )
    slack_s = 2 * (SLACK_S + history.interval_s)
    is_unsteady = history.during([(each.time_s - slack_s, each.time_s + slack_s) for each in entries])
    return replace(history, is_calm=history.is_calm & ~is_unsteady)
