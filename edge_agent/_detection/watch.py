"""The way of a frame through an armed detector: meters, faults, evidence, a verdict, incidents, and what is learned."""

from collections.abc import Callable

import numpy as np

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._core.recorder import OFF, SILENT
from edge_agent._types.events import Event
from edge_agent._types.frame import Indices
from edge_agent._types.grid import Switching
from edge_agent._types.settings import Settings

from .alarms import AlarmPolicy
from .decision.verdict import Classifier
from .evidence.monitor import Hypotheses, Monitor
from .evidence.paper import PaperTest
from .incidents.openings import SETTLING_FRAMES
from .incidents.standing import as_unswitched
from .incidents.tracker import Tracker
from .meters.health import REVIEW_FRAMES, MeterHealth
from .meters.silence import review_silence
from .meters.voltages import Voltages
from .normal.learner import ROUND_FRAMES
from .power.conditioner import Conditioner
from .stamp import Stamp
from .state import State
from .switching.board import Switchboard
from .window import FRAMES

UNWEIGHED_LOG_ODDS = -4.0  # the most that is shown for a change that has no verdict
CLOSING_FRAMES = 4
HEEDED_FRAMES = 8  # in which a meter that was warned of may yet turn out to be part of a fault


class Watch:
    """`forget` takes some meters' readings since a time out of the history."""

    def __init__(
        self,
        state: State,
        settings: Settings,
        hypotheses: Hypotheses,
        classifier: Classifier,
        forget: Callable[[np.ndarray, float], None],
    ) -> None:
        self._state, self._settings, self._classifier, self._forget_history = state, settings, classifier, forget
        self.learned = hypotheses
        self._choose_hypotheses()
        self._window, self._normal, self._stamp = state.window, state.normal, Stamp(state.feeder, state.window)

        def forget_everywhere(meters: np.ndarray, since_s: float) -> None:  # as a method, it would keep this one alive
            state.normal.means.forget(meters, since_s)
            forget(meters, since_s)

        self._health = MeterHealth(state.cases, state.window, state.table, self._stamp, forget_everywhere)
        self._tracker = Tracker(state.incidents, state.window, state.table, settings, self._stamp)
        self._board = Switchboard(state.log, self._tracker, hypotheses.wiring, state.window, state.normal, self._stamp)
        self._threshold = alarm_log_odds(settings.alpha)
        increments = state.normal.increments
        self._paper = PaperTest(state.window, self._baseline, increments, settings) if increments else None
        has_power = hypotheses.baseline.response is not None
        self._conditioner = (
            Conditioner(state.power, state.window, hypotheses.baseline, self._stamp) if has_power else None
        )
        self.reconnect()

    def _choose_hypotheses(self) -> None:
        self.hypotheses = self.learned if self._state.power.is_used else self.learned.plain
        self._baseline = self.hypotheses.baseline

    def reconnect(self) -> None:
        """After the window's meters or the incidents' shifts have changed."""
        self._footprints, self._edits = self._tracker.footprints, self._window.edits
        shifts = self._tracker.shifts(self._baseline)
        self._monitor = Monitor(self._window, self.hypotheses, self._settings.rho, shifts, self._paper)
        self._scorer = self._monitor.scorer
        parts = self._monitor, self._tracker, self._board, self._health
        self._alarms = AlarmPolicy(self._state, self._settings, self._classifier, *parts, self._forget_history)
        self._settle()

    def step(self, flags: int, partial: bool) -> list[Event]:
        """For the newest frame of the window. A healthy one takes a single compiled call."""
        events = self._take_power(self._conditioner) if self._conditioner else []
        window, scorer = self._window, self._scorer
        if flags or self._is_busy or (self._state.log.pending and self._board.is_due):
            events += self._step_closely(flags, partial, is_scored=False)
        elif (log_odds := scorer.score(frame := window.count - 1)) >= self._threshold or scorer.odd:
            events += self._step_closely(flags, partial, is_scored=True)
        else:
            window.log_odds[frame % FRAMES] = log_odds if log_odds < UNWEIGHED_LOG_ODDS else UNWEIGHED_LOG_ODDS
        if not window.count % CLOSING_FRAMES and (self._state.cases.open or not window.count % REVIEW_FRAMES):
            events += self._review()
        return events

    def close_explained(self) -> list[Event]:
        events = self._board.close_explained()
        self._conclude()
        return events

    def as_unswitched(self, frames: Indices) -> np.ndarray:
        """What to add to the levels of these frames, for the history."""
        shifts, added = (
            self._tracker.standing_shifts(self._baseline),
            np.zeros((len(frames), len(self._state.table.names))),
        )
        if len(shifts) and len(frames):
            x = self._baseline.centred(self._window.net(frames % FRAMES))
            added[:, : x.shape[1]] = as_unswitched(x, frames.tolist(), shifts, self._baseline)
        return added

    def accept(self, incident: str | None, is_false: bool = False) -> list[Event]:
        claimed = self._tracker.claimed
        events = self._tracker.accept(incident, is_false)
        self._retire(claimed, events)
        self._conclude()
        return events

    @property
    def is_calm(self) -> bool:
        """Nothing is going on that a new baseline should wait for."""
        return self._tracker.is_whole and not self._normal.learning.history.is_left_out(self._window.newest)

    def _take_power(self, conditioner: Conditioner) -> list[Event]:
        state, earlier, drops = self._state, self._baseline, self._window.drops
        is_switched = self._is_busy and self._tracker.is_switched  # the power was learned on another network
        if not conditioner.take(self._tracker.is_whole and state.pending is None and not is_switched):
            return []
        self._choose_hypotheses()
        state.table.watch(self._baseline)
        state.schedule.dismissals, state.pending = [], None
        self._normal.means.follow_drops(drops, self._window.drops)
        if state.log.undone_s and self._window.time_s - state.log.undone_s < 86400:
            # Blocks with power and without would seem a routine.
            self._normal.means.forget(np.ones(len(state.table.names), bool), 0.0)
        self._tracker.regauge(earlier, self._baseline)
        self.reconnect()
        if is_switched:
            message = "The meters' power is left out while the feeder is switched. The voltages are watched alone."
            return [self._stamp("info", message, reason="power")]
        return [conditioner.tell()]

    def _step_closely(self, flags: int, partial: bool, *, is_scored: bool) -> list[Event]:
        state, window, tracker = self._state, self._window, self._tracker
        volts, events = Voltages(window, state.table, self._baseline.plain or self._baseline, partial), []
        if not is_scored:
            if flags & OFF or tracker.has_faults or state.cases.meters("doubted"):
                events += self._find_faults(volts)
            if flags & SILENT and not partial:
                events += review_silence(self._health.work, volts, tracker.claimed)
            self._catch_up()
            self._scorer.score(window.newest)
        events += self._judge_meters()
        events += self._follow_incidents(volts)
        if tracker.standing or self._board.is_due:
            events += self._board.close_explained() + self._board.follow(self._monitor)
            self._rescore()
        events += self._alarms.test_frames() + self._alarms.follow_pending()
        if state.cases.meters("doubted"):
            for are_real in (state.power.services.risen_s > 0, tracker.at_open_ends):  # as a bad joint's dips are
                self._health.work.drop(are_real, "doubted")
            events += self._health.settle_doubts(any(each.age(window) <= SETTLING_FRAMES for each in tracker.records))
        standing = max(state.schedule.log_odds(window.newest), UNWEIGHED_LOG_ODDS)
        window.log_odds[window.now] = min(self._scorer.log_odds, standing)
        self._conclude()
        return events

    def _find_faults(self, volts: Voltages) -> list[Event]:
        window, health, tracker = self._window, self._health, self._tracker
        old = [
            c.meter
            for c in self._state.cases.open
            if c.reason == "erratic" or (c.event and "voltage" in c.reason and window.newest - c.frame > HEEDED_FRAMES)
        ]
        troubled = self._state.table.marks(old) & ~volts.dark
        before = tracker.claimed
        events = tracker.find_faults(
            volts, self.hypotheses, self._state.table.watched & ~troubled, self._board.plan_for
        )
        claimed = tracker.claimed
        if (claimed & ~before).any():
            health.strike(claimed & ~before, max(tracker.newest_fault_frame - 1, window.count - REVIEW_FRAMES))
        events += health.extremes.screen(volts, claimed)
        health.hold(claimed | before)
        return events

    def _judge_meters(self) -> list[Event]:
        """What the scoring has shown of single meters."""
        health, events = self._health, []
        if self._state.cases.meters("stepped"):
            events += health.settle_steps(self._normal.interval_s, self._tracker.is_whole)
            self._rescore()
        if self._scorer.odd and not self._tracker.is_swamped:
            events += health.find_stuck(self._normal.interval_s)
            if health.take_spike(self._monitor.spikes):
                self._scorer.score(self._window.newest)
        return events

    def _follow_incidents(self, volts: Voltages) -> list[Event]:
        tracker = self._tracker
        if not (tracker.has_faults or tracker.footprints):
            return []
        swamped_frame, claimed = tracker.swamped_frame, tracker.claimed
        events = tracker.follow(volts, self._monitor, self._normal, self._alarms.weigh)
        self._retire(claimed, events)
        if swamped_frame is not None and not tracker.is_swamped:  # it has moved the other meters too
            self._health.strike(self._state.table.watched, swamped_frame)
        self._rescore()
        return events

    def _review(self) -> list[Event]:
        window, health, events = self._window, self._health, []
        if not window.count % REVIEW_FRAMES:
            events = health.review(self._baseline, self._normal.interval_s, self._tracker.is_whole)
            if self._conditioner and self._state.power.is_used and not self._tracker.has_faults:
                history, is_held = self._normal.learning.history, self._state.table.held
                events += self._conditioner.review(self._normal.interval_s, history, is_held)
        events += health.close_cases()
        if not window.count % ROUND_FRAMES:
            events += self._end_round()
        if events or window.edits != self._edits or self._tracker.footprints != self._footprints:
            self._conclude()
        return events

    def _end_round(self) -> list[Event]:
        window, normal = self._window, self._normal
        since_s = window.time_of(max(normal.means.next_frame - 1, window.oldest))
        has_new_block = normal.means.take(window, self._baseline)
        if (onset_s := self._tracker.disturbed_s(since_s)) is not None:
            normal.means.set_aside(onset_s)
        if (plan := self._tracker.give_up_oldest()) and plan.line:
            self._state.log.learn(Switching(plan.since_s, plan.line, plan.state))
        if self._tracker.is_whole:
            normal.scores.add_time(ROUND_FRAMES * normal.interval_s)
        is_free = onset_s is None and not self._paper and self._state.pending is None
        return self._alarms.test_days() if has_new_block and is_free else []

    def _retire(self, claimed: np.ndarray, events: list[Event]) -> None:
        """The meters whose loss these events accept. `claimed` were in an incident before them."""
        if accepted := [name for event in events if event.event == "accepted" for name in event.meters]:
            self._health.retire(self._state.table.marks(accepted) & claimed & ~self._tracker.claimed)

    def _conclude(self) -> None:
        """After anything that may have changed which readings count."""
        if not self._tracker.is_whole:
            self._normal.learning.history.leave_out(self._tracker.first_frame - 1, self._window.newest)
        for each in self._state.incidents.openings:
            if each.plan and not each.is_known:
                self._normal.learning.history.leave_out(each.record.onset_frame - 1, self._window.newest)
        self._health.hold(self._tracker.claimed, from_now=False)
        self._catch_up()
        self._settle()

    def _rescore(self) -> None:
        if self._catch_up():
            self._scorer.score(self._window.newest)

    def _catch_up(self) -> bool:
        """Returns whether the sums were out of date."""
        if self._tracker.footprints != self._footprints:
            self.reconnect()
        elif self._window.edits != self._edits:
            self._edits = self._window.edits
            self._monitor.replay()
        else:
            return False
        return True

    def _settle(self) -> None:
        state = self._state
        is_following = (
            self._paper or self._tracker.has_faults or self._tracker.openings or state.pending or self._tracker.standing
        )
        self._is_busy = bool(is_following or state.cases.meters("doubted", "stepped"))
