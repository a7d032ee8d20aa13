"""A feeder's incidents as one self-contained HTML file."""

from collections import Counter
from collections.abc import Sequence

from edge_agent import _words as words
from edge_agent._types.events import Event
from edge_agent._types.views import FeederView

from .document import document
from .drawing import inline_graph
from .feeder import calm_panel, event_list, feed_facts, incident_list, newest_first
from .incident import incident_panel, state_of
from .markup import card, tag


def report(view: FeederView, source: str, news: Sequence[Event] = ()) -> str:
    """`news` are the events that belong to no incident."""
    incidents = newest_first(view.incidents)
    anchors = {incident.opened.id: f"incident-{len(incidents) - n}" for n, incident in enumerate(incidents)}
    states = Counter(map(state_of, incidents))
    tally = words.count(len(incidents), "incident")
    if states:
        tally += ": " + ", ".join(f"{number} {state}" for state, number in states.items())
    return document(
        f"{view.feeder}: {words.count(len(incidents), 'incident')} · edge-agent",
        header=tag("span", f"Report · {source}" if source else "Report"),
        banners=None,
        lead=card("about", view.feeder, tag("p", tag("b", tally)), note=feed_facts(view.status)),
        side=(
            incident_list(incidents, lambda incident: f"#{anchors[incident.opened.id]}", None),
            event_list("Warnings at the end", view.status.warnings) if incidents and view.status.warnings else None,
            event_list("Meters in trouble at the end", view.status.troubles),
            event_list("Other events", news) if news else None,
        ),
        main=(
            [incident_panel(view, incident, anchors[incident.opened.id]) for incident in incidents] or calm_panel(view),
            inline_graph(view),
        ),
        live=False,
    )
