"""What the overview knows of incidents and gateways. Records never change, so any thread may read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from edge_agent import _words as words
from edge_agent._types.events import SEVERITIES, Event
from edge_agent._types.grid import Point

OUTCOMES = {
    "restored": "Restored",
    "accepted": "Accepted as the new normal",
    "switching": "Explained by planned switching",
    "false": "Closed as false",
    "withdrawn": "Withdrawn: late readings show that nothing was out",
    "unknown": "No longer open at its gateway, which has not said why",
    "retired": "Its gateway was retired",
    "warning": "Warning",
}
UNTOLD = "no_details"  # the reason of an incident that is known only from a status

Key = tuple[str, str, str]  # agent, feeder and id
What = Literal["opened", "worse", "reminder", "ended", "warning"]


def rank(severity: str) -> int:
    """The most urgent is 0."""
    return SEVERITIES.index(severity)


@dataclass(frozen=True, slots=True)
class Note:
    """Who has acknowledged or closed an incident."""

    by: str
    at_s: float
    comment: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Incident:
    """Also a warning, which is over at once; a gateway's silence, without a feeder; and the broker's, with no agent."""

    agent: str
    event: Event  # the newest outage or update
    severity: str
    worst: str
    feeders: tuple[str, ...]  # that it concerns
    told_s: float  # when it last opened, got worse or was reminded of, by the overview's clock
    known_meters: int = 0  # how many it affected when it opened, got worse or was acknowledged
    taken: Note | None = None
    agent_has_it: bool = False  # `taken` is known at the agent
    seen_notes_s: tuple[float, ...] = ()  # the agent's acknowledgements so far: one that comes again is no news
    outcome: str | None = None
    ended_s: float | None = None
    ended: Note | None = None

    @property
    def key(self) -> Key:
        return self.agent, self.event.feeder, self.event.id

    @property
    def began_s(self) -> float:
        return self.event.time_s if self.event.onset_s is None else self.event.onset_s

    @property
    def is_silence(self) -> bool:
        return not self.event.feeder

    @property
    def where(self) -> str:
        return self.event.feeder or self.agent or "All gateways"

    @property
    def ends_xy(self) -> tuple[Point, Point] | None:
        """Of its first candidate."""
        ends = self.event.candidates[0].ends_xy if self.event.candidates else ()
        return (ends[0], ends[-1]) if ends else None

    @property
    def headline(self) -> str:
        if self.is_silence:
            return "Gateway silent" if self.agent else "Broker out of reach"
        if self.event.event == "warning":
            return (self.event.reason or "warning").replace("_", " ").capitalize()
        return "Incident, with no details yet" if self.event.reason == UNTOLD else words.headline(self.event)

    @property
    def ending(self) -> str:
        return "Back" if self.is_silence and self.outcome == "restored" else OUTCOMES[self.outcome or ""]

    def words(self) -> str:
        """What a search looks in."""
        notes = (f"{note.by} {note.comment}" for note in (self.taken, self.ended) if note)
        return " ".join((*self.key, self.headline, self.event.message, *notes)).casefold()

    def urgency(self) -> tuple[int, bool, bool, float, Key]:
        return rank(self.severity), self.is_silence, self.taken is not None, -self.began_s, self.key


@dataclass(frozen=True, slots=True)
class News:
    what: What
    incident: Incident


@dataclass(frozen=True, slots=True)
class Feeder:
    state: str
    time_s: float | None = None
    progress: float | None = None
    incidents: tuple[str, ...] | None = None  # all that are open; None if the status does not say
    test: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Gateway:
    """An agent's last status. One that goes offline keeps the feeders that it had."""

    name: str
    level: str  # as its topics spell that
    state: Literal["online", "offline", "silent", "retired"]
    heard_s: float
    feeders: Mapping[str, Feeder] = field(default_factory=dict)
    lists_all: bool = False  # of its feeders
    problems: tuple[str, ...] = ()
    page: str | None = None
    takes_commands: bool = False
    answers_roll_call: bool = False

    def states(self) -> dict[str, str]:
        """Of its real feeders."""
        is_online = self.state == "online"
        return {name: each.state if is_online else "unknown" for name, each in self.feeders.items() if not each.test}

    def lists(self, feeder: str, incident: str) -> bool | None:
        """Whether it has this incident open. None if its status cannot tell."""
        if self.state != "online":
            return None
        if feeder not in self.feeders:
            return False if self.lists_all else None
        ids = self.feeders[feeder].incidents
        return None if ids is None else incident in ids

    def is_past(self, alarm: Event) -> bool:
        """Whether it has seen later readings than this alarm did, and no longer lists it."""
        feeder = self.feeders.get(alarm.feeder)
        return bool(feeder and (feeder.time_s or 0) > alarm.time_s) and self.lists(alarm.feeder, alarm.id) is False
