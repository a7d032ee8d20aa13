"""The scores for a first calibration: those of a history's last part, played against a baseline of the rest."""

import ctypes
import sys
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from edge_agent._types.frame import Frame
from edge_agent._types.settings import Settings

from ..evidence.monitor import Hypotheses
from ..network_model import NetworkModel
from ..normal.scores import Scores
from ..state import State
from .player import rehearse

Learned = tuple[Hypotheses | None, Scores | None]

HELD_BACK_SHARE, MOST_HELD_BACK = 1 / 3, 672  # of a history's rows
LEAST_ROWS = 288  # a shorter one would be learned too poorly to say anything about the whole


def learn_and_rehearse(
    model: NetworkModel, levels: np.ndarray, powers: np.ndarray, names: Sequence[str], row_s: float, settings: Settings
) -> Learned:
    """Also gives the scores that the last part of this history gets from a baseline of the rest."""
    scores = _held_back_scores(model, levels, powers, names, row_s, settings) if len(levels) >= LEAST_ROWS else None
    _hand_back_memory()
    return model.learn(levels, names, powers=powers), scores


def _hand_back_memory() -> None:
    """glibc would keep the rehearsal's, which on a large feeder is 200 MB, beside that of the learning that follows."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _held_back_scores(
    model: NetworkModel, levels: np.ndarray, powers: np.ndarray, names: Sequence[str], row_s: float, settings: Settings
) -> Scores | None:
    first = len(levels) - min(round(HELD_BACK_SHARE * len(levels)), MOST_HELD_BACK)
    if (hypotheses := model.learn(levels[:first], names, powers=powers[:first])) is None:
        return None
    state = State("rehearsal")
    state.rearrange(names)
    state.normal.interval_s = row_s
    columns = state.table.index
    state.adopt(hypotheses.baseline)
    order = np.array([columns[name] for name in state.table.names])
    volts = (np.exp(row[order].astype(float)) for row in levels[first:])
    kws, kvars = (powers[first:, each, order] if each < powers.shape[1] else repeat(None) for each in range(2))
    rows = enumerate(zip(volts, kws, kvars, strict=False))
    frames = (Frame(row_s * i, state.table.names, row, powers_kw=kw, powers_kvar=kvar) for i, (row, kw, kvar) in rows)
    rehearse(state, settings, hypotheses, frames)
    scores = state.normal.scores
    scores.end(scores.in_frames)
    return Scores(scores.counts, scores.days)
