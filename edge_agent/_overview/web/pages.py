"""The overview's three pages: what is open, the gateways, and the history."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from edge_agent import _words as words
from edge_agent._gateway.host.web import is_loopback
from edge_agent._report.document import Look, shell
from edge_agent._report.geojson import are_degrees
from edge_agent._report.markup import Child, Html, card, entry, tag, to_json
from edge_agent._types.events import SEVERITIES

from ..records import OUTCOMES, Feeder, Gateway, Incident, Note
from ..service import Snapshot
from .map import maps, middle

LISTED = 200
LISTED_ASIDE = 12
LOOK = Look(
    styles=("_report/static/style.css", "_overview/web/overview.css"),
    scripts=("_report/static/live.js", "_overview/web/overview.js"),
    has_forms=True,
)
UNWATCHED = ("damaged", "no_data", "learning")  # the states of a feeder, the most urgent first


@dataclass(frozen=True)
class PageContext:
    """What every page needs."""

    snapshot: Snapshot
    asked: Mapping[str, str]
    name: str | None
    may_change: bool

    def wants(self, text: str) -> bool:
        return all(word in text for word in self.asked.get("q", "").casefold().split())


def front(context: PageContext, warnings: Sequence[Incident]) -> str:
    snapshot, query = context.snapshot, context.asked.get("q")
    chosen = [each for each in snapshot.incidents if context.wants(each.words())] if query else snapshot.incidents
    real, tests = ([each for each in chosen if each.event.test == test] for test in (False, True))
    main = (
        _search(context, "Feeder, gateway, line or name") if query or len(real) > LISTED_ASIDE else None,
        [_incident(context, each, number) for number, each in enumerate(real[:LISTED], 1)] or _calm(context, warnings),
        _more(len(real), "most urgent"),
        tag("h2.apart", "Test traffic. Send no crew") if tests else None,
        (_incident(context, each, None) for each in tests[:LISTED_ASIDE]),
    )
    side = (maps(real[:LISTED]), _warnings(warnings), _unwatched(snapshot), _targets(snapshot))
    return _page(context, "./", tag("div.board", tag("main", main), tag("aside", side)), live=True)


def _calm(context: PageContext, warnings: Sequence[Incident]) -> Html:
    """Green only when somebody is looking."""
    snapshot = context.snapshot
    states = Counter(state for gateway in snapshot.gateways.values() for state in gateway.states().values())
    watched, feeders = states["watching"] + states["incident"], words.count(states.total(), "feeder")
    if "q" in context.asked:
        tone, title, text = "", "No open incident matches", ""
    elif not snapshot.connected:
        tone, title, text = "no-data", "Not connected", "An outage now would go unseen here."
    elif not snapshot.gateways:
        tone, title = "no-data", "No gateway has reported yet"
        text = "Check that the agents use this broker, and that its rules let the overview read edge-agent/#."
    else:
        tone, title = "watching" if watched == states.total() > 0 else "no-data", "No open incident"
        text = f"{watched:,} of {feeders} {'is' if watched == 1 else 'are'} being watched."
        if dangers := list(dict.fromkeys(each.where for each in warnings if each.severity == "critical")):
            tone, text = "critical", f"{text} But see the critical warnings for {words.some(dangers, 5)}."
    return tag(f"section.card.summary.{tone}", tag("h2", title), tag("p.sentence", text))


def _incident(context: PageContext, incident: Incident, number: int | None) -> Html:
    snapshot, event = context.snapshot, incident.event
    gateway = snapshot.gateways.get(incident.agent)
    is_away = gateway is not None and gateway.state != "online"
    head = (
        tag("span.pin", str(number), title="Its number on the map") if number and incident.ends_xy else None,
        tag("span.badge.severity", incident.severity),
        tag("b.where", incident.where),
        tag("span.badge.test", "test") if event.test else None,
        tag(
            "span.age", words.duration(60 * (max(snapshot.now_s - incident.began_s, 60) // 60)), title="Since it began"
        ),
    )
    return tag(
        f"article.card.alarm.{incident.severity}.{'taken' * bool(incident.taken)}",
        tag("p.top", head),
        tag("h2", incident.headline),
        tag("p.message", event.message),
        tag("p.stale", f"Its gateway is {gateway.state}, so this may be out of date.")
        if gateway and is_away and not incident.is_silence
        else None,
        tag("p.facts", (tag("span", fact) for fact in _facts(incident, gateway))),
        tag("p", _said("Acknowledged", incident.taken)) if incident.taken else None,
        _buttons(context, incident, gateway),
        id=f"n{number}" if number else None,
    )


def _facts(incident: Incident, gateway: Gateway | None) -> Iterator[Child]:
    event = incident.event
    yield f"Began {words.when(60 * (incident.began_s // 60))} UTC"
    if event.confidence is not None:
        yield "Confidence ", tag("b", words.percent(event.confidence))
    if event.candidates:
        yield "Sure of the place ", tag("b", words.percent(event.candidates[0].probability))
    if event.meters:
        yield words.count(len(event.meters), "meter")
    if not incident.is_silence:
        address = gateway and _address(gateway, feeder=event.feeder, incident=event.id)
        yield tag("a", f"Evidence at {incident.agent}", href=address) if address else f"Gateway {incident.agent}"
    if (ends := incident.ends_xy) and are_degrees([ends]):
        east, north = (f"{value:.5f}" for value in middle(ends))
        address = f"https://www.openstreetmap.org/?mlat={north}&mlon={east}#map=17/{north}/{east}"
        yield tag("a", f"{north}, {east}", href=address, title="Open in OpenStreetMap", rel="noreferrer")


def _address(gateway: Gateway, **choice: str) -> str | None:
    """Of its own page, unless that is only for its own machine."""
    try:
        parts = urlsplit(gateway.page or "")
    except ValueError:
        return None
    if (
        parts.scheme not in ("http", "https")
        or parts.hostname in (None, "0.0.0.0", "::")
        or is_loopback(parts.hostname)
    ):
        return None
    return parts._replace(query=urlencode(choice)).geturl()


def _said(verb: str, note: Note | None) -> Child:
    if not note:
        return None
    when = words.when(60 * (note.at_s // 60))
    return f"{verb} by ", tag("b", note.by), f", {when} UTC", (": ", tag("q", note.comment)) if note.comment else None


def _buttons(context: PageContext, incident: Incident, gateway: Gateway | None) -> Html | None:
    if not context.may_change:
        return None
    actions = {"acknowledge": "Take over" if incident.taken else "Acknowledge"}
    if gateway and incident.is_silence:
        actions = {"retire": "Retire"} | actions
    elif gateway and gateway.takes_commands and gateway.state == "online" and not incident.event.test:
        actions = {"dismiss": "Close as false", "accept": "Close as normal"} | actions
    subject = dict(zip(("agent", "feeder", "id"), incident.key, strict=True), severity=incident.severity)
    return tag(
        "p.actions",
        (tag(f"button.{command}", label, value=command) for command, label in actions.items()),
        data_subject=to_json(subject),
        data_title=f"{incident.where}: {incident.headline}",
    )


def _state(feeder: Feeder) -> str:
    if feeder.state == "learning" and feeder.progress is not None:
        return f"learning, {int(100 * feeder.progress)}%"
    if feeder.state == "no_data" and feeder.time_s is not None:
        return f"no data since {words.when(feeder.time_s)}"
    return feeder.state.replace("_", " ")


def _troubles(gateway: Gateway) -> list[tuple[int, str, str, str]]:
    """Each with its urgency, the name and state of what it is about, and a detail."""
    if gateway.state != "online":
        detail = f"{words.count(len(gateway.states()), 'feeder')}, last heard {words.when(gateway.heard_s // 60 * 60)}"
        return [(0, gateway.name, gateway.state, detail)]
    found = [(1, gateway.name, "problem", problem) for problem in gateway.problems]
    for name, feeder in gateway.feeders.items():
        if feeder.state in UNWATCHED and not feeder.test:
            found.append((2 + UNWATCHED.index(feeder.state), name, feeder.state, f"{gateway.name}: {_state(feeder)}"))
    return found


def _badge(state: str, text: str | None = None) -> Html:
    known = state if state in (*UNWATCHED, *SEVERITIES, "offline", "silent", "problem", "incident") else "plain"
    return tag(f"span.badge.{known.replace('_', '-')}", text or state.replace("_", " "))


def _unwatched(snapshot: Snapshot) -> Html | None:
    if not (found := sorted(each for gateway in snapshot.gateways.values() for each in _troubles(gateway))):
        return None
    entries = (
        entry((tag("b", name), _badge(state)), detail, f"gateways?{urlencode({'q': name})}")
        for _, name, state, detail in found[:LISTED_ASIDE]
    )
    tally = ", ".join(f"{n:,} {state.replace('_', ' ')}" for state, n in Counter(each[2] for each in found).items())
    more = tag("p.note.all", tag("a", f"All: {tally}", href="gateways")) if len(found) > LISTED_ASIDE else None
    return card("list", "Not watched, or in trouble", tag("ul", entries), more)


def _warnings(warnings: Sequence[Incident]) -> Html | None:
    entries = [
        entry((tag("b", each.where), _badge(each.severity)), f"{words.when(each.event.time_s)} · {each.event.message}")
        for each in sorted(warnings, key=Incident.urgency)[:LISTED_ASIDE]
    ]
    more = tag("p.note.all", tag("a", "All warnings", href="history?outcome=warning"))
    return card("list", "Warnings of the last day", tag("ul", entries), more) if entries else None


def _targets(snapshot: Snapshot) -> Html:
    entries = [
        entry(
            (tag("b", each.name), _badge("offline", "failing") if each.problem else None),
            f"{each.service} · {each.sent:,} sent since the start"
            + f" · {each.waiting:,} waiting" * bool(each.waiting),
        )
        for each in snapshot.targets
    ]
    return card("list", "Notifications", tag("ul", entries) if entries else tag("p.empty", "Nobody is notified."))


def gateways(context: PageContext) -> str:
    everyone = context.snapshot.gateways.values()
    chosen = [each for each in everyone if context.wants(" ".join((each.name, each.state, *each.feeders)).casefold())]
    chosen.sort(key=lambda each: (min(_troubles(each), default=(9,))[0], each.name))
    listed = tag("section.card.rows", map(_gateway, chosen[:LISTED]) if chosen else tag("p.empty", "None."))
    main = _search(context, "Gateway or feeder"), listed, _more(len(chosen), "that most need a look")
    return _page(context, "gateways", tag("main.wide", main), live=True)


def _gateway(gateway: Gateway) -> Html:
    address, is_online = _address(gateway), gateway.state == "online"
    feeders = (
        _badge(each.state, f"{name}: {_state(each)}") if is_online and each.state != "watching" else _badge("", name)
        for name, each in gateway.feeders.items()
        if not each.test
    )
    return tag(
        "div",
        tag(
            "p", tag("b", tag("a", gateway.name, href=address) if address else gateway.name), " ", _badge(gateway.state)
        ),
        tag("div", tag("p.chips", feeders), (tag("p.stale", problem) for problem in gateway.problems if is_online)),
        tag("p.detail", f"Heard {words.when(gateway.heard_s // 60 * 60)} UTC"),
    )


def history(context: PageContext, incidents: Sequence[Incident], outcomes: Mapping[str, int]) -> str:
    query = urlencode(context.asked)
    tally = ", ".join(f"{number:,} {outcome}" for outcome, number in outcomes.items())
    form = _search(
        context,
        "Feeder, gateway, line or name",
        _choice(context, "severity", "Any severity", SEVERITIES),
        _choice(context, "outcome", "Any outcome", ("open", *OUTCOMES)),
        (
            tag("label", f"{end.title()} ", tag("input", type="date", name=end, value=context.asked.get(end)))
            for end in ("from", "to")
        ),
        tag(
            "label", tag("input", type="checkbox", name="test", value="1", checked=context.asked.get("test")), " Tests"
        ),
    )
    saves = (
        tag("a", f"Save as {form}", href=f"history.{form.lower()}?{query}", download=f"history.{form.lower()}")
        for form in ("CSV", "GeoJSON")
    )
    main = (
        form,
        tag("p.facts", tag("b", tally or "Nothing matches."), saves if incidents else None),
        tag("section.card.rows", map(_past, incidents)) if incidents else None,
        _more(sum(outcomes.values()), "newest"),
    )
    return _page(context, "history", tag("main.wide", main), live=False)


def _past(incident: Incident) -> Html:
    outcome = incident.ending if incident.outcome else "Still open"
    if incident.ended_s is not None:
        outcome += f", after {words.duration(max(incident.ended_s - incident.began_s, 0))}"
    notes = (_said("Acknowledged", incident.taken), _said("Closed", incident.ended))
    what = incident.event.message if incident.outcome == "warning" else incident.headline
    return tag(
        "div",
        tag("p", words.when(incident.began_s // 60 * 60), " ", _badge(incident.worst)),
        tag("div", tag("p", tag("b", incident.where), ": ", what), (tag("p.detail", note) for note in notes if note)),
        tag("p.detail", outcome, tag("span.detail", f"Gateway {incident.agent}") if incident.event.feeder else None),
    )


def _choice(context: PageContext, name: str, label: str, choices: Sequence[str]) -> Html:
    options = (tag("option", each, selected="" if context.asked.get(name) == each else None) for each in choices)
    return tag("select", tag("option", label, value=""), options, name=name, aria_label=name)


def _search(context: PageContext, hint: str, *more: Child) -> Html:
    box = tag("input", type="search", name="q", value=context.asked.get("q"), placeholder=hint, aria_label=hint)
    return tag("form.search", box, more, tag("button", "Find"))


def _more(number: int, which: str) -> Html | None:
    return tag("p.note", f"The {LISTED} {which}, of {number:,}. Search for the others.") if number > LISTED else None


def _page(context: PageContext, here: str, body: Html, *, live: bool) -> str:
    snapshot = context.snapshot
    real = [each for each in snapshot.incidents if not each.event.test]
    severities, waiting = Counter(each.severity for each in real), [each for each in real if not each.taken]
    online = sum(gateway.state == "online" for gateway in snapshot.gateways.values())
    links = {
        "./": "Open",
        "gateways": f"Gateways ({online:,} of {len(snapshot.gateways):,} online)",
        "history": "History",
    }
    header = (
        tag(
            "nav", (tag("a", text, href=to, aria_current="page" if to == here else None) for to, text in links.items())
        ),
        tag("span.tally", (_badge(each, f"{severities[each]:,} {each}") for each in SEVERITIES if severities[each])),
        tag("span.detail", context.name or (None if context.may_change else "Read only: acknowledging needs a login")),
    )
    alert = f"⚠ {len(waiting):,} not acknowledged, {waiting[0].severity} · " if waiting else ""
    return shell(
        f"{alert if snapshot.connected else '⚠ Not connected · '}Overview · edge-agent",
        LOOK,
        header=header,
        banners=(
            tag("p.banner.warning" if snapshot.connected else "p.banner", problem) for problem in snapshot.problems
        ),
        body=body,
        live=live,
        still=_dialog(context) if context.may_change and here == "./" else None,
    )


def _dialog(context: PageContext) -> Html:
    name = tag("label", "Your name", tag("input", name="by", required="", maxlength=64, autocomplete="name"))
    form = tag(
        "form",
        tag("h2"),
        tag("p.meaning"),
        None if context.name else name,
        tag("label", "Comment", tag("input", name="comment", maxlength=500, autocomplete="off")),
        tag("p.stale", role="alert"),
        tag("p.actions", tag("button.cancel", "Cancel", type="button"), tag("button.acknowledge.go")),
    )
    return tag("dialog", form)
