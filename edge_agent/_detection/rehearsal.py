"""Plays frames through a watch whose word goes nowhere: to preview them, and to calibrate on a feeder's own history."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Frame
from edge_agent._types.settings import Settings
from edge_agent._types.views import IncidentView

from .decision.verdict import classify
from .evidence.monitor import Hypotheses
from .incidents.tracker import Tracker
from .meters.intake import Intake
from .network_model import NetworkModel
from .normal.scores import Scores
from .stamp import Stamp
from .state import State
from .watch import Watch

Learned = tuple[Hypotheses | None, Scores | None]

Listener = Callable[[State, list[Event]], bool]  # hears of each frame; True ends the rehearsal

HELD_BACK_SHARE, MOST_HELD_BACK = 1 / 3, 672  # of a history's rows
LEAST_ROWS = 288  # a shorter one would be learned too poorly to say anything about the whole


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


def learn_and_rehearse(
    network_model: NetworkModel,
    levels: np.ndarray,
    powers: np.ndarray,
    names: Sequence[str],
    row_s: float,
    settings: Settings,
) -> Learned:
    """Also gives the scores that the last part of this history gets from a baseline of the rest."""
    scores = (
        _held_back_scores(network_model, levels, powers, names, row_s, settings) if len(levels) >= LEAST_ROWS else None
    )
    return network_model.learn(levels, names, powers=powers), scores


def _held_back_scores(
    network_model: NetworkModel,
    levels: np.ndarray,
    powers: np.ndarray,
    names: Sequence[str],
    row_s: float,
    settings: Settings,
) -> Scores | None:
    first = len(levels) - min(round(HELD_BACK_SHARE * len(levels)), MOST_HELD_BACK)
    if (hypotheses := network_model.learn(levels[:first], names, powers=powers[:first])) is None:
        return None
    state = State("rehearsal")
    state.rearrange(names)
    state.normal.interval_s = row_s
    columns = state.table.index
    state.adopt(hypotheses.baseline)
    order = [columns[name] for name in state.table.names]
    volts = np.exp(levels[first:, order].astype(float))
    kws, kvars = (powers[first:, each, order] if each < powers.shape[1] else repeat(None) for each in range(2))
    rows = enumerate(zip(volts, kws, kvars, strict=False))
    frames = (Frame(row_s * i, state.table.names, row, powers_kw=kw, powers_kvar=kvar) for i, (row, kw, kvar) in rows)
    rehearse(state, settings, hypotheses, frames)
    scores = state.normal.scores
    scores.end(scores.in_frames)
    return Scores(scores.counts, scores.days)
