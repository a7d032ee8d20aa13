"""Opens and follows the incidents, and the changes that stand, in which all meters stay near their normal voltage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._types.events import Event
from edge_agent._types.frame import Floats

from ...decision.verdict import Verdict
from ...evidence.circumstances import Wake
from ...evidence.monitor import Explained, Monitor
from ...evidence.suspicion import Suspicion
from ...location.finding import Finding, shortlist
from ...meters.table import MeterTable
from ...normal.baseline import Baseline
from ...normal.normal import Normal
from ...stamp import Stamp
from ...window import FRAMES, Window
from .. import news, openings, upkeep
from ..footprint import Footprint
from ..openings import Opening
from ..record import Record
from ..repair import LOADS, OUT_LOG_ODDS, Gauge
from ..standing import Standing
from .desk import SURE, Desk
from .roster import Incidents, Roster

Weigh = Callable[[Suspicion, Wake], Verdict]

SWITCHING = Verdict("outage", 0.0, 0.0, island_log_odds=-10.0)


class OpeningTracker:
    def __init__(self, state: Incidents, window: Window, table: MeterTable, stamp: Stamp) -> None:
        self._state, self._window, self._table, self._stamp = state, window, table, stamp
        self._roster, self._desk = Roster(state, window, table), Desk(state, window, table, stamp)
        self._gauges: dict[Opening, Gauge] = {}
        self._gauged: list[Footprint] = []  # for which they serve

    def open(
        self, monitor: Monitor, suspicion: Suspicion, verdict: Verdict, onset_s: float | None = None
    ) -> list[Event]:
        """Gives no event for a change that is more of an incident which is known."""
        baseline, earlier, change = monitor.hypotheses.baseline, self._state.openings, suspicion.change
        if self._roster.is_part_of_fault(change.onset):
            return []
        record = Record(change.onset, self._window.newest, onset_s or change.onset_s, [suspicion.log_odds])
        opening, finding = openings.begin(monitor, suspicion, verdict, record, earlier)
        if source := openings.echo_of(opening, finding, earlier, self._roster.closed_before(change.onset)):
            openings.absorb(source, openings.stacked([opening], baseline), baseline)
            return []
        earlier.append(opening)
        return self._announce_opening(opening, finding, monitor)

    def stand(self, monitor: Monitor, suspicion: Suspicion | None, plan: Standing, event: Event) -> None:
        """A switching, with the change that it has made if that is known."""
        window, baseline, others = self._window, monitor.hypotheses.baseline, self._state.openings
        record = Record.begin(window, suspicion.change.onset if suspicion else window.newest, 0.0)
        if suspicion:
            opening, finding = openings.begin(monitor, suspicion, SWITCHING, record, others)
        else:
            opening, finding = openings.unseen(record, baseline), Finding("mesh")
            record.alarm_frame -= FRAMES  # so it is never placed
        record.note(replace(event, candidates=finding.candidates), finding, baseline, window)
        opening.plan, opening.accepted_frame = plan, window.count
        upkeep.leave_room(opening, monitor.hypotheses)
        others.append(opening)

    def reopen(self, closing: Opening, finding: Finding, baseline: Baseline) -> list[Event]:
        """A line that was closed by plan is out. That is the way back to the baseline, so no scan can see it."""
        assert closing.plan
        window, line = self._window, closing.plan.line
        onset = max(window.count - closing.repair.undecided, window.oldest)
        opening = openings.unseen(Record.begin(window, onset, closing.repair.log_odds), baseline)
        opening.reopens, closing.plan.loud_frames = line, 0
        self._state.openings.append(opening)
        what = f"Line {line} is logged as closed, but is out, though no customer has lost power."
        return self._desk.announce(opening.record, replace(finding, confidence=SURE), lambda _: what, baseline)

    def follow(self, monitor: Monitor, normal: Normal, weigh: Weigh) -> list[Event]:
        """After the frame is scored: each one's place, and its all-clear."""
        events = []
        for opening in self._roster.openings:
            events += self._follow_opening(opening, monitor, normal, weigh)
        for opening in list(self._state.openings):
            if opening.plan and (reopening := self._roster.reopening_of(opening.plan.line)):
                events += self._follow_reopening(opening, reopening, monitor)
            elif opening.accepted_frame is not None:
                self._follow_accepted(opening, monitor, normal)
        return events

    def regauge(self, earlier: Baseline, baseline: Baseline) -> None:
        """The same shifts are of another size in another baseline's standard deviations."""
        self._gauged = []
        for each in self._state.openings:
            marks = each.footprint.marks[:1, : len(baseline.meters)]
            share = float(baseline.guarded.energies(marks)[0] / (earlier.guarded.energies(marks)[0] + 1e-30))
            each.footprint = replace(each.footprint, energy=share * each.footprint.energy)
            each.repair.samples[:, LOADS:] *= np.sqrt(share)

    def erase(self, opening: Opening, baseline: Baseline) -> None:
        """Takes its shift out of the frames that later ones will be held against."""
        window, count = self._window, len(baseline.meters)
        explained = Explained.of(baseline.guarded, openings.stacked([opening], baseline))
        rows = window.since(opening.record.onset_frame - 1)
        x = (window.net(rows)[:, :count] - baseline.mean - opening.footprint.offset[:count]).astype(np.float32)
        explained.precision.fill_in(x)
        window.clean[rows, :count] -= x - explained.remove(x.astype(float))

    def _follow_opening(self, opening: Opening, monitor: Monitor, normal: Normal, weigh: Weigh) -> list[Event]:
        record, baseline = opening.record, monitor.hypotheses.baseline
        if not record.age(self._window) or opening.reopens:
            return []
        window, repair = self._window, opening.repair
        for sample in self._gauge(opening, monitor):
            if not opening.is_slow and len(record.signature) < FRAMES:
                record.signature.append((window.time_s, float(sample[LOADS])))
        record.follow(-repair.log_odds, window, self._table)
        if repair.is_back:
            event = news.restored(self._stamp, record.latest, repair.back_s)
            self.erase(opening, baseline)
            return [self._desk.close(opening, event)]
        if repair.is_unknown != (record.latest.reason == "unknown"):
            event = news.restate(self._stamp, record.latest, probability(record.trace[-1]), repair.is_unknown)
            record.restate(event)
            return [event]
        # Learning from what may be the repair would hide it, and so would learning from a later outage.
        if repair.log_odds > OUT_LOG_ODDS or repair.is_unknown or opening is not self._state.openings[-1]:
            return []
        finding = self._place_again(opening, monitor, normal, weigh)
        return self._announce_opening(opening, finding, monitor) if finding else []

    def _follow_accepted(self, opening: Opening, monitor: Monitor, normal: Normal) -> None:
        """A change that is accepted at once has yet to show its whole footprint. One that stands may be undone."""
        window, plan, record, hypotheses = self._window, opening.plan, opening.record, monitor.hypotheses
        if plan and opening.is_shown and record.age(window):
            self._gauge(opening, monitor)
        is_there = opening.repair.log_odds <= OUT_LOG_ODDS
        later = self._state.openings[self._state.openings.index(opening) + 1 :]
        is_young = is_there and not opening.is_known and all(each.plan for each in later)
        if is_young and self._place_again(opening, monitor, normal, lambda *_: SWITCHING):
            upkeep.leave_room(opening, hypotheses)
        if plan:
            others = [each for each in self._state.openings if each is not opening]
            upkeep.refine(opening, others, monitor, is_clear=is_there and not self._roster.all_open)

    def _follow_reopening(self, closing: Opening, reopening: Opening, monitor: Monitor) -> list[Event]:
        if (back_s := upkeep.follow_reopening(closing, self._read(closing, monitor), self._window)) is None:
            reopening.record.follow(reopening.record.trace[0], self._window, self._table)
            return []
        return [self._desk.close(reopening, news.restored(self._stamp, reopening.record.latest, back_s))]

    def _gauge(self, opening: Opening, monitor: Monitor) -> Floats:
        """Takes the newest frame into its repair, and returns the samples."""
        for sample in (samples := self._read(opening, monitor)):
            opening.repair.add(sample, self._window.time_s)
        return samples

    def _read(self, opening: Opening, monitor: Monitor) -> Floats:
        window = self._window
        if self._gauged != (footprints := self._roster.footprints):
            self._gauges, self._gauged = {}, footprints
        if opening not in self._gauges:
            others = [each for each in self._state.openings if each is not opening]
            self._gauges[opening] = openings.gauge_of(opening, others, monitor.hypotheses.baseline)
        if opening.plan:
            opening.repair.follow_gain(self._gauges[opening].gain)
        return self._gauges[opening].read(window.net([window.now]), monitor.explained)

    def _place_again(self, opening: Opening, monitor: Monitor, normal: Normal, weigh: Weigh) -> Finding | None:
        """If it is due."""
        others = [each for each in self._state.openings if each is not opening]
        if (suspicion := openings.grown(opening, monitor, normal, others)) is None:
            return None
        verdict = weigh(suspicion, self._roster.wake(opening.record.onset_frame, opening))
        return openings.place(opening, monitor, suspicion, verdict, others)

    def _announce_opening(self, opening: Opening, finding: Finding, monitor: Monitor) -> list[Event]:
        baseline = monitor.hypotheses.baseline
        if monitor.paper:
            finding = Finding("mesh", shortlist(monitor.paper.locate(opening.record.onset_frame)))
        finding = replace(finding, confidence=opening.confidence)
        events = self._desk.announce(opening.record, finding, openings.KINDS[finding.kind].describe, baseline)
        if finding.off_list and not opening.is_warned and opening.record.age(self._window) >= openings.SETTLING_FRAMES:
            opening.is_warned = True
            message = "No line in the list explains this outage, so it is located from the meters alone. "
            message += "Check the list for a closed tie that it lacks, or a misspelt bus."
            events.append(self._stamp("warning", message, reason="line_list"))
        return events
