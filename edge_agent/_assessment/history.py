"""The detector as it is set up, and what it makes of the history as it stands."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._detection.decision.calibration import Calibration
from edge_agent._detection.detector import Detector
from edge_agent._detection.model import Model
from edge_agent._detection.state import State
from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Frame
from edge_agent._types.grid import Line, Meter
from edge_agent._types.settings import Settings
from edge_agent._types.views import FeederView

Progress = Callable[[float], None]

LADDER = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)  # values of the setting false_alarms_a_year
HOPELESS_SCORE = -6.0


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What `replay` takes besides the readings."""

    feeder: str = "feeder"
    settings: Settings = Settings()  # noqa: RUF009
    grid: Sequence[Line] = ()
    meters: Sequence[Meter] = ()
    model: Model | None = None
    learn_until_s: float | None = None


class Run(Detector):
    """A detector on its way through the history."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(
            setup.feeder,
            settings=setup.settings,
            grid=setup.grid,
            meters=setup.meters,
            model=setup.model,
            learn_until_s=setup.learn_until_s,
        )

    def through(self, frames: Sequence[Frame]) -> Iterator[list[Event]]:
        for frame in frames:
            yield self.step(frame)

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
    is_calm: np.ndarray  # no incident is open, and no line is switched
    strictest: Floats
    view: FeederView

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
    run, events, states, strictest = Run(setup), [], [], []
    for row, new in enumerate(run.through(frames)):
        events += [event for event in new if event.kind]
        states.append("switched" if (status := run.status()).switched else status.state)
        strictest.append(run.strictest)
        progress(row / len(frames))
    times_s = np.array([frame.time_s for frame in frames])
    return History(
        times_s=times_s,
        interval_s=float(np.median(np.diff(times_s))),
        events=events,
        is_watched=np.array(states) != "learning",
        is_calm=np.isin(states, ("learning", "watching")),
        strictest=np.array(strictest),
        view=run.view(),
    )
