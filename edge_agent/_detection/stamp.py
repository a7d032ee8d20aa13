"""Gives events their feeder, time and id."""

import hashlib
from datetime import UTC, datetime
from typing import Any

from edge_agent._types.events import Event, EventName

from .window import Window


def event_id(time_s: float, *key: object) -> str:
    """Only what the readings decide goes into an id, so the same input gives the same id."""
    digest = hashlib.sha256(repr((*key[:3], time_s, *key[3:])).encode(errors="replace")).hexdigest()
    return f"{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%M%S}-{digest[:6]}"


class Stamp:
    def __init__(self, feeder: str, window: Window) -> None:
        self._feeder, self._window = feeder, window

    def __call__(self, name: EventName, message: str, incident: str | None = None, **fields: Any) -> Event:
        """An event of the newest frame. Without an `incident` it gets an id of its own."""
        time_s, test = self._window.time_s, self._window.test
        if incident is None:
            incident = event_id(
                time_s, self._feeder, test, name, fields.get("reason"), fields.get("meters") or fields.get("lines")
            )
        message = message[0].upper() + message[1:]
        return Event(event=name, id=incident, feeder=self._feeder, time_s=time_s, message=message, test=test, **fields)
