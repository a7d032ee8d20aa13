"""One incident: what happened, where, when and how surely."""

from collections.abc import Iterable, Iterator, Sequence

from edge_agent import _words as words
from edge_agent._types.events import Candidate, Event, most_urgent_first
from edge_agent._types.grid import bus_and_phase
from edge_agent._types.views import FeederView, IncidentView

from .drawing import drawing
from .evidence import evidence, onset_s
from .markup import Html, card, tag

LISTED_METERS = 24
LISTED_LINES = 12
BANNERS_A_REASON = 3
NO_PLACE = {
    "blackout": "At the feeder's supply, or above it.",
    "open_phase": "Above the transformer: its fuses, and the line that feeds it.",
}
ACCEPTED_AS = {"false": "false alarm", "switching": "planned"}


def state_of(incident: IncidentView) -> str:
    return incident.closed.event if incident.closed else "open"


def outcome_of(incident: IncidentView) -> str:
    """Its state, in an operator's word."""
    return ACCEPTED_AS.get((incident.closed and incident.closed.reason) or "", state_of(incident))


def standing(incident: IncidentView) -> tuple[str, ...]:
    """For its badges."""
    is_taken = incident.latest.signature is not None and not incident.closed
    return incident.latest.severity, "acknowledged" if is_taken else outcome_of(incident)


def devices(meters: Sequence[str]) -> list[str]:
    """With the phases of each as one name, as in "ss12.a/b/c"."""
    phases: dict[tuple[str, bool], list[str]] = {}
    for meter in meters:
        bus, phase = bus_and_phase(meter)
        phases.setdefault((bus, bool(phase)), []).append(meter.removeprefix(f"{bus}."))
    return [f"{bus}.{'/'.join(each)}" if is_phased else bus for (bus, is_phased), each in phases.items()]


def badges(*states: str, test: bool = False) -> list[Html]:
    return [tag(f"span.badge.{name.replace(' ', '-')}", name) for name in (*states, "test" * test) if name]


def warning_banners(events: Iterable[Event]) -> list[Html]:
    """The newest few warnings of each reason, the most urgent first."""
    by_reason: dict[str | None, list[Event]] = {}
    for event in events:
        by_reason.setdefault(event.reason, []).append(event)
    shown = most_urgent_first(event for each in by_reason.values() for event in each[-BANNERS_A_REASON:])
    return [tag("p.banner" if e.severity == "critical" else "p.banner.warning", e.message) for e in shown]


def concerns(warning: Event, incident: IncidentView) -> bool:
    """Whether it belongs at the head of this incident. The others are listed at the side."""
    if incident.closed and warning.time_s > incident.closed.time_s:
        return False
    named = {*incident.latest.meters, *(side for each in incident.latest.candidates for side in each.between)}
    return not named.isdisjoint(warning.meters) if warning.meters else not incident.closed


def incident_panel(view: FeederView, incident: IncidentView, anchor: str) -> Html:
    latest, state = incident.latest, state_of(incident)
    said = incident.opened if incident.closed and latest.reason == "unknown" else latest  # the doubt is over
    return tag(
        "article.incident",
        warning_banners(each for each in view.status.warnings if concerns(each, incident)),
        tag(
            f"section.card.summary.{state}.{'' if incident.closed else latest.severity}",
            tag(
                "p.eyebrow",
                badges(*standing(incident), "cannot tell" * _is_unknown(incident), test=latest.test),
                tag("span", f"{view.feeder} · incident {latest.id}"),
            ),
            tag("h2", words.headline(latest)),
            (_sentence(event, dated=incident.closed is not None) for event in (said, incident.closed) if event),
            _signed("Acknowledged", latest),
            _signed("Closed", incident.closed),
            tag("dl", (tag("div", tag("dt", name), tag("dd", value)) for name, value in _facts(view, incident))),
        ),
        tag("div.where", drawing(view, latest, is_now=incident.closed is None), _candidates(latest)),
        tag("div.evidence", evidence(incident)),
        _cut_short(incident, view.status.time_s),
        id=anchor,
    )


def _is_unknown(incident: IncidentView) -> bool:
    return incident.closed is None and incident.latest.reason == "unknown"


