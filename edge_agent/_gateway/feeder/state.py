"""One feeder's backlog, detector and ledger, as a function of its journal. Nothing here reads a clock or a disk."""

import dataclasses
import json
import math
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from edge_agent._detection.detector import Detector
from edge_agent._detection.stored.archive import build
from edge_agent._readings.framing.frames import Assembler
from edge_agent._readings.messages.power_paths import FLOWS
from edge_agent._readings.ordering.backlog import Backlog
from edge_agent._readings.ordering.power_backlog import PowerBacklog
from edge_agent._types.events import CLOSING, Event, Signature, most_urgent_first
from edge_agent._types.frame import Frame
from edge_agent._types.grid import PHASES, Switching
from edge_agent._types.views import FeederView, IncidentView, Status

from ..settings.config import FeederConfig, Limits
from .journal import ACCEPT, ACKNOWLEDGE, FLUSH, LEARNED, MEASURED, PREVIEW, READINGS, RIPEN, SWITCH, Entry
from .ledger import Ledger
from .setup import Setup

CLOCK_JUMP_S = 86400.0  # a frame so far back is not late: the clocks have been put right
GAP_INTERVALS = 1.5  # frames further apart have lost one between them
QUICK_METERS = 300  # a first learning of no more takes a moment, and is waited for
LEDGER_KEPT_S = 30 * 86400.0  # a rewind goes back no further, and the page seldom does

Rows = Iterable[Iterable[Entry]]


@dataclass
class Outcome:
    events: list[Event] = field(default_factory=list)
    frames: int = 0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)  # the frames on either side
    failures: list[Exception] = field(default_factory=list)


