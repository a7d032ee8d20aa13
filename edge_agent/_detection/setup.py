"""What a detector is given besides the readings, as one value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edge_agent._types.grid import Line, Meter, Switching
from edge_agent._types.settings import Settings

from .model import Model


@dataclass(frozen=True, kw_only=True)
class Setup:
    feeder: str = "feeder"
    settings: Settings = Settings()  # noqa: RUF009
    grid: Sequence[Line] = ()
    meters: Sequence[Meter] = ()
    switching: Sequence[Switching] = ()
    model: Model | None = None
    learn_until_s: float | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `Detector`. The switching log is handed to it afterwards, as it may give events."""
        return {name: value for name, value in vars(self).items() if name != "switching"}
