"""The parts of a feeder's view that are not about one incident."""

from collections.abc import Callable, Sequence

from edge_agent import _words as words
from edge_agent._types.events import Event
from edge_agent._types.views import FeederView, IncidentView, Status

from .drawing import drawing
from .evidence import onset_s
from .incident import badges, state_of, warning_banners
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
        drawing(view, None, troubles=True),
    )


def newest_first(incidents: Sequence[IncidentView]) -> list[IncidentView]:
    """With the open ones before all others."""
    return sorted(incidents, key=lambda incident: (incident.closed is not None, -incident.opened.time_s))


def incident_list(
    incidents: Sequence[IncidentView], link: Callable[[IncidentView], str], shown: IncidentView | None
) -> Html:
    entries = [
        entry(
            (tag("b", words.when(onset_s(incident))), badges(state_of(incident), test=incident.latest.test)),
            words.headline(incident.latest),
            link(incident),
            current=incident is shown,
        )
        for incident in incidents
    ]
    return card("list.incidents", "Incidents", tag("ul", entries) if entries else tag("p.empty", "None."))


def event_list(title: str, events: Sequence[Event]) -> Html:
    """Meter trouble and other news, newest first."""
    entries = [
        entry(
            (
                tag("b", words.some(event.meters, 2) or event.event),
                tag("span.badge.trouble", event.reason) if event.event == "meter_trouble" else None,
            ),
            f"{words.when(event.time_s)} · {event.message}",
        )
        for event in sorted(events, key=lambda event: -event.time_s)[:LISTED_EVENTS]
    ]
    return card(
        "list",
        title,
        tag("ul", entries) if entries else tag("p.empty", "None."),
        note=f"The newest {LISTED_EVENTS} of {len(events):,}." if len(events) > LISTED_EVENTS else None,
    )
