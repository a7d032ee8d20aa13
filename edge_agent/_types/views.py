"""Read-only snapshots of a detector, for people to look at. Safe to hand to another thread."""

from dataclasses import dataclass
from typing import Literal

from .events import Event
from .frame import Floats
from .grid import Point


@dataclass(frozen=True, slots=True)
class Switched:
    """A line that is not in its normal state, by plan."""

    line: str
    state: str  # "open" or "closed"
    since_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    state: Literal["learning", "watching", "incident"]
    progress: float  # of learning, from 0 to 1
    time_s: float | None  # of the newest frame
    interval_s: float | None
    meters: int
    posterior: float
    incidents: tuple[Event, ...]  # the newest outage or update of each open incident
    troubles: tuple[Event, ...]  # the meter_trouble event of each meter that is in trouble now
    warnings: tuple[Event, ...] = ()  # given when it was armed
    switched: tuple[Switched, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class IncidentView:
    """The evidence for one incident, over a bounded span of frames that starts before its onset."""

    opened: Event
    latest: Event  # the newest outage or update
    closed: Event | None
    times_s: Floats
    log_odds: Floats  # of an outage at each time; after the alarm, of the line still being out
    meters: tuple[str, ...]  # at most 12 around the first candidate, two on its two sides first
    volts: Floats  # times by meters; NaN is no reading
    correlation_before: Floats | None  # meters by meters, conditional on the rest; None for a dead section
    correlation_after: Floats | None
    # Rows of a time, and how far the voltages had then moved in an open line's pattern, in standard deviations.
    signature: Floats | None = None
    expected_volts: Floats | None = None  # as `volts`: what the powers and the rest of the feeder lead one to expect


@dataclass(frozen=True, slots=True)
class Edge:
    """A line between two buses or, without a line list, a learned link between two meters."""

    one: str
    other: str
    line: str | None = None
    one_xy: Point | None = None
    other_xy: Point | None = None
    is_open: bool = False  # normally, or by plan


@dataclass(frozen=True, slots=True)
class Site:
    """Where a meter is."""

    meter: str
    bus: str | None  # in the line list
    phase: str | None  # None on a feeder that moves as one phase


@dataclass(frozen=True, slots=True, kw_only=True)
class FeederView:
    feeder: str
    status: Status
    alpha: float
    meters: tuple[str, ...]
    edges: tuple[Edge, ...]  # the same tuple for as long as the graph is the same; empty until there is one
    incidents: tuple[IncidentView, ...]  # the open ones and the last 20 closed, oldest first
    sites: tuple[Site, ...] = ()  # of the meters that have been learned
