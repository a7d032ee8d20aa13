"""The alarm policy: what the posterior suspects is weighed, and then told, held until it has lasted, or let pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._types.events import Event
from edge_agent._types.settings import Settings

from .decision.calibration import Calibration
from .decision.verdict import LOAD_S, Classifier, Verdict, decide
from .evidence.circumstances import Wake
from .evidence.features import describe
from .evidence.monitor import Monitor
from .evidence.paper import PaperTest
from .evidence.suspicion import Suspicion, change_since, leading_zones, suspect, suspect_days
from .incidents import pending
from .incidents.tracker import Tracker
from .incidents.tracking.desk import SURE
from .meters.health import MeterHealth
from .normal.learner import ROUND_FRAMES
from .normal.means import BLOCK_S
from .stamp import Stamp
from .state import State
from .switching.board import Switchboard


@dataclass(frozen=True)
class AlarmPolicy:
    """For as long as one monitor serves. It owns the state's schedule, pending change, scores and precedents."""

    state: State
    settings: Settings
    classifier: Classifier
    monitor: Monitor
    tracker: Tracker
    board: Switchboard
    health: MeterHealth
    forget: Callable[[np.ndarray, float], None]  # takes some meters' readings since a time out of the history

    def test_frames(self) -> list[Event]:
        """After the newest frame is scored."""
        monitor, hypotheses = self.monitor, self.monitor.hypotheses
        if monitor.paper:
            return self._test_as_paper(monitor.paper)
        if self.tracker.is_swamped or monitor.scorer.log_odds < alarm_log_odds(self.settings.alpha):
            return []
        self.state.normal.learning.has_strayed = True
        footprints, events = self.tracker.footprints, self._test_scans(0)
        if events or not hypotheses.listed or self.tracker.footprints != footprints:
            return events
        return self._test_scans(len(hypotheses.learned))

    def test_days(self) -> list[Event]:
        """After a block mean is complete."""
        normal, settings = self.state.normal, self.settings
        rho_a_day = settings.rho * 86400 / normal.interval_s
        if (suspicion := suspect_days(self.monitor, normal.means, rho_a_day, alarm_log_odds(settings.alpha))) is None:
            return []
        due_frame = self.state.window.newest + ROUND_FRAMES + round(BLOCK_S / normal.interval_s)
        return self._act(suspicion, self.weigh(suspicion, Wake()), due_frame)

    def follow_pending(self) -> list[Event]:
        """A change is told once it has lasted."""
        state, window, held, monitor = self.state, self.state.window, self.state.pending, self.monitor
        if held is None:
            return []
        is_known = self.tracker.is_swamped or self.tracker.is_part_of_fault(held.onset)
        is_known = is_known or self.board.expects(held.onset_s)
        if is_known or not pending.goes_on(held, window, monitor.hypotheses.baseline):
            state.pending = None
            return []
        state.normal.learning.history.leave_out(held.onset, window.newest)
        has_lasted = pending.has_lasted(held.verdict, held.onset_s, window, state.normal)
        if held.is_told or held.quiet_frames or not has_lasted:
            return []
        suspicion = self._since(max(held.onset, window.oldest), held.log_odds)
        if held.verdict.cause == "outage":
            return self._open(suspicion, held.verdict, held.onset_s)
        if claimed := self.board.claim(monitor, suspicion, held.verdict):
            state.pending = None
        return claimed or [pending.warn(held, Stamp(state.feeder, window))]

    def weigh(self, suspicion: Suspicion, wake: Wake) -> Verdict:
        """An incident's later scores count too: a real one's grow, and so leave the healthy tail."""
        change, normal, frame = suspicion.change, self.state.normal, self.state.window.newest
        features = describe(self.monitor.hypotheses, suspicion, normal, wake)
        terms = Calibration(normal.scores), self.settings.false_alarms_a_year, self.tracker.standing_energy
        verdict = decide(change, features, self.classifier(suspicion, features), *terms)
        # Without its discount, it shows what the next new load may score.
        normal.scores.note(verdict.score + verdict.discount, change.onset, frame, is_slow=change.is_slow)
        if not change.is_slow:
            is_outage = verdict.confidence >= SURE or self.board.expects(change.onset_s)
            normal.precedents.note(change.mean, change.weight * change.energy, change.onset, frame, is_outage=is_outage)
        return verdict

    def _test_scans(self, first: int) -> list[Event]:
        """Weighs what is due among the scans from this one on."""
        monitor, schedule, frame = self.monitor, self.state.schedule, self.state.window.newest
        scan = schedule.due(monitor.hypotheses, frame, lambda at: at < first or self.tracker.is_settling(monitor, at))
        if scan is None:
            return []
        suspicion = suspect(monitor, scan, self.state.normal.interval_s)
        verdict = self.weigh(suspicion, self.tracker.wake(suspicion.change.onset))
        return self._act(suspicion, verdict, schedule.dismiss(monitor.hypotheses, scan, suspicion, frame, verdict))

    def _test_as_paper(self, paper: PaperTest) -> list[Event]:
        """It follows one change, so it rests while any incident is open or a switching shows.

        The verdict gives only the confidence.
        """
        schedule, window, tracker = self.state.schedule, self.state.window, self.tracker
        if tracker.records or tracker.has_closed_now or tracker.is_switched or self.board.expects(window.time_s):
            schedule.rearmed_frame = window.count
            return []
        if (log_odds := paper.score(schedule.rearmed_frame)) < alarm_log_odds(self.settings.alpha):
            return []
        suspicion = self._since(paper.onset, log_odds)
        return tracker.open(self.monitor, suspicion, self.weigh(suspicion, Wake()))

    def _since(self, onset: int, log_odds: float) -> Suspicion:
        change = change_since(self.monitor, onset, self.state.normal.interval_s)
        return Suspicion(change, leading_zones(change, self.monitor.hypotheses.learned), log_odds)

    def _act(self, suspicion: Suspicion, verdict: Verdict, due_frame: int) -> list[Event]:
        """On a verdict, which stands until that frame."""
        state, normal, change = self.state, self.state.normal, suspicion.change
        if verdict.cause != "load":
            normal.learning.history.leave_out(change.onset, due_frame - 1)
        if self.board.expects(change.onset_s):
            return []
        if change.is_slow:
            return self._open(suspicion, verdict) if verdict.cause == "outage" else []
        if self.tracker.is_whole and verdict.cause != "load":
            clocks = self.health.blame_clocks(change.baseline, change.onset, normal.interval_s)
            if clocks is not None:
                return clocks
        # The classifier knows breaks, not ties that close. Their own shape tells those, once a load would be over.
        is_lasting_doubt = verdict.cause == "doubtful" and change.frames * normal.interval_s >= LOAD_S
        if is_lasting_doubt and (closed := self.board.claim_for_tie(self.monitor, suspicion)):
            return closed
        if verdict.cause in ("load", "doubtful"):
            if self.tracker.is_whole and state.pending is None:
                self.health.allow_for_step(change.baseline, change.onset)
            return []
        if verdict.cause == "outage" and pending.has_lasted(verdict, change.onset_s, state.window, normal):
            return self._open(suspicion, verdict)
        state.pending = pending.hold(state.pending, suspicion, verdict)
        return []

    def _open(self, suspicion: Suspicion, verdict: Verdict, onset_s: float | None = None) -> list[Event]:
        state, change = self.state, suspicion.change
        state.pending = None
        if not change.is_slow and (first := self.health.undo_steps(change.was_there_since)) is not None:
            earlier = change_since(self.monitor, min(first, change.onset), state.normal.interval_s)
            suspicion, onset_s = replace(suspicion, change=earlier), None
        events = self.board.claim(self.monitor, suspicion, verdict)
        events = events or self.tracker.open(self.monitor, suspicion, verdict, onset_s)
        if events and change.is_slow:
            self.forget(state.table.watched, change.onset_s)
        if events:
            state.schedule.dismissals = []
        return events
