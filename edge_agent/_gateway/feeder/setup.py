"""The part of the configuration that a feeder's state depends on."""

from dataclasses import dataclass
from typing import Any

from edge_agent._readings.framing.frames import Assembler
from edge_agent._readings.ordering.backlog import Backlog
from edge_agent._types.grid import Line, Meter
from edge_agent._types.settings import Settings

from ..settings.config import FeederConfig, Limits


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
    late_s: float | None = None  # None in format 1, which took readings as they came
    max_waiting: int = 0

    @classmethod
    def of(cls, config: FeederConfig, limits: Limits) -> "Setup":
        return cls(
            settings=config.settings,
            grid=config.grid,
            model_digest=config.model.digest if config.model else None,
            learn_until_s=config.learn_until,
            interval_s=config.interval_s,
            wait_s=config.wait_s,
            max_meters=limits.meters,
            meters=config.meters,
            late_s=3600 * config.late_hours,
            max_waiting=limits.waiting_readings,
        )

    @property
    def framing(self) -> dict[str, Any]:
        return {"interval_s": self.interval_s, "wait_s": self.wait_s, "max_meters": self.max_meters}

    @property
    def detecting(self) -> dict[str, Any]:
        return {"settings": self.settings, "grid": self.grid, "meters": self.meters}

    def backlog(self, assembler: Assembler, test: bool) -> Backlog:
        return Backlog(assembler, self.late_s or 0, self.max_waiting, test)
