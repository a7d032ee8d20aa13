"""Words and stamps the events."""

import hashlib
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from edge_agent._types.events import Candidate, Event, EventName, Trouble
from edge_agent._words import duration

from .location.finding import Finding
from .tape import Tape

TROUBLES = {
    "wild": "{meters} sent a reading that the others contradict. Such readings are ignored.",
    "stuck": "{meters} keeps sending the same value, and is ignored until it moves.",
    "silent": "{meters} stopped reporting, with no last gasp.",
}


def listed(names: Sequence[str], noun: str = "meter") -> str:
    """As in "meter a", "meters a and b" or "9 meters (a, b, c, …)"."""
    if len(names) == 1:
        return f"{noun} {names[0]}"
    if len(names) <= 3:
        return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"
    return f"{len(names)} {noun}s ({', '.join(names[:3])}, …)"


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _branch(candidate: Candidate) -> str:
    one, other = candidate.between
    return f"{f'line {candidate.line}' if candidate.line else 'the line'} between {one} and {other}"


def _describe(finding: Finding) -> str:
    if finding.kind == "blackout":
        return "The whole feeder has lost its supply."
    if finding.kind == "short_circuit":
        phases = f" on {listed(finding.phases, 'phase')}" if finding.phases else ""
        what = f"A short circuit{phases} has pulled down {listed(finding.meters)}."
    elif finding.kind == "dead":
        what = f"The supply is lost at {listed(finding.meters)}."
    elif finding.kind == "island":
        what = f"An island of {listed(finding.meters)} is cut off, but live on local generation."
    else:
        what = "A line is out, though no customer has lost power."
    likely = [c for c in finding.candidates if c.probability > 0.5][:2] or finding.candidates[:1]
    if not likely:
        return what
    lead = "Most likely" if likely[0].probability > 0.5 else "The place is uncertain; first try"
    return f"{what} {lead} {', and also '.join(f'{_branch(c)} ({c.probability:.0%})' for c in likely)}."


class Herald:
    def __init__(self, feeder: str, tape: Tape) -> None:
        self.feeder, self._tape = feeder, tape

    def _event(self, name: EventName, message: str, incident: str | None = None, **fields: Any) -> Event:
        time_s = self._tape.time_s
        if incident is None:
            # Only what the readings decide goes into an id, so the same input gives the same id.
            key = repr((self.feeder, self._tape.test, name, time_s, fields.get("reason"), fields.get("meters")))
            digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()
            incident = f"{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%M%S}-{digest[:6]}"
        return Event(
            event=name, id=incident, feeder=self.feeder, time_s=time_s, message=message, test=self._tape.test, **fields
        )

    def finding(self, finding: Finding, onset_s: float, posterior: float, incident: str | None = None) -> Event:
        """Opens an incident or, given its id, updates it."""
        return self._event(
            "update" if incident else "outage",
            _describe(finding),
            incident,
            onset_s=onset_s,
            posterior=posterior,
            kind=finding.kind,
            candidates=finding.candidates,
            meters=finding.meters,
            phases=finding.phases,
        )

    def restored(self, latest: Event, back_s: float) -> Event:
        what = "The line is back in service" if latest.kind in ("mesh", "island") else "The supply is back"
        return self._closing("restored", latest, f"{what} after {duration(back_s - (latest.onset_s or back_s))}.")

    def accepted(self, latest: Event, reason: str) -> Event:
        lasted = duration(self._tape.time_s - (latest.onset_s or 0))
        why = (
            "An operator has accepted the change"
            if reason == "operator"
            else f"The change has lasted {lasted} and is taken"
        )
        return self._closing("accepted", latest, f"{why} as the new normal.", reason=reason)

    def _closing(self, name: EventName, latest: Event, message: str, **fields: Any) -> Event:
        same = {key: getattr(latest, key) for key in ("onset_s", "kind", "candidates", "meters", "phases")}
        return self._event(name, message, latest.id, **same, **fields)

    def learning(self, progress: float) -> Event:
        message = f"Learning what is normal: {progress:.0%} done. No outage can be found until then."
        return self._event("learning", message, progress=round(progress, 2))

    def armed(self, meters: int, span_s: float) -> Event:
        source = f"having learned from {duration(span_s)} of readings" if span_s else "with a model"
        return self._event("armed", f"Watching {meters} meters, {source}.")

    def trouble(self, reason: Trouble, meters: tuple[str, ...]) -> Event:
        message = _sentence(TROUBLES[reason].format(meters=listed(meters)))
        return self._event("meter_trouble", message, reason=reason, meters=meters)

    def replaced(self, meter: str, offset: float) -> Event:
        way = "high" if offset > 0 else "low"
        message = f"Meter {meter} now reads {abs(math.expm1(offset)):.2%} {way}, as if replaced. That is allowed for."
        return self._event("meter_trouble", message, reason="replaced", meters=(meter,))

    def meters_ok(self, meters: tuple[str, ...]) -> Event:
        return self._event("meter_ok", f"Readings from {listed(meters)} are normal again.", meters=meters)

    def warning(self, reason: str, message: str, meters: tuple[str, ...] = ()) -> Event:
        return self._event("warning", message, reason=reason, meters=meters)
