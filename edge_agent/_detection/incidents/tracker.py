"""Opens, updates and closes all incidents. They are independent: the rest of the feeder stays watched."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._core.posterior import alarm_log_odds, probability
from edge_agent._types.events import KIND_SEVERITIES, Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.settings import Settings
from edge_agent._types.views import IncidentView

from ..decision.verdict import Verdict
from ..evidence.change import BEFORE_FRAMES, Change
from ..evidence.circumstances import Wake
from ..evidence.monitor import Explained, Hypotheses, Monitor
from ..evidence.suspicion import Suspicion
from ..location.finding import Finding, shortlist
from ..meters.table import MeterTable
from ..meters.voltages import Voltages
from ..normal.baseline import Baseline
from ..normal.means import BlockMeans
from ..normal.normal import Normal
from ..stamp import Stamp
from ..window import FRAMES, Window
from . import faults, news, openings, standing, upkeep
from .footprint import Footprint
from .openings import Opening
from .record import Record
from .repair import LOADS, OUT_LOG_ODDS, Gauge, Repair
from .section import Fault
from .standing import Standing

Weigh = Callable[[Suspicion, Wake], Verdict]

PlanFor = Callable[[Fault], Standing | None]

SWITCHING = Verdict("outage", 0.0, 0.0, island_log_odds=-10.0)
KEPT_INCIDENTS, KEPT_DOUBTED = 20, 4
SURE, HABIT_S = 0.9, 21 * 86400  # a confidence; and time enough for the baseline to learn a load
SAME_ONSET_FRAMES = 2  # means, polling and late stamps smear one moment over this many
GATHERING_FRAMES = 12  # in which a neutral's swing grows, and reaches all its phases
SAME_METERS = 0.5  # the share of an opening's shift that lies on a fault's meters, if it was that fault's first sign


@dataclass
class Incidents:
    faults: list[Fault] = field(default_factory=list)
    openings: list[Opening] = field(default_factory=list)  # open, or accepted but not yet part of the baseline
    past: list[IncidentView] = field(default_factory=list)
    doubted: list[Opening] = field(default_factory=list)  # that were never sure, and have ended

    @property
    def claimed(self) -> list[str]:
        """The meters whose readings, or silence, a fault accounts for."""
        return [name for fault in self.faults for name in fault.meters]

    def rearrange(self, order: Indices) -> None:
        for each in (*self.openings, *self.doubted):
            each.footprint = each.footprint.rearranged(order)


class Tracker:
    def __init__(self, state: Incidents, window: Window, table: MeterTable, settings: Settings, stamp: Stamp) -> None:
        self._state, self._window, self._table, self._settings, self._stamp = state, window, table, settings, stamp
        self.threshold = alarm_log_odds(settings.alpha)
        self._gauges: dict[Opening, Gauge] = {}
        self._gauged: list[Footprint] = []  # for which they serve

    @property
    def records(self) -> list[Record]:
        """Of the open incidents, the oldest first. One has no view if a step failed before it was announced."""
        return sorted((each.record for each in self._open if each.record.view), key=lambda each: each.alarm_frame)

    @property
    def openings(self) -> list[Opening]:
        return [each for each in self._state.openings if each.accepted_frame is None]

    @property
    def _open(self) -> list[Fault | Opening]:
        return [*(each for each in self._state.faults if each.kind and not each.plan), *self.openings]

    @property
    def standing(self) -> list[Fault | Opening]:
        return [
            *(each for each in self._state.faults if each.plan),
            *(each for each in self._state.openings if each.plan),
        ]

    @property
    def plans(self) -> list[Standing]:
        return [each.plan for each in self.standing if each.plan]

    @property
    def unplanned(self) -> list[Fault | Opening]:
        """The incidents that are open, and those that were accepted and stand."""
        accepted = (each for each in self.standing if each.plan and not each.plan.is_logged)
        own = (each for each in self._open if each.record.view and not (isinstance(each, Opening) and each.reopens))
        return [*own, *accepted]

    @property
    def is_switched(self) -> bool:
        """Whether a change stands that shows in the voltages of supplied meters."""
        return any(each.plan and each.is_shown for each in self._state.openings)

    @property
    def standing_energy(self) -> float:
        """Of the largest such change."""
        return max((each.energy for each in self._state.openings if each.plan and each.is_shown), default=0.0)

    @property
    def has_faults(self) -> bool:
        return bool(self._state.faults)

    @property
    def is_absorbing(self) -> bool:
        return any(each.accepted_frame is not None and not each.plan for each in self._state.openings)

    @property
    def swamped_frame(self) -> int | None:
        """The onset of a fault that leaves nothing normal to compare with."""
        wide = (each for each in self._state.faults if each.kind and faults.KINDS[each.kind].is_feeder_wide)
        return min((each.record.onset_frame for each in wide), default=None)

    @property
    def is_swamped(self) -> bool:
        return bool(self._state.faults) and self.swamped_frame is not None

    @property
    def claimed(self) -> np.ndarray:
        return self._table.marks(self._state.claimed)

    @property
    def footprints(self) -> list[Footprint]:
        """What scoring is to ignore. One that is learned anew is another object."""
        return [each.footprint for each in self._state.openings]

    @property
    def first_frame(self) -> int:
        """Of the newest open incident."""
        return max((each.record for each in self._open), key=lambda each: each.alarm_frame).onset_frame

    @property
    def newest_fault_frame(self) -> int:
        return self._state.faults[-1].record.onset_frame

    @property
    def has_closed_now(self) -> bool:
        return any(each.closed and each.closed.time_s == self._window.time_s for each in self._state.past[-1:])

    def disturbed_s(self, since_s: float) -> float | None:
        """From when the levels are no reference, if an incident has been open since then. An accepted one ends all."""
        closed = [each.closed for each in self._state.past if each.closed and each.closed.time_s >= since_s]
        onsets_s = [(each.onset_s or 0.0) * (each.event == "restored") for each in closed]
        return min([*onsets_s, *(each.onset_s for each in self.records)], default=None)

    def shifts(self, baseline: Baseline) -> Floats:
        return openings.stacked(self._state.openings, baseline)

    def views(self) -> tuple[IncidentView, ...]:
        return (*self._state.past, *(record.shown(self._window, self._table) for record in self.records))

    def forget_accepted(self, before_frame: float) -> None:
        self._state.openings = [
            each
            for each in self._state.openings
            if each.accepted_frame is None
            or each.accepted_frame > before_frame
            or (each.plan and before_frame < np.inf)
        ]

    def regauge(self, earlier: Baseline, baseline: Baseline) -> None:
        """The same shifts are of another size in another baseline's standard deviations."""
        self._gauged = []
        for each in self._state.openings:
            marks = each.footprint.marks[:1, : len(baseline.meters)]
            share = float(baseline.guarded.energies(marks)[0] / (earlier.guarded.energies(marks)[0] + 1e-30))
            each.footprint = replace(each.footprint, energy=share * each.footprint.energy)
            each.repair.samples[:, LOADS:] *= np.sqrt(share)

    def find_faults(self, volts: Voltages, hypotheses: Hypotheses, free: np.ndarray, plan_for: PlanFor) -> list[Event]:
        """Before scoring. `free` are the meters that are not in trouble."""
        state, events = self._state, []
        for fault in state.faults:
            faults.take_in(fault, volts, free & ~self.claimed, hypotheses.wiring)
        new = faults.find_fault(volts, free & ~self.claimed, self._settings.rho, self.threshold)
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
                events += self._announce(
                    fault.record, finding, faults.KINDS[finding.kind].describe, hypotheses.baseline
                )
        return events

    def follow(self, volts: Voltages, monitor: Monitor, normal: Normal, weigh: Weigh) -> list[Event]:
        """After the frame is scored: each open incident's place, and its all-clear."""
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
                events.append(self._close(fault, news.restored(self._stamp, fault.record.latest, fault.back_s)))
            elif fault.record.age(self._window):
                fault.record.follow(fault.record.trace[0] * (1 - 2 * done), self._window, self._table)
        for opening in self.openings if not self.is_swamped else ():
            events += self._follow_opening(opening, monitor, normal, weigh)
        for opening in list(self._state.openings) if not self.is_swamped else ():
            if opening.plan and (reopening := self.reopening_of(opening.plan.line)):
                events += self._follow_reopening(opening, reopening, monitor)
            elif opening.accepted_frame is not None:
                self._follow_accepted(opening, monitor, normal)
        for incident in self._open:
            is_old = self._window.time_s - incident.record.onset_s >= 3600 * self._settings.accept_after_hours
            if is_old and not _is_critical(incident):
                events.append(self._accept(incident, "timeout"))
        return events

    def is_settling(self, monitor: Monitor, scan: int) -> bool:
        return any(openings.is_settling(each, monitor, scan) for each in self._state.openings)

    def wake(self, onset: int, own: Opening | None = None) -> Wake:
        """Around a change with this onset, which may be an opening's `own`."""
        known = [each for each in self._open if each is not own]
        is_apart = any(abs(each.record.onset_frame - onset) > SAME_ONSET_FRAMES for each in known)
        energy = max(
            (each.energy for each in self._state.openings if each is not own and not each.is_known), default=0.0
        )
        return Wake(is_apart or self._closed_before(onset) is not None, energy)

    def is_habit(self, change: Change) -> bool:
        """Whether it is a doubtful incident over again. What comes and goes by itself is a load, such as a new car."""
        recent = (each for each in self._state.doubted if change.onset_s - each.record.onset_s < HABIT_S)
        return not change.is_slow and any(each.footprint.is_like(change) for each in recent)

    def is_part_of_fault(self, onset: int) -> bool:
        """Whether a change came with a young or wide fault, some of whose meters may not have swung far enough."""
        young = (
            each
            for each in self._state.faults
            if each.record.age(self._window) <= GATHERING_FRAMES or 2 * len(each.meters) > self._table.watched.sum()
        )
        swinging = (each for each in young if not (each.kind and faults.KINDS[each.kind].is_loss))
        return any(onset >= each.record.onset_frame - SAME_ONSET_FRAMES for each in swinging)

    def open(
        self, monitor: Monitor, suspicion: Suspicion, verdict: Verdict, onset_s: float | None = None
    ) -> list[Event]:
        """Gives no event for a change that is more of an incident which is known."""
        baseline, earlier, change = monitor.hypotheses.baseline, self._state.openings, suspicion.change
        if self.is_part_of_fault(change.onset):
            return []
        record = Record(change.onset, self._window.newest, onset_s or change.onset_s, [suspicion.log_odds])
        opening, finding = openings.begin(monitor, suspicion, verdict, record, earlier)
        if source := openings.echo_of(opening, finding, earlier, self._closed_before(change.onset)):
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

    def explain(self, incident: Fault | Opening, plan: Standing) -> list[Event]:
        """By an entry of the log that has come late."""
        events = []
        if isinstance(incident, Opening) and incident.reopens:
            return [self._accept(incident, "switching")]
        if incident in self._open:
            events.append(news.accepted(self._stamp, incident.record.latest, "switching", self._window.time_s))
            self._archive(incident.record, events[0])
        if isinstance(incident, Opening) and incident.accepted_frame is None:
            incident.accepted_frame = self._window.count
        incident.plan = (
            replace(plan, frames=incident.plan.frames, next_frame=incident.plan.next_frame) if incident.plan else plan
        )
        return events

    def reopening_of(self, line: str | None) -> Opening | None:
        return next((each for each in self._state.openings if line and each.reopens == line), None)

    def reopen(self, closing: Opening, finding: Finding, baseline: Baseline) -> list[Event]:
        """A line that was closed by plan is out. That is the way back to the baseline, so no scan can see it."""
        assert closing.plan
        window, line = self._window, closing.plan.line
        onset = max(window.count - closing.repair.undecided, window.oldest)
        opening = openings.unseen(Record.begin(window, onset, closing.repair.log_odds), baseline)
        opening.reopens, closing.plan.loud_frames = line, 0
        self._state.openings.append(opening)
        what = f"Line {line} is logged as closed, but is out, though no customer has lost power."
        return self._announce(opening.record, replace(finding, confidence=SURE), lambda _: what, baseline)

    def end(self, incident: Fault | Opening, baseline: Baseline | None = None, means: BlockMeans | None = None) -> None:
        """One that stood. With the baseline, the past is rid of it, or the line's next break would seem a habit."""
        if isinstance(incident, Fault):
            self._state.faults.remove(incident)
            return
        if baseline and means:
            self._erase(incident, baseline)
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

    def standing_shifts(self, baseline: Baseline) -> Floats:
        return openings.stacked([each for each in self._state.openings if each.plan], baseline)

    def accept(self, incident: str | None, is_false: bool = False) -> list[Event]:
        """A danger to people is no new normal. It is closed only by its id, and is then found anew while it lasts."""
        events = []
        for each in [each for each in self._open if incident in (None, each.record.latest.id)]:
            if incident is None and _is_critical(each):
                events.append(news.still_open(self._stamp, each.record.latest))
                continue
            events.append(self._accept(each, "operator", is_false))
            if isinstance(each, Fault) and _is_critical(each):
                again = Record.begin(self._window, self._window.newest, each.record.trace[0])
                self._state.faults.append(Fault(again, each.meters, is_warned=True))
        return events

    def close_all(self) -> list[Event]:
        events = [self._accept(each, "operator") for each in self._open]
        self._state.faults = []
        return events

    def _closed_before(self, onset: int) -> Event | None:
        """The last incident's end, if a change with this onset is held against frames from before it."""
        closed = self._state.past[-1].closed if self._state.past else None
        since_s = self._window.time_of(max(onset - BEFORE_FRAMES, self._window.oldest))
        return closed if closed and closed.time_s > since_s else None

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
            self._erase(opening, baseline)
            if (opening.confidence or 1) < SURE and not opening.is_slow:
                kept = replace(opening, record=replace(record, view=None), repair=Repair())
                self._state.doubted = [*self._state.doubted, kept][-KEPT_DOUBTED:]
            return [self._close(opening, event)]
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
            upkeep.refine(opening, others, monitor, is_clear=is_there and not self._open)

    def _follow_reopening(self, closing: Opening, reopening: Opening, monitor: Monitor) -> list[Event]:
        if (back_s := upkeep.follow_reopening(closing, self._read(closing, monitor), self._window)) is None:
            reopening.record.follow(reopening.record.trace[0], self._window, self._table)
            return []
        return [self._close(reopening, news.restored(self._stamp, reopening.record.latest, back_s))]

    def _gauge(self, opening: Opening, monitor: Monitor) -> Floats:
        """Takes the newest frame into its repair, and returns the samples."""
        for sample in (samples := self._read(opening, monitor)):
            opening.repair.add(sample, self._window.time_s)
        return samples

    def _read(self, opening: Opening, monitor: Monitor) -> Floats:
        window = self._window
        if self._gauged != (footprints := self.footprints):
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
        verdict = weigh(suspicion, self.wake(opening.record.onset_frame, opening))
        return openings.place(opening, monitor, suspicion, verdict, others)

    def _erase(self, opening: Opening, baseline: Baseline) -> None:
        """Takes its shift out of the frames that later ones will be held against."""
        window, count = self._window, len(baseline.meters)
        explained = Explained.of(baseline.guarded, openings.stacked([opening], baseline))
        rows = window.since(opening.record.onset_frame - 1)
        x = (window.net(rows)[:, :count] - baseline.mean - opening.footprint.offset[:count]).astype(np.float32)
        explained.precision.fill_in(x)
        window.clean[rows, :count] -= x - explained.remove(x.astype(float))

    def _first_sign(self, fault: Fault, baseline: Baseline) -> Record | None:
        """The record of an opening that has turned out to be this fault, such as a neutral that began mildly."""
        marks = self._table.marks(fault.meters)[: len(baseline.meters)]
        for opening in self.openings:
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

    def _announce_opening(self, opening: Opening, finding: Finding, monitor: Monitor) -> list[Event]:
        baseline = monitor.hypotheses.baseline
        if monitor.paper:
            finding = Finding("mesh", shortlist(monitor.paper.locate(opening.record.onset_frame)))
        finding = replace(finding, confidence=opening.confidence)
        events = self._announce(opening.record, finding, openings.KINDS[finding.kind].describe, baseline)
        if finding.off_list and not opening.is_warned and opening.record.age(self._window) >= openings.SETTLING_FRAMES:
            opening.is_warned = True
            message = "No line in the list explains this outage, so it is located from the meters alone. "
            message += "Check the list for a closed tie that it lacks, or a misspelt bus."
            events.append(self._stamp("warning", message, reason="line_list"))
        return events

    def _announce(
        self, record: Record, finding: Finding, describe: Callable[[Finding], str], baseline: Baseline
    ) -> list[Event]:
        if record.view and not news.is_update(record.latest, finding):
            return []
        name = record.latest.id if record.view else None
        event = news.tell(self._stamp, finding, describe(finding), record.onset_s, probability(record.trace[-1]), name)
        record.note(event, finding, baseline, self._window)
        return [event]

    def _accept(self, incident: Fault | Opening, reason: str, is_false: bool = False) -> Event:
        event = news.accepted(self._stamp, incident.record.latest, reason, self._window.time_s)
        if isinstance(incident, Fault):
            return self._close(incident, event)
        if incident.reopens:
            for each in self._state.openings:
                if each.plan and each.plan.line == incident.reopens and is_false:
                    each.repair = each.repair.rewound()
                elif each.plan and each.plan.line == incident.reopens:
                    each.plan.is_logged = False  # so its end is no longer against the log
            return self._close(incident, event)
        incident.accepted_frame = self._window.count
        if not is_false:
            sure = [each.line for each in event.candidates[:1] if each.probability >= SURE and not each.lines]
            incident.plan = Standing(sure[0] if sure else None, "open", incident.record.onset_s, is_logged=False)
        self._archive(incident.record, event)
        return event

    def _close(self, incident: Fault | Opening, event: Event) -> Event:
        self._archive(incident.record, event)
        if isinstance(incident, Fault):
            self._state.faults.remove(incident)
        else:
            self._state.openings.remove(incident)
        return event

    def _archive(self, record: Record, closing: Event) -> None:
        view = replace(record.shown(self._window, self._table), closed=closing)
        self._state.past = [*self._state.past, view][-KEPT_INCIDENTS:]


def _is_critical(incident: Fault | Opening) -> bool:
    return KIND_SEVERITIES[incident.kind or ""] == "critical"
