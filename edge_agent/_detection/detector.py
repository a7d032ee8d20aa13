"""The default detector: frames in, events out."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent._core.posterior import probability
from edge_agent._errors import InputError
from edge_agent._paper.gaussian import FEWEST_FRAMES
from edge_agent._types.events import Event, most_urgent_first
from edge_agent._types.frame import Frame
from edge_agent._types.grid import Line, Meter, Switching
from edge_agent._types.settings import Settings
from edge_agent._types.views import Edge, FeederView, IncidentView, Site, Status
from edge_agent._words import listed

from .arming import announce_arming, renew_warnings
from .decision.verdict import Classifier, classify
from .evidence.monitor import Hypotheses
from .evidence.paper import learn_increments
from .incidents.tracker import Tracker
from .meters.intake import Intake
from .meters.silence import longest_gap_s, report_gap
from .model import Model
from .network_model import NetworkModel
from .normal.baseline import LEAST_FRAMES
from .normal.learner import ROUND_FRAMES, Learner, Learning
from .normal.means import BlockMeans
from .normal.normal import Normal
from .normal.precedents import Precedents
from .normal.scores import Scores
from .rehearsal import Learned, Listener, learn_and_rehearse, rehearse
from .stamp import Stamp
from .state import State
from .stored.formats import pack_state, unpack_state
from .switching.board import switched
from .switching.learning import choose_states, leave_out_if_switched
from .watch import Watch
from .window import no_powers

ABSORBING_FRAMES = 288  # an accepted change is part of the baseline once history has this many frames of it
RENAMED_LEARN_DAYS = 3.0
REPORTING_FRAMES = 8  # a meter that was heard within these still reports
GAP_FRAMES = 3  # empty frames that stand for a gap after a last gasp
FIT_ERRORS = (np.linalg.LinAlgError, FloatingPointError, ValueError)


class Detector:
    """Learns one feeder's healthy voltages, then finds, locates and follows its outages.

    It learns from the frames before `learn_until_s`, or else for `settings.learn_days`; a `model` arms it at once.
    With a `grid` it names lines, and `meters` say where each meter is on it. Relearning runs on `executor`, and takes
    effect at a fixed frame either way.
    """

    _edges: tuple[Edge, ...] | None  # drawn on demand
    _sites: tuple[Site, ...] = ()  # and so are these
    _watch: Watch | None  # None while it learns
    _classifier: Classifier = staticmethod(classify)  # training puts the truth in its place

    def __init__(
        self,
        feeder: str = "feeder",
        *,
        settings: Settings | None = None,
        grid: Sequence[Line] = (),
        meters: Sequence[Meter] = (),
        model: Model | None = None,
        learn_until_s: float | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._attach(State(feeder, Normal(Learning(learn_until_s))), settings, NetworkModel(grid, meters), executor)
        if model is not None:
            self._rearrange(model.meters)
            self._learner.start_from(model._levels, model._powers, model._stride, learn_until_s or 0.0)
            self._state.normal.interval_s, self._state.log.learned = model.interval_s, list(model._states)
            self._state.window.model_end_s = model.end_s
            self._follow_switching()

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        *,
        settings: Settings | None = None,
        grid: Sequence[Line] = (),
        meters: Sequence[Meter] = (),
        executor: Executor | None = None,
    ) -> "Detector":
        """With the same settings, grid and meters, it goes on exactly as the saved detector would."""
        detector, network_model = cls.__new__(cls), NetworkModel(grid, meters)
        detector._attach(unpack_state(data, network_model.register), settings, network_model, executor)
        return detector

    def to_bytes(self) -> bytes:
        return pack_state(self._state)

    @property
    def feeder(self) -> str:
        return self._state.feeder

    def step(self, frame: Frame) -> list[Event]:
        """Frames must rise in time. There may be gaps, and meters may join and leave."""
        if self._watch is None:
            return self._step_learning(frame)
        if frame.time_s - self._intake.newest_s > self._longest_gap_s:
            return self._step_after_gap(frame)
        return self._step_watching(self._watch, frame)

    def switch(self, entries: Iterable[Switching]) -> list[Event]:
        """Takes entries of the switching log, ahead of time or afterwards. Those that it has already change nothing."""
        state, learning = self._state, self._state.normal.learning
        if not (new := state.log.add(entries)):
            return []
        if self._watch:
            events = self._watch.close_explained()
            self._follow_switching()
            return events
        if learning.from_s is not None:
            self._choose_states(new[0].time_s)
        return []

    def accept(self, incident: str | None = None, *, is_false: bool = False) -> list[Event]:
        """Takes the open incident with this id, or all that are not critical, as the new normal.

        That is another way that the feeder is switched, whose end is watched for, unless the alarm `is_false`.
        """
        if not any(incident in (None, each.latest.id) for each in self._tracker.records):
            raise InputError(f"feeder {self.feeder} has no open incident{f' {incident}' if incident else ''}")
        events = (self._watch or self._tracker).accept(incident, is_false)
        self._start_over_if_dark()
        self._follow_switching()
        return events

    def relearn(self) -> list[Event]:
        """Closes the open incidents, forgets the baseline and learns anew."""
        events = self._tracker.close_all()
        self._start_over(None)
        return events

    def status(self) -> Status:
        state, window, records = self._state, self._state.window, self._tracker.records
        log_odds = max((record.trace[-1] for record in records), default=window.log_odds[window.now])
        return Status(
            state="incident" if records else "watching" if self._watch else "learning",
            progress=1.0 if self._watch else self._learner.progress,
            time_s=window.time_s if window.count else None,
            interval_s=window.interval_s,
            meters=len(state.table.names),
            posterior=probability(log_odds) if self._watch else 0.0,
            incidents=most_urgent_first(record.latest for record in records),
            switched=switched(state.log, self._tracker, self._network_model),
            troubles=state.cases.events("meter_trouble"),
            warnings=most_urgent_first([*state.warnings, *state.cases.events("warning"), *state.power.services.joints]),
        )

    def view(self) -> FeederView:
        if self._edges is None:
            self._edges = self._network_model.edges(self._state.normal.baseline)
        if self._watch and not self._sites:
            self._sites = self._network_model.sites(self._watch.hypotheses)
        return FeederView(
            feeder=self.feeder,
            status=self.status(),
            alpha=self._settings.alpha,
            meters=self._state.table.names,
            edges=self._edges,
            incidents=self._tracker.views(),
            sites=self._sites,
        )

    def learn_ahead(self, frame: Frame) -> Future[Learned] | None:
        """If this frame ends the first learning, starts that on the executor. It must be the next frame stepped."""
        if self._watch or not self._learner.is_ready(frame.time_s):
            return None
        return self._learner.learn_ahead()

    @property
    def is_relearning(self) -> bool:
        """Whether the executor is at work on a new baseline, which a frame may soon have to wait for."""
        return self._learner.is_busy

    def preview(
        self, frames: Iterable[Frame], listen: Listener | None = None
    ) -> tuple[list[Event], tuple[IncidentView, ...]]:
        """What it would make of these frames. It stays as it is."""
        if self._watch is None:
            return [], ()
        normal, incidents = self._state.normal, self._state.incidents
        unchanging = (normal.learning.history.levels, normal.baseline, normal.increments, *incidents.past)
        twin = deepcopy(self._state, {id(part): part for part in unchanging})
        try:
            return rehearse(twin, self._settings, self._watch.learned, frames, listen)
        finally:
            self._watch.reconnect()  # the twin has used the same scans

    def blindness(self) -> str | None:
        """Why it sees nothing although meters report."""
        state, table = self._state, self._state.table
        if self._watch is None:
            return next((event.message for event in state.warnings if event.reason == "unwatched"), None)
        reporting = table.silence < REPORTING_FRAMES
        if not state.window.count or (reporting & table.watched).any() or not reporting.any():
            return None
        return f"None of the meters that report is watched: {self._strangers(table.named(reporting))}"

    def _strangers(self, heard: Sequence[str]) -> str:
        table = self._state.table
        return f"it has learned {listed(table.named(table.watched))}, but hears {listed(heard)}."

    def _attach(
        self, state: State, settings: Settings | None, network_model: NetworkModel, executor: Executor | None
    ) -> None:
        self._state, self._settings, self._network_model = state, settings or Settings(), network_model
        self._stamp = Stamp(state.feeder, state.window)
        self._intake = Intake(state.window, state.table, self._rearrange)
        least_frames = FEWEST_FRAMES if self._settings.method == "paper" else LEAST_FRAMES
        self._learner = Learner(state.normal.learning, state.window, self._learning_task, least_frames, executor)
        self._tracker = Tracker(state.incidents, state.window, state.table, self._settings, self._stamp)
        self._edges = self._watch = None
        self._network_model = network_model = network_model.switched(switched(state.log, self._tracker, network_model))
        if state.normal.baseline:
            self._arm(network_model.hypotheses(state.normal.baseline))

    def _learning_task(self, levels: np.ndarray, powers: np.ndarray) -> Callable[[], Learned]:
        """It holds all that it needs, so it can run in the background. Only the first learning rehearses."""
        state, network_model, normal = self._state, self._network_model, self._state.normal
        names, earlier = state.table.names, normal.baseline
        powers = no_powers() if self._settings.method == "paper" else powers
        if earlier:
            return lambda: (network_model.learn(levels, names, earlier, powers), None)
        row_s = normal.learning.history.stride * (state.window.interval_s or normal.interval_s)
        return partial(learn_and_rehearse, network_model, levels, powers, names, row_s, self._settings)

    def _arm(self, hypotheses: Hypotheses) -> None:
        state = self._state
        if self._settings.method != "paper":
            state.normal.increments = None
        elif state.normal.increments is None and state.normal.learning.history.rows >= FEWEST_FRAMES:
            with suppress(InputError):  # nothing varies, so the scans stand in until something does
                state.normal.increments = learn_increments(state.normal.learning.history.ordered(), hypotheses.baseline)
        self._watch = Watch(state, self._settings, hypotheses, self._classifier, self._forget)
        self._longest_gap_s, self._sites = longest_gap_s(self._state.normal.interval_s), ()
        self._edges = self._edges if self._network_model.network else None

    def _follow_switching(self) -> None:
        """Puts the line list in the state that the feeder is in."""
        network_model = self._network_model.switched(switched(self._state.log, self._tracker, self._network_model))
        if network_model is not self._network_model:
            self._network_model, self._edges = network_model, None
            if self._watch:
                self._arm(network_model.hypotheses(self._watch.learned.baseline))

    def _choose_states(self, changed_s: float) -> None:
        state = self._state
        forget = partial(self._learner.forget, np.arange(len(state.table.names)))
        choose_states(state.log, state.normal.learning, state.window, forget, changed_s)
        self._follow_switching()

    def _step_watching(self, watch: Watch, frame: Frame) -> list[Event]:
        events = watch.step(self._intake.record(frame), frame.partial)
        if events:
            self._start_over_if_dark()
            self._follow_switching()
        if not self._state.window.count % ROUND_FRAMES and self._watch:
            events += self._end_round(watch)
        return events

    def _step_after_gap(self, frame: Frame) -> list[Event]:
        """No frames at all are a silence too. After a last gasp they are a blackout, so they are stepped through."""
        self._intake.check(frame)
        state, events, first_s = self._state, [], self._intake.newest_s + self._state.normal.interval_s
        for _ in range(GAP_FRAMES if np.isneginf(state.window.raw[state.window.now, state.table.watched]).any() else 0):
            empty = np.full(len(frame.meters), np.nan)
            events += self.step(replace(frame, time_s=self._intake.newest_s + state.normal.interval_s, volts=empty))
        is_known = (
            not state.window.count or frame.partial or any(each.kind == "blackout" for each in self.status().incidents)
        )
        events += self._step_watching(self._watch, frame) if self._watch else self._step_learning(frame)
        return events if is_known else [*events, report_gap(self._stamp, first_s, frame.time_s)]

    def _step_learning(self, frame: Frame) -> list[Event]:
        state = self._state
        self._intake.check(frame)
        if self._learner.is_ready(frame.time_s):
            failed = self._adopt(lambda: self._learner.learn_now(frame.time_s))
            if self._watch:
                events = self._step_watching(self._watch, frame)
                return self._announce_arming() + events
        else:
            failed = None
        self._intake.record(frame)
        is_first = state.normal.learning.from_s is None and not state.normal.learning.history.rows
        self._learner.listen(self._settings.learn_days)
        if state.log.pending:
            if is_first:
                self._choose_states(math.inf)
            leave_out_if_switched(state.log, state.normal.learning, state.window)
        self._learner.file_first()
        events = [self._stamp("warning", failed, reason="learning")] if failed else []
        if (quarter := int(4 * self._learner.progress) / 4) > state.told_progress:
            state.told_progress = quarter
            message = f"Learning what is normal: {quarter:.0%} done. No outage can be found until then."
            events.append(self._stamp("learning", message, progress=quarter))
        return events

    def _announce_arming(self) -> list[Event]:
        """Unless its first frame has sent it back to learning."""
        watch = self._watch
        return announce_arming(self._state, self._stamp, self._network_model, watch.learned) if watch else []

    def _end_round(self, watch: Watch) -> list[Event]:
        state, window, tracker = self._state, self._state.window, self._tracker
        table, new = state.table, self._newcomers()
        if len(new) > 1 and not tracker.records and (table.silence[table.watched] < REPORTING_FRAMES).sum() < 2:
            message = f"Learning anew, since none of the meters that report was watched: {self._strangers(new)}"
            self._start_over(window.time_s + 86400 * min(self._settings.learn_days, RENAMED_LEARN_DAYS))
            state.warnings = [self._stamp("warning", message, reason="unwatched")]
            return []
        is_calm = watch.is_calm
        result = self._learner.collect(is_calm)
        failed = self._adopt(result) if result else None
        events = renew_warnings(state, self._stamp) if result else []
        self._learner.file(
            is_calm,
            tracker.is_absorbing or bool(new or state.cases.retired),
            (self._watch or watch).as_unswitched if tracker.standing else None,
        )
        return [self._stamp("warning", failed, reason="learning")] if failed else events

    def _newcomers(self) -> tuple[str, ...]:
        """The meters that report, and are not watched."""
        window, table = self._state.window, self._state.table
        if np.count_nonzero(watched := table.watched) == len(watched):
            return ()
        return table.named(~watched & np.isfinite(window.clean[window.last(REPORTING_FRAMES)]).any(axis=0))

    def _adopt(self, result: Callable[[], Learned]) -> str | None:
        """Returns what went wrong, if the history could not be learned from."""
        state = self._state
        try:
            hypotheses, scores = result()
        except FIT_ERRORS as error:
            outcome = "the last baseline stays" if self._watch else "learning goes on"
            return f"The history could not be learned from ({error}), so {outcome}."
        if hypotheses is None:
            return None
        absorbed = state.window.count - 2 * ROUND_FRAMES - ABSORBING_FRAMES * state.normal.learning.history.stride
        self._tracker.forget_accepted(absorbed)
        if hypotheses.wiring and hypotheses.wiring.network is not self._network_model.network:  # switched meanwhile
            hypotheses = self._network_model.hypotheses(hypotheses.baseline)
        state.adopt(hypotheses.baseline)
        state.normal.scores = scores or state.normal.scores
        self._intake.reconnect()
        self._arm(hypotheses)
        return None

    def _rearrange(self, names: Sequence[str]) -> None:
        self._state.rearrange(names)
        self._intake.reconnect()
        if self._watch:
            self._watch.reconnect()

    def _forget(self, meters: np.ndarray, since_s: float) -> None:
        state = self._state
        self._learner.forget(meters, (state.window.time_s - since_s) / state.normal.interval_s + 1)

    def _start_over_if_dark(self) -> None:
        if self._watch and self._state.table.watched.sum() < 2:  # a blackout was accepted
            self._start_over(None)

    def _start_over(self, learn_until_s: float | None) -> None:
        state = self._state
        self._learner.start_over(learn_until_s)
        for plan in self._tracker.plans:
            if plan.line and not plan.is_logged:
                state.log.taken.append(Switching(plan.since_s, plan.line, plan.state))
        state.log.pending, state.log.taken = state.log.entries, []
        self._tracker.forget_accepted(np.inf)
        state.cases.forget(state.table.names)
        state.table.held[:] = False
        state.table.unwatch(slice(None))
        state.normal.means, state.normal.scores = BlockMeans(next_frame=state.window.count), Scores()
        state.normal.precedents, state.pending = Precedents(), None
        state.normal.baseline, state.warnings, state.told_progress, self._watch = None, [], -1.0, None
        self._edges = self._edges if self._network_model.network else None
