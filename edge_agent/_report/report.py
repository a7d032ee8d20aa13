"""A feeder's incidents as one self-contained HTML file."""

from collections import Counter
from collections.abc import Iterator, Sequence

from edge_agent import _words as words
from edge_agent._types.events import Event
from edge_agent._types.views import FeederView, Status

from .document import document
from .drawing import inline_graph
from .feeder import calm_panel, event_list, feed_facts, incident_list, ranked, switched_list
from .incident import incident_panel, outcome_of
from .markup import Html, card, tag


def report(view: FeederView, source: str, news: Sequence[Event] = ()) -> str:
    """`news` are the events that belong to no incident."""
    incidents = ranked(view.incidents)
    anchors = {incident.opened.id: f"incident-{len(incidents) - n}" for n, incident in enumerate(incidents)}
    states = Counter(map(outcome_of, incidents))
    tally = words.count(len(incidents), "incident")
    if states:
        tally += ": " + ", ".join(f"{number} {state}" for state, number in states.items())
    return document(
        f"{view.feeder}: {words.count(len(incidents), 'incident')} · edge-agent",
        header=tag("span", f"Report · {source}" if source else "Report"),
        banners=None,
        lead=card("about", view.feeder, tag("p", tag("b", tally)), _coverage(news), note=feed_facts(view.status)),
        side=(
            incident_list(incidents, lambda incident: f"#{anchors[incident.opened.id]}", None),
            switched_list(view.status, "Switched by plan at the end"),
            event_list("Warnings at the end", view.status.warnings) if incidents and view.status.warnings else None,
            event_list("Meters in trouble at the end", view.status.troubles) if view.status.troubles else None,
            (event_list(title, events) for title, events in _by_topic(news, view.status).items() if events),
        ),
        main=(
            [incident_panel(view, incident, anchors[incident.opened.id]) for incident in incidents] or calm_panel(view),
            inline_graph(view),
        ),
        live=False,
    )


def _coverage(news: Sequence[Event]) -> Iterator[Html]:
    """A count of incidents means little without the time in which they could be seen."""
    if armed := [event for event in news if event.event == "armed"]:
        yield tag("p", f"Watched from {words.when(armed[0].time_s)} UTC.")
    gaps_s = [e.time_s - e.onset_s for e in news if e.reason == "silence" and not e.meters and e.onset_s is not None]
    if gaps_s:
        yield tag("p.blind", f"No readings for {words.duration(sum(gaps_s))}, in {words.count(len(gaps_s), 'gap')}.")


def _by_topic(news: Sequence[Event], status: Status) -> dict[str, list[Event]]:
    """Without what is listed as lasting to the end."""
    topics: dict[str, list[Event]] = {"Earlier warnings": [], "Switching": [], "Meter trouble": [], "Other news": []}
    lasting = {*status.warnings, *status.troubles}
    for event in news:
        if event in lasting:
            continue
        if event.event == "warning":
            topics["Earlier warnings"].append(event)
        elif event.event == "info" and event.reason == "switching":
            topics["Switching"].append(event)
        else:
            topics["Meter trouble" if event.event.startswith("meter_") else "Other news"].append(event)
    return topics
