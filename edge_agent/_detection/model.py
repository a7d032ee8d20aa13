"""A feeder's healthy history, saved so that a gateway is armed from its first frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Frame
from edge_agent._types.grid import Switching

from .meters.intake import Intake
from .meters.table import MeterTable
from .normal.baseline import LEAST_FRAMES, learnable
from .normal.history import History
from .register import Register
from .stored import archive
from .switching.log import States, states_at, steady_lines, up_to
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
    _states: tuple[Switching, ...] = ()  # of the lines that the log named

    def to_bytes(self) -> bytes:
        return archive.pack(self, MODEL, MODEL_VERSION)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        with archive.opened(data, MODEL, MODEL_VERSION) as (_, tree):
            return archive.build(tree, cls)


def fit(frames: Iterable[Frame], switching: Iterable[Switching] = ()) -> Model:
    """Takes all the frames as healthy. Of a long history, the last weeks are kept.

    With a switching log, they are those of the one switch state that has the most.
    """
    window, table, start_s, entries = Window(), MeterTable(), None, sorted(switching)
    histories: dict[frozenset[str], tuple[History, States]] = {}

    def rearrange(names: Sequence[str]) -> None:
        window.rearrange(order := table.order_for(names))
        for history, _ in histories.values():
            history.rearrange(order)
        table.rearrange(names)
        intake.reconnect()

    intake = Intake(window, table, rearrange)
    for frame in frames:
        intake.record(frame)
        start_s = frame.time_s if start_s is None else start_s
        lines = steady_lines(entries, frame.time_s, window.interval_s or 0) if entries else frozenset()
        if lines is not None and lines not in histories:
            histories[lines] = History(window.clean[:0], next_frame=window.newest), states_at(entries, frame.time_s)
        for own, (history, _) in histories.items():
            if own != lines:
                history.leave_out(window.newest, window.newest)
            if window.count % (FRAMES // 2) == 0:
                history.take(window, window.count)
    for history, _ in histories.values():
        history.take(window, window.count)
    history, states = max(reversed(histories.values()), key=lambda each: each[0].rows, default=(History(), ()))
    named = {each.line for each in up_to(entries, window.time_s)} if start_s is not None else set()
    levels = history.ordered()
    if start_s is None or history.rows < LEAST_FRAMES:
        raise InputError(
            f"a model needs at least {LEAST_FRAMES} frames, and a week or two is best; found {window.count}"
        )
    if len(learnable(levels, Register(), table.names)) < 2:
        raise InputError("a model needs at least two meters that report a voltage regularly")
    return Model(
        table.names,
        window.interval_s or 0.0,
        start_s,
        window.time_s,
        levels,
        history.stride,
        history.ordered_powers(),
        tuple(each for each in states if each.line in named),
    )
