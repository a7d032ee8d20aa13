"""The overview's one loop: receive, commit, and only then acknowledge and notify. It alone changes the state."""

import json
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from paho.mqtt.client import MQTTMessage

from edge_agent._errors import InputError
from edge_agent._gateway.host.calls import Calls
from edge_agent._gateway.host.log import Throttle, log
from edge_agent._gateway.host.systemd import report_progress
from edge_agent._gateway.mqtt import topics
from edge_agent._gateway.mqtt.link import Link
from edge_agent._types.events import OPENING

from .board import Board
from .config import Config, Route
from .notifying.post import Post, Standing
from .notifying.targets import Target
from .payloads import name_in, read_event, read_object, read_status, text
from .records import Gateway, Incident, Key, News, Note, rank
from .roll import Roll
from .store import Store

TICK_S = 0.1
MAX_TURN_S = 0.05  # of receiving, so that a flood does not starve the rest of the loop
DRAIN_S = 5.0  # at a stop, for letters under way. One that is cut off goes again
PRUNE_EVERY_S = 86400.0
MAX_ORDERS = 1000
REPEAT_ORDER_S = 10.0
CATCH_UP_S = 10.0  # after a connect. News waits for the rest of the backlog, which may hold its end


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    now_s: float
    connected: bool
    problems: Sequence[str]
    incidents: Sequence[Incident]
    gateways: Mapping[str, Gateway]
    targets: Sequence[Standing]
    messages: int
    unreadable: int


