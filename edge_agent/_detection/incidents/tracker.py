"""Opens, updates and closes all incidents. They are independent: the rest of the feeder stays watched."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from edge_agent._core.posterior import alarm_log_odds, probability
from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.settings import Settings
from edge_agent._types.views import IncidentView

from ..baseline.baseline import Baseline
from ..location.finding import Finding, shortlist
from ..meters.table import MeterTable
from ..meters.voltages import Voltages
from ..scoring.change import BEFORE_FRAMES, Change
from ..scoring.monitor import Explained, Hypotheses, Monitor
from ..stamp import Stamp
from ..window import Window
from . import faults, news, openings
from .openings import Opening
from .record import Record
from .section import Fault

KEPT_INCIDENTS = 20
SAME_ONSET_FRAMES = 2  # means, polling and late stamps smear one moment over this many
GATHERING_FRAMES = 12  # in which a neutral's swing grows, and reaches all its phases
SAME_METERS = 0.5  # the share of an opening's shift that lies on a fault's meters, if it was that fault's first sign


@dataclass
class Incidents:
    faults: list[Fault] = field(default_factory=list)
    openings: list[Opening] = field(default_factory=list)  # open, or accepted but not yet part of the baseline
    past: list[IncidentView] = field(default_factory=list)

    @property
    def claimed(self) -> list[str]:
        """The meters whose readings, or silence, a fault accounts for."""
        return [name for fault in self.faults for name in fault.meters]

    def rearrange(self, order: Indices) -> None:
        for each in self.openings:
            each.footprint = each.footprint.rearranged(order)


class Tracker:
    def __init__(self, state: Incidents, window: Window, table: MeterTable, settings: Settings, stamp: Stamp) -> None:
        self._state, self._window, self._table, self._settings, self._stamp = state, window, table, settings, stamp
        self.threshold = alarm_log_odds(settings.alpha)
        self.has_new_shifts = False  # scoring must be told
        self.abandoned: list[np.ndarray] = []  # meters whose loss has been accepted
        self._gauges: WeakKeyDictionary[Opening, openings.Gauge] = WeakKeyDictionary()

    @property
    def records(self) -> list[Record]:
        """Of the open incidents, the oldest first. One has no view if a step failed before it was announced."""
        return sorted((each.record for each in self._open if each.record.view), key=lambda each: each.alarm_frame)

    @property
    def openings(self) -> list[Opening]:
        return [each for each in self._state.openings if each.accepted_frame is None]

    @property
    def _open(self) -> list[Fault | Opening]:
        return [*self._state.faults, *self.openings]

    @property
    def has_faults(self) -> bool:
        return bool(self._state.faults)

    @property
    def is_absorbing(self) -> bool:
        return len(self.openings) < len(self._state.openings)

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

    def shifts(self, baseline: Baseline) -> Floats:
        self.has_new_shifts = False
        return openings.stacked(self._state.openings, baseline)

    def views(self) -> tuple[IncidentView, ...]:
        return (*self._state.past, *(record.shown(self._window, self._table) for record in self.records))

    def forget_accepted(self, before_frame: float) -> None:
        self._state.openings = [
            each for each in self._state.openings if each.accepted_frame is None or each.accepted_frame > before_frame
        ]

    def find_faults(self, volts: Voltages, hypotheses: Hypotheses, free: np.ndarray) -> tuple[list[Event], float]:
        """Before scoring. `free` are the meters that are not in trouble. Also returns the log odds of a new fault."""
        state, events = self._state, []
        for fault in state.faults:
            faults.take_in(fault, volts, free & ~self.claimed, hypotheses.wiring)
        new, log_odds = faults.find_fault(volts, free & ~self.claimed, self._settings.rho, self.threshold)
        if new and not any(faults.take_over(each, new, volts) for each in state.faults):
            new.record = self._first_sign(new, hypotheses.baseline) or new.record
            state.faults.append(new)
        for fault in state.faults:
            if finding := faults.assess(fault, volts, hypotheses.wiring):
                events += self._announce(
                    fault.record, finding, faults.KINDS[finding.kind].describe, hypotheses.baseline
                )
        return events, log_odds

    def follow(self, volts: Voltages, monitor: Monitor, interval_s: float) -> list[Event]:
        """After the frame is scored: each open incident's place, and its all-clear."""
        events = []
        for fault in list(self._state.faults):
            if (done := faults.weigh_repair(fault, volts)) >= 1:
                events.append(self._close(fault, news.restored(self._stamp, fault.record.latest, fault.back_s)))
            elif fault.record.age(self._window):
                fault.record.follow(fault.record.trace[0] * (1 - 2 * done), self._window, self._table)
        for opening in self.openings if not self.is_swamped else ():
            events += self._follow_opening(opening, monitor, interval_s)
        if self.is_absorbing and not self.is_swamped:
            self._follow_accepted(monitor, interval_s)
        for incident in self._open:
            is_old = self._window.time_s - incident.record.onset_s >= 3600 * self._settings.accept_after_hours
            is_dangerous = isinstance(incident, Fault) and faults.KINDS[incident.kind or ""].is_dangerous
            if is_old and not is_dangerous:
                events.append(self._accept(incident, "timeout"))
        return events

    def is_settling(self, monitor: Monitor, scan: int) -> bool:
        return any(openings.is_settling(each, monitor, scan) for each in self._state.openings)

    def is_in_wake(self, onset: int) -> bool:
        """Whether a change began during another that the baseline does not hold, or is held against its frames."""
        if self._closed_before(onset):
            return True
        known: list[Fault | Opening] = [*self._state.faults, *self.openings]
        return any(abs(each.record.onset_frame - onset) > SAME_ONSET_FRAMES for each in known)

    def is_part_of_fault(self, onset: int) -> bool:
        """Whether a change came with a young or wide fault, some of whose meters may not have swung far enough."""
        young = (
            each
            for each in self._state.faults
            if each.record.age(self._window) <= GATHERING_FRAMES or 2 * len(each.meters) > self._table.watched.sum()
        )
        swinging = (each for each in young if not faults.KINDS[each.kind or ""].is_loss)
        return any(onset >= each.record.onset_frame - SAME_ONSET_FRAMES for each in swinging)

    def open(
        self, monitor: Monitor, change: Change, zones: tuple[int, ...], log_odds: float, island_log_odds: float
    ) -> list[Event]:
        baseline, earlier = monitor.hypotheses.baseline, self._state.openings
        record = Record.begin(self._window, change.onset, log_odds)
        scene = openings.scene_of(monitor, change, zones, earlier)
        opening, finding = openings.begin(scene, record, island_log_odds, earlier)
        self.has_new_shifts = True
        if source := openings.echo_of(opening, finding, earlier, self._closed_before(change.onset)):
            openings.absorb(source, opening, baseline)
            return []
        earlier.append(opening)
        return self._announce_opening(opening, finding, monitor)

    def accept(self, incident: str | None) -> list[Event]:
        chosen = [each for each in self._open if incident in (None, each.record.latest.id)]
        return [self._accept(each, "operator") for each in chosen]

    def _closed_before(self, onset: int) -> Event | None:
        """The last incident's end, if a change with this onset is held against frames from before it."""
        closed = self._state.past[-1].closed if self._state.past else None
        since_s = self._window.time_of(max(onset - BEFORE_FRAMES, self._window.oldest))
        return closed if closed and closed.time_s > since_s else None

    def _follow_opening(self, opening: Opening, monitor: Monitor, interval_s: float) -> list[Event]:
        record, baseline = opening.record, monitor.hypotheses.baseline
        others = [each for each in self._state.openings if each is not opening]
        if not (age := record.age(self._window)):
            return []
        if opening not in self._gauges or not self._gauges[opening].serves(opening, others, baseline):
            self._gauges[opening] = openings.Gauge(opening, others, baseline)
        openings.follow_repair(opening, monitor, self._gauges[opening])
        record.follow(-opening.back_log_odds, self._window, self._table)
        if opening.back_log_odds >= self.threshold:
            event = news.restored(self._stamp, record.latest, opening.back_s)
            self._erase(opening, baseline)
            return [self._close(opening, event)]
        # Learning from what may be the repair would hide it, and so would learning from a later outage.
        if age not in openings.PLACING_AGES or opening.back_log_odds > 0 or opening is not self._state.openings[-1]:
            return []
        self.has_new_shifts = True
        return self._announce_opening(opening, openings.look_again(opening, monitor, others, interval_s), monitor)

    def _follow_accepted(self, monitor: Monitor, interval_s: float) -> None:
        """A change that is accepted at once has yet to show its whole footprint."""
        *others, last = self._state.openings
        if last.accepted_frame is not None and last.record.age(self._window) in openings.PLACING_AGES:
            openings.look_again(last, monitor, others, interval_s)
            self.has_new_shifts = True

    def _erase(self, opening: Opening, baseline: Baseline) -> None:
        """Takes its shift out of the frames that later ones will be held against."""
        window, count = self._window, len(baseline.meters)
        explained = Explained.of(baseline.guarded, openings.stacked([opening], baseline))
        rows = window.since(opening.record.onset_frame - 1)
        x = (window.clean[rows, :count] - baseline.mean - opening.footprint.offset[:count]).astype(np.float32)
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
                self.has_new_shifts = True
                return opening.record
        return None

    def _announce_opening(self, opening: Opening, finding: Finding, monitor: Monitor) -> list[Event]:
        baseline = monitor.hypotheses.baseline
        if monitor.paper:
            finding = Finding("mesh", shortlist(monitor.paper.locate(opening.record.onset_frame)))
        events = self._announce(opening.record, finding, openings.KINDS[finding.kind].describe, baseline)
        if finding.off_list and not opening.is_warned and opening.record.age(self._window) >= openings.SETTLING_FRAMES:
            opening.is_warned = True
            message = "No line in the list explains this outage, so it is located from the meters alone."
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

    def _accept(self, incident: Fault | Opening, reason: str) -> Event:
        event = news.accepted(self._stamp, incident.record.latest, reason, self._window.time_s)
        if isinstance(incident, Fault):
            self.abandoned.append(self._table.marks(incident.meters))
            return self._close(incident, event)
        incident.accepted_frame = self._window.count
        self._archive(incident.record, event)
        return event

    def _close(self, incident: Fault | Opening, event: Event) -> Event:
        self._archive(incident.record, event)
        if isinstance(incident, Fault):
            self._state.faults.remove(incident)
        else:
            self._state.openings.remove(incident)
            self.has_new_shifts = True
        return event

    def _archive(self, record: Record, closing: Event) -> None:
        view = replace(record.shown(self._window, self._table), closed=closing)
        self._state.past = [*self._state.past, view][-KEPT_INCIDENTS:]
