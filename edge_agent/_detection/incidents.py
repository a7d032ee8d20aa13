"""Follows incidents from the alarm to the all-clear."""

import math
from dataclasses import replace

import numpy as np

from edge_agent._core.engine import Engine
from edge_agent._core.posterior import advance, alarm_log_odds, probability
from edge_agent._types.events import Event
from edge_agent._types.frame import Indices
from edge_agent._types.settings import Settings

from . import news, repair, supply
from .footprints import WINDOW_FRAMES, Footprints
from .herald import Herald
from .incident import Incident
from .location.finding import Finding
from .location.pairs import break_log_odds
from .meters import NO_METERS
from .network import Network
from .shift import LEAD_FRAMES
from .state import Habit, State
from .tape import FRAMES

SETTLING_FRAMES = LEAD_FRAMES + 8  # until its shift is learned, an incident explains every further alarm
LOCATING_AGES = (1, 2, 4, 8, 16, 32)  # and then every so many
LEAK = 0.002  # the share of an incident's energy that its learned shift may miss
STEADY_FRAMES = 3  # last gasps and returning meters straggle in over this many frames
KEPT_INCIDENTS = 20
# What is this faint and ends this soon is not reported again, until the history has had time to learn it.
HABIT_ENERGY, HABIT_S, HABIT_MEMORY_S, KEPT_HABITS = 100.0, 5 * 3600, 21 * 86400, 4


