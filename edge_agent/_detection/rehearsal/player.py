"""Plays frames through a watch whose word goes nowhere."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Frame
from edge_agent._types.settings import Settings
from edge_agent._types.views import IncidentView

from ..decision.verdict import classify
from ..evidence.monitor import Hypotheses
from ..incidents.tracker import Tracker
from ..meters.intake import Intake
from ..stamp import Stamp
from ..state import State
from ..watch import Watch

Listener = Callable[[State, list[Event]], bool]  # hears of each frame; True ends the rehearsal


def rehearse(
    state: State, settings: Settings, hypotheses: Hypotheses, frames: Iterable[Frame], listen: Listener | None = None
) -> tuple[list[Event], tuple[IncidentView, ...]]:
    """It changes the state, but learns nothing, and takes no notice of new meters."""
    watch = Watch(state, settings, hypotheses, classify, forget=lambda *_: None)
    intake, events = Intake(state.window, state.table, state.rearrange), []
    for frame in frames:
        if frame.meters is not state.table.names:
            known = np.array([name in state.table.index for name in frame.meters])
            frame = replace(frame, volts=np.where(known, frame.volts, np.nan))
        events += (new := watch.step(intake.record(frame), frame.partial))
        if listen and listen(state, new):
            break
    stamp = Stamp(state.feeder, state.window)
    return events, Tracker(state.incidents, state.window, state.table, settings, stamp).views()
