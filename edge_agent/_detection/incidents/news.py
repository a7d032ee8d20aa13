"""An incident's events: whether a finding is worth one, and its words. Operators stop reading what repeats itself."""

from edge_agent._types.events import Candidate, Event, EventName
from edge_agent._words import SURE, duration, listed

from ..location.finding import Finding
from ..register import Register
from ..stamp import Stamp

CREDIBLE = 0.15  # a candidate, or a change in its probability
NOTABLE_RISE = 1.05  # of the highest voltage
FINDING = ("kind", "candidates", "meters", "phases", "peak_volts")
BACK = {
    "mesh": "The line is back in service",
    "island": "The line is back in service",
    "broken_neutral": "The phases have held together for long enough to take the neutral as mended. They came together",
    "open_phase": "All three phases are back",
}


def is_same_news(latest: Event, event: Event) -> bool:
    return latest.reason == event.reason and not is_update(latest, event)


def is_update(latest: Event, finding: Finding | Event) -> bool:
    if (latest.kind, latest.meters, latest.phases) != (finding.kind, finding.meters, finding.phases):
        return True
    if (finding.peak_volts or 0) > NOTABLE_RISE * (latest.peak_volts or 0):
        return True
    doubt, earlier_doubt = 1 - (finding.confidence or 0), 1 - (latest.confidence or 1)
    if earlier_doubt >= min(doubt + CREDIBLE, 4 * doubt):
        return True
    was, now = ({place(each): each.probability for each in side.candidates} for side in (latest, finding))
    if was and now and max(now.values()) > max(now.get(next(iter(was)), 0) + 0.02, CREDIBLE):
        return True  # another branch leads
    changes = [(was.get(branch, 0.0), now.get(branch, 0.0)) for branch in was.keys() | now.keys()]
    return any(abs(old - new) >= (0.03 if (old < SURE) != (new < SURE) else CREDIBLE) for old, new in changes)


def place(candidate: Candidate) -> frozenset[str]:
    return frozenset([candidate.line] if candidate.line else map(Register.device, candidate.between))


def tell(stamp: Stamp, finding: Finding, what: str, onset_s: float, posterior: float, incident: str | None) -> Event:
    """Opens an incident or, given its id, updates it. `what` is the kind's own sentence."""
    likely = [each for each in finding.candidates[: finding.breaks] if each.probability > 0.5] or finding.candidates[:1]
    if likely:
        lead = "Most likely" if likely[0].probability > 0.5 else "The place is uncertain; first try"
        what += f" {lead} {', and also '.join(f'{_branch(each)} ({each.probability:.0%})' for each in likely)}."
    same = {key: getattr(finding, key) for key in ("confidence", *FINDING)}
    return stamp("update" if incident else "outage", what, incident, onset_s=onset_s, posterior=posterior, **same)


def restate(stamp: Stamp, latest: Event, posterior: float, is_unknown: bool) -> Event:
    """When an open line ceases to show, or shows again."""
    message = "The voltages show again that the line is out."
    if is_unknown:
        message = (
            "The voltages cannot tell now whether the line is still out, as it would carry too little to show. "
            "The incident stays open until they can."
        )
    same = {key: getattr(latest, key) for key in ("onset_s", "confidence", *FINDING)}
    return stamp("update", message, latest.id, posterior=posterior, reason="unknown" if is_unknown else None, **same)


def restored(stamp: Stamp, latest: Event, back_s: float) -> Event:
    what = BACK.get(latest.kind or "", "The supply is back")
    return _closing(stamp, "restored", latest, f"{what} after {duration(back_s - (latest.onset_s or back_s))}.")


def accepted(stamp: Stamp, latest: Event, reason: str, time_s: float) -> Event:
    lasted = f"The change has lasted {duration(time_s - (latest.onset_s or 0))} and is taken"
    if reason == "switching":
        return _closing(
            stamp, "accepted", latest, "An entry in the switching log explains it: it is no outage.", reason
        )
    why = "An operator has accepted the change" if reason == "operator" else lasted
    return _closing(stamp, "accepted", latest, f"{why} as the new normal.", reason)


def planned_loss(stamp: Stamp, line: str, meters: tuple[str, ...], onset_s: float) -> Event:
    message = f"Line {line} is logged as open, and the supply is off at {listed(meters)}, as planned."
    return stamp("info", message, reason="switching", lines=(line,), meters=meters, onset_s=onset_s)


def still_open(stamp: Stamp, latest: Event) -> Event:
    what = (latest.kind or "").replace("_", " ")
    message = f"Incident {latest.id} ({what}) is a danger to people, and stays open. It can be accepted only by its id."
    return stamp("warning", message, reason="still_open", meters=latest.meters)


def _closing(stamp: Stamp, name: EventName, latest: Event, message: str, reason: str | None = None) -> Event:
    same = {key: getattr(latest, key) for key in ("onset_s", *FINDING)}
    return stamp(name, message, latest.id, reason=reason, **same)


def _branch(candidate: Candidate) -> str:
    one, other = candidate.between
    if candidate.lines:
        return f"the stretch of {listed(candidate.lines, 'line')} between {one} and {other}"
    return f"{f'line {candidate.line}' if candidate.line else 'the line'} between {one} and {other}"
