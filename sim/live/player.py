"""Publishes a feeder's messages on one connection, no faster than the agent takes them.

A stock Mosquitto queues 1,000 messages for a subscriber, drops the rest, and acknowledges them all the same. So the
broker's acknowledgements say nothing of the agent; its status does, and the player stays within WINDOW of that.
"""

import secrets
import threading
import time
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent._errors import InputError
from edge_agent._gateway.mqtt import topics
from edge_agent._gateway.mqtt.broker import Broker

from .link import Message
from .listener import Agent, Listener

WINDOW = 900  # messages
BLIND_RATE = 1000  # messages a second, while no agent says how far it is
BLIND_BURST = 20  # messages between pauses, at that rate
ACKS_PER_WAKE = 100  # so that the sender is not woken for each one
PATIENCE_S = 60.0
RETAINED_S, CALL_S = 0.5, 2.5  # for a retained status to come, and then for each answer to a roll call
CONNECT_S, SUBSCRIBE_S = 10, 15  # the longest waits for the socket, and then for the broker's answers


class Player:
    """`with Player(broker, listener) as player: player.play(messages)`."""

    def __init__(self, broker: Broker, listener: Listener, patience_s: float = PATIENCE_S) -> None:
        self.listener, self.sent, self.connections = listener, 0, 0
        self._broker, self._patience_s = broker, patience_s
        self._changed = threading.Condition()
        self._acked, self._ready = 0, False
        self._refusal: str | None = None
        self._frames_s: list[float] = []
        self._sent_before: list[int] = []  # each of those frames' first message
        self._credit: dict[str, int] = {}
        self._client = client = broker.client(f"edge-sim-{secrets.token_hex(6)}")
        client.connect_timeout = min(patience_s, CONNECT_S)
        client.reconnect_delay_set(1, 4)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_publish, client.on_message = self._on_publish, self._on_message

    def __enter__(self) -> Self:
        url = self._broker.url
        try:
            self._client.connect(self._broker.host, self._broker.port)
        except OSError as error:
            raise InputError(f"cannot connect to the broker at {url}: {error.strerror or error}") from None
        self._client.loop_start()
        if not self.wait(lambda: self._ready or self._refusal, min(self._patience_s, SUBSCRIBE_S)) or self._refusal:
            self.__exit__()
            if self._refusal:
                raise InputError(f"the broker at {url} refused the connection ({self._refusal}); check the login")
            raise InputError(f"{url} does not answer as a broker; check the port, and whether it wants mqtts://")
        return self

    def __exit__(self, *_: object) -> None:
        # The network thread ends with the connection. loop_stop() would wait without limit for acknowledgements.
        self._client.disconnect()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            with self._changed:
                self._refusal = str(reason)
                self._changed.notify()
        else:
            self.connections += 1
            client.subscribe([(topic, 1) for topic in self.listener.topics])

    def _on_subscribe(self, *_: Any) -> None:
        with self._changed:
            self._ready = True
            self._changed.notify()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._acked += 1
            if self._acked == self.sent or self._acked % ACKS_PER_WAKE == 0:
                self._changed.notify()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with self._changed:
            self.listener.hear(message.topic, bytes(message.payload), message.retain, time.monotonic())
            self._changed.notify()

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """The listener holds still while `condition` looks at it."""
        with self._changed:
            return bool(self._changed.wait_for(condition, timeout_s))

    def tell(self, topic: str, payload: str, qos: int = 1) -> None:
        """Publishes what is no reading, and so stays out of the count."""
        with self._changed:
            self._acked -= 1
        if self._client.publish(topic, payload, qos).rc and not qos:  # it was dropped, and will get no answer
            self._on_publish()

    def find_agents(self, timeout_s: float) -> bool:
        """Some brokers, such as RabbitMQ, give a wildcard no retained status. There the agents answer a roll call."""
        deadline_s, pause_s = time.monotonic() + timeout_s, RETAINED_S
        while not self.wait(self.listener.online, min(pause_s, max(deadline_s - time.monotonic(), 0))):
            if time.monotonic() >= deadline_s:
                return False
            self.tell(topics.ROLL_CALL, "{}", qos=0)  # not sent again, if a broker hangs up on it
            pause_s = CALL_S
        return True

    def play(
        self, messages: Iterable[Message], speed: float | None = None, each: Callable[[Message], None] | None = None
    ) -> None:
        """`speed` is a multiple of real time; without one, as fast as is safe. `each` is told of every message sent."""
        began: tuple[float, float] | None = None
        for message in messages:
            began = began or (time.monotonic(), message.arrives_s)
            if speed and (early_s := began[0] + (message.arrives_s - began[1]) / speed - time.monotonic()) > 0:
                time.sleep(early_s)
            self._await_backlog(WINDOW - 1)
            if not self.listener.followers() and self.sent % BLIND_BURST == BLIND_BURST - 1:
                time.sleep(BLIND_BURST / BLIND_RATE)
            if not self._frames_s or message.frame_s > self._frames_s[-1]:
                self._frames_s.append(message.frame_s)
                self._sent_before.append(self.sent)
            self.sent += 1
            self.listener.has_begun = True
            self._client.publish(message.topic, message.payload, qos=1)
            if each:
                each(message)

    def knock(self, messages: Iterator[Message], timeout_s: float) -> bool:
        """Send the first message, and say whether an agent takes it."""
        self.play(islice(messages, 1))
        return self.wait(self.listener.followers, timeout_s)

    def drain(self) -> None:
        """Wait until the broker, and any agent that follows the feeder, has everything."""
        self._await_backlog(0)
        self.wait(lambda: not any(each.is_settling for each in self.listener.followers().values()), self._patience_s)

    def _taken(self, name: str, agent: Agent) -> int:
        if not agent.interrupted or agent.frame_s is None:
            return agent.taken
        # Its count has missed some messages, or has some twice. They arrive in order, so its newest frame is a check.
        frames_s, frame_s = self._frames_s, agent.frame_s
        after = bisect(frames_s, frame_s)
        newest = min({max(after - 1, 0), min(after, len(frames_s) - 1)}, key=lambda n: abs(frames_s[n] - frame_s))
        if newest == len(frames_s) - 1:
            return self.sent
        self._credit[name] = max(self._credit.get(name, 0), self._sent_before[newest] - agent.taken)
        return min(agent.taken + self._credit[name], self.sent - 1)

    def _holdup(self, most: int) -> str | None:
        """Why no more may be sent just now. It changes with any progress."""
        for name, agent in self.listener.followers().items():
            if not agent.online:  # what it had not yet acknowledged already fills its queue
                return f"the agent {name} went offline, and has not been back"
            if (taken := self._taken(name, agent)) < self.sent - most:
                return f"the agent {name} has taken {taken:,} of {self.sent:,} messages, and none"
        if self._acked < self.sent - most:
            return f"the broker at {self._broker.url} has taken {self._acked:,} of {self.sent:,} messages, and none"
        return None

    def _await_backlog(self, most: int) -> None:
        with self._changed:
            while holdup := self._holdup(most):
                if not self._changed.wait_for(lambda: self._holdup(most) != holdup, self._patience_s):
                    raise InputError(f"{holdup} for {self._patience_s:g} s; see its log")
