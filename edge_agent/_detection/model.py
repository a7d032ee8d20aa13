"""A feeder's healthy history, saved so that a gateway is armed from its first frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Frame

from .grid.register import Register
from .meters.intake import Intake
from .meters.table import MeterTable
from .normal.baseline import LEAST_FRAMES, learnable
from .normal.history import History
from .stored import archive
from .window import FRAMES, Window, no_powers

MODEL, MODEL_VERSION = "model", 2


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """Made by `fit`. It holds the history rather than what was learned from it, so later releases can learn better."""

    meters: tuple[str, ...]
    interval_s: float
    start_s: float
    end_s: float
    _levels: np.ndarray
    _stride: int
    _powers: np.ndarray = field(default_factory=no_powers)

    def to_bytes(self) -> bytes:
        return archive.pack(self, MODEL, MODEL_VERSION)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        with archive.opened(data, MODEL, MODEL_VERSION) as (_, tree):
            return archive.build(tree, cls)


def fit(frames: Iterable[Frame]) -> Model:
    """Takes all the frames as healthy. Of a long history, the last weeks are kept."""
    window, table, history, start_s = Window(), MeterTable(), History(), None

    def rearrange(names: Sequence[str]) -> None:
        for part in (window, history):
            part.rearrange(table.order_for(names))
        table.rearrange(names)
        intake.reconnect()

    intake = Intake(window, table, rearrange)
    for frame in frames:
        intake.record(frame)
        start_s = frame.time_s if start_s is None else start_s
        if window.count % (FRAMES // 2) == 0:
            history.take(window, window.count)
    history.take(window, window.count)
    levels = history.ordered()
    if start_s is None or history.rows < LEAST_FRAMES:
        raise InputError(
            f"a model needs at least {LEAST_FRAMES} frames, and a week or two is best; found {window.count}"
        )
    if len(learnable(levels, Register(), table.names)) < 2:
        raise InputError("a model needs at least two meters that report a voltage regularly")
    return Model(
        table.names, window.interval_s or 0.0, start_s, window.time_s, levels, history.stride, history.ordered_powers()
    )