def _sentence(event: Event, *, dated: bool) -> Html:
    """Messages are in the present tense, so those of a past incident say when they were true."""
    return tag("p.sentence", tag("time", words.when(event.time_s), " ") if dated else None, event.message)


def _signed(verb: str, event: Event | None) -> Html | None:
    if not event or not (signature := event.signature):
        return None
    who = (" by ", tag("b", signature.by)) if signature.by else None
    comment = (": ", tag("q", signature.comment)) if signature.comment else None
    return tag("p.sentence.signed", verb, who, f", {words.when(signature.at_s // 60 * 60)} UTC", comment)


def _cut_short(incident: IncidentView, now_s: float | None) -> Html | None:
    """The detector keeps a bounded span of evidence, and old voltages must not pass for present ones."""
    end_s = incident.closed.time_s if incident.closed else now_s
    if len(incident.times_s) and end_s is not None and incident.times_s[-1] < end_s:
        return tag("p.note", f"The charts show the incident's start, up to {words.when(incident.times_s[-1])} UTC.")
    return None


def _facts(view: FeederView, incident: IncidentView) -> Iterator[tuple[str, str]]:
    opened, closed, began_s = incident.opened, incident.closed, onset_s(incident)
    yield "Began (UTC)", words.when(began_s)
    delay_s = opened.time_s - began_s
    yield "Alarm", f"{words.duration(delay_s)} later" if delay_s > 0 else "at that reading"
    if closed:
        name = (
            "All-clear"
            if closed.event == "restored"
            else "Closed"
            if closed.reason in ACCEPTED_AS
            else f"Accepted ({closed.reason})"
        )
        yield name, f"{words.duration(closed.time_s - began_s)} later"
    elif view.status.time_s is not None:
        yield "Open for", words.duration(view.status.time_s - began_s)
    if incident.latest.confidence is not None:
        yield "Confidence", words.percent(incident.latest.confidence)
    if incident.latest.candidates:
        yield "Sure of the place", words.percent(incident.latest.candidates[0].probability)
    if incident.latest.phases:
        yield "Phases", ", ".join(incident.latest.phases)
    if incident.latest.peak_volts:
        yield "Highest voltage", f"{incident.latest.peak_volts:g}"


def _candidates(event: Event) -> Html:
    suspects = words.suspects(event)
    rows = [_candidate(candidate, candidate in suspects) for candidate in event.candidates]
    return card(
        "candidates",
        "Where to look",
        tag("ol", rows) if rows else tag("p.empty", NO_PLACE.get(event.kind or "", "No single branch explains this.")),
        _affected(event.meters) if event.meters else None,
    )


def _candidate(candidate: Candidate, suspect: bool) -> Html:
    clues = []
    if candidate.shift_percent:
        clues.append("voltage {:+.2f}% and {:+.2f}%".format(*candidate.shift_percent).replace("-", "−"))
    if candidate.correlation:
        clues.append("correlation {:.2f} → {:.2f}".format(*candidate.correlation).replace("-", "−"))
    if candidate.lines:
        clues.append(f"lines {words.some(candidate.lines, LISTED_LINES)}")
    if candidate.ends and (candidate.lines or candidate.length_m):
        length = f", {candidate.length_m:,.0f} m" if candidate.length_m else ""
        clues.append("from {} to {}".format(*candidate.ends) + length)
    ends = " – ".join(candidate.between)
    return tag(
        "li.suspect" if suspect else "li",
        tag("span.name", tag("b", words.stretch(candidate) or ends), f" {ends}" if candidate.line else None),
        tag("b.chance", words.percent(candidate.probability)),
        tag("svg.bar", tag("rect", width=f"{100 * candidate.probability:.1f}%", height="100%"), aria_hidden="true"),
        tag("span.clues", (tag("span", clue) for clue in clues)),
    )


def _affected(meters: tuple[str, ...]) -> Html:
    names = devices(meters)
    more = names[LISTED_METERS:]
    return tag(
        "div.affected",
        tag("h3", words.count(len(meters), "affected meter")),
        tag("p", ", ".join(names[:LISTED_METERS])),
        tag("details", tag("summary", f"{len(more):,} more"), tag("p", ", ".join(more))) if more else None,
    )
