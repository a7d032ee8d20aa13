"""Finds and follows the incidents in which meters are dark, or far from their normal voltage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._types.events import Event
from edge_agent._types.settings import Settings

from ...evidence.monitor import Hypotheses
from ...meters.table import MeterTable
from ...meters.voltages import Voltages
from ...normal.baseline import Baseline
from ...stamp import Stamp
from ...window import Window
from .. import faults, news, standing
from ..record import Record
from ..section import Fault
from ..standing import Standing
from .desk import Desk
from .roster import GATHERING_FRAMES, SAME_ONSET_FRAMES, Incidents, Roster

PlanFor = Callable[[Fault], Standing | None]

SAME_METERS = 0.5  # the share of an opening's shift that lies on a fault's meters, if it was that fault's first sign


class FaultTracker:
    def __init__(self, state: Incidents, window: Window, table: MeterTable, settings: Settings, stamp: Stamp) -> None:
        self._state, self._window, self._table, self._stamp = state, window, table, stamp
        self._roster, self._desk = Roster(state, window, table), Desk(state, window, table, stamp)
        self._rho, self._threshold = settings.rho, alarm_log_odds(settings.alpha)

    def find(self, volts: Voltages, hypotheses: Hypotheses, free: np.ndarray, plan_for: PlanFor) -> list[Event]:
        """Before scoring. `free` are the meters that are not in trouble."""
        state, events = self._state, []
        for fault in state.faults:
            faults.take_in(fault, volts, free & ~self._roster.claimed, hypotheses.wiring)
        new = faults.find_fault(volts, free & ~self._roster.claimed, self._rho, self._threshold)
        if new and not any(faults.take_over(each, new, volts) for each in state.faults):
            state.faults.append(new)
        for fault in state.faults:
            if finding := faults.assess(fault, volts, hypotheses.wiring):
                if fault.record.view is None:
                    fault.record = self._first_sign(fault, hypotheses.baseline) or fault.record
                if fault.record.view is None and (plan := plan_for(fault)):
                    fault.plan = plan
                    events.append(news.planned_loss(self._stamp, plan.line or "", fault.meters, fault.record.onset_s))
                    fault.record.note(events[-1], finding, hypotheses.baseline, self._window)
                if fault.plan and finding.kind not in ("dead", "blackout"):  # no plan explains that
                    fault.plan, fault.record.view = None, None
                if fault.plan:
                    continue
                finding = replace(finding, confidence=faults.confidence(fault, volts))
                for each in state.openings:
                    if each.plan and each.plan.state == "open" and each.is_shown:
                        finding = standing.without_open_point(finding, each.footprint.marks[0], hypotheses.baseline)
                events += self._desk.announce(
                    fault.record, finding, faults.KINDS[finding.kind].describe, hypotheses.baseline
                )
        return events

    def follow(self, volts: Voltages) -> list[Event]:
        """After the frame is scored: each one's all-clear."""
        events = []
        for fault in list(self._state.faults):
            if fault.kind is None:
                warnings, is_over = faults.follow_kindless(fault, volts, self._stamp)
                events += warnings
                if is_over:
                    self._state.faults.remove(fault)
            elif fault.plan:
                fault.is_back = faults.weigh_repair(fault, volts) >= 1
            elif (done := faults.weigh_repair(fault, volts)) >= 1:
                events.append(self._desk.close(fault, news.restored(self._stamp, fault.record.latest, fault.back_s)))
            elif fault.record.age(self._window):
                fault.record.follow(fault.record.trace[0] * (1 - 2 * done), self._window, self._table)
        return events

    def _first_sign(self, fault: Fault, baseline: Baseline) -> Record | None:
        """The record of an opening that has turned out to be this fault, such as a neutral that began mildly."""
        marks = self._table.marks(fault.meters)[: len(baseline.meters)]
        for opening in self._roster.openings:
            pulls = (
                baseline.guarded.weigh(opening.footprint.marks[:1, : len(marks)])[0] * baseline.guarded.spreads
            ) ** 2
            said = set(opening.record.latest.meters)
            is_new = fault.record.onset_frame - opening.record.onset_frame <= SAME_ONSET_FRAMES
            is_same = len(said & set(fault.meters)) > SAME_METERS * min(len(said), len(fault.meters))
            # A mild neutral may first show on another phase than the one that then swings.
            is_same |= not fault.gasped and opening.record.age(self._window) <= GATHERING_FRAMES
            if (is_new and pulls[marks].sum() > SAME_METERS / 2 * pulls.sum()) or is_same:
                self._state.openings.remove(opening)
                opening.record.signature = []
                return opening.record
        return None
