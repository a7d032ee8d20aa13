"""The order in which an armed detector takes a frame: meters, faults, scores, openings, and meters again."""

import numpy as np

from edge_agent._core.recorder import OFF, SILENT
from edge_agent._types.events import Event
from edge_agent._types.settings import Settings

from .incidents.openings import SETTLING_FRAMES
from .incidents.tracker import Tracker
from .meters.health import REVIEW_FRAMES, MeterHealth
from .meters.silence import review_silence
from .meters.voltages import Voltages
from .scoring.cause import weigh_cause
from .scoring.change import Change
from .scoring.monitor import Hypotheses, Monitor
from .scoring.paper import PaperTest
from .scoring.suspicion import Suspicion, leading_zones, suspect
from .state import State
from .window import FRAMES

SECOND_LOG_ODDS = 2.0  # more, for a change in an incident's wake, which is likelier than a second outage
ONE_FRAME_LOG_ODDS = 2.0  # and for a single frame: no model knows every way for one to be wrong
ROUTINE_LOG_ODDS = 5.0  # against a change that was there at this hour on an earlier day. A fuse may blow twice
STEP_LOG_ODDS = 1.0  # a likelier outage is not taken for a replaced meter
UNSEEN_LOG_ODDS = -4.0  # of an outage, given a change that has not had that look
CLOSING_FRAMES = 4
HEEDED_FRAMES = 8  # in which a meter that was warned of may yet turn out to be part of a fault


