"""Follows incidents from the alarm to the all-clear.

The shift of every open incident is learned and then ignored by the zones, so that the same posterior goes on to
watch for the next outage.
"""

import math
import os
from dataclasses import replace

import numpy as np
from scipy.special import expit

from edge_agent._core.engine import Engine
from edge_agent._core.posterior import advance_all

from . import repair, supply
from .baseline import Baseline, impute
from .events import Event
from .frame import Floats, Indices
from .herald import Herald
from .incident import Incident
from .location.finding import Finding, explain_shift
from .network import Network
from .settings import Settings
from .shift import LEAD_FRAMES, Shift, estimate_shift
from .state import State
from .tape import FRAMES
from .zone import Zone

SETTLING_FRAMES = 8  # until its shift is learned, an incident explains every further alarm
WINDOW_FRAMES = 96
LOCATING_AGES = (32,) if os.environ.get('FAST') else (1, 2, 4, 8, 16, 32)  # and then every so many
LEAK = float(os.environ.get('LEAK',0.002))  # the share of an incident's energy that its learned shift may miss
STEADY_FRAMES = 3
KEPT_INCIDENTS = 20
NO_METERS = np.empty(0, np.intp)


class Incidents:
    def __init__(self, state: State, settings: Settings, network: Network | None, herald: Herald) -> None:
        self._state, self._settings, self._network, self._herald = state, settings, network, herald
        self._tape, self._table = state.tape, state.table
        self.threshold = math.log1p(-settings.alpha) - math.log(settings.alpha)
        self.zones: list[Zone] = []

    @property
    def open(self) -> list[Incident]:
        return [incident for incident in self._state.incidents if incident.accepted_frame is None]

    @property
    def spared(self) -> Indices:
        """Meters whose odd readings or silence an incident explains."""
        doubted = np.flatnonzero(self._table.doubt)
        return np.concatenate([doubted, *(part for i in self._state.incidents for part in (i.lost, i.involved))])

    @property
    def swamped(self) -> bool:
        """A fault or blackout leaves nothing normal to compare with."""
        return any(incident.latest.kind in ("blackout", "short_circuit") for incident in self.open)

    def review(self, log_odds: float) -> tuple[list[Event], Indices]:
        """Returns the newest frame's events, and the meters whose low reading has proved to be wild."""
        swamped = self.swamped
        taken = np.concatenate([NO_METERS, *(incident.lost for incident in self.open)])
        low_log_ratio, wild = supply.weigh_lows(self._tape, self._table, taken)
        events = self._take_losses(math.log(self._settings.rho) + low_log_ratio)
        for incident in list(self._state.incidents):
            if incident.alarm_frame < self._tape.count - 1:
                events += self._follow(incident, log_odds)
        unsettled = any(self._tape.count - i.window_frame <= SETTLING_FRAMES + LEAD_FRAMES for i in self._state.incidents)
        if swamped or unsettled or events and events[-1].event in ("outage", "restored") or np.count_nonzero(self._table.doubt) > 1:
            self._reset_zones()
        elif log_odds >= self.threshold:
            events += self._open_shift(log_odds)
        return events, wild

    def accept(self, incident: Incident, reason: str) -> Event:
        event = self._herald.accepted(incident.latest, reason)
        self._archive(incident, event)
        incident.accepted_frame = self._tape.count
        # Meters without supply are learned anew if they come back.
        self._table.unwatch(incident.lost)
        self._table.held[incident.lost] = True
        self._state.history.levels[:, incident.lost] = np.nan
        incident.lost = NO_METERS
        return event

    def steer(self, engine: Engine) -> None:
        engine.paused = self.swamped
        engine.slack = LEAK * sum(incident.energy for incident in self._state.incidents)

    def ignore_shifts(self) -> None:
        directions = self._directions(self._state.incidents)
        for zone in self.zones:
            zone.ignore(directions)

    def _take_losses(self, log_odds: float) -> list[Event]:
        doubted = np.flatnonzero(self._table.doubt)
        if not len(doubted):
            return []
        now = self._tape.count - 1
        for incident in self.open:
            if incident.supply and (self.swamped or now - incident.alarm_frame < STEADY_FRAMES):
                incident.lost, incident.changed_frame = np.union1d(incident.lost, doubted), now - STEADY_FRAMES
                self._table.doubt[:] = 0
                return []
        self._tape.log_odds[self._tape.now] = np.logaddexp(self._tape.log_odds[self._tape.now], log_odds)
        if log_odds < self.threshold:
            return []
        self._table.doubt[:] = 0
        rows = self._tape.last(FRAMES)
        levels, floor = self._tape.raw[np.ix_(rows, doubted)], self._table.floor[doubted]
        after_normal = np.cumsum((levels >= floor)[::-1], axis=0)[::-1] == 0
        onset = self._tape.count - len(rows) + int(np.argmax(((levels < floor) & after_normal).any(axis=1)))
        zone = int(np.argmax([np.isin(doubted, zone.members).sum() for zone in self.zones]))
        incident = self._begin(onset, zone, log_odds)
        incident.supply, incident.lost, incident.changed_frame = True, doubted, now
        finding = supply.explain_loss(self._tape, self._table, doubted, self.zones, self._network)
        return self._announce(incident, finding, log_odds)

    def _open_shift(self, log_odds: float) -> list[Event]:
        zone = int(np.argmax([zone.bank.log_odds for zone in self.zones]))
        onset = self._tape.count - int(np.clip(self.zones[zone].onset_age, 1, WINDOW_FRAMES // 2))
        incident = self._begin(onset, zone, log_odds)
        # Meters that took the blame for it at first were right after all.
        rows = self._tape.since(onset)
        blamed = np.isfinite(self._tape.deviations[rows]) & np.isnan(self._tape.clean[rows])
        incident.involved = np.setdiff1d(np.flatnonzero(blamed.any(axis=0)), incident.distrusted)
        events = self._announce(incident, self._locate(incident, *self._learn_shift(incident)), log_odds)
        self._reset_zones()
        return events

    def _begin(self, onset: int, zone: int, log_odds: float) -> Incident:
        now = self._tape.count - 1
        if not self.open:
            self._state.history.take(self._tape, onset - LEAD_FRAMES)
        incident = Incident(onset, now, zone, onset - LEAD_FRAMES, np.empty((0, len(self._table.names))))
        before = np.arange(max(onset - 3, self._tape.oldest), onset) % FRAMES
        blamed = np.isfinite(self._tape.deviations[before]) & np.isnan(self._tape.clean[before])
        incident.distrusted = np.flatnonzero(blamed.sum(axis=0) >= 2)
        incident.note(log_odds)
        self._state.incidents.append(incident)
        return incident

    def _follow(self, incident: Incident, log_odds: float) -> list[Event]:
        events: list[Event] = []
        if incident.accepted_frame is None:
            back = self._follow_loss(incident, events) if incident.supply else self._follow_repair(incident)
            incident.note(float(np.clip(-incident.back_log_odds, -40, incident.trace[0])))
            if back:
                return [self._restore(incident)]
            if self._tape.time_s - (incident.latest.onset_s or 0) >= 3600 * self._settings.accept_after_hours:
                return [self.accept(incident, "timeout")]
        age = self._tape.count - 1 - incident.alarm_frame
        frames = self._tape.count - incident.window_frame
        locating = age in LOCATING_AGES or age % LOCATING_AGES[-1] == 0
        # Learning from what may be the next outage would hide it.
        settling = frames <= SETTLING_FRAMES + LEAD_FRAMES
        due = settling or (age % 4 == 0 and log_odds < 0 and incident.back_log_odds < 0)
        if incident is self._state.incidents[-1] and not self.swamped and due:
            baseline, shift = self._learn_shift(incident)
            if locating and not incident.supply and incident.accepted_frame is None and (shift.lead or not settling):
                events += self._announce(incident, self._locate(incident, baseline, shift), -incident.back_log_odds)
        return events

    def _follow_loss(self, incident: Incident, events: list[Event]) -> bool:
        tape, now = self._tape, self._tape.count - 1
        lost = supply.still_lost(tape, self._table, incident.lost)
        if len(lost) < len(incident.lost):
            incident.lost, incident.changed_frame, incident.back_s = lost, now, tape.time_s
        steady = now - incident.changed_frame
        # A few meters may stay silent when the rest of their section is back.
        stragglers = 2 * len(lost) < len(incident.latest.meters) and np.isnan(tape.raw[tape.now, lost]).all()
        if not len(lost) or (stragglers and steady >= 2 * STEADY_FRAMES):
            self._table.silence[lost] = 0  # and so become meter trouble in due course
            incident.back_log_odds = self.threshold
            return True
        if steady == STEADY_FRAMES and not stragglers:
            finding = supply.explain_loss(tape, self._table, lost, self.zones, self._network)
            events += self._announce(incident, finding, incident.trace[0])
        return False

    def _follow_repair(self, incident: Incident) -> bool:
        if self.swamped or np.count_nonzero(self._table.doubt) > 1:
            return False
        zone = self.zones[incident.zone]
        rows = self._tape.since(max(incident.onset_frame, self._tape.count - repair.FRAMES))
        log_ratio, incident.energy = repair.repair_log_ratio(
            self._guarded(incident), incident.directions[:, zone.members], self._window(incident, zone, rows)
        )
        if incident.back_log_odds < math.log(repair.RHO):
            incident.back_s = self._tape.time_s
        entry, stay = np.log([repair.RHO]), math.log1p(-repair.RHO)
        incident.back_log_odds = advance_all(np.array([incident.back_log_odds]), entry, stay, np.array([log_ratio]))
        return incident.back_log_odds >= self.threshold

    def _restore(self, incident: Incident) -> Event:
        event = self._herald.restored(incident.latest, incident.back_s)
        self._archive(incident, event)
        self._state.incidents = [other for other in self._state.incidents if other is not incident]
        for other in self._state.incidents:  # their shifts change with the network
            other.window_frame = self._tape.count - 1
        self.ignore_shifts()
        return event

    def _archive(self, incident: Incident, closing: Event) -> None:
        incident.refresh(self._tape, self._table)
        assert incident.view is not None
        self._state.past = [*self._state.past, replace(incident.view, closed=closing)][-KEPT_INCIDENTS:]
        self._state.history.skip(self._tape.count)

    def _announce(self, incident: Incident, finding: Finding, log_odds: float) -> list[Event]:
        if incident.view and not _is_news(incident.latest, finding):
            return []
        if incident.view:
            onset_s, name = incident.latest.onset_s or 0.0, incident.latest.id
        else:
            onset_s, name = float(self._tape.times_s[incident.onset_frame % FRAMES]), None
        events = [self._herald.finding(finding, onset_s, float(expit(log_odds)), name)]
        incident.record(events[0], finding, self.zones[incident.zone], self._tape, self._table)
        if finding.off_list and not incident.warned:
            incident.warned = True
            message = "No line in the list explains this outage, so it is located from the meters alone."
            events.append(self._herald.warning("line_list", message))
        return events

    def _locate(self, incident: Incident, baseline: Baseline, shift: Shift) -> Finding:
        zone = self.zones[incident.zone]
        earlier = [other for other in self._state.incidents if other is not incident]
        shift = replace(shift, directions=self._apart(shift.directions, earlier, zone))
        finding = explain_shift(zone, baseline, shift, self._table.names, self._network)
        sides = [name for c in finding.candidates if c.probability > 0.2 for name in c.between if name in zone.names]
        incident.involved = np.union1d(incident.involved, [self._table.names.index(name) for name in sides]).astype(np.intp)
        return finding

    def _learn_shift(self, incident: Incident) -> tuple[Baseline, Shift]:
        tape, zone = self._tape, self.zones[incident.zone]
        first = max(incident.window_frame, tape.count - WINDOW_FRAMES, 0)
        rows, lead = tape.since(first), max(0, incident.onset_frame - first)
        baseline = self._guarded(incident)
        shift = estimate_shift(baseline, self._window(incident, zone, rows), lead)
        incident.directions = np.zeros((shift.courses.shape[1], len(self._table.names)))
        for other in self.zones:
            window, noise, owned = shift.window, other.baseline.noise, other.state.knowledge.owned
            if other is not zone:
                window = self._window(incident, other, rows)
                window = impute(window / noise, np.isnan(window), other.guarded.factors) * noise
            incident.directions[:, other.members[:owned]] = shift.courses.T @ window[:, :owned] / shift.frames
        incident.directions[:, zone.members] = shift.courses.T @ shift.window / shift.frames
        incident.energy = max(incident.energy, 0.0) if not incident.supply else float(shift.energies.sum())
        self.ignore_shifts()
        return baseline, shift

    def _window(self, incident: Incident, zone: Zone, rows: Indices) -> Floats:
        block = np.ix_(rows, zone.members)
        raw, clean = self._tape.raw[block], self._tape.clean[block]
        believed = (zone.members[:, None] == incident.involved).any(axis=1) & (np.abs(self._tape.deviations[block]) < 0.05)
        window = np.where(believed, raw, clean) - zone.state.mean
        window[:, (zone.members[:, None] == incident.distrusted).any(axis=1)] = np.nan
        return window

    def _guarded(self, incident: Incident) -> Baseline:
        """Its zone's baseline, with the other incidents' shifts set free."""
        zone = self.zones[incident.zone]
        if len(self._state.incidents) == 1:
            return zone.guarded
        position = next(i for i, other in enumerate(self._state.incidents) if other is incident)
        earlier = self._directions(self._state.incidents[:position])[:, zone.members]
        later = self._directions(self._state.incidents[position + 1 :])[:, zone.members]
        return zone.guarded.widened(np.vstack([earlier, self._apart(later, [incident], zone)]))

    def _apart(self, directions: Floats, others: list[Incident], zone: Zone) -> Floats:
        """A later shift is known only up to multiples of earlier ones. Takes the one with no jump at their breaks."""
        for other in others if len(directions) else []:
            breaks = [c.between for i, c in enumerate(other.latest.candidates) if i == 0 or c.probability > 0.5]
            sides = [[zone.names.index(name) for name in pair] for pair in breaks if set(pair) <= set(zone.names)]
            if sides and not other.supply:
                one, another = np.array(sides).T
                own = other.directions[:, zone.members]
                jumps = (own[:, one] - own[:, another]).T, (directions[:, one] - directions[:, another]).T
                directions = directions - np.linalg.lstsq(*jumps, rcond=0.05)[0].T @ own
        return directions

    def _directions(self, incidents: list[Incident]) -> Floats:
        return np.vstack([np.empty((0, len(self._table.names))), *(incident.directions for incident in incidents)])

    def _reset_zones(self) -> None:
        for zone in self.zones:
            zone.reset()


def _is_news(latest: Event, finding: Finding) -> bool:
    if (latest.kind, latest.meters, latest.phases) != (finding.kind, finding.meters, finding.phases):
        return True
    was, now = (
        {c.line or frozenset(c.between): c.probability for c in candidates}
        for candidates in (latest.candidates, finding.candidates)
    )
    if list(was)[:1] != list(now)[:1] and max(now.values(), default=0) > now.get(next(iter(was), ""), 0) + 0.02:
        return True
    changes = [(was.get(branch, 0.0), now.get(branch, 0.0)) for branch in was.keys() | now.keys()]
    return any(abs(old - new) >= 0.15 or (abs(old - new) >= 0.03 and (old < 0.9) != (new < 0.9)) for old, new in changes)
