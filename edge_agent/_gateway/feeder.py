"""One feeder's assembler and detector, as a function of its journal. Nothing here reads a clock or a disk."""

import dataclasses
import json
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from edge_agent._detection.detector import Detector
from edge_agent._readings.frames import Assembler
from edge_agent._types.events import Event
from edge_agent._types.frame import Frame
from edge_agent._types.grid import PHASES, Line, Meter
from edge_agent._types.settings import Settings

from .config import FeederConfig
from .journal import ACCEPT, FLUSH, READINGS, Entry

CLOCK_JUMP_S = 86400.0


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a feeder's state was built with. It is saved too: a journal must be replayed as it was first run."""

    settings: Settings
    grid: tuple[Line, ...]
    model_digest: str | None
    learn_until_s: float | None
    interval_s: float | None
    wait_s: float | None
    max_meters: int
    meters: tuple[Meter, ...] = ()

    @classmethod
    def of(cls, config: FeederConfig, max_meters: int) -> "Setup":
        return cls(
            settings=config.settings,
            grid=config.grid,
            model_digest=config.model.digest if config.model else None,
            learn_until_s=config.learn_until,
            interval_s=config.interval_s,
            wait_s=config.wait_s,
            max_meters=max_meters,
            meters=config.meters,
        )

    @property
    def framing(self) -> dict[str, Any]:
        return {"interval_s": self.interval_s, "wait_s": self.wait_s, "max_meters": self.max_meters}


@dataclass
class Outcome:
    events: list[Event] = field(default_factory=list)
    frames: int = 0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)  # the frames on either side
    failures: list[Exception] = field(default_factory=list)


class Feeder:
    def __init__(self, test: bool, setup: Setup, assembler: Assembler, detector: Detector, executor: Executor) -> None:
        self.test, self.setup, self.assembler, self.detector = test, setup, assembler, detector
        self._executor = executor
        self._time_s = detector.status().time_s
        self._meters = () if self._time_s is None else detector.view().meters

    @classmethod
    def new(cls, name: str, test: bool, config: FeederConfig, max_meters: int, executor: Executor) -> "Feeder":
        detector = Detector(
            name,
            settings=config.settings,
            grid=config.grid,
            meters=config.meters,
            model=config.model.load() if config.model else None,
            learn_until_s=config.learn_until,
            executor=executor,
        )
        setup = Setup.of(config, max_meters)
        return cls(test, setup, Assembler(**setup.framing), detector, executor)

    @classmethod
    def from_checkpoint(cls, framing: bytes, detector: bytes, test: bool, executor: Executor) -> "Feeder":
        head = json.loads(framing)
        settings = Settings(**head["setup"]["settings"])
        grid = tuple(Line(**line) for line in head["setup"]["grid"])
        meters = tuple(Meter(**meter) for meter in head["setup"].get("meters", ()))
        return cls(
            test,
            Setup(**head["setup"] | {"settings": settings, "grid": grid, "meters": meters}),
            Assembler.from_state(head["assembler"]),
            Detector.from_bytes(detector, settings=settings, grid=grid, meters=meters, executor=executor),
            executor,
        )

    def to_checkpoint(self) -> tuple[bytes, bytes]:
        head = {"setup": dataclasses.asdict(self.setup), "assembler": self.assembler.to_state()}
        return json.dumps(head).encode(), self.detector.to_bytes()

    def with_setup(self, setup: Setup) -> "Feeder":
        """Keeps what was learned. Frames that are still open are lost if the framing changes."""
        state = self.detector.to_bytes()
        detector = Detector.from_bytes(
            state, settings=setup.settings, grid=setup.grid, meters=setup.meters, executor=self._executor
        )
        assembler = self.assembler if setup.framing == self.setup.framing else Assembler(**setup.framing)
        return Feeder(self.test, setup, assembler, detector, self._executor)

    def channels(self, meter: str) -> list[str]:
        """The names under which a meter reports: one for each phase, or just its own."""
        known = self._meters or self.assembler.names
        return [name for phase in PHASES if (name := f"{meter}.{phase}") in known] or [meter]

    def apply(self, entry: Entry) -> Outcome | None:
        """None if no frame closed, which is the common case."""
        kind = entry[0]
        if kind == READINGS:
            _, time_s, meters, volts = entry
            if len(meters) == 1:
                frames = self.assembler.add(time_s, meters[0], volts[0], self.test)
            else:
                frames = self.assembler.add_batch(time_s, meters, volts, self.test)
        elif kind == FLUSH:
            frames = self.assembler.flush()
        elif kind == ACCEPT:
            # A newer detector that replays the journal may not have that incident.
            is_open = any(entry[1] in (None, event.id) for event in self.detector.status().incidents)
            return Outcome(self.detector.accept(entry[1]) if is_open else [])
        else:
            return self._relearn()
        return self._detect(frames) if frames else None

    def _relearn(self) -> Outcome:
        """The assembler starts anew too, since a rebuilt feeder may have other meters or another interval."""
        closed = self.detector.relearn()
        outcome = self._detect(self.assembler.flush())  # or they would be told as a gap
        outcome.events[:0] = closed
        self.assembler.start_over()
        return outcome

    def _go_back(self) -> None:
        """The meters' clocks had jumped ahead. A detector's time only rises, so it takes a new one."""
        setup = self.setup
        self.detector = Detector(
            self.detector.feeder, settings=setup.settings, grid=setup.grid, meters=setup.meters, executor=self._executor
        )
        self._time_s = None

    def _detect(self, frames: list[Frame]) -> Outcome:
        outcome = Outcome()
        for frame in frames:
            if frame.time_s < (self._time_s or 0) - CLOCK_JUMP_S and self.detector.status().state == "learning":
                self._go_back()
            if self._time_s is not None:
                if frame.time_s <= self._time_s:  # a new assembler does not know how far the old one was
                    continue
                if frame.time_s - self._time_s > 1.5 * (self.assembler.interval_s or float("inf")):
                    outcome.gaps_s.append((self._time_s, frame.time_s))
            self._time_s, self._meters = frame.time_s, frame.meters
            outcome.frames += 1
            try:
                events = self.detector.step(frame)
                for event in events:
                    event.to_json()
                outcome.events += events
            except Exception as error:
                # If this ended the agent, the broker would deliver the same frame to the next one, for ever.
                outcome.failures.append(error)
        return outcome
