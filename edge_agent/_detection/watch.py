"""The way of a frame through an armed detector: meters, faults, evidence, a verdict, incidents, and what is learned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._core.recorder import OFF, SILENT
from edge_agent._types.events import Event
from edge_agent._types.frame import Indices
from edge_agent._types.grid import Switching
from edge_agent._types.settings import Settings

from .decision.calibration import Calibration
from .decision.verdict import Classifier, Verdict, decide
from .evidence.circumstances import Wake, was_there_before
from .evidence.features import describe
from .evidence.monitor import Hypotheses, Monitor
from .evidence.paper import PaperTest
from .evidence.suspicion import Suspicion, change_since, leading_zones, suspect, suspect_days
from .incidents import pending
from .incidents.openings import SETTLING_FRAMES
from .incidents.standing import as_unswitched
from .incidents.tracker import Tracker
from .meters.health import REVIEW_FRAMES, MeterHealth
from .meters.silence import review_silence
from .meters.voltages import Voltages
from .normal.learner import ROUND_FRAMES
from .normal.means import BLOCK_S
from .power.conditioner import Conditioner
from .stamp import Stamp
from .state import State
from .switching.board import Switchboard
from .window import FRAMES

UNWEIGHED_LOG_ODDS = -4.0  # the most that is shown for a change that has no verdict
SWITCHED_SCORES = 1.0  # against a change that does not dwarf a switching, which alters the loads' shapes too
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
        return self._is_whole and not self._normal.learning.history.is_left_out(self._window.newest)

    @property
    def _is_whole(self) -> bool:
        """No line is out, so each meter's deviation is its own."""
        return not self._tracker.openings and not self._tracker.is_swamped

    def _take_power(self, conditioner: Conditioner) -> list[Event]:
        state, earlier, drops = self._state, self._baseline, self._window.drops
        is_switched = self._is_busy and self._tracker.is_switched  # the power was learned on another network
        if not conditioner.take(self._is_whole and state.pending is None and not is_switched):
            return []
        self._choose_hypotheses()
        state.table.watch(self._baseline)
        state.schedule.dismissals, state.pending = [], None
        self._normal.means.follow_drops(drops, self._window.drops)
        if (
            state.log.undone_s and self._window.time_s - state.log.undone_s < 86400
        ):  # blocks with power and without would seem a routine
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
        if self._paper:
            events += self._test_as_paper(self._paper)
        elif not tracker.is_swamped:
            events += self._test_frames()
        events += self._follow_pending()
        if state.cases.meters("doubted"):
            self._health.work.drop(state.power.services.risen_s > 0, "doubted")  # a bad joint's dips are real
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
            events += health.settle_steps(self._normal.interval_s, self._is_whole)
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
        events = tracker.follow(volts, self._monitor, self._normal, self._weigh)
        self._retire(claimed, events)
        if swamped_frame is not None and not tracker.is_swamped:  # it has moved the other meters too
            self._health.strike(self._state.table.watched, swamped_frame)
        self._rescore()
        return events

    def _test_frames(self) -> list[Event]:
        if self._scorer.log_odds < self._threshold:
            return []
        self._normal.learning.has_strayed = True
        footprints, events = self._tracker.footprints, self._test_scans(0)
        if events or not self.hypotheses.listed or self._tracker.footprints != footprints:
            return events
        return self._test_scans(len(self.hypotheses.learned))

    def _test_scans(self, first: int) -> list[Event]:
        """Weighs what is due among the scans from this one on."""
        monitor, schedule, frame = self._monitor, self._state.schedule, self._window.newest
        scan = schedule.due(self.hypotheses, frame, lambda at: at < first or self._tracker.is_settling(monitor, at))
        if scan is None:
            return []
        suspicion = suspect(monitor, scan, self._normal.interval_s)
        verdict = self._weigh(suspicion, self._tracker.wake(suspicion.change.onset))
        return self._act(suspicion, verdict, schedule.dismiss(self.hypotheses, suspicion, frame, verdict))

    def _test_days(self) -> list[Event]:
        interval_s = self._normal.interval_s
        rho_a_day = self._settings.rho * 86400 / interval_s
        if (suspicion := suspect_days(self._monitor, self._normal.means, rho_a_day, self._threshold)) is None:
            return []
        verdict = self._weigh(suspicion, Wake())
        return self._act(suspicion, verdict, self._window.newest + ROUND_FRAMES + round(BLOCK_S / interval_s))

    def _test_as_paper(self, paper: PaperTest) -> list[Event]:
        """It follows one change, so it rests while any incident is open or a switching shows.

        The verdict gives only the confidence.
        """
        schedule = self._state.schedule
        is_switched = self._board.expects(self._window.time_s) or self._tracker.is_switched
        if self._tracker.records or self._tracker.has_closed_now or is_switched:
            schedule.rearmed_frame = self._window.count
            return []
        if (log_odds := paper.score(schedule.rearmed_frame)) < self._threshold:
            return []
        change = change_since(self._monitor, paper.onset, self._normal.interval_s)
        suspicion = Suspicion(change, leading_zones(change, self.hypotheses.learned), log_odds)
        return self._tracker.open(self._monitor, suspicion, self._weigh(suspicion, Wake()))

    def _weigh(self, suspicion: Suspicion, wake: Wake) -> Verdict:
        """An incident's later scores count too: a real one's grow, and so leave the healthy tail."""
        change, scores = suspicion.change, self._normal.scores
        features = describe(self.hypotheses, suspicion, self._normal.means, wake)
        (score, island_log_odds), is_old = self._classifier(suspicion, features), was_there_before(features)
        is_old |= self._tracker.is_habit(change)
        terms = island_log_odds, is_old, Calibration(scores), self._settings.false_alarms_a_year
        verdict = decide(change, score, *terms)
        if verdict.cause == "outage" and 2 * self._tracker.standing_energy > change.energy:
            verdict = decide(change, score - SWITCHED_SCORES, *terms)  # no less is kept out of the history for it
        scores.note(verdict.score, change.onset, self._window.newest, is_slow=change.is_slow)
        return verdict

    def _act(self, suspicion: Suspicion, verdict: Verdict, due_frame: int) -> list[Event]:
        """On a verdict, which stands until that frame."""
        state, change = self._state, suspicion.change
        if verdict.cause != "load":
            self._normal.learning.history.leave_out(change.onset, due_frame - 1)
        if self._board.expects(change.onset_s):
            return []
        if change.is_slow:
            return self._open(suspicion, verdict) if verdict.cause == "outage" else []
        if self._is_whole and verdict.cause != "load":
            clocks = self._health.blame_clocks(self._baseline, change.onset, self._normal.interval_s)
            if clocks is not None:
                return clocks
        if verdict.cause in ("load", "doubtful"):
            if self._is_whole and state.pending is None:
                self._health.allow_for_step(self._baseline, change.onset)
            return []
        if verdict.cause == "outage" and pending.has_lasted(verdict, change.onset_s, self._window, self._normal):
            return self._open(suspicion, verdict)
        state.pending = pending.hold(state.pending, suspicion, verdict)
        return []

    def _follow_pending(self) -> list[Event]:
        """A change is told once it has lasted."""
        state, window, held = self._state, self._window, self._state.pending
        if held is None:
            return []
        is_known = self._tracker.is_swamped or self._tracker.is_part_of_fault(held.onset)
        if is_known or self._board.expects(held.onset_s) or not pending.goes_on(held, window, self._baseline):
            state.pending = None
            return []
        self._normal.learning.history.leave_out(held.onset, window.newest)
        if (
            held.is_told
            or held.quiet_frames
            or not pending.has_lasted(held.verdict, held.onset_s, window, self._normal)
        ):
            return []
        change = change_since(self._monitor, max(held.onset, window.oldest), self._normal.interval_s)
        suspicion = Suspicion(change, leading_zones(change, self.hypotheses.learned), held.log_odds)
        if held.verdict.cause == "outage":
            return self._open(suspicion, held.verdict, held.onset_s)
        if claimed := self._board.claim(self._monitor, suspicion, held.verdict):
            state.pending = None
        return claimed or [pending.warn(held, self._stamp)]

    def _open(self, suspicion: Suspicion, verdict: Verdict, onset_s: float | None = None) -> list[Event]:
        self._state.pending, onset = None, suspicion.change.onset
        if (
            not suspicion.change.is_slow
            and (first := self._health.undo_steps(suspicion.change.was_there_since)) is not None
        ):
            change = change_since(self._monitor, min(first, onset), self._normal.interval_s)
            suspicion, onset_s = replace(suspicion, change=change), None
        events = self._board.claim(self._monitor, suspicion, verdict)
        events = events or self._tracker.open(self._monitor, suspicion, verdict, onset_s)
        if events and suspicion.change.is_slow:
            self._forget_history(self._state.table.watched, suspicion.change.onset_s)
        if events:
            self._state.schedule.dismissals = []
        return events

    def _review(self) -> list[Event]:
        window, health, events = self._window, self._health, []
        if not window.count % REVIEW_FRAMES:
            events = health.review(self._baseline, self._normal.interval_s, self._is_whole)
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
        if self._is_whole:
            normal.scores.add_time(ROUND_FRAMES * normal.interval_s)
        is_free = onset_s is None and not self._paper and self._state.pending is None
        return self._test_days() if has_new_block and is_free else []

    def _retire(self, claimed: np.ndarray, events: list[Event]) -> None:
        """The meters whose loss these events accept. `claimed` were in an incident before them."""
        if accepted := [name for event in events if event.event == "accepted" for name in event.meters]:
            self._health.retire(self._state.table.marks(accepted) & claimed & ~self._tracker.claimed)

    def _conclude(self) -> None:
        """After anything that may have changed which readings count."""
        if not self._is_whole:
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
