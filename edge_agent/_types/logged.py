"""An entry of a utility's own log of outages."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Logged:
    start_s: float
    end_s: float | None = None
    line: str | None = None
    kind: str | None = None  # one of the events' kinds, or else the log's own word
