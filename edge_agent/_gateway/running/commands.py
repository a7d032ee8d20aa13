"""Checks an operator's command, and hands it to its feeder."""

import json
import time
from typing import Any

from edge_agent._errors import InputError
from edge_agent._readings.messages.payloads import MAX_NAME_CHARS, is_name
from edge_agent._types.events import Signature

from .feeders import Feeders
from .switchings import read_entries

MAX_COMMENT_CHARS = 1000


def decode(payload: bytes, max_bytes: int) -> Any:
    if len(payload) > max_bytes:
        raise InputError(f"it has {len(payload)} bytes, and the limit is {max_bytes}")
    try:
        return json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error})") from None


def carry_out(feeders: Feeders, request: Any, now_s: float) -> str:
    """Returns the answer."""
    match request:
        case {"command": "acknowledge", "feeder": str(feeder), "incident": str(incident), "by": str()}:
            return feeders.acknowledge(feeder, incident, _signature(request), now_s)
        case {"command": "dismiss", "feeder": str(feeder), "incident": str(incident)}:
            return feeders.accept(feeder, incident, "false", _signature(request), now_s)
        case {"command": "accept", "feeder": str(feeder)}:
            return feeders.accept(feeder, request.get("incident"), "operator", _signature(request), now_s)
        case {"command": "switch", "feeder": str(feeder)}:
            return feeders.switch(feeder, *read_entries(request.get("entries")), now_s)
        case {"command": "relearn", "feeder": str(feeder)}:
            return feeders.relearn(feeder, now_s)
        case {"command": "forget", "feeder": str(feeder)}:
            return feeders.forget(feeder)
        case {"command": "acknowledge"}:
            raise InputError('acknowledge needs "feeder", "incident" and "by", each as text')
        case {"command": "dismiss"}:
            raise InputError('dismiss needs "feeder" and "incident", each as text')
    raise InputError(
        'a command is {"command": "acknowledge", "accept", "dismiss", "switch", "relearn" or "forget", "feeder": NAME}'
    )


def _signature(request: dict[str, Any]) -> Signature:
    by, comment = request.get("by"), request.get("comment")
    if by is not None and not (isinstance(by, str) and is_name(by := by.strip())):
        raise InputError(f'"by" is a name: plain text of 1 to {MAX_NAME_CHARS} characters')
    if comment is not None and not (isinstance(comment, str) and len(comment) <= MAX_COMMENT_CHARS):
        raise InputError(f"a comment is text of at most {MAX_COMMENT_CHARS} characters")
    return Signature(round(time.time(), 3), by, (comment or "").strip().encode(errors="replace").decode() or None)
