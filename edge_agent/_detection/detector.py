"""The default detector: frames in, events out."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future

import numpy as np

from edge_agent._core.engine import METER
from edge_agent._core.posterior import probability
from edge_agent._errors import InputError

from . import storage
from .events import Event
from .frame import Frame
from .grid import Line
from .herald import Herald, listed
from .history import History
from .incidents import Incidents
from .intake import Intake
from .learning import JOINING_FRAMES, MIN_FRAMES, Knowledge, learn
from .meters import NO_METERS
from .model import Model
from .network import Network
from .settings import Settings
from .state import State
from .survey import doubts
from .troubles import Troubles
from .views import Edge, FeederView, Status
from .zone import Zone, ZoneState

ROUND_FRAMES = 32  # history is filed this often and this late, so that an outage not yet found stays out of it
RELEARN_S = 7 * 86400
ABSORBING_FRAMES = 288  # an accepted change is part of the baseline once history has this many frames of it


class Detector:
    """Learns one feeder's healthy voltages, then finds, locates and follows its outages.

    It learns from the frames before `learn_until_s`, or else for `settings.learn_days`; a `model` arms it at once.
    With a `grid` it names lines. Relearning runs on `executor`, and takes effect at a fixed frame either way.
    """

    def __init__(
        self,
        feeder: str = "feeder",
        *,
        settings: Settings | None = None,
        grid: Sequence[Line] = (),
        model: Model | None = None,
        learn_until_s: float | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._attach(State(feeder, learn_until_s), settings, grid, executor)
        if model is not None:
            self._intake.add(model.meters)
            self._state.history.append(model._levels)
            self._state.history.stride = model._stride
            self._state.learn_until_s = learn_until_s or 0.0

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        *,
        settings: Settings | None = None,
        grid: Sequence[Line] = (),
        executor: Executor | None = None,
    ) -> "Detector":
        """With the same settings and grid, it goes on exactly as the saved detector would."""
        detector = cls.__new__(cls)
        detector._attach(storage.unpack(data, "detector state", State), settings, grid, executor)
        return detector

    def to_bytes(self) -> bytes:
        return storage.pack(self._state, "detector state")

    @property
    def feeder(self) -> str:
        return self._state.feeder

    def step(self, frame: Frame) -> list[Event]:
        """Frames must rise in time. There may be gaps, and meters may join and leave."""
        state = self._state
        if not state.zones:
            return self._step_learning(frame)
        intake = self._intake
        flags = intake.step(frame)
        events = self._review(flags) if flags or self._busy or intake.engine.log_odds >= self._threshold else []
        count = state.tape.count
        if state.troubles and not count % 4:
            events += self._troubles.close()
        if not count % ROUND_FRAMES:
            self._file_history()
        return events

    def accept(self, incident: str | None = None) -> list[Event]:
        """Takes the open incident with this id, or all of them, as the new normal."""
        chosen = [each for each in self._incidents.open if incident in (None, each.latest.id)]
        if not chosen:
            raise InputError(f"feeder {self.feeder} has no open incident{f' {incident}' if incident else ''}")
        events = [self._incidents.accept(each, "operator") for each in chosen]
        self._settle()
        return events

    def relearn(self) -> list[Event]:
        """Closes the open incidents, forgets the baseline and learns anew."""
        state = self._state
        events = self.accept() if self._incidents.open else []
        state.history = History(next_frame=state.tape.count)
        state.history.widen(len(state.table.names))
        state.learn_until_s = state.learn_from_s = None
        state.incidents, state.troubles[:], state.warnings, state.told_progress = [], [], [], -1.0
        self._adopt([])
        return events

    def status(self) -> Status:
        state, incidents = self._state, self._incidents.open
        tape = state.tape
        log_odds = max((each.trace[-1] for each in incidents), default=tape.log_odds[tape.now])
        return Status(
            state="incident" if incidents else "watching" if state.zones else "learning",
            progress=1.0 if state.zones else self._progress(),
            time_s=tape.time_s if tape.count else None,
            interval_s=tape.interval_s,
            meters=len(state.table.names),
            posterior=probability(log_odds) if state.zones else 0.0,
            incidents=tuple(each.latest for each in incidents),
            troubles=self._troubles.events,
            warnings=tuple(state.warnings),
        )

    def view(self) -> FeederView:
        state = self._state
        if self._edges is None:
            self._edges = self._draw()
        return FeederView(
            feeder=self.feeder,
            status=self.status(),
            alpha=self._settings.alpha,
            meters=state.table.names,
            edges=self._edges,
            incidents=(*state.past, *(each.shown(state.tape, state.table) for each in self._incidents.open)),
        )

    def _attach(self, state: State, settings: Settings | None, grid: Sequence[Line], executor: Executor | None) -> None:
        self._state, self._settings, self._executor = state, settings or Settings(), executor
        self._network = Network(grid) if grid else None
        self._herald = Herald(state.feeder, state.tape)
        self._intake = Intake(state)
        self._incidents = Incidents(state, self._settings, self._network, self._herald)
        self._troubles = Troubles(state.troubles, state.tape, state.table, self._herald)
        self._threshold = self._incidents.threshold
        self._edges: tuple[Edge, ...] | None = None
        self._job: Future[list[Knowledge]] | None = None
        self._connect()

    def _connect(self) -> None:
        state = self._state
        owned = sum(zone.knowledge.owned for zone in state.zones)
        self._incidents.footprints.zones = [
            Zone(zone, state.table.names, self._network, self._settings.rho * zone.knowledge.owned / owned)
            for zone in state.zones
        ]
        self._intake.connect([zone.bank for zone in self._incidents.footprints.zones])
        if state.incidents:
            self._incidents.footprints.ignore_all()
        if self._network is None:
            self._edges = None
        self._settle()

    def _settle(self) -> None:
        self._incidents.steer(self._intake.engine)
        self._busy = bool(self._state.incidents) or bool(self._state.table.doubt.any())

    def _review(self, flags: int) -> list[Event]:
        events, wild = [], NO_METERS
        log_odds = self._intake.engine.log_odds
        if flags & ~METER or self._busy or log_odds >= self._threshold:
            events, wild = self._incidents.review(log_odds)
            self._settle()
        if (flags or len(wild)) and not self._incidents.swamped:
            events += self._troubles.review(wild, self._incidents.spared, calm=not self._incidents.open)
        return events

    def _progress(self) -> float:
        state = self._state
        if state.learn_from_s is None or state.learn_until_s is None:
            return 0.0
        span_s = state.learn_until_s - state.learn_from_s
        frames = state.history.rows + state.tape.count - state.history.next_frame
        return min((state.tape.time_s - state.learn_from_s) / span_s if span_s > 0 else 1, frames / MIN_FRAMES, 0.99)

    def _step_learning(self, frame: Frame) -> list[Event]:
        state = self._state
        tape, history = state.tape, state.history
        unlearned = history.fresh + tape.count - history.next_frame
        if state.learn_until_s is not None and frame.time_s >= state.learn_until_s and unlearned >= MIN_FRAMES:
            self._intake.check(frame)
            history.take(tape, tape.count)
            self._adopt(learn(history.ordered(), state.table.names, self._network))
            if state.zones:
                state.learned_s = frame.time_s
                events = self.step(frame)
                return self._announce_arming() + events

        self._intake.step(frame)
        if state.learn_from_s is None:
            state.learn_from_s = frame.time_s
        if state.learn_until_s is None:
            state.learn_until_s = frame.time_s + 86400 * self._settings.learn_days
        if not tape.count % ROUND_FRAMES:
            history.take(tape, tape.count)
        quarter = int(4 * self._progress()) / 4
        if quarter <= state.told_progress:
            return []
        state.told_progress = quarter
        return [self._herald.learning(quarter)]

    def _announce_arming(self) -> list[Event]:
        state, herald = self._state, self._herald
        span_s = state.learned_rows * state.history.stride * (state.tape.interval_s or 0)
        events = []
        if unwatched := state.table.named(np.flatnonzero(np.isnan(state.table.usual))):
            message = f"Not watching {listed(unwatched)} for now: too few readings above 0 V."
            events.append(herald.warning("unwatched", message, unwatched))
        if self._network:
            events += [
                herald.warning("line_list", *doubt) for doubt in doubts(self._incidents.footprints.zones, self._network)
            ]
        state.warnings = events
        return [herald.armed(len(state.table.watched), span_s), *events]

    def _adopt(self, learned: list[Knowledge]) -> None:
        state, table = self._state, self._state.table
        state.zones = [
            ZoneState(knowledge, knowledge.baseline.mean.copy(), np.zeros(len(knowledge.members)))
            for knowledge in learned
        ]
        table.unwatch(slice(None))
        table.held[[case.meter for case in state.troubles if case.reason == "stuck"]] = True
        for knowledge in learned:
            baseline, owned = knowledge.baseline, slice(knowledge.owned)
            spread = baseline.noise / np.sqrt(1 - np.sum(baseline.gains**2, axis=0))
            table.watch(knowledge.members[owned], baseline.mean[owned], spread[owned], knowledge.loss[owned])
        for incident in state.incidents:
            incident.zone = min(incident.zone, len(learned) - 1)
        state.learned_s, state.learned_rows, state.history.fresh = state.tape.time_s, state.history.rows, 0
        state.relearning, self._job = False, None
        self._connect()

    def _file_history(self) -> None:
        state = self._state
        tape, history = state.tape, state.history
        calm = not self._incidents.open and self._intake.engine.log_odds < -2 and not state.table.doubt.any()
        if state.relearning and calm:
            learned = self._job.result() if self._job else learn(history.ordered(), state.table.names, self._network)
            if learned:
                absorbed = tape.count - 2 * ROUND_FRAMES - ABSORBING_FRAMES * history.stride
                state.incidents = [each for each in state.incidents if (each.accepted_frame or 0) > absorbed]
                self._adopt(learned)
        state.relearning, self._job = False, None
        if self._incidents.open:
            return
        history.take(tape, tape.count - ROUND_FRAMES)
        if calm and self._is_stale():
            state.relearning = True
            if self._executor:
                self._job = self._executor.submit(learn, history.ordered(), state.table.names, self._network)

    def _is_stale(self) -> bool:
        state = self._state
        fresh = state.history.fresh
        if fresh < MIN_FRAMES // 2:
            return False
        if fresh >= state.learned_rows / 3 or state.tape.time_s - state.learned_s >= RELEARN_S:
            return True
        newcomers = np.isnan(state.table.usual) & np.isfinite(state.tape.clean[state.tape.now])
        return fresh >= JOINING_FRAMES and bool(state.incidents or newcomers.any())

    def _draw(self) -> tuple[Edge, ...]:
        if self._network:
            return tuple(Edge(line.from_bus, line.to_bus, line.name) for line in self._network.lines)
        ranked = [
            (rank / len(zone.names), *sorted((zone.names[one], zone.names[other])))
            for zone in self._incidents.footprints.zones
            for graph in [zone.state.knowledge.graph]
            for rank, (one, other) in enumerate(zip(graph.one, graph.other, strict=True))
            if one < zone.owned and rank < 1.2 * len(zone.names)
        ]
        return tuple(dict.fromkeys(Edge(one, other) for _, one, other in sorted(ranked)))
