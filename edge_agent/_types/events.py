"""What the detector says."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, get_args

from .grid import Point

EventName = Literal[
    "outage",  # opens an incident
    "update",  # changes its location, kind or meters
    "acknowledged",  # says who has taken it
    "restored",  # closes it: the line is back
    "accepted",  # closes it: the change is the new normal, was planned, or was a false alarm
    "learning",
    "armed",
    "meter_trouble",
    "meter_ok",
    "warning",
    "info",  # news that needs no action, such as planned switching
]
OPENING, CLOSING = ("outage", "update"), ("restored", "accepted")  # they leave an incident open, or closed
Kind = Literal["mesh", "island", "dead", "blackout", "short_circuit", "broken_neutral", "open_phase"]
Severity = Literal["critical", "major", "minor", "info"]  # the most urgent first
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
KIND_SEVERITIES: dict[str, Severity] = {
    **dict.fromkeys(("broken_neutral", "open_phase", "short_circuit"), "critical"),
    **dict.fromkeys(("dead", "blackout", "island"), "major"),
    "mesh": "minor",
}
WARNINGS = (
    *("silence", "overvoltage", "undervoltage", "sag", "swell", "unexplained"),
    *("unwatched", "line_list", "meter_table", "learning"),
    *("bad_joint", "power", "switching", "still_open"),
)
WARNING_SEVERITIES: dict[str, Severity] = {  # the others are about the agent's inputs, and only news
    **dict.fromkeys(("overvoltage", "still_open"), "critical"),
    **dict.fromkeys(("silence", "undervoltage", "sag", "swell", "unexplained", "bad_joint", "switching"), "minor"),
}
Trouble = Literal["wild", "stuck", "silent", "replaced", "rescaled", "clock"]


def iso_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate:
    """A branch that may be out, and the evidence for it."""

    between: tuple[str, str]  # the nearest meters on its two sides; "source" where that side has none
    probability: float
    line: str | None = None  # needs a line list
    lines: tuple[str, ...] = ()  # the whole stretch, where no meter could tell several lines apart
    shift_percent: tuple[float, float] | None = None  # how far the voltage moved on each side
    correlation: tuple[float, float] | None = None  # conditional correlation of the sides, before and after
    ends: tuple[str, ...] = ()  # the buses at the two ends of the line, or of the stretch
    ends_xy: tuple[Point, ...] = ()  # these two are there as far as the line list gives them
    length_m: float | None = None

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"between": list(self.between)}
        if self.line is not None:
            fields["line"] = self.line
        if self.lines:
            fields["lines"] = list(self.lines)
        fields["probability"] = self.probability
        if self.ends:
            fields["ends"] = list(self.ends)
        if self.ends_xy:
            fields["ends_xy"] = [list(point) for point in self.ends_xy]
        if self.length_m is not None:
            fields["length_m"] = self.length_m
        evidence: dict[str, Any] = {}
        if self.shift_percent:
            evidence["shift_percent"] = list(self.shift_percent)
        if self.correlation:
            evidence["correlation_before"], evidence["correlation_after"] = self.correlation
        return fields | {"evidence": evidence} if evidence else fields


@dataclass(frozen=True, slots=True)
class Signature:
    """Of an operator's word on an incident."""

    at_s: float  # by the wall clock
    by: str | None = None
    comment: str | None = None

    def to_dict(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}by": self.by, f"{prefix}at": iso_time(self.at_s), "comment": self.comment}


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """One piece of news. Fields that do not apply are None or empty, and are left out of the JSON."""

    event: EventName
    id: str  # the incident's if it is about one; otherwise the event's own
    feeder: str
    time_s: float
    message: str  # a plain sentence
    onset_s: float | None = None
    kind: Kind | None = None
    posterior: float | None = None  # of the Bayesian test, under its model
    confidence: float | None = None  # that the outage is real
    candidates: tuple[Candidate, ...] = ()
    meters: tuple[str, ...] = ()  # cut off, sagging or in trouble
    phases: tuple[str, ...] = ()  # that are faulted or open, where not all are
    peak_volts: float | None = None  # the highest reading of a broken neutral or an overvoltage, in the meter's unit
    reason: str | None = None  # meter_trouble: a Trouble; accepted: who or what closed it; warning: a code
    progress: float | None = None  # of learning, from 0 to 1
    test: bool = False
    ohms: tuple[float, float] | None = None  # of a service with a bad joint, before and now
    lines: tuple[str, ...] = ()  # that a switching is about
    signature: Signature | None = None  # on an outage or update, that of the acknowledgement which still holds

    @property
    def severity(self) -> Severity:
        """How urgent it is. The end of an incident is not."""
        if self.event in (*OPENING, "acknowledged"):
            return KIND_SEVERITIES.get(self.kind or "", "major")
        return WARNING_SEVERITIES.get(self.reason or "", "info") if self.event == "warning" else "info"

    def to_dict(self) -> dict[str, Any]:
        """The event as it is published."""
        fields = {
            "event": self.event,
            "id": self.id,
            "feeder": self.feeder,
            "time": iso_time(self.time_s),
            "severity": self.severity,
            "onset": None if self.onset_s is None else iso_time(self.onset_s),
            "kind": self.kind,
            "posterior": self.posterior,
            "confidence": self.confidence,
            "candidates": [candidate.to_dict() for candidate in self.candidates] if self.kind else None,
            "meters": list(self.meters) or None,
            "phases": list(self.phases) or None,
            "peak_volts": self.peak_volts,
            "ohms_before": self.ohms[0] if self.ohms else None,
            "ohms_now": self.ohms[1] if self.ohms else None,
            "lines": list(self.lines) or None,
            "reason": self.reason,
            "progress": self.progress,
            **(self.signature.to_dict("acknowledged_" * (self.event in OPENING)) if self.signature else {}),
            "test": self.test or None,
            "message": self.message,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def has_spread(meters_now: int, meters_then: int) -> bool:
    """Whether an incident has clearly more meters than it had, which undoes an acknowledgement."""
    return meters_now >= max(meters_then + 2, 1.25 * meters_then)


def urgency(event: Event) -> tuple[int, bool]:
    """Sorts the most urgent first: by severity, and then what nobody has taken."""
    return SEVERITIES.index(event.severity), event.signature is not None


def most_urgent_first(events: Iterable[Event]) -> tuple[Event, ...]:
    return tuple(sorted(events, key=urgency))
