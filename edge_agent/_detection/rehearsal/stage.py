"""A feeder modelled from its healthy frames, over which outages can be laid."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from numpy.random import Generator

from edge_agent._errors import InputError
from edge_agent._types.frame import Frame
from edge_agent._types.grid import Line, Meter

from ..model import fit
from ..normal.baseline import LEAST_FRAMES, learn
from ..register import Register
from .faults import faults
from .layout import Layout
from .loads import MOST_ROWS, Loads
from .loops import Loops
from .outage import Outage
from .readings import Readings, columns_in, evenly, without_powers

LEAST_DAYS = 3.0  # to learn the loads from


class Stage:
    """The loads are learned from the frames that are sure, if those will do.

    Others that seem healthy may hold faint outages, which would pass for heavy flows.
    """

    def __init__(
        self,
        frames: Sequence[Frame],
        is_healthy: np.ndarray,
        is_sure: np.ndarray,
        grid: Sequence[Line],
        meters: Sequence[Meter],
        rng: Generator,
    ) -> None:
        model, register = fit(without_powers(compress(frames, is_healthy))), Register(meters)
        if (baseline := learn(model._levels, model.meters, register)) is None:
            raise InputError("a rehearsal needs at least two meters that report a voltage at the same times")
        self._frames, self._columns, self._rng = frames, columns_in(baseline.meters), rng
        self.readings = Readings.of(frames, baseline.meters)
        rows = np.flatnonzero(is_healthy & is_sure & (np.isfinite(self.readings.levels).mean(axis=1) > 0.5))
        interval_s = np.median(np.diff([frame.time_s for frame in frames]))
        is_enough = len(rows) >= max(LEAST_FRAMES, LEAST_DAYS * 86400 / interval_s)
        rows = evenly(rows if is_enough else np.flatnonzero(is_healthy), MOST_ROWS)
        self.layout = Layout.of(baseline, self.readings.levels[rows], grid, register)
        self.loads = Loads(self.layout, self.readings, rows)
        self.loops = Loops(self.layout, self.loads, rng)

    def loop_outages(self, spans: Iterator[slice], count: int) -> list[Outage]:
        return self.loops.outages(spans, count, self._rng)

    def faults(self, spans: Iterator[slice], count: int) -> list[Outage]:
        """So many of each other kind that this feeder can have."""
        return list(faults(self.layout, self.loads, self.readings.levels, spans, count, self._rng))

    def frames_of(self, outage: Outage, *, has_powers: bool = True) -> Iterator[Frame]:
        frames = self._frames[outage.rows]
        return outage.over(frames if has_powers else without_powers(frames), self._columns)
