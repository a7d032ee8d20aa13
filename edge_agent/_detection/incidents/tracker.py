"""Opens, updates and closes all incidents. They are independent: the rest of the feeder stays watched."""

from dataclasses import replace

import numpy as np

from edge_agent._types.events import KIND_SEVERITIES, Event
from edge_agent._types.settings import Settings

from ..evidence.monitor import Monitor
from ..meters.table import MeterTable
from ..meters.voltages import Voltages
from ..normal.baseline import Baseline
from ..normal.means import BlockMeans
from ..normal.normal import Normal
from ..stamp import Stamp
from ..window import Window
from . import news, openings, standing, upkeep
from .openings import Opening
from .record import Record
from .section import Fault
from .standing import Standing
from .tracking.desk import Desk
from .tracking.of_faults import FaultTracker
from .tracking.of_openings import OpeningTracker, Weigh
from .tracking.roster import Incidents, Roster


class Tracker(Roster):
    def __init__(self, state: Incidents, window: Window, table: MeterTable, settings: Settings, stamp: Stamp) -> None:
        super().__init__(state, window, table)
        self._settings, self._stamp, self._desk = settings, stamp, Desk(state, window, table, stamp)
        self._faults = FaultTracker(state, window, table, settings, stamp)
        self._openings = OpeningTracker(state, window, table, stamp)
        self.find_faults = self._faults.find
        self.open, self.stand, self.reopen = self._openings.open, self._openings.stand, self._openings.reopen
        self.regauge = self._openings.regauge

    def follow(self, volts: Voltages, monitor: Monitor, normal: Normal, weigh: Weigh) -> list[Event]:
        """After the frame is scored: each open incident's place, and its all-clear."""
        events = self._faults.follow(volts)
        if not self.is_swamped:
            events += self._openings.follow(monitor, normal, weigh)
        for incident in self.all_open:
            is_old = self._window.time_s - incident.record.onset_s >= 3600 * self._settings.accept_after_hours
            if is_old and not _is_critical(incident):
                events.append(self._desk.accept(incident, "timeout"))
        return events

    def explain(self, incident: Fault | Opening, plan: Standing) -> list[Event]:
        """By an entry of the log that has come late."""
        events = []
        if isinstance(incident, Opening) and incident.reopens:
            return [self._desk.accept(incident, "switching")]
        if incident in self.all_open:
            events.append(news.accepted(self._stamp, incident.record.latest, "switching", self._window.time_s))
            self._desk.archive(incident.record, events[0])
        if isinstance(incident, Opening) and incident.accepted_frame is None:
            incident.accepted_frame = self._window.count
        incident.plan = (
            replace(plan, frames=incident.plan.frames, next_frame=incident.plan.next_frame) if incident.plan else plan
        )
        return events

    def end(self, incident: Fault | Opening, baseline: Baseline | None = None, means: BlockMeans | None = None) -> None:
        """One that stood. With the baseline, the past is rid of it, or the line's next break would seem a habit."""
        if isinstance(incident, Fault):
            self._state.faults.remove(incident)
            return
        if baseline and means:
            self._openings.erase(incident, baseline)
            standing.erase_from(means, incident.record.onset_s, openings.stacked([incident], baseline), baseline)
        self._state.openings.remove(incident)
        if baseline:
            upkeep.hand_on(incident, self._state.openings, self._window, baseline)

    def give_up_oldest(self) -> Standing | None:
        """It is learned into the baseline from now on."""
        held = [each for each in self._state.openings if each.plan and not self.reopening_of(each.plan.line)]
        if (given := upkeep.first_to_give_up(held, self._window.time_s)) is None:
            return None
        plan, given.plan, given.accepted_frame = given.plan, None, self._window.count
        return plan

    def forget_accepted(self, before_frame: float) -> None:
        self._state.openings = [
            each
            for each in self._state.openings
            if each.accepted_frame is None
            or each.accepted_frame > before_frame
            or (each.plan and before_frame < np.inf)
        ]

    def accept(self, incident: str | None, is_false: bool = False) -> list[Event]:
        """A danger to people is no new normal. It is closed only by its id, and is then found anew while it lasts."""
        events = []
        for each in [each for each in self.all_open if incident in (None, each.record.latest.id)]:
            if incident is None and _is_critical(each):
                events.append(news.still_open(self._stamp, each.record.latest))
                continue
            events.append(self._desk.accept(each, "operator", is_false))
            if isinstance(each, Fault) and _is_critical(each):
                again = Record.begin(self._window, self._window.newest, each.record.trace[0])
                self._state.faults.append(Fault(again, each.meters, is_warned=True))
        return events

    def close_all(self) -> list[Event]:
        events = [self._desk.accept(each, "operator") for each in self.all_open]
        self._state.faults = []
        return events


def _is_critical(incident: Fault | Opening) -> bool:
    return KIND_SEVERITIES[incident.kind or ""] == "critical"
