"""The default detector: frames in, events out."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from edge_agent._core.engine import LOW
from edge_agent._core.posterior import probability
from edge_agent._errors import InputError
from edge_agent._types.events import Event
from edge_agent._types.frame import Frame
from edge_agent._types.grid import Line
from edge_agent._types.settings import Settings
from edge_agent._types.views import Edge, FeederView, Status

from . import storage
from .herald import Herald, listed
from .incidents import Incidents
from .intake import Intake
from .learner import ROUND_FRAMES, Learner
from .meters import NO_METERS
from .model import Model
from .network import Network
from .state import State
from .survey import doubts
from .troubles import Troubles
from .zone import Zone, build_zones

CALM_LOG_ODDS = -2.0
DRAWN_LINKS_A_METER = 1.2


class Detector:
    """Learns one feeder's healthy voltages, then finds, locates and follows its outages.

    It learns from the frames before `learn_until_s`, or else for `settings.learn_days`; a `model` arms it at once.
    With a `grid` it names lines. Relearning runs on `executor`, and takes effect at a fixed frame either way.
    """

    _edges: tuple[Edge, ...] | None  # drawn on demand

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
        if not count % ROUND_FRAMES and state.zones:
            self._end_round()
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
        events = self.accept() if self._incidents.open else []
        self._start_over()
        return events

    def status(self) -> Status:
        state, incidents = self._state, self._incidents.open
        tape = state.tape
        log_odds = max((each.trace[-1] for each in incidents), default=tape.log_odds[tape.now])
        return Status(
            state="incident" if incidents else "watching" if state.zones else "learning",
            progress=1.0 if state.zones else self._learner.progress,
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
        self._state, self._settings = state, settings or Settings()
        self._network = Network(grid) if grid else None
        self._herald = Herald(state.feeder, state.tape)
        self._intake = Intake(state)
        self._learner = Learner(state, self._settings, self._network, executor)
        self._incidents = Incidents(state, self._settings, self._network, self._herald)
        self._troubles = Troubles(state.troubles, state.tape, state.table, self._herald)
        self._threshold = self._incidents.threshold
        self._edges = None
        self._connect(build_zones(state.zones, state.table.names, self._network, self._settings.rho))

    def _start_over(self) -> None:
        state = self._state
        self._learner.forget()
        state.incidents, state.habits, state.warnings, state.told_progress = [], [], [], -1.0
        self._adopt([])

    def _adopt(self, zones: list[Zone]) -> None:
        state, table = self._state, self._state.table
        state.zones = [zone.state for zone in zones]
        table.unwatch(slice(None))
        table.held[[case.meter for case in state.troubles if case.reason == "stuck"]] = True
        for zone in zones:
            baseline, owned = zone.baseline, slice(zone.owned)
            spread = baseline.noise / np.sqrt(1 - np.sum(baseline.gains**2, axis=0))
            table.watch(zone.members[owned], baseline.mean[owned], spread[owned], zone.state.knowledge.loss[owned])
        # A meter that has been silent for a week is no longer learned: it has left.
        state.troubles[:] = [case for case in state.troubles if not np.isnan(table.usual[case.meter])]
        for incident in state.incidents:  # accepted ones; the zones may have been drawn anew
            sizes = np.sum(incident.directions**2, axis=0)
            incident.zone = int(np.argmax([sizes[zone.members].sum() for zone in zones]))
        self._connect(zones)

    def _connect(self, zones: list[Zone]) -> None:
        self._zones = self._incidents.footprints.zones = zones
        self._intake.connect([zone.bank for zone in zones])
        if self._state.shifts:
            self._incidents.footprints.ignore_all()
        if self._network is None:
            self._edges = None
        self._settle()

    def _settle(self) -> None:
        if self._zones and len(self._state.table.watched) < 2:  # a blackout was accepted
            self._start_over()
        self._incidents.steer(self._intake.engine)
        self._busy = bool(self._state.incidents) or bool(self._state.table.doubt.any())

    def _review(self, flags: int) -> list[Event]:
        events: list[Event] = []
        wild, log_odds = NO_METERS, self._intake.engine.log_odds
        if flags & LOW or self._busy or log_odds >= self._threshold:
            events, wild = self._incidents.review(log_odds)
            self._settle()
        if (flags or len(wild)) and not self._incidents.swamped:
            events += self._troubles.review(wild, self._incidents.spared, calm=not self._incidents.open)
        return events

    def _end_round(self) -> None:
        is_open = self._busy and (bool(self._incidents.open) or self._state.table.doubt.any())
        calm = not is_open and self._intake.engine.log_odds < CALM_LOG_ODDS
        if zones := self._learner.next_zones(calm):
            self._adopt(zones)
        if not self._incidents.open:
            self._learner.file(calm)

    def _step_learning(self, frame: Frame) -> list[Event]:
        state = self._state
        self._intake.check(frame)
        if zones := self._learner.first_zones(frame.time_s):
            self._adopt(zones)
            events = self.step(frame)
            return self._announce_arming() + events
        self._intake.step(frame)
        self._learner.listen()
        quarter = int(4 * self._learner.progress) / 4
        if quarter <= state.told_progress:
            return []
        state.told_progress = quarter
        return [self._herald.learning(quarter)]

    def _announce_arming(self) -> list[Event]:
        state, herald = self._state, self._herald
        state.warnings = []
        if unwatched := state.table.named(np.flatnonzero(np.isnan(state.table.usual))):
            message = f"Not watching {listed(unwatched)} for now: too few readings above 0 V."
            state.warnings.append(herald.warning("unwatched", message, unwatched))
        if self._network:
            state.warnings += [herald.warning("line_list", *doubt) for doubt in doubts(self._zones, self._network)]
        span_s = state.learned_rows * state.history.stride * (state.tape.interval_s or 0)
        return [herald.armed(len(state.table.watched), span_s), *state.warnings]

    def _draw(self) -> tuple[Edge, ...]:
        if self._network:
            return tuple(Edge(line.from_bus, line.to_bus, line.name) for line in self._network.lines)
        ranked = []
        for zone in self._zones:
            graph = zone.state.knowledge.graph
            for rank in np.flatnonzero(graph.one[: round(DRAWN_LINKS_A_METER * len(zone.names))] < zone.owned):
                one, other = sorted((zone.names[graph.one[rank]], zone.names[graph.other[rank]]))
                ranked.append((rank / len(zone.names), one, other))
        return tuple(dict.fromkeys(Edge(one, other) for _, one, other in sorted(ranked)))
