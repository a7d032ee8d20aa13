"""Everything that a detector remembers. Each part has one owner, and all else follows from these and the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.events import Event

from .decision.schedule import Schedule
from .incidents.pending import Pending
from .incidents.tracking.roster import Incidents
from .meters.cases import Cases
from .meters.table import MeterTable
from .normal.baseline import JOINING_FRAMES, Baseline
from .normal.normal import Normal
from .power.conditioner import Power, redo_drops
from .switching.log import Log
from .window import Window, with_quantities


@dataclass
class State:
    feeder: str
    normal: Normal = field(default_factory=Normal)
    window: Window = field(default_factory=Window)  # Intake adds its frames, and MeterHealth strikes readings from them
    table: MeterTable = field(default_factory=MeterTable)  # MeterHealth's, as are the cases
    cases: Cases = field(default_factory=Cases)
    schedule: Schedule = field(default_factory=Schedule)  # the AlarmPolicy's,
    pending: Pending | None = None  # and so is this
    incidents: Incidents = field(default_factory=Incidents)  # the Tracker's
    power: Power = field(default_factory=Power)  # the Conditioner's
    log: Log = field(default_factory=Log)  # the Switchboard's
    told_progress: float = -1.0  # the rest is the Detector's own
    warnings: list[Event] = field(default_factory=list)  # given when it was armed

    def rearrange(self, names: Sequence[str]) -> None:
        """Gives every part these meters, in this order."""
        order = self.table.order_for(names)
        for part in (self.window, self.normal, self.incidents, self.power.services):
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
        self._condition_on(baseline)
        self.window.deviations[:, len(baseline.meters) :] = np.nan
        self.schedule.dismissals, self.pending, normal = [], None, self.normal
        normal.baseline, normal.increments = baseline, None
        normal.interval_s = self.window.interval_s or normal.interval_s

    def _condition_on(self, baseline: Baseline) -> None:
        """The frames so far are put in its terms."""
        window, power, drops = self.window, self.power, self.window.drops
        power.services.carry_over(self.normal.baseline, baseline)
        window.drops = drops[:0]
        if baseline.response:
            quantities = len(baseline.response.factors) // len(baseline.meters)
            window.powers = with_quantities(window.powers, window.clean.shape, quantities)
            redo_drops(power, window, baseline)
        self.normal.means.follow_drops(drops, window.drops)
        self.table.watch(baseline if power.is_used else baseline.plain or baseline)
