"""Checks each frame, and records it whatever meters it holds and in whatever order."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from edge_agent._core.recorder import STRANGER, Recorder
from edge_agent._errors import InputError
from edge_agent._types.events import iso_time
from edge_agent._types.frame import Floats, Frame

from ..window import FRAMES, Window, with_quantities
from .table import MeterTable

LATEST_S = 253_402_300_799  # the end of the year 9999


class Intake:
    """`rearrange` is called with all the names that the table is to have, when a new meter sends its first reading."""

    def __init__(self, window: Window, table: MeterTable, rearrange: Callable[[Sequence[str]], None]) -> None:
        self._window, self._table, self._rearrange = window, table, rearrange
        self.newest_s = window.time_s if window.count else -1.0
        self.reconnect()

    def reconnect(self) -> None:
        """After the table's meters have changed."""
        self._meters: Sequence[str] | None = None

    def check(self, frame: Frame) -> Floats:
        if not self.newest_s < frame.time_s < LATEST_S:
            after = f" and after the last one, at {iso_time(self.newest_s)}" if self._window.count else ""
            raise InputError(f"a frame's time must be in seconds since 1970{after}, not {frame.time_s}")
        volts = np.ascontiguousarray(frame.volts, float)
        if volts.ndim != 1 or len(volts) != len(frame.meters):
            raise InputError(f"a frame of {len(frame.meters)} meters needs as many voltages, not {volts.shape}")
        for powers in () if frame.powers_kw is None else (frame.powers_kw, frame.powers_kvar):
            if powers is not None and np.shape(powers) != volts.shape:
                raise InputError(f"a frame of {len(volts)} meters needs as many powers, not {np.shape(powers)}")
        if frame.meters is not self._meters:
            self._connect(frame.meters)
        return volts

    def record(self, frame: Frame) -> int:
        """Returns the recorder's flags."""
        volts, window = self.check(frame), self._window
        flags = self._recorder.record(window.count, frame.time_s, volts)
        if flags == STRANGER:
            heard = {name for name, value in zip(frame.meters, volts.tolist(), strict=True) if 0 <= value < np.inf}
            self._rearrange([*self._table.names, *sorted(heard - self._table.index.keys())])
            return self.record(frame)
        if frame.powers_kw is not None or len(window.powers):
            self._record_powers(frame)
        window.count += 1
        window.test, self.newest_s = frame.test, frame.time_s
        return flags

    def _record_powers(self, frame: Frame) -> None:
        window, row = self._window, self._window.count % FRAMES
        given = (
            ()
            if frame.powers_kw is None
            else (frame.powers_kw, frame.powers_kvar)[: 1 + (frame.powers_kvar is not None)]
        )
        window.powers = with_quantities(window.powers, window.clean.shape, len(given))
        window.powers[row] = np.nan
        for quantity, powers in enumerate(given):
            self._recorder.record_powers(window.powers[row, quantity], np.ascontiguousarray(powers, float))

    def _connect(self, meters: Sequence[str]) -> None:
        if not meters:
            raise InputError("a frame needs at least one meter")
        places = {name: i for i, name in enumerate(meters)}
        if len(places) < len(meters):
            raise InputError(f"a frame has meter {Counter(meters).most_common(1)[0][0]} twice")
        columns = np.array([places.pop(name, -1) for name in self._table.names], np.intp)
        self._recorder = Recorder(self._window, self._table, columns, np.array(list(places.values()), np.intp))
        self._meters = meters if isinstance(meters, tuple) else None  # a list may be changed in place
