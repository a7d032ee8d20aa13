"""The status page: from a request and a snapshot of the agent to a response. The gateway does the serving.

/?feeder=NAME&incident=ID   the page; without a choice it shows whatever is most urgent
/graph?feeder=NAME          the placed graph, which the page fetches only when it has changed
/report?feeder=NAME         the feeder's report, as a file to keep
/geojson?feeder=NAME        its incidents, for a GIS
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import parse_qsl, urlencode

from edge_agent import _words as words
from edge_agent._types.events import most_urgent_first, urgency
from edge_agent._types.views import FeederView, Status

from .document import LOOK, document
from .drawing import graph_of
from .feeder import (
    calm_panel,
    event_list,
    feed_facts,
    incident_list,
    learned_share,
    ranked,
    switched_list,
)
from .geojson import geojson
from .incident import badges, incident_panel
from .markup import Child, Html, card, entry, tag
from .report import report

URGENCY = ("incident", "no data", "learning", "watching")


@dataclass(frozen=True, slots=True, kw_only=True)
class Snapshot:
    agent: str
    broker: str
    connected: bool
    feeders: Mapping[str, Status]
    view: Callable[[str], FeederView | None]  # None if it cannot be had just now
    no_data: Collection[str] = ()
    tests: Collection[str] = ()  # feeders of test traffic
    problems: Sequence[str] = ()
    behind_s: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: dict[str, str]
    body: bytes


def respond(target: str, snapshot: Snapshot) -> Response:
    path, _, query = target.partition("?")
    asked = dict(parse_qsl(query))
    if path not in ("/", "/graph", "/report", "/geojson"):
        return _response(HTTPStatus.NOT_FOUND, "text/plain", "There is no such page.\n")
    names = sorted(snapshot.feeders, key=lambda name: _urgency(snapshot, name))
    name = asked.get("feeder", names[0] if names else None)
    view = snapshot.view(name) if name is not None and name in snapshot.feeders else None
    if view is None:
        status, excuse = _excuse(name, snapshot)
        if path != "/":
            return _response(status if name else HTTPStatus.NOT_FOUND, "text/plain", excuse + "\n")
        panel = tag("section.card.summary", tag("h2", excuse))
        return _response(status, "text/html", _page(snapshot, names, name, panel, None))
    if path == "/graph":
        graph = graph_of(view)
        return _response(HTTPStatus.OK, "application/json", graph.json)
    if path == "/report":
        return _response(HTTPStatus.OK, "text/html", report(view, f"agent {snapshot.agent}"))
    if path == "/geojson":
        return _response(HTTPStatus.OK, "application/geo+json", geojson(view))
    main, side = _feeder(view, asked.get("incident"), no_data=name in snapshot.no_data)
    return _response(HTTPStatus.OK, "text/html", _page(snapshot, names, name, main, side))


def _excuse(name: str | None, snapshot: Snapshot) -> tuple[HTTPStatus, str]:
    if name is None:
        return HTTPStatus.OK, "No readings have arrived yet."
    if name in snapshot.feeders:
        return HTTPStatus.SERVICE_UNAVAILABLE, "The agent is too busy to show this feeder just now."
    return HTTPStatus.NOT_FOUND, f"This agent has no feeder named {name}."


def _response(status: HTTPStatus, kind: str, text: str) -> Response:
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Security-Policy": LOOK.policy(),
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return Response(status.value, headers, text.encode())


def _states(snapshot: Snapshot, name: str) -> list[str]:
    """An open incident stays in sight when the feed stops, which a blackout may well cause."""
    state = snapshot.feeders[name].state
    if name not in snapshot.no_data:
        return [state]
    return [state, "no data"] if state == "incident" else ["no data"]


def _urgency(snapshot: Snapshot, name: str) -> tuple[bool, int, tuple[int, bool], str]:
    worst = min(map(urgency, snapshot.feeders[name].incidents), default=(0, False))
    return name in snapshot.tests, URGENCY.index(_states(snapshot, name)[0]), worst, name


def _link(path: str, **choice: str) -> str:
    """Relative, so that the page also works under a proxy's prefix."""
    return f"{path}?{urlencode(choice, errors='replace')}"


