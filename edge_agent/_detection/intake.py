"""Feeds frames to the compiled engine, whatever meters they hold and in whatever order."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from edge_agent._core.bank import Bank
from edge_agent._core.engine import Engine
from edge_agent._errors import InputError
from edge_agent._types.events import iso_time
from edge_agent._types.frame import Floats, Frame, Indices

from .state import State
from .tape import widen

LATEST_S = 253_402_300_799  # the end of the year 9999


class Intake:
    def __init__(self, state: State) -> None:
        self._state, self._tape = state, state.tape
        self._meters: Sequence[str] | None = None
        self._columns: Indices | None = None  # None if the frames have the table's meters in the table's order
        self._newest_s = state.tape.time_s if state.tape.count else -1.0
        self.connect([])

    def connect(self, banks: Sequence[Bank]) -> None:
        self._banks = banks
        self.engine = Engine(self._tape, self._state.table, banks)

    def check(self, frame: Frame) -> Floats:
        """The frame's voltages, in the order of the table."""
        if not self._newest_s < frame.time_s < LATEST_S:
            after = f" and after the last one, at {iso_time(self._newest_s)}" if self._tape.count else ""
            raise InputError(f"a frame's time must be in seconds since 1970{after}, not {frame.time_s}")
        volts = np.ascontiguousarray(frame.volts, float)
        if volts.ndim != 1 or len(volts) != len(frame.meters):
            raise InputError(f"a frame of {len(frame.meters)} meters needs as many voltages, not {volts.shape}")
        if frame.meters is not self._meters:
            self._arrange(frame.meters)
        if self._columns is not None:
            given, volts = volts, np.full(len(self._state.table.names), np.nan)
            volts[self._columns] = given
        return volts

    def step(self, frame: Frame) -> int:
        """Returns the engine's flags."""
        volts = self.check(frame)
        tape = self._tape
        flags = self.engine.step(tape.count, frame.time_s, volts)
        tape.count += 1
        tape.test = frame.test
        self._newest_s = frame.time_s
        return flags

    def add(self, names: Sequence[str]) -> None:
        state, old = self._state, self.engine
        state.table.add(names)
        count = len(state.table.names)
        state.tape.widen(count)
        state.history.widen(count)
        for each in state.shifts:
            each.directions = widen(each.directions, count, 0)
        self.connect(self._banks)
        self.engine.paused, self.engine.slack = old.paused, old.slack

    def _arrange(self, meters: Sequence[str]) -> None:
        table = self._state.table
        if not meters:
            raise InputError("a frame needs at least one meter")
        if meters != self._meters:
            if len(set(meters)) < len(meters):
                raise InputError(f"a frame has meter {Counter(meters).most_common(1)[0][0]} twice")
            if new := set(meters).difference(table.names):
                self.add(sorted(new))
            position = {name: i for i, name in enumerate(table.names)}
            self._columns = None if meters == table.names else np.array([position[m] for m in meters], np.intp)
        self._meters = tuple(meters)