class Service:
    def __init__(self, config: Config, store: Store, routes: Mapping[str, tuple[Route, Target]]) -> None:
        self._config, self._store = config, store
        self.calls, self.stopping = Calls(), False
        self._post = Post(store, routes, config.link, self.calls.wake)
        self._board = Board(store, self._tell, config.remind_after_s)
        self._roll = Roll(store, config.offline_after_s)
        self._orders: deque[tuple[str, str]] = deque(maxlen=MAX_ORDERS)
        everyone = f"{topics.ROOT}/+/"
        self._link = Link(
            config.broker,
            config.broker.client_id or store.client_id,
            will=None,
            filters=[everyone + topics.events("+"), everyone + topics.ALL_ALARMS],
            side_filters=[everyone + topics.STATUS],  # at QoS 0, or a day of them would crowd out the events
            old_filters=(),
            on_ready=self._on_ready,
            on_confirm=lambda _ticket, _is_refused: None,
            wake=self.calls.wake,
        )
        self._messages = self._unreadable = 0
        self._tick_s = self._prune_s = self._caught_up_s = 0.0
        self._connected_s = time.time()  # when it last was
        self._throttle, self._repeats = Throttle(), Throttle(REPEAT_ORDER_S)

    def run(self) -> None:
        is_busy = False
        while not self.stopping:
            self._link.wait(0.0 if is_busy else TICK_S, self.calls.wake_fd)
            self.calls.serve()
            is_busy = self._receive()
            if time.monotonic() >= self._tick_s:
                self._tick(time.time(), is_listening=self._link.ready and not is_busy)
            self._post.collect(time.monotonic())
            # With a full disk, alerts go on from memory: the agents can say again what is open.
            self._store.commit()
            if self._store.problem and self._throttle.allows("disk"):
                log.error("%s", self._store.problem)
            self._link.ack_all()
            if not is_busy or (self._link.ready and time.monotonic() > self._caught_up_s):
                self._post.send(time.monotonic())
            while self._orders and self._link.room > 0:
                self._link.publish(*self._orders.popleft(), retain=False)
            report_progress()
        self._link.hang_up()
        deadline_s = time.monotonic() + DRAIN_S
        while self._post.is_sending and time.monotonic() < deadline_s:
            time.sleep(0.02)
            self._post.collect(time.monotonic())
        self._store.commit()

    def _on_ready(self, _session_present: bool) -> None:
        self._caught_up_s = time.monotonic() + CATCH_UP_S
        self._roll.start_over(time.time())
        self._board.heard("", time.time())
        self._orders.clear()  # what is stale must not be carried out, and acknowledgements are sent again

    def _receive(self) -> bool:
        """Whether more may be waiting."""
        until_s = time.monotonic() + MAX_TURN_S
        while (message := self._link.receive()) is not None:
            self._messages += 1
            try:
                self._route(message, time.time())
            except (ValueError, OverflowError) as error:
                self._unreadable += 1
                if self._throttle.allows("unreadable"):
                    log.warning("A message on %r was left out: %s.", _topic_of(message), text(str(error))[:200])
            if time.monotonic() > until_s:
                return True
        return False

    def _route(self, message: MQTTMessage, now_s: float) -> None:
        payload, retained = bytes(message.payload), bool(message.retain)
        match message.topic.split("/"):
            case [_, level, topics.STATUS] if level and payload:
                status = read_status(level, read_object(payload), now_s)
                if self._roll.take(status, retained=retained):
                    self._board.compare(status, now_s, retained=retained)
                    if status.state == "online" and not retained:
                        self._board.heard(status.name, now_s)
                        self._pass_on(status)
            case [_, level, feeder, "alarms", number] if level and not payload:
                self._board.cleared((name_in(level), name_in(feeder), unquote(number)), now_s)
            case [_, level, _, "events"] | [_, level, _, "alarms", _] if level:
                told, gateway = read_event(read_object(payload)), self._roll.gateways.get(name_in(level))
                event = told.event
                if not (retained and event.event in OPENING and gateway and gateway.is_past(event)):
                    self._board.take(name_in(level), told, now_s, retained=retained)

    def _tick(self, now_s: float, *, is_listening: bool) -> None:
        self._tick_s = time.monotonic() + 5 * TICK_S
        self._board.tick(now_s, is_listening=is_listening)
        if self._link.ready:
            self._connected_s = now_s
        elif now_s - self._connected_s > 2 * self._config.offline_after_s:
            self._board.broker_lost(self._link.problem or "", self._connected_s, now_s)
        if is_listening:
            for gateway in self._roll.lost(now_s):
                self._board.gateway_lost(gateway, now_s)
            if self._roll.is_call_due(now_s):
                self._roll.called(now_s)
                self._orders.append((topics.ROLL_CALL, "{}"))
        if now_s >= self._prune_s:
            self._prune_s = now_s + PRUNE_EVERY_S
            self._store.prune(now_s)

    def _tell(self, news: News) -> None:
        incident = news.incident
        log.info("%s%s, %s: %s", "Test: " * incident.event.test, incident.where, news.what, incident.headline)
        self._post.add(news, time.monotonic())

    def _pass_on(self, gateway: Gateway) -> None:
        """The acknowledgements that it lacks. It takes no command that has waited for it, so they wait here."""
        for incident in self._board.incidents(gateway.name) if gateway.takes_commands else ():
            note, is_lacking = incident.taken, not incident.agent_has_it and not incident.event.test
            if note and is_lacking and gateway.lists(*incident.key[1:]) and self._repeats.allows(str(incident.key)):
                self._order("acknowledge", incident, note)

    def _order(self, command: str, incident: Incident, note: Note) -> None:
        order = {"command": command, "feeder": incident.event.feeder, "incident": incident.event.id, "by": note.by}
        order |= {"comment": note.comment} if note.comment else {}
        level = gateway.level if (gateway := self._roll.gateways.get(incident.agent)) else incident.agent
        self._orders.append((topics.prefix(level) + topics.COMMANDS, json.dumps(order, ensure_ascii=False)))

    def command(self, command: str, key: Key, note: Note, seen_severity: str | None) -> str:
        """An operator's acknowledge, accept or dismiss. Raises InputError if it cannot be done now."""
        incident, gateway = self._board.find(key), self._roll.gateways.get(key[0])
        if not incident or incident.outcome:
            raise InputError("This incident is not open.")
        if seen_severity and rank(incident.severity) < rank(seen_severity):
            raise InputError(f"This incident has just become {incident.severity}. Look at it again.")
        is_remote = not incident.is_silence and not incident.event.test
        if command == "acknowledge":
            self._board.acknowledge(incident, note)
            self._store.commit()
        elif not (is_remote and self._link.ready and gateway and gateway.state == "online" and gateway.takes_commands):
            raise InputError("Only its gateway can close this incident, and that is offline or takes no commands.")
        if is_remote:
            self._order(command, incident, note)
        log.info("%s: %s of %s by %r.", incident.where, command, incident.event.id, note.by)
        return "Acknowledged." if command == "acknowledge" else "Sent. It leaves the list once its gateway agrees."

    def retire(self, name: str, note: Note) -> str:
        if name not in self._roll.gateways or self._roll.gateways[name].state not in ("offline", "silent"):
            raise InputError("Only a gateway that is offline or silent can be retired.")
        self._roll.retire(name)
        for incident in self._board.incidents(name):
            self._board.close(incident, "retired", note.at_s, note)
        self._store.commit()
        log.info("Gateway %s was retired by %r.", name, note.by)
        return "Retired. It comes back if it reports again."

    def snapshot(self) -> Snapshot:
        targets, link = self._post.standings(), self._link
        broker = link.problem if link.ready else f"Nothing below is up to date. {link.problem or 'Connecting.'}"
        problems = (broker, link.refusal, self._store.problem, *(target.problem for target in targets))
        return Snapshot(
            now_s=time.time(),
            connected=link.ready,
            problems=list(filter(None, problems)),
            incidents=self._board.incidents(),
            gateways={name: each for name, each in self._roll.gateways.items() if each.state != "retired"},
            targets=targets,
            messages=self._messages,
            unreadable=self._unreadable,
        )


def _topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic[:200]
    except UnicodeDecodeError:
        return "a topic that is not UTF-8"
