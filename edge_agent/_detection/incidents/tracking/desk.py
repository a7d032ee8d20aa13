"""Tells of incidents, closes them, and keeps the last few that have ended."""

from collections.abc import Callable
from dataclasses import replace

from edge_agent._core.posterior import probability
from edge_agent._types.events import Event

from ...location.finding import Finding
from ...meters.table import MeterTable
from ...normal.baseline import Baseline
from ...stamp import Stamp
from ...window import Window
from .. import news
from ..openings import Opening
from ..record import Record
from ..section import Fault
from ..standing import Standing
from .roster import Incidents

KEPT_INCIDENTS = 20
SURE = 0.9  # a confidence


class Desk:
    def __init__(self, state: Incidents, window: Window, table: MeterTable, stamp: Stamp) -> None:
        self._state, self._window, self._table, self._stamp = state, window, table, stamp

    def announce(
        self, record: Record, finding: Finding, describe: Callable[[Finding], str], baseline: Baseline
    ) -> list[Event]:
        if record.view and not news.is_update(record.latest, finding):
            return []
        name = record.latest.id if record.view else None
        event = news.tell(self._stamp, finding, describe(finding), record.onset_s, probability(record.trace[-1]), name)
        record.note(event, finding, baseline, self._window)
        return [event]

    def accept(self, incident: Fault | Opening, reason: str, is_false: bool = False) -> Event:
        event = news.accepted(self._stamp, incident.record.latest, reason, self._window.time_s)
        if isinstance(incident, Fault):
            return self.close(incident, event)
        if incident.reopens:
            for each in self._state.openings:
                if each.plan and each.plan.line == incident.reopens and is_false:
                    each.repair = each.repair.rewound()
                elif each.plan and each.plan.line == incident.reopens:
                    each.plan.is_logged = False  # so its end is no longer against the log
            return self.close(incident, event)
        incident.accepted_frame = self._window.count
        if not is_false:
            sure = [each.line for each in event.candidates[:1] if each.probability >= SURE and not each.lines]
            incident.plan = Standing(sure[0] if sure else None, "open", incident.record.onset_s, is_logged=False)
        self.archive(incident.record, event)
        return event

    def close(self, incident: Fault | Opening, event: Event) -> Event:
        self.archive(incident.record, event)
        if isinstance(incident, Fault):
            self._state.faults.remove(incident)
        else:
            self._state.openings.remove(incident)
        return event

    def archive(self, record: Record, closing: Event) -> None:
        view = replace(record.shown(self._window, self._table), closed=closing)
        self._state.past = [*self._state.past, view][-KEPT_INCIDENTS:]
