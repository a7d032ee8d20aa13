"""Everything that a detector remembers. Each part has one owner, and all else follows from these and the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.events import Event

from .baseline.baseline import JOINING_FRAMES, Baseline
from .baseline.learner import Learning
from .incidents.tracker import Incidents
from .meters.cases import Cases
from .meters.table import MeterTable
from .scoring.lookout import Lookout
from .scoring.routines import Routines
from .window import Window


@dataclass
class State:
    feeder: str
    learning: Learning = field(default_factory=Learning)  # the Learner's
    window: Window = field(default_factory=Window)  # Intake adds its frames, and MeterHealth strikes readings from them
    table: MeterTable = field(default_factory=MeterTable)  # MeterHealth's, as are the cases
    cases: Cases = field(default_factory=Cases)
    lookout: Lookout = field(default_factory=Lookout)  # the Watch's
    routines: Routines = field(default_factory=Routines)  # and so are these
    incidents: Incidents = field(default_factory=Incidents)  # the Tracker's
    baseline: Baseline | None = None  # the rest is the Detector's own
    increments: Gaussian | None = None  # for the paper's method
    interval_s: float = 0.0  # when the baseline was learned
    told_progress: float = -1.0
    warnings: list[Event] = field(default_factory=list)  # given when it was armed

    def rearrange(self, names: Sequence[str]) -> None:
        """Gives every part these meters, in this order."""
        order = self.table.order_for(names)
        for part in (self.window, self.learning.history, self.incidents):
            part.rearrange(order)
        self.table.rearrange(names)

    def adopt(self, baseline: Baseline) -> None:
        """Its meters go first. Of the others, those in an incident or warned of stay watched, and silent ones leave."""
        table = self.table
        accounted = table.marks([*self.incidents.claimed, *self.cases.meters("overvoltage", "undervoltage")])
        others = ~table.marks(baseline.meters)
        table.unwatch(np.flatnonzero(others & ~accounted))
        table.held[others & ~accounted] = False
        self.cases.forget(table.named(others & ~accounted))
        self.rearrange([*baseline.meters, *table.named(others & (accounted | (table.silence < JOINING_FRAMES)))])
        table.watch(baseline)
        self.window.deviations[:, len(baseline.meters) :] = np.nan
        if self.baseline is None or self.baseline.meters != baseline.meters:
            self.routines.episodes = []
        self.baseline, self.increments, self.lookout.dismissals = baseline, None, []
        self.interval_s = self.window.interval_s or self.interval_s