class Feeder:
    def __init__(
        self, test: bool, setup: Setup, backlog: Backlog, detector: Detector, ledger: Ledger, executor: Executor
    ) -> None:
        self.test, self.setup, self.backlog, self.ledger, self._executor = test, setup, backlog, ledger, executor
        self.powers = PowerBacklog()
        self.switchings: list[Switching] = []  # all, since a detector that takes over may have heard of none
        self._previewed: tuple[IncidentView, ...] = ()
        self.learning: Future[Any] | None = None  # while it runs, frames are held; the entry LEARNED lets them go
        self._held: list[Frame] = []
        self._use(detector)

    @classmethod
    def new(cls, name: str, test: bool, config: FeederConfig, limits: Limits, executor: Executor) -> "Feeder":
        setup, model = Setup.of(config, limits), config.model.load() if config.model else None
        detector = Detector(name, **setup.detecting, model=model, learn_until_s=config.learn_until, executor=executor)
        return cls(test, setup, setup.backlog(Assembler(**setup.framing), test), detector, Ledger(), executor)

    @classmethod
    def from_checkpoint(cls, framing: bytes, saved: bytes, test: bool, executor: Executor) -> "Feeder":
        head = json.loads(framing)
        setup = build(head["setup"], Setup)
        backlog = setup.backlog(Assembler.from_state(head["assembler"]), test)
        detector = Detector.from_bytes(saved, **setup.detecting, executor=executor)
        if setup.late_s is None:
            ledger = Ledger.of(detector.view().incidents, detector.status().time_s)
        else:
            backlog.restore(head["backlog"])
            ledger = build(head["ledger"], Ledger)
        feeder = cls(test, setup, backlog, detector, ledger, executor)
        if "powers" in head:
            feeder.powers = PowerBacklog.from_state(head["powers"])
        feeder.switchings = [Switching(*fields) for fields in head.get("switchings", ())]
        return feeder

    @property
    def is_learning_aside(self) -> bool:
        """On the executor, for the first time or again."""
        return self.learning is not None or self._detector.is_relearning

    def to_checkpoint(self) -> tuple[bytes, bytes]:
        self.ledger.forget((self.time_s or 0) - LEDGER_KEPT_S)
        head = {
            "setup": dataclasses.asdict(self.setup),
            "assembler": self.assembler.to_state(),
            "backlog": self.backlog.to_state(),
            "powers": self.powers.to_state(),
            "switchings": [*map(dataclasses.astuple, self.switchings)],
            "ledger": dataclasses.asdict(self.ledger),
        }
        return json.dumps(head).encode(), self._detector.to_bytes()

    def change_setup(self, setup: Setup) -> Outcome:
        """Keeps what was learned, and the readings that wait. Frames that are open are lost if the framing changes."""
        old, earlier, self.setup, outcome = self.setup, self.backlog, setup, Outcome()
        if setup.detecting != old.detecting:
            saved = self._detector.to_bytes()
            outcome = self._take_over(Detector.from_bytes(saved, **setup.detecting, executor=self._executor))
        if setup.framing == old.framing and setup.late_s and old.late_s:
            self.backlog = setup.backlog(earlier.assembler, self.test)
            self.backlog.restore(earlier.to_state())
            return outcome
        assembler = earlier.assembler if setup.framing == old.framing else Assembler(**setup.framing)
        self.backlog = setup.backlog(assembler, self.test)
        frames = [frame for entry in sorted(earlier.entries()) for frame in self.backlog.add(*entry)]
        return self._detect(frames, outcome)

    def succeed(self, earlier: "Feeder") -> None:
        """A new feeder keeps what operators have told the one before."""
        self.switchings, self.ledger = earlier.switchings, earlier.ledger.anew([])
        self._take_over(self._detector)

    @property
    def assembler(self) -> Assembler:
        return self.backlog.assembler

    @property
    def blindness(self) -> str | None:
        return self._detector.blindness()

    def status(self) -> Status:
        """The detector's, with the incidents as they were told. Until the first frame, it does not know the meters."""
        status, incidents = self._detector.status(), self.ledger.open
        return replace(
            status,
            state="incident" if incidents else "watching" if status.state == "incident" else status.state,
            meters=status.meters or len(self.backlog.names),
            incidents=incidents,
            warnings=most_urgent_first((*status.warnings, *self.ledger.previewed)),
        )

    def view(self) -> FeederView:
        view, shown = self._detector.view(), {}
        for each in (*self._previewed, *view.incidents):
            if told := self.ledger.find(each.latest.id):
                opened = replace(each.opened, id=told.latest.id)
                each = replace(each, opened=opened, latest=told.latest, closed=told.closed)
            shown[each.latest.id] = each
        incidents = tuple(sorted(shown.values(), key=lambda each: (not each.closed, each.opened.time_s)))
        return replace(view, status=self.status(), incidents=incidents)

    def channels(self, meter: str) -> list[str]:
        """The names under which a meter reports: one for each phase, or just its own."""
        known = self._meters or self.backlog.names
        return [name for phase in PHASES if (name := f"{meter}.{phase}") in known] or [meter]

    def apply(self, entry: Entry) -> Outcome | None:
        """None if nothing came of it, which is the common case."""
        kind = entry[0]
        if kind == READINGS:
            frames = self.backlog.add(entry[1], entry[2], entry[3])
        elif kind in FLOWS:
            self._keep_power(entry)
            return None
        elif kind == RIPEN:
            frames = self.backlog.ripen(entry[1])
        elif kind == FLUSH:
            frames = self.backlog.flush()
        elif kind == PREVIEW:
            return self._preview(self.backlog.preview(is_quiet=entry[1], with_slow=entry[2]))
        elif kind == LEARNED:
            frames, self._held, self.learning = self._held, [], None
            return self._detect(frames)
        elif kind == ACCEPT:
            return Outcome(self._accept(*entry[1:]))
        elif kind == SWITCH:
            return Outcome(self._switch([Switching(*fields) for fields in entry[1:]]))
        elif kind == ACKNOWLEDGE:
            return Outcome(self.ledger.acknowledge(entry[1], Signature(*entry[2:]), self.time_s or 0.0))
        else:
            return self._relearn()
        return self._detect_or_hold(frames) if frames else None

    def _keep_power(self, entry: Entry) -> None:
        self.powers.add(entry[0], entry[1], entry[2], entry[3], self.setup.max_waiting)

    def _detect_or_hold(self, frames: list[Frame]) -> Outcome:
        outcome = Outcome()
        for frame in frames:
            if not self.learning and len(frame.meters) > QUICK_METERS and self.setup.late_s is not None:
                self.learning = self._detector.learn_ahead(frame)
            if self.learning:
                self._held.append(frame)
            else:
                self._detect([frame], outcome)
        return outcome

    def first_stamps_s(self, rows: Rows) -> list[float]:
        """For each row of a journal, the time of its earliest reading that this feeder has yet to frame."""
        framed_s = self.assembler.time_s
        stamps_s = ((entry[1] for entry in row if entry[0] in MEASURED and entry[1] > framed_s) for row in rows)
        return [min(of_row_s, default=math.inf) for of_row_s in stamps_s]

    def set_back(self, time_s: float, resumed_s: float) -> None:
        """Its time had run ahead of the meters', which went on from `resumed_s`. `rewind` or `redo` next."""
        self.backlog.set_back(time_s)
        self.ledger.set_back(resumed_s)
        self._previewed = ()

    def rewind(self, earlier: "Feeder", rows: Rows, firsts_s: list[float], until_s: float = math.inf) -> Outcome:
        """Go back to `earlier`, and on through the rows since then in the order of time, by its `first_stamps_s`.

        It stops where late readings might still change the frames, so that it is fit to be the next such checkpoint.
        """
        self.ledger.rewind(self._detector.status(), earlier._detector.status())
        backlog, outcome = self.backlog, self._take_over(earlier._detector)
        backlog.rewind(earlier.backlog, until_s)
        self.powers = earlier.powers
        # No reading from before bounds_s[i] is in row i or a later one, or is still to come.
        bounds_s = list(accumulate(reversed(firsts_s), min, initial=backlog.settled_s))[::-1]
        for row, next_bound_s in zip(rows, bounds_s[1:], strict=True):
            for entry in row:
                if entry[0] == READINGS:
                    backlog.put_back(entry[1], entry[2], entry[3], until_s)
                elif entry[0] in FLOWS and entry[1] <= until_s:
                    self._keep_power(entry)
            self._detect(backlog.advance(next_bound_s), outcome)
        return outcome

    def redo(self, start: "Feeder", readings: Iterable[Entry]) -> Outcome:
        """Become `start`, and take only these readings. What has been told stays told."""
        self.ledger.rewind(self._detector.status(), start._detector.status())
        self.backlog, self.powers, outcome = start.backlog, start.powers, self._take_over(start._detector)
        for entry in readings:
            if entry[0] == READINGS:
                self._detect(self.backlog.add(*entry[1:]), outcome)
            else:
                self._keep_power(entry)
        return outcome

    def _use(self, detector: Detector) -> None:
        self._detector, self.time_s = detector, detector.status().time_s
        self._meters = () if self.time_s is None else detector.view().meters

    def _take_over(self, detector: Detector) -> Outcome:
        """It gets the whole switching log. The entries have been told already, but they may close its incidents."""
        self._use(detector)
        events = detector.switch(self.switchings)
        return Outcome(self._tell_at_once([event for event in events if event.event in CLOSING]))

    def _switch(self, entries: list[Switching]) -> list[Event]:
        events = self._detector.switch(entries)
        self.switchings = sorted([*self.switchings, *entries])
        return self._tell_at_once(events)

    def _tell_at_once(self, events: list[Event]) -> list[Event]:
        return self.ledger.tell_between_frames(events, self.assembler.interval_s or 0.0)

    def _accept(self, incident: str | None, reason: str = "operator", *signed: Any) -> list[Event]:
        """A newer detector that replays the journal may not have that incident, nor has one that is behind."""
        events = self.ledger.accept(incident, reason, Signature(*signed) if signed else None, self.time_s or 0.0)
        self._follow_operator()
        return events

    def _follow_operator(self) -> Status:
        """Has the detector accept what the operator has, once it has come that far. Returns its status then."""
        status = self._detector.status()
        accepted = [event.id for event in status.incidents if self.ledger.was_accepted(event.id, self.time_s or 0.0)]
        for incident in accepted:
            self._detector.accept(incident, is_false=self.ledger.was_false(incident))
            self.ledger.end_dispute(incident)
        return self._detector.status() if accepted else status

    def _relearn(self) -> Outcome:
        """The backlog starts anew too, since a rebuilt feeder may have other meters or another interval."""
        closed = [event for each in self.ledger.open for event in self._accept(each.id)]
        self._detector.relearn()
        self._take_over(self._detector)
        outcome = self._detect(self.backlog.flush())  # or they would be told as a gap
        outcome.events[:0] = closed
        self.assembler.start_over()
        self.backlog, self.ledger = (
            self.setup.backlog(self.assembler, self.test),
            self.ledger.anew(self.ledger.incidents),
        )
        return outcome

    def _preview(self, frames: list[Frame]) -> Outcome | None:
        """It leaves no trace unless it has news, so only then need it be in the journal."""
        frames = [frame for frame in frames if frame.time_s > (self.time_s or 0)]
        if not frames:
            return None
        if self.powers and (cadence := self.assembler.cadence):
            frames = [self.powers.peek(frame, cadence) for frame in frames]
        try:
            events, self._previewed = self._detector.preview(frames)
        except Exception as error:
            return Outcome(failures=[error])
        if not events and self.ledger.is_in_step:  # the common case, spared a status and a copy of the ledger
            return None
        time_s, interval_s = frames[-1].time_s, self.assembler.interval_s or 0.0
        news = self.ledger.tell_preview(events, time_s, interval_s, self._detector.status())
        return Outcome(news) if news else None

    def _detect(self, frames: list[Frame], outcome: Outcome | None = None) -> Outcome:
        outcome = outcome or Outcome()
        for frame in frames:
            if frame.time_s < (self.time_s or 0) - CLOCK_JUMP_S and self._detector.status().state == "learning":
                # The meters' clocks had jumped ahead. A detector's time only rises, so it takes a new one.
                self.ledger = self.ledger.anew([])
                self._take_over(Detector(self._detector.feeder, **self.setup.detecting, executor=self._executor))
            if self.time_s is not None and frame.time_s <= self.time_s:  # a new assembler does not know the old's time
                continue
            if frame.time_s > self.ledger.through_s:
                outcome.frames += 1
                if self.time_s and frame.time_s - self.time_s > GAP_INTERVALS * (self.assembler.interval_s or math.inf):
                    outcome.gaps_s.append((self.time_s, frame.time_s))
            self.time_s, self._meters = frame.time_s, frame.meters
            try:
                outcome.events += self._step(frame)
            except Exception as error:
                # If this ended the agent, the broker would deliver the same frame to the next one, for ever.
                outcome.failures.append(error)
        return outcome

    def _step(self, frame: Frame) -> list[Event]:
        if self.powers and (cadence := self.assembler.cadence):
            frame = self.powers.take(frame, cadence)
        events = self._detector.step(frame)
        for event in events:
            event.to_json()  # one that cannot be published must fail here, before the ledger takes it as told
        events = self.ledger.tell(events, frame.time_s, self.assembler.interval_s or 0.0)
        if not self.ledger.is_in_step:
            events += self.ledger.see_supply(frame)
            events += self.ledger.follow_up(self._follow_operator(), self._detector.feeder, self.test, self.switchings)
        return events
