"""Reads what agents publish. They may be older or newer than the overview, so all that can be left out may be."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

from edge_agent._gateway.mqtt import topics
from edge_agent._types.events import CLOSING, SEVERITIES, Candidate, Event

from .records import Feeder, Gateway, Note

MAX_TEXT_CHARS = 2000
LAST_TIME_S = 253e9  # the end of the year 9999 is near

Fields = dict[str, Any]
Value = TypeVar("Value")


class Told(NamedTuple):
    event: Event
    severity: str
    note: Note | None


def read_object(payload: bytes) -> Fields:
    """This and the other readers raise ValueError for what no agent would send."""
    try:
        fields = json.loads(payload)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return _object(fields)


def read_event(fields: Fields) -> Told:
    for name in ("event", "id", "feeder", "time"):
        if not fields.get(name):
            raise ValueError(f"it has no {name}")
    event = stored_event(fields)
    severity = fields.get("severity")
    if event.event in CLOSING:  # its own is "info", and what counts here is the incident's
        severity = replace(event, event="outage").severity
    by, at = ("by", "at") if "at" in fields or "by" in fields else ("acknowledged_by", "acknowledged_at")
    who, at_s, comment = _maybe(text, fields.get(by)), _maybe(_time_s, fields.get(at)), fields.get("comment")
    note = Note(who or "an operator", at_s or event.time_s, _maybe(text, comment) or "") if who or at_s else None
    return Told(event, severity if severity in SEVERITIES else event.severity, note)


def stored_event(fields: Fields) -> Event:
    """An alarm is worth more than its details, so one of those that cannot be read is left out."""
    names: Fields = {name: _maybe(text, fields.get(name)) for name in ("kind", "reason")}
    names |= {name: text(fields[name]) for name in ("event", "id", "feeder")}
    names |= {name: _each(text, fields.get(name)) for name in ("meters", "phases")}
    return Event(
        time_s=_time_s(fields["time"]),
        onset_s=_maybe(_time_s, fields.get("onset")),
        message=_maybe(text, fields.get("message")) or "",
        confidence=_maybe(_share, fields.get("confidence")),
        peak_volts=_maybe(_number, fields.get("peak_volts")),
        candidates=_each(_candidate, fields.get("candidates")) if names["kind"] else (),
        test=fields.get("test") is True,
        **names,
    )


def read_status(level: str, fields: Fields, now_s: float) -> Gateway:
    if fields.get("state") not in ("online", "offline"):
        raise ValueError("its state is neither online nor offline")
    feeders = _object(fields.get("feeders", {}))
    return Gateway(
        name=name_in(level),
        level=level,
        state=fields["state"],
        heard_s=now_s,
        feeders={text(feeder): _feeder(_object(each)) for feeder, each in feeders.items()},
        lists_all="feeders" in fields and "feeders" not in _object(fields.get("shortened", {})),
        problems=_each(text, fields.get("problems")),
        page=_maybe(text, fields.get("page")),
        takes_commands=fields.get("remote_commands") is True,
        answers_roll_call=fields.get("roll_call") is True,
    )


def name_in(level: str) -> str:
    return text(topics.restore_dots(level))


def text(value: Any) -> str:
    """On one line, and without what steers a terminal or cannot be encoded."""
    if not isinstance(value, str):
        raise ValueError(f"expected text, not {type(value).__name__}")
    value = value[:MAX_TEXT_CHARS]
    return value if value.isprintable() else "".join(char if char.isprintable() else " " for char in value)


def _feeder(fields: Fields) -> Feeder:
    state = text(fields.get("state"))
    is_told = "incidents" in fields or state in ("learning", "watching", "no_data")
    return Feeder(
        state,
        _maybe(_time_s, fields.get("time")),
        _maybe(_share, fields.get("progress")),
        _each(text, fields.get("incidents")) if is_told else None,
        fields.get("test") is True,
    )


def _candidate(value: Any) -> Candidate:
    fields = _object(value)
    one, other = _each(text, fields.get("between"))
    return Candidate(
        between=(one, other),
        probability=_share(fields.get("probability")),
        line=_maybe(text, fields.get("line")),
        lines=_each(text, fields.get("lines")),
        ends=_each(text, fields.get("ends")),
        ends_xy=_each(_point, fields.get("ends_xy")),
        length_m=_maybe(_number, fields.get("length_m")),
    )


def _maybe(read: Callable[[Any], Value], value: Any) -> Value | None:
    try:
        return None if value is None else read(value)
    except (ValueError, OverflowError):
        return None


def _each(read: Callable[[Any], Value], values: Any) -> tuple[Value, ...]:
    found = (_maybe(read, value) for value in (values if isinstance(values, list) else ()))
    return tuple(value for value in found if value is not None)


def _object(value: Any) -> Fields:
    if not isinstance(value, dict):
        raise ValueError(f"expected a JSON object, not {type(value).__name__}")
    return value


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value) or abs(value) > 1e15:
        raise ValueError("expected a number")
    return float(value)


def _share(value: Any) -> float:
    return min(max(_number(value), 0.0), 1.0)


def _point(value: Any) -> tuple[float, float]:
    x, y = _each(_number, value)
    return x, y


def _time_s(value: Any) -> float:
    moment = datetime.fromisoformat(text(value))
    if not 0 <= (time_s := (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()) < LAST_TIME_S:
        raise ValueError(f"no event can have the time {value}")
    return time_s