class Incidents:
    def __init__(self, state: State, settings: Settings, network: Network | None, herald: Herald) -> None:
        self._state, self._settings, self._network, self._herald = state, settings, network, herald
        self._tape, self._table = state.tape, state.table
        self.threshold = alarm_log_odds(settings.alpha)
        self.footprints = Footprints(state, network)

    @property
    def open(self) -> list[Incident]:
        return [incident for incident in self._state.incidents if incident.accepted_frame is None]

    @property
    def spared(self) -> Indices:
        """Meters whose odd readings or silence an incident explains."""
        explained = (part for each in self._state.incidents for part in (each.lost, each.unheard, each.involved))
        return np.concatenate([np.flatnonzero(self._table.doubt), *explained])

    @property
    def swamped(self) -> bool:
        """A fault or blackout leaves nothing normal to compare with."""
        return any(incident.latest.kind in ("blackout", "short_circuit") for incident in self.open)

    def review(self, log_odds: float) -> tuple[list[Event], Indices]:
        """Returns the newest frame's events, and the meters whose low reading has proved to be wild."""
        taken = np.concatenate([NO_METERS, *(incident.lost for incident in self.open)])
        log_ratio, wild = supply.weigh_lows(self._tape, self._table, taken)
        events = self._take_losses(math.log(self._settings.rho) + log_ratio)
        for incident in list(self._state.incidents):
            if incident.alarm_frame < self._tape.count - 1:
                events += self._follow(incident, log_odds)
        settling = any(self._is_settling(incident) for incident in self._state.incidents)
        if settling or self._is_blind() or any(event.event == "restored" for event in events):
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
        self._state.history.forget(incident.lost)
        self._state.relearning = False
        incident.lost = NO_METERS
        return event

    def steer(self, engine: Engine) -> None:
        engine.paused = self.swamped
        engine.slack = LEAK * sum(incident.energy for incident in self._state.incidents)

    def _is_settling(self, incident: Incident) -> bool:
        return self._tape.count - incident.window_frame <= SETTLING_FRAMES

    def _is_blind(self) -> bool:
        return self.swamped or len(self._table.buses(np.flatnonzero(self._table.doubt))) > 1

    def _take_losses(self, log_odds: float) -> list[Event]:
        tape, doubted = self._tape, np.flatnonzero(self._table.doubt)
        if not len(doubted):
            return []
        now = tape.count - 1
        for incident in self.open:
            # A meter that was silent when its section died may only now report that it is dead.
            levels = tape.raw[np.ix_(tape.since(incident.onset_frame), doubted)]
            belongs = now - incident.alarm_frame < STEADY_FRAMES or not (levels >= self._table.floor[doubted]).any()
            if incident.supply and (self.swamped or belongs):
                incident.lost, incident.changed_frame = np.union1d(incident.lost, doubted), now - STEADY_FRAMES
                self._table.doubt[:] = 0
                return []
        tape.log_odds[tape.now] = np.logaddexp(tape.log_odds[tape.now], log_odds)
        if log_odds < self.threshold:
            return []
        self._table.doubt[:] = 0
        zone = int(np.argmax([np.isin(doubted, zone.members).sum() for zone in self.footprints.zones]))
        incident = self._begin(supply.first_low_frame(tape, self._table, doubted), zone, log_odds)
        incident.supply, incident.lost, incident.changed_frame = True, doubted, now
        return self._announce(incident, self._explain_loss(incident), log_odds)

    def _explain_loss(self, incident: Incident) -> Finding:
        zones, silence = self.footprints.zones, self._tape.count - incident.onset_frame
        incident.unheard = supply.unheard(self._table, incident.lost, silence, zones)
        lost = np.union1d(incident.lost, incident.unheard)
        return supply.explain_loss(self._tape, self._table, lost, zones, self._network)

    def _open_shift(self, log_odds: float) -> list[Event]:
        zones, earlier = self.footprints.zones, list(self._state.incidents)
        zone = int(np.argmax([zone.bank.log_odds for zone in zones]))
        onset = self._tape.count - int(np.clip(zones[zone].onset_age, 1, WINDOW_FRAMES // 2))
        incident = self._begin(onset, zone, log_odds)
        # Meters that took the blame for it at first were right after all.
        blamed = self._tape.left_out(self._tape.since(onset)).any(axis=0)
        incident.involved = np.setdiff1d(np.flatnonzero(blamed), incident.distrusted)
        shift = self.footprints.learn(incident)
        if len(zones) > 1 and not earlier and self.footprints.rehome(incident):
            shift = self.footprints.learn(incident)
        if (shape_log_odds := break_log_odds(zones[incident.zone].geometries, shift)) < 0:
            self._state.incidents = earlier
            self.footprints.ignore_all()
            # History learns of what was clearly a load, and is kept from what was in doubt.
            rows = self._tape.since(onset)
            self._tape.log_odds[rows] = (
                shape_log_odds if shape_log_odds < -3 else np.maximum(self._tape.log_odds[rows], 0)
            )
            for each in zones:
                each.doubt()
            return []
        finding = self.footprints.locate(incident, shift)
        self._reset_zones()
        if earlier and news.is_echo(finding, [other.latest for other in earlier]):
            self._state.incidents = earlier
            earlier[-1].involved = np.union1d(earlier[-1].involved, incident.involved)
            self.footprints.learn(earlier[-1])
            return []
        self._table.held[incident.distrusted] = True
        return self._announce(incident, finding, log_odds)

    def _begin(self, onset: int, zone: int, log_odds: float) -> Incident:
        tape, state = self._tape, self._state
        incident = Incident(onset, tape.count - 1, zone, onset - LEAD_FRAMES, np.empty((0, len(self._table.names))))
        before = tape.deviations[np.arange(max(onset - 6, tape.oldest), onset) % FRAMES]
        was_off = np.sum(np.abs(before) > 3.5 * self._table.spread, axis=0) >= 4
        # If the alarm rests on such a meter, the outage began earlier than it seems.
        rests_on = np.nan_to_num(
            np.abs(tape.deviations[tape.now]) / (self._table.spread + 1e-12) * ~tape.left_out(tape.now)
        )
        incident.distrusted = np.flatnonzero(was_off & (rests_on < rests_on.max()))
        incident.note(log_odds)
        state.incidents.append(incident)
        return incident

    def _follow(self, incident: Incident, log_odds: float) -> list[Event]:
        events: list[Event] = []
        is_open = incident.accepted_frame is None
        if is_open:
            events = self._follow_loss(incident) if incident.supply else self._follow_repair(incident)
            incident.note(min(-incident.back_log_odds, incident.trace[0]))
            incident.keep_traces(self._tape, self._table)
            if incident.back_log_odds >= self.threshold:
                return [self._restore(incident)]
            if self._tape.time_s - incident.onset_s >= 3600 * self._settings.accept_after_hours:
                return [self.accept(incident, "timeout")]
        age, settling = self._tape.count - 1 - incident.alarm_frame, self._is_settling(incident)
        # Learning from what may be the next outage, or the repair, would hide it.
        due = settling or (age % 4 == 0 and log_odds < 0 and incident.back_log_odds < 0)
        if due and incident is self._state.incidents[-1] and not self.swamped:
            shift = self.footprints.learn(incident)
            locating = age in LOCATING_AGES or age % LOCATING_AGES[-1] == 0
            if locating and is_open and not incident.supply and (shift.lead or not settling):
                events += self._announce(incident, self.footprints.locate(incident, shift), incident.trace[-1])
        return events

    def _follow_loss(self, incident: Incident) -> list[Event]:
        tape, now = self._tape, self._tape.count - 1
        lost = supply.still_lost(tape, self._table, incident.lost)
        if len(lost) < len(incident.lost):
            incident.lost, incident.changed_frame, incident.back_s = lost, now, tape.time_s
        steady = now - incident.changed_frame
        # A few meters may stay silent when the rest of their section is back.
        stragglers = 2 * len(lost) < len(incident.latest.meters) and np.isnan(tape.raw[tape.now, lost]).all()
        if not len(lost) or (stragglers and steady >= 2 * STEADY_FRAMES):
            self._table.silence[lost] = self._table.silence[incident.unheard] = 0  # and become meter trouble in time
            incident.back_log_odds = self.threshold
        elif steady == STEADY_FRAMES and not stragglers:
            return self._announce(incident, self._explain_loss(incident), incident.trace[0])
        return []

    def _follow_repair(self, incident: Incident) -> list[Event]:
        if not self._is_blind():
            if incident.back_log_odds < math.log(repair.RHO):
                incident.back_s = self._tape.time_s
            log_ratio = self.footprints.repair_log_ratio(incident)
            incident.back_log_odds = advance(incident.back_log_odds, repair.RHO, log_ratio)
        return []

    def _restore(self, incident: Incident) -> Event:
        event = self._herald.restored(incident.latest, incident.back_s)
        self._archive(incident, event)
        self._state.incidents.remove(incident)
        if not incident.supply and incident.peak_energy < HABIT_ENERGY and incident.back_s - incident.onset_s < HABIT_S:
            habit = Habit(incident.directions[:1], self._tape.time_s + HABIT_MEMORY_S)
            self._state.habits = [*self._state.habits, habit][-KEPT_HABITS:]
        for other in self._state.incidents:  # their shifts change with the network
            other.window_frame = self._tape.count - 1
        self.footprints.ignore_all()
        return event

    def _archive(self, incident: Incident, closing: Event) -> None:
        state = self._state
        state.past = [*state.past, replace(incident.shown(self._tape, self._table), closed=closing)][-KEPT_INCIDENTS:]
        state.history.skip(self._tape.count)
        stuck = [case.meter for case in state.troubles if case.reason == "stuck"]
        self._table.held[np.setdiff1d(incident.distrusted, stuck)] = False

    def _announce(self, incident: Incident, finding: Finding, log_odds: float) -> list[Event]:
        if incident.view and not news.is_update(incident.latest, finding):
            return []
        if not incident.view:
            if len(self.open) == 1:
                self._state.history.take(self._tape, incident.window_frame)
                self._state.relearning = False
            incident.onset_s = float(self._tape.times_s[incident.onset_frame % FRAMES])
        name = incident.latest.id if incident.view else None
        events = [self._herald.finding(finding, incident.onset_s, probability(log_odds), name)]
        incident.record(events[0], finding, self.footprints.zones[incident.zone], self._tape, self._table)
        if finding.off_list and not incident.warned:
            incident.warned = True
            message = "No line in the list explains this outage, so it is located from the meters alone."
            events.append(self._herald.warning("line_list", message))
        return events

    def _reset_zones(self) -> None:
        for zone in self.footprints.zones:
            zone.reset()
