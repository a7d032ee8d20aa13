"""Reads back an alarm that the broker has retained."""

import json
from datetime import datetime
from typing import Any

from edge_agent._types.events import OPENING, Candidate, Event, Signature
from edge_agent._words import KINDS

from ..mqtt import topics


def read_alarm(topic: str, payload: bytes) -> Event | None:
    """As much as it takes to follow and close the incident. None if no agent has published it on that topic."""
    try:
        fields = json.loads(payload)
        event = Event(
            event=fields["event"],
            id=_text(fields["id"]),
            feeder=_text(fields["feeder"]),
            time_s=datetime.fromisoformat(fields["time"]).timestamp(),
            onset_s=datetime.fromisoformat(fields["onset"]).timestamp(),
            message=_text(fields.get("message", "")),
            kind=fields["kind"],
            posterior=float(fields["posterior"]),
            candidates=tuple(map(_candidate, fields.get("candidates", ()))),
            meters=tuple(map(_text, fields.get("meters", ()))),
            phases=tuple(map(_text, fields.get("phases", ()))),
            signature=_signature(fields) if "acknowledged_at" in fields else None,
        )
        event.to_json()
        is_alarm = event.event in OPENING and event.kind in KINDS and topic == topics.alarm(event.feeder, event.id)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return None
    return event if is_alarm else None


def _signature(fields: dict[str, Any]) -> Signature:
    at_s = datetime.fromisoformat(fields["acknowledged_at"]).timestamp()
    return Signature(at_s, _text(fields["acknowledged_by"]), _text(fields.get("comment", "")) or None)


def _candidate(fields: dict[str, Any]) -> Candidate:
    one, other = map(_text, fields["between"])
    return Candidate(
        between=(one, other),
        probability=float(fields["probability"]),
        line=_text(fields["line"]) if "line" in fields else None,
        lines=tuple(map(_text, fields.get("lines", ()))),
    )


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return value
