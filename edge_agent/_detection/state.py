"""Everything that a detector remembers. All else is derived from this, the settings and the line list."""

from dataclasses import dataclass, field

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats
from edge_agent._types.views import IncidentView

from .history import History
from .incident import Incident
from .meters import MeterTable
from .tape import Tape
from .troubles import Case
from .zone import ZoneState


@dataclass
class Habit:
    """A shift that was reported as an outage, but was so faint and so brief that it was more likely a charger."""

    directions: Floats
    until_s: float


@dataclass
class State:
    feeder: str
    learn_until_s: float | None = None
    learn_from_s: float | None = None
    told_progress: float = -1.0
    learned_s: float = 0.0
    learned_rows: int = 0
    relearning: bool = False  # the history is being learned from, and must not change
    tape: Tape = field(default_factory=Tape)
    table: MeterTable = field(default_factory=MeterTable)
    history: History = field(default_factory=History)
    zones: list[ZoneState] = field(default_factory=list)  # none while learning
    warnings: list[Event] = field(default_factory=list)
    troubles: list[Case] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)  # open, or accepted but not yet part of the baseline
    habits: list[Habit] = field(default_factory=list)
    past: list[IncidentView] = field(default_factory=list)

    @property
    def shifts(self) -> list[Incident | Habit]:
        """All that the zones are to ignore."""
        return [*self.incidents, *self.habits]
