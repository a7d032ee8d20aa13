"""The open incidents of all agents. No clock, no link and no thread: messages come in, and news goes out.

Events may be missed, may come twice, and may be overtaken by a status. So they are taken at their word, but the
agent's status has the last one: where the two disagree for `SETTLE_S`, the incident is opened or closed to match it.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from edge_agent import _words as words
from edge_agent._types.events import CLOSING, OPENING, Event, has_spread

from .payloads import Told
from .records import UNTOLD, Gateway, Incident, Key, News, Note, What, rank
from .store import Store

SETTLE_S = 3.0
SILENT_SEVERITY = "major"
GUESSED = ("unknown", "retired")  # the outcomes that no event has given


class Board:
    """`tell` gets each piece of news once."""

    def __init__(self, store: Store, tell: Callable[[News], None], remind_s: float) -> None:
        self._store, self._tell, self._remind_s = store, tell, remind_s
        self._open: defaultdict[str, dict[Key, Incident]] = defaultdict(dict)  # by agent
        self._disputed: dict[Key, float] = {}  # and since when
        for incident in store.open_incidents():
            self._open[incident.agent][incident.key] = incident

    def incidents(self, agent: str | None = None) -> list[Incident]:
        groups = self._open.values() if agent is None else [self._open.get(agent, {})]
        return [incident for group in groups for incident in group.values()]

    def find(self, key: Key) -> Incident | None:
        return self._open.get(key[0], {}).get(key) or self._store.incident(key)

    def take(self, agent: str, told: Told, now_s: float, *, retained: bool = False) -> None:
        """An event, or an alarm."""
        event = told.event
        if event.event not in (*OPENING, *CLOSING, "acknowledged", "warning"):
            return
        known = self.find((agent, event.feeder, event.id))
        if event.event in OPENING:
            self._opening(agent, told, known, now_s, retained)
        elif event.event in CLOSING:
            self._closing(known or _new(agent, told, now_s), told)
        elif event.event == "acknowledged":
            if known and told.note:
                self._put(_noted(known, told.note))
        elif not known and told.severity != "info":
            self._put(replace(_new(agent, told, now_s), outcome="warning"), "warning")

    def _opening(self, agent: str, told: Told, known: Incident | None, now_s: float, retained: bool) -> None:
        event = told.event
        if known and _is_old(event, known, retained):
            return
        if not retained or not known or known.outcome:
            self._disputed.pop((agent, event.feeder, event.id), None)
        if not known or known.outcome:
            self._put(_noted(_new(agent, told, now_s), told.note), "opened")
            return
        is_later = event.time_s > known.event.time_s
        is_worse = rank(told.severity) < rank(known.severity if is_later else known.worst)
        if known.agent_has_it:  # then the agent judges the extent, and drops the acknowledgement
            is_worse |= is_later and not told.note
        elif known.event.reason != UNTOLD:
            is_worse |= has_spread(len(event.meters), known.known_meters)
        incident = replace(known, event=event, severity=told.severity, worst=min(known.worst, told.severity, key=rank))
        if is_worse:
            incident = replace(incident, taken=None, agent_has_it=False, told_s=now_s)
        if is_worse or known.event.reason == UNTOLD:
            incident = replace(incident, known_meters=len(event.meters))
        if (incident := _noted(incident, told.note)) != known:
            self._put(incident, "worse" if is_worse else "opened" if known.event.reason == UNTOLD else None)

    def _closing(self, known: Incident, told: Told) -> None:
        event = told.event
        self._disputed.pop(known.key, None)
        if known.outcome and known.outcome not in GUESSED:
            return
        outcome = event.reason if event.reason in ("false", "withdrawn", "switching") else event.event
        note = told.note if event.event == "accepted" else None
        self._put(replace(known, outcome=outcome, ended_s=event.time_s, ended=note), None if known.outcome else "ended")

    def cleared(self, key: Key, now_s: float) -> None:
        """Its alarm is gone. The event that says why may be just behind."""
        if key in self._open.get(key[0], {}):
            self._disputed.setdefault(key, now_s)

    def compare(self, gateway: Gateway, now_s: float, *, retained: bool) -> None:
        """Hold the open incidents against a status. A retained one counts only where it is newer than they are."""
        name, held = gateway.name, self._open.get(gateway.name, {})
        disputed = set()
        for key, incident in held.items():
            listed = incident.is_silence or gateway.lists(*key[1:])
            is_denied = gateway.is_past(incident.event) if retained else listed is False
            if not listed and (is_denied or key in self._disputed):
                disputed.add(key)
        for feeder_name, feeder in gateway.feeders.items() if gateway.state == "online" else ():
            keys = ((name, feeder_name, each) for each in feeder.incidents or () if not feeder.test)
            disputed |= {key for key in keys if key not in held and not (retained and self.find(key))}
        others = {key: since_s for key, since_s in self._disputed.items() if key[0] != name or key in disputed}
        self._disputed = dict.fromkeys(disputed, now_s) | others

    def tick(self, now_s: float, *, is_listening: bool) -> None:
        """Without `is_listening`, the event that would end a dispute may yet be waiting at the broker."""
        if not is_listening:
            self._disputed = dict.fromkeys(self._disputed, now_s)
        for key in [key for key, since_s in self._disputed.items() if now_s - since_s >= SETTLE_S]:
            del self._disputed[key]
            self._settle(key, now_s)
        for incident in self.incidents():
            if incident.severity == "critical" and not incident.taken and now_s - incident.told_s >= self._remind_s:
                self._put(replace(incident, told_s=now_s), "reminder")

    def _settle(self, key: Key, now_s: float) -> None:
        agent, feeder, number = key
        if not (known := self.find(key)):
            message = "Its gateway lists this incident, but has not sent its alarm. See the gateway's own page."
            event = Event(event="outage", id=number, feeder=feeder, time_s=int(now_s), message=message, reason=UNTOLD)
            self._put(_new(agent, Told(event, event.severity, None), now_s), "opened")
        elif known.outcome:
            self._put(replace(known, outcome=None, ended_s=None, ended=None, told_s=now_s), "opened")
        else:
            self.close(known, "unknown", now_s)

    def gateway_lost(self, gateway: Gateway, now_s: float) -> None:
        feeders = tuple(name for name, feeder in gateway.feeders.items() if not feeder.test)
        how = "has stopped or lost the broker" if gateway.state == "offline" else "does not answer"
        whose = f"its {'feeders' if feeders[1:] else 'feeder'} {words.some(feeders, 20)}" if feeders else "it"
        message = f"Gateway {gateway.name} {how}. No alarm can come from {whose}."
        self._silence(gateway.name, feeders, message, gateway.heard_s, now_s)

    def broker_lost(self, problem: str, since_s: float, now_s: float) -> None:
        self._silence("", (), f"No alarm can reach the overview. {problem}", since_s, now_s)

    def _silence(self, agent: str, feeders: tuple[str, ...], message: str, since_s: float, now_s: float) -> None:
        if not any(incident.is_silence for incident in self.incidents(agent)):
            number = f"silent-{words.when(now_s, '%Y%m%dT%H%M%S')}"
            event = Event(event="outage", id=number, feeder="", time_s=now_s, onset_s=int(since_s), message=message)
            self._put(replace(_new(agent, Told(event, SILENT_SEVERITY, None), now_s), feeders=feeders), "opened")

    def heard(self, agent: str, now_s: float) -> None:
        """Ends its silence. The broker is the agent without a name."""
        for incident in self.incidents(agent):
            if incident.is_silence:
                self.close(incident, "restored", now_s)

    def acknowledge(self, incident: Incident, note: Note) -> None:
        self._put(replace(incident, taken=note, agent_has_it=False, known_meters=len(incident.event.meters)))

    def close(self, incident: Incident, outcome: str, now_s: float, note: Note | None = None) -> None:
        self._disputed.pop(incident.key, None)
        self._put(replace(incident, outcome=outcome, ended_s=int(now_s), ended=note), "ended")

    def _put(self, incident: Incident, what: What | None = None) -> None:
        self._store.put_incident(incident)
        if incident.outcome:
            self._open.get(incident.agent, {}).pop(incident.key, None)
        else:
            self._open[incident.agent][incident.key] = incident
        if what:
            self._tell(News(what, incident))


def _new(agent: str, told: Told, now_s: float) -> Incident:
    event, severity, _ = told
    return Incident(
        agent=agent,
        event=event,
        severity=severity,
        worst=severity,
        feeders=(event.feeder,),
        told_s=now_s,
        known_meters=len(event.meters),
    )


def _is_old(event: Event, known: Incident, retained: bool) -> bool:
    """A broker repeats what it is unsure of, and after a crash it may hold an alarm whose end it has lost."""
    if not known.outcome:
        return event.time_s < known.event.time_s and known.event.reason != UNTOLD
    if known.outcome in GUESSED:
        return retained and event.time_s <= known.event.time_s
    return event.time_s <= max(known.event.time_s, known.ended_s or 0)


def _noted(incident: Incident, note: Note | None) -> Incident:
    if not note or note.at_s in incident.seen_notes_s:
        return incident
    return replace(incident, taken=note, agent_has_it=True, seen_notes_s=(*incident.seen_notes_s[-20:], note.at_s))
