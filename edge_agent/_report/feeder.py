"""The parts of a feeder's view that are not about one incident."""

from collections.abc import Callable, Sequence

from edge_agent import _words as words
from edge_agent._types.events import Event, urgency
from edge_agent._types.views import FeederView, IncidentView, Status

from .drawing import drawing
from .evidence import onset_s
from .incident import badges, devices, standing, warning_banners
from .markup import Html, card, entry, tag

LISTED_EVENTS = 200


def feed_facts(status: Status) -> str:
    facts = [words.count(status.meters, "meter")]
    if status.interval_s:
        facts.append(f"every {words.duration(status.interval_s)}")
    if status.time_s is not None:
        facts.append(f"last reading {words.when(status.time_s)} UTC")
    return " · ".join(facts)


def learned_share(status: Status) -> str:
    return f"{int(100 * status.progress)}%"


def calm_panel(view: FeederView, *, no_data: bool = False) -> Html:
    """A feeder with no incident to show."""
    status = view.status
    if no_data:
        state, title, text = "no data", "No readings are arriving", "An outage now would go unseen. Check the feed."
    elif status.state == "learning":
        state, title = "learning", f"Learning what is normal: {learned_share(status)}"
        text = "The agent needs more healthy readings before it can watch this feeder."
    else:
        state, title, text = "watching", "No outage in sight", "The voltages show no sign of an open line."
    return tag(
        "article",
        warning_banners(status.warnings),
        tag(
            f"section.card.summary.{state.replace(' ', '-')}",
            tag("p.eyebrow", badges(state), tag("span", view.feeder)),
            tag("h2", title),
            tag("p.sentence", text),
            tag("progress", value=f"{status.progress:.3f}", aria_label="learned") if state == "learning" else None,
        ),
        drawing(view, None, is_now=True),
    )


def ranked(incidents: Sequence[IncidentView]) -> list[IncidentView]:
    """The open ones, the most urgent first; then the closed ones, the newest first."""
    newest_first = sorted(incidents, key=lambda incident: -incident.opened.time_s)
    return sorted(newest_first, key=lambda incident: (1,) if incident.closed else (0, *urgency(incident.latest)))


def incident_list(
    incidents: Sequence[IncidentView], link: Callable[[IncidentView], str], shown: IncidentView | None
) -> Html:
    entries = [
        entry(
            (tag("b", words.when(onset_s(incident))), badges(standing(incident)[1], test=incident.latest.test)),
            (badges(incident.latest.severity), " ", words.headline(incident.latest)),
            link(incident),
            current=incident is shown,
        )
        for incident in incidents
    ]
    return card("list.incidents", "Incidents", tag("ul", entries) if entries else tag("p.empty", "None."))


def switched_list(status: Status, title: str = "Switched by plan") -> Html | None:
    entries = [
        entry((tag("b", each.line), tag("span.badge.planned", each.state)), f"Since {words.when(each.since_s)} UTC")
        for each in sorted(status.switched, key=lambda each: -each.since_s)
    ]
    return card("list", title, tag("ul", entries)) if entries else None


def event_list(title: str, events: Sequence[Event]) -> Html:
    """Warnings, meter trouble and other news: the most urgent first, then the newest. A repeat is only counted."""
    repeats: dict[tuple[str, str], list[Event]] = {}
    for event in sorted(events, key=lambda event: (urgency(event), -event.time_s)):
        repeats.setdefault((event.message, event.id if event.lines else ""), []).append(event)
    entries = [_event_entry(*same) for same in list(repeats.values())[:LISTED_EVENTS]]
    return card(
        "list",
        title,
        tag("ul", entries) if entries else tag("p.empty", "None."),
        note=f"The first {LISTED_EVENTS} of {len(repeats):,}." if len(repeats) > LISTED_EVENTS else None,
    )


def _event_entry(event: Event, *earlier: Event) -> Html:
    what = (event.reason or event.event).replace("_", " ")
    subject = words.some(event.lines or devices(event.meters), 2)
    tone = "trouble" if event.event == "meter_trouble" else event.severity
    ohms = tag("b.ohms", "{:.2f} → {:.2f} Ω".format(*event.ohms)) if event.ohms else None
    again = f" {len(earlier) + 1:,} times since {words.when(earlier[-1].time_s)}." if earlier else None
    return entry(
        (tag("b", subject or "Whole feeder"), tag(f"span.badge.{tone}", what, title=event.severity)),
        (ohms, f"{words.when(event.time_s)} · {event.message}", again),
    )
