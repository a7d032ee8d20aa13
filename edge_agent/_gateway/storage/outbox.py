"""What the agent has to say, kept on disk until the broker confirms it."""

import json
import math
import time
from collections.abc import Iterable, Set
from typing import Any, NamedTuple

from edge_agent._types.events import CLOSING, OPENING, Event, iso_time

from ..host.log import log
from ..mqtt import topics
from ..mqtt.link import Link
from ..mqtt.sender import RETRY_REFUSED_S, WINDOW
from .store import DamagedError, Store, seal, unseal

CLEARS_KEPT = 1000
KEPT_PERCENT = 90  # of the limit, once it is passed, so that the next message does not pass it again


class _Row(NamedTuple):
    id: int
    topic: str
    retain: bool


class Outbox:
    """Messages leave in order, and only after the commit that holds the readings behind them.

    One that is refused holds up those on its own topic, and no others.
    """

    def __init__(self, store: Store, agent: str, limit: int) -> None:
        self._store, self._agent, self._limit = store, agent, limit
        self._prefix = topics.prefix(agent)
        ((self.waiting, self._last_id),) = store.read("SELECT count(*), coalesce(max(id), 0) FROM outbox")
        self.dropped = 0
        self.has_news = False  # since the last commit
        self._committed_id = self._last_id
        self._alarms: dict[str, str] = {}
        for topic, sealed in store.read("SELECT topic, payload FROM alarms"):
            if payload := self._checked(sealed):
                self._alarms[topic] = payload
        self.alarm_changes = 0
        # Newest last. The broker may yet show these, and is wrong if it does.
        self._cleared = dict.fromkeys(topic for (topic,) in store.read("SELECT topic FROM outbox WHERE retain"))
        self._sent_id = 0
        self._removed: set[int] = set()  # but on disk until the next commit
        self._in_flight: dict[int, _Row] = {}  # by ticket
        self._refused: dict[str, list[int]] = {}  # by topic, the rows that wait for the next try
        self._retry_at_s = math.inf

    @property
    def idle(self) -> bool:
        return not self._in_flight and self._sent_id >= self._last_id

    def add_event(self, event: Event) -> None:
        payload = event.to_json()
        about_incident = event.event in (*OPENING, *CLOSING, "acknowledged") and not event.test
        self._add(topics.events(event.feeder), payload, urgent=about_incident)
        if not about_incident:
            return
        topic = topics.alarm(event.feeder, event.id)
        if event.event != "acknowledged":
            self.set_alarm(topic, payload if event.event in OPENING else "")
        elif event.signature and topic in self._alarms:
            fields = json.loads(self._alarms[topic]) | event.signature.to_dict("acknowledged_")
            self.set_alarm(topic, json.dumps({name: value for name, value in fields.items() if value is not None}))

    def add_notice(self, notice: str, message: str, feeder: str | None = None) -> None:
        """News of the agent itself. It depends on the clock and the link, so it stays apart from the events."""
        log.warning("%s%s", f"{feeder}: " if feeder else "", message)
        fields = {"notice": notice, "agent": self._agent, "time": iso_time(round(time.time(), 3)), "message": message}
        self._add(topics.NOTICES, json.dumps(fields | ({"feeder": feeder} if feeder else {})))

    def alarms(self, feeder: str) -> list[dict[str, Any]]:
        """The newest event of each of its incidents that was last published as open."""
        return [
            json.loads(payload) for topic, payload in self._alarms.items() if topic.startswith(topics.alarms(feeder))
        ]

    def align_alarms(self, feeder: str, incidents: Iterable[Event]) -> None:
        """Make a feeder's alarms those of `incidents`, after its state changed by other means than events."""
        wanted = {topics.alarm(feeder, event.id): event for event in incidents}
        for topic in [topic for topic in self._alarms if topic.startswith(topics.alarms(feeder))]:
            if topic not in wanted:
                self.withdraw(topic, feeder)
        for topic, event in wanted.items():
            if topic not in self._alarms:
                self.add_event(event)
            elif '"severity"' not in self._alarms[topic]:  # from before format 3
                self.set_alarm(topic, event.to_json())

    @property
    def open_topics(self) -> Set[str]:
        return self._alarms.keys()

    def was_cleared(self, topic: str) -> bool:
        return topic in self._cleared

    def withdraw(self, topic: str, feeder: str) -> None:
        self.set_alarm(topic, "")
        message = f"Incident {topic.rpartition('/')[2]} is no longer followed. It may not have been repaired."
        self.add_notice("alarm_withdrawn", message, feeder)

    def set_alarm(self, topic: str, payload: str) -> None:
        """An empty payload clears it."""
        self.alarm_changes += 1
        if payload:
            self._alarms[topic] = payload
            self._store.write("REPLACE INTO alarms VALUES (?, ?)", topic, seal(payload.encode()))
        else:
            self._alarms.pop(topic, None)
            self._cleared[topic] = None
            if len(self._cleared) > CLEARS_KEPT:
                del self._cleared[next(iter(self._cleared))]
            self._store.write("DELETE FROM alarms WHERE topic = ?", topic)
        self._add(topic, payload, retain=True)

    def _add(self, topic: str, payload: str, *, retain: bool = False, urgent: bool = False) -> None:
        self._last_id += 1
        self.waiting += 1
        self.has_news = True
        row = (self._last_id, topic, seal(payload.encode()), retain, urgent)
        self._store.write("INSERT INTO outbox VALUES (?, ?, ?, ?, ?)", *row)

    def committed(self) -> None:
        """Call after each commit."""
        self.has_news, self._committed_id = False, self._last_id
        self._removed.clear()
        if self.waiting > self._limit:
            # Alarms may go as well, since every connection publishes them anew.
            excess = self.waiting - self._limit * KEPT_PERCENT // 100
            rows = self._store.read("SELECT id FROM outbox ORDER BY urgent, id LIMIT ?", excess + WINDOW)
            sent = {row.id for row in self._in_flight.values()}
            doomed = [row for (row,) in rows if row not in sent][:excess]
            self._refused = {topic: sorted(set(held) - set(doomed)) for topic, held in self._refused.items()}
            for row in doomed:
                self._remove(row)
            self.dropped += len(doomed)
            self.add_notice("outbox_full", f"The outbox is full: dropped {len(doomed)} old messages, alerts last.")

    def _remove(self, row: int) -> None:
        self.waiting -= 1
        self._store.write("DELETE FROM outbox WHERE id = ?", row)
        self._removed.add(row)

    def start_over(self) -> None:
        """On a new connection: send again whatever is unconfirmed, and then every open alarm."""
        self._in_flight.clear()
        self._try_all_again()
        self.repeat_alarms()

    def repeat_alarms(self) -> None:
        for topic, payload in self._alarms.items():
            self._add(topic, payload, retain=True)

    def send(self, link: Link) -> None:
        if time.monotonic() >= self._retry_at_s:
            if self._in_flight:
                return
            self._try_all_again()
        while self._sent_id < self._committed_id and (room := min(link.room, WINDOW - len(self._in_flight))) > 0:
            query = "SELECT id, topic, payload, retain FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = list(self._store.read(query, self._sent_id, room))
            self._sent_id = rows[-1][0] if rows else self._committed_id
            for row, topic, sealed, retain in rows:
                if row in self._removed or topic in self._refused:
                    continue
                if (payload := self._checked(sealed)) is None:
                    self._remove(row)
                else:
                    ticket = link.publish(self._prefix + topic, payload, retain=bool(retain))
                    self._in_flight[ticket] = _Row(row, topic, bool(retain))

    def confirm(self, ticket: int, refused: bool) -> None:
        if (row := self._in_flight.pop(ticket, None)) is None:
            return
        if refused:
            self._refused.setdefault(row.topic, []).append(row.id)
            self._retry_at_s = min(self._retry_at_s, time.monotonic() + RETRY_REFUSED_S)
            return
        self._remove(row.id)
        if row.retain and row.topic in self._refused:
            for older in self._refused[row.topic]:
                self._remove(older)  # or an alarm would be raised again after its own clear
            self._refused[row.topic] = []

    def _try_all_again(self) -> None:
        self._sent_id, self._refused, self._retry_at_s = 0, {}, math.inf

    def _checked(self, sealed: object) -> str | None:
        try:
            return unseal(sealed).decode()
        except DamagedError:
            self.dropped += 1
            self.add_notice("damaged", "A stored message was damaged on disk and is not sent. Check the disk.")
            return None