class Watch:
    def __init__(
        self, state: State, settings: Settings, hypotheses: Hypotheses, health: MeterHealth, tracker: Tracker
    ) -> None:
        self._state, self._settings, self._health, self._tracker = state, settings, health, tracker
        self.hypotheses, self._baseline, self._window = hypotheses, hypotheses.baseline, state.window
        self._paper = PaperTest(state.window, self._baseline, state.increments, settings) if state.increments else None
        if state.lookout.counted_s is None:
            state.lookout.count_until(state.window.time_s)
        self.reconnect()

    def reconnect(self) -> None:
        """After the window's past frames, its meters or the incidents' shifts have changed."""
        shifts = self._tracker.shifts(self._baseline)
        self._monitor = Monitor(self._window, self.hypotheses, self._settings.rho, shifts, self._paper)
        self._scorer = self._monitor.scorer
        self._settle()

    def step(self, flags: int, partial: bool) -> list[Event]:
        """For the newest frame of the window. A healthy one takes a single compiled call."""
        window = self._window
        if flags or self._is_busy:
            events = self._step_closely(flags, Voltages(window, self._state.table, self._baseline, partial))
        else:
            log_odds = self._scorer.score(frame := window.count - 1)
            if self._scorer.odd or log_odds >= self._tracker.threshold:
                events = self._step_closely(0, Voltages(window, self._state.table, self._baseline, partial), log_odds)
            else:
                window.log_odds[frame % FRAMES] = log_odds if log_odds < UNSEEN_LOG_ODDS else UNSEEN_LOG_ODDS
                events = []
        if not window.count % CLOSING_FRAMES and (self._state.cases.open or not window.count % REVIEW_FRAMES):
            events += self._review_meters()
        return events

    def _step_closely(self, flags: int, volts: Voltages, log_odds: float | None = None) -> list[Event]:
        window, health, tracker = self._window, self._health, self._tracker
        events: list[Event] = []
        fault_log_odds = -np.inf
        if flags & OFF or tracker.has_faults or self._state.cases.meters("doubted"):
            events, fault_log_odds = self._find_faults(volts)
        if flags & SILENT and not volts.partial:
            events += review_silence(health.work, volts, tracker.claimed)
        self._catch_up()
        if log_odds is None:
            log_odds = self._scorer.score(window.newest)
        if self._state.cases.meters("stepped"):
            events += health.settle_steps(self._state.interval_s, self._is_calm)
            if health.has_struck:
                self._catch_up()
                log_odds = self._scorer.score(window.newest)
        if self._scorer.odd and not tracker.is_swamped:
            events += health.find_stuck()
            if health.take_spike(self._monitor.spikes):
                log_odds = self._scorer.score(window.newest)
        swamped_frame = tracker.swamped_frame
        events += tracker.follow(volts, self._monitor, self._state.interval_s)
        if swamped_frame is not None and not tracker.is_swamped:  # it has moved the other meters too
            health.strike(self._state.table.watched, swamped_frame)
            log_odds = -np.inf
        window.log_odds[window.now] = min(log_odds, UNSEEN_LOG_ODDS)
        if self._paper:
            events += self._test_as_paper(self._paper)
        elif log_odds >= tracker.threshold and not tracker.is_swamped and not tracker.has_new_shifts:
            events += self._look(log_odds)
        if self._state.cases.meters("doubted"):
            events += health.settle_doubts(any(record.age(window) <= SETTLING_FRAMES for record in tracker.records))
        window.log_odds[window.now] = max(window.log_odds[window.now], min(fault_log_odds, -1.0))
        if tracker.openings or tracker.is_swamped:  # which keeps the frames out of the history
            onset = min(record.onset_frame for record in tracker.records[-1:])
            rows = window.since(onset - 1 if not tracker.records[-1].age(window) else window.newest)
            window.log_odds[rows] = np.maximum(window.log_odds[rows], 0)
        self.conclude()
        return events

    def _find_faults(self, volts: Voltages) -> tuple[list[Event], float]:
        window, health, tracker = self._window, self._health, self._tracker
        old = [
            c.meter
            for c in self._state.cases.open
            if c.reason == "erratic" or (c.event and "voltage" in c.reason and window.newest - c.frame > HEEDED_FRAMES)
        ]
        troubled = self._state.table.marks(old) & ~volts.dark
        before = tracker.claimed
        events, log_odds = tracker.find_faults(volts, self.hypotheses, self._state.table.watched & ~troubled)
        claimed = tracker.claimed
        if (claimed & ~before).any():
            health.strike(claimed & ~before, max(tracker.records[-1].onset_frame - 1, window.count - REVIEW_FRAMES))
        events += health.extremes.screen(volts, claimed)
        health.hold(claimed | before)
        return events, log_odds

    def _look(self, log_odds: float) -> list[Event]:
        state, window, tracker = self._state, self._window, self._tracker
        state.learning.has_strayed = True
        scan = state.lookout.due(self.hypotheses, window.newest, lambda scan: tracker.is_settling(self._monitor, scan))
        events = [] if scan is None else self._look_at(suspect(self._monitor, scan), log_odds)
        if not tracker.has_new_shifts and (doubt := state.lookout.log_odds) > UNSEEN_LOG_ODDS:
            window.log_odds[window.now] = 0 if state.lookout.has_near_miss else min(doubt, -1.0)
        return events

    def _look_at(self, suspicion: Suspicion, log_odds: float) -> list[Event]:
        state, window, tracker, change = self._state, self._window, self._tracker, suspicion.change
        cause = weigh_cause(self.hypotheses, change, suspicion.zones, state.interval_s)
        state.lookout.count_until(window.time_s)
        onset_s = window.time_of(change.onset)
        odds = cause.outage_log_odds
        if odds > state.lookout.near_log_odds:
            is_routine = state.routines.has_seen(suspicion, onset_s)
            state.routines.note(suspicion, onset_s)
            odds -= ROUTINE_LOG_ODDS * is_routine
        is_outage = odds > self._needed_log_odds(change, log_odds) and not tracker.is_part_of_fault(change.onset)
        excuse = None
        if is_outage and not tracker.openings:
            excuse = self._health.excuse(self._baseline, change.onset, state.interval_s)
        if is_outage and excuse is None:
            return tracker.open(self._monitor, change, suspicion.zones, log_odds, cause.island_log_odds)
        state.lookout.dismiss(self.hypotheses, suspicion, window.newest, odds)
        if state.lookout.has_near_miss:
            window.log_odds[window.since(change.onset)] = 0  # which keeps the frames out of the history
        if cause.outage_log_odds < STEP_LOG_ODDS and not tracker.openings:
            self._health.allow_for_step(self._baseline, change.onset)
        return excuse or []

    def _needed_log_odds(self, change: Change, posterior_log_odds: float) -> float:
        """The feeder's own, and more for what the look's training has not seen."""
        return (
            self._state.lookout.needed_log_odds(posterior_log_odds)
            + SECOND_LOG_ODDS * self._tracker.is_in_wake(change.onset)
            + ONE_FRAME_LOG_ODDS * (change.frames == 1)
        )

    def _test_as_paper(self, paper: PaperTest) -> list[Event]:
        """It follows one change, so it rests while any incident is open."""
        window, lookout = self._window, self._state.lookout
        if self._tracker.records or self._tracker.has_new_shifts:
            lookout.rearmed_frame = window.count
            return []
        if (log_odds := paper.score(lookout.rearmed_frame)) < self._tracker.threshold:
            return []
        change = Change(window, self._baseline, self._monitor.explained, paper.onset)
        return self._tracker.open(self._monitor, change, leading_zones(change, self.hypotheses.learned), log_odds, -1.0)

    def _review_meters(self) -> list[Event]:
        health, events = self._health, []
        if not self._window.count % REVIEW_FRAMES:
            events = health.review(self._baseline, self._state.interval_s, self._is_calm)
        events += health.close_cases()
        if events or health.has_struck:
            self.conclude()
        return events

    @property
    def _is_calm(self) -> bool:
        """No line is out, so each meter's deviation is its own."""
        return not self._tracker.openings and not self._tracker.is_swamped

    def conclude(self) -> None:
        """After anything that may have changed which readings count."""
        while self._tracker.abandoned:
            self._health.retire(self._tracker.abandoned.pop())
        self._health.hold(self._tracker.claimed, from_now=False)
        self._catch_up()
        self._settle()

    def _catch_up(self) -> None:
        if self._tracker.has_new_shifts:
            self.reconnect()
        elif self._health.has_struck:
            self._monitor.replay()
        self._health.has_struck = False

    def _settle(self) -> None:
        self._is_busy = bool(self._paper or self._tracker.records or self._state.cases.meters("doubted", "stepped"))