def _feeder(view: FeederView, chosen: str | None, *, no_data: bool) -> tuple[Child, Child]:
    incidents = ranked(view.incidents)
    asked = [incident for incident in incidents if incident.opened.id == chosen]
    shown = next(iter(asked or [incident for incident in incidents if not incident.closed]), None)
    save = tag("a", "Save a report", href=_link("report", feeder=view.feeder), download=f"{view.feeder}.html")
    export = tag("a", "Save as GeoJSON", href=_link("geojson", feeder=view.feeder), download=f"{view.feeder}.geojson")
    main = (
        tag("p.banner.warning", f"The agent no longer keeps incident {chosen}.") if chosen and not asked else None,
        incident_panel(view, shown, "incident") if shown else calm_panel(view, no_data=no_data),
        tag(
            "footer", tag("span", feed_facts(view.status)), export if any(e.one_xy for e in view.edges) else None, save
        ),
    )
    side = (
        incident_list(incidents, lambda incident: _link("", feeder=view.feeder, incident=incident.opened.id), shown),
        switched_list(view.status),
        event_list("Warnings", view.status.warnings) if shown and view.status.warnings else None,
        event_list("Meters in trouble", view.status.troubles),
    )
    return main, side


def _feeder_entry(snapshot: Snapshot, name: str, *, current: bool) -> Html:
    status, states = snapshot.feeders[name], _states(snapshot, name)
    worst = most_urgent_first(status.incidents)[:1]
    details = [words.headline(event) for event in worst] or [words.count(status.meters, "meter")]
    details += [f"{event.signature.by} has it" for event in worst if event.signature]
    if len(status.incidents) > 1:
        details.append(f"{len(status.incidents) - 1} more open")
    if status.switched:
        details.append(f"{words.count(len(status.switched), 'line')} switched by plan")
    if joints := sum(event.reason == "bad_joint" for event in status.warnings):
        details.append(words.count(joints, "bad joint"))
    if status.state == "learning":
        details.append(f"{learned_share(status)} learned")
    if troubled := {meter for event in status.troubles for meter in event.meters}:
        details.append(f"{words.count(len(troubled), 'meter')} in trouble")
    if "no data" in states and status.time_s is not None:
        details.append(f"last reading {words.when(status.time_s)}")
    elif behind := words.behind(snapshot.behind_s.get(name, 0), status.interval_s):
        details.append(behind)
    head = (
        tag("b", name),
        badges(*(worst[0].severity if s == "incident" and worst else s for s in states), test=name in snapshot.tests),
    )
    return entry(head, " · ".join(details), _link("", feeder=name), current=current)


def _page(snapshot: Snapshot, names: list[str], shown: str | None, main: Child, side: Child) -> str:
    states = Counter(state for name in names if name not in snapshot.tests for state in _states(snapshot, name))
    problems = [] if snapshot.connected else [f"No connection to {snapshot.broker}: no readings in, no alerts out."]
    entries = [_feeder_entry(snapshot, name, current=name == shown) for name in names]
    return document(
        f"{'⚠ Incident · ' if states['incident'] else ''}{snapshot.agent} · edge-agent",
        header=(
            tag("a", snapshot.agent, href="./", title="Show whatever is most urgent"),
            tag(
                "span.tally",
                (tag(f"span.badge.{s.replace(' ', '-')}", f"{s}: {states[s]}") for s in URGENCY if states[s]),
            ),
            tag(
                "span.broker.up" if snapshot.connected else "span.broker.down",
                "Broker connected" if snapshot.connected else "Broker not connected",
                title=snapshot.broker,
            ),
        ),
        banners=(tag("p.banner", problem) for problem in (*problems, *snapshot.problems)),
        lead=card("list.feeders", "Feeders", tag("ul", entries) if entries else tag("p.empty", "None yet.")),
        side=side,
        main=main,
        live=True,
    )
