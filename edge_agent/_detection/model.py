"""A feeder's healthy history, saved so that a gateway is armed from its first frame."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Frame

from . import storage
from .intake import Intake
from .learning import MIN_FRAMES, learnable
from .state import State
from .tape import FRAMES


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """Made by `fit`. It holds the history rather than what was learned from it, so later releases can learn better."""

    meters: tuple[str, ...]
    interval_s: float
    start_s: float
    end_s: float
    _levels: np.ndarray
    _stride: int

    def to_bytes(self) -> bytes:
        return storage.pack(self, "model")

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        return storage.unpack(data, "model", cls)


def fit(frames: Iterable[Frame]) -> Model:
    """Takes all the frames as healthy. Of a long history, the last weeks are kept."""
    state = State("")
    tape, history, intake = state.tape, state.history, Intake(state)
    start_s = None
    for frame in frames:
        intake.step(frame)
        start_s = frame.time_s if start_s is None else start_s
        if tape.count % (FRAMES // 2) == 0:
            history.take(tape, tape.count)
    history.take(tape, tape.count)
    levels = history.ordered()
    if start_s is None or history.rows < MIN_FRAMES:
        raise InputError(f"a model needs at least {MIN_FRAMES} frames, and a week or two is best; found {tape.count}")
    if len(learnable(levels)) < 2:
        raise InputError("a model needs at least two meters that report a voltage regularly")
    return Model(state.table.names, tape.interval_s or 0.0, start_s, tape.time_s, levels, history.stride)
