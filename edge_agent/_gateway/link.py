"""The connection to the broker, driven from the agent's own loop.

paho's network thread is not used: a fault in it would leave the agent connected and deaf. Each connection
gets a new paho client, so that neither queued messages nor packet ids outlive the connection they belong to.
"""

import math
import select
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, DisconnectFlags, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent._errors import InputError

from .broker import Broker
from .log import Throttle, log

MAX_BACKOFF_S = 10.0
SESSION_EXPIRY_S = 30 * 86400
MAX_PACKET_BYTES = 16 << 20
SHORT_CONNECTION_S = 3 * MAX_BACKOFF_S  # a rival with our id is back well within this
RETRY_REFUSED_S = 60.0
_UNSUPPORTED_VERSION = 0x84


class Link:
    """`on_ready(session_present)` is called each time the broker has answered the subscriptions."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        *,
        will: tuple[str, str],
        filters: Sequence[str],
        side_filters: Sequence[str],
        old_filters: Sequence[str],
        on_ready: Callable[[bool], None],
        on_confirm: Callable[[int, bool], None],
        wake: Callable[[], None],
    ) -> None:
        self._broker, self._client_id, self._will = broker, client_id, will
        self._filters, self._side_filters, self._old_filters = filters, side_filters, old_filters
        self._on_ready, self._on_confirm, self._wake = on_ready, on_confirm, wake
        self.ready = False
        self.problem: str | None = "Not connected to the broker yet."
        self.refusal: str | None = None
        self.connections = 0
        self.received = 0  # at QoS 1
        self.unacked: list[int] = []
        self.version5 = broker.mqtt_version != "3.1.1"
        self._client: Client | None = None
        self._dialling: Future[Client] | None = None
        self._dial_at_s = self._backoff_s = 0.0
        self._accepted_at_s: float | None = None
        self._session_present = False
        self._resubscribe_at_s: float | None = None
        self._short_connections = 0
        self._unanswered: dict[int | None, tuple[float, str]] = {}  # by packet id: when it was sent, and its topic
        self._refused_topic: str | None = None
        self._answer_by_s, self._patience_s = math.inf, 1.0
        self._last_words: ReasonCode | None = None
        self._inbox: deque[MQTTMessage] = deque()
        self._throttle = Throttle()

    def wait(self, timeout_s: float, wake_fd: int) -> None:
        """Keep the connection up, and sleep until the broker sends something or `wake_fd` is readable."""
        self._tend()
        poll = select.poll()
        poll.register(wake_fd, select.POLLIN)
        if self._client and (sock := self._client.socket()):
            poll.register(sock, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
            timeout_s = 0 if self._decrypted_bytes(sock) else timeout_s
        elif not self._dialling:
            timeout_s = min(timeout_s, max(0, self._dial_at_s - time.monotonic()))
        poll.poll(timeout_s * 1000)

    def receive(self) -> MQTTMessage | None:
        """The next message, if one has come. It stays unacknowledged until `ack_all`."""
        while not self._inbox and self._client:
            self._guarded(self._client.loop_read)
            if not self._inbox and not self._readable():
                break
        if not self._inbox:
            return None
        message = self._inbox.popleft()
        if message.qos:
            self.unacked.append(message.mid)
            self.received += 1
        return message

    def ack_all(self) -> None:
        mids, self.unacked = self.unacked, []
        if client := self._client:
            for mid in mids:
                client.ack(mid, 1)

    def publish(self, topic: str, payload: str, *, retain: bool) -> int:
        """Send at QoS 1, only while `ready`. Returns the id that `on_confirm` will get."""
        assert self._client
        mid = self._client.publish(topic, payload, qos=1, retain=retain).mid
        self._unanswered[mid] = time.monotonic(), topic
        return mid

    def hang_up(self) -> None:
        """Disconnect without the last will. Whatever is unacknowledged comes again on the next connection."""
        if self._client:
            self._client.disconnect()
            self.abandon()
            self._dial_at_s = 0.0

    @property
    def _finding_version(self) -> bool:
        return self._broker.mqtt_version == "auto" and not self.connections

    def _readable(self) -> bool:
        if not self._client or not (sock := self._client.socket()):
            return False
        poll = select.poll()
        poll.register(sock, select.POLLIN)
        return bool(self._decrypted_bytes(sock) or poll.poll(0))

    @staticmethod
    def _decrypted_bytes(sock: object) -> int:
        return sock.pending() if isinstance(sock, ssl.SSLSocket) else 0

    def _guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # paho lets a malformed packet raise almost anything
            self._lost(f"The connection to the broker failed: {error!r}.")
        if self._client and not self._client.socket():
            self._lost(self._why_closed())

    def _tend(self) -> None:
        now_s = time.monotonic()
        if self._client:
            self._guarded(self._client.loop_misc)
            if self._client and self._client.want_write():
                self._guarded(self._client.loop_write)
            if self._client and self._resubscribe_at_s and now_s >= self._resubscribe_at_s:
                self._subscribe(self._client)
            if now_s > self._answer_by_s and not self._readable():
                self._lost(self._why_closed())
            # An overrun Mosquitto drops any packet, answers too, and sends them again only on a new connection.
            if now_s - next(iter(self._unanswered.values()), (now_s,))[0] > 2 * self._broker.keepalive_s:
                self._lost("The broker left a message unanswered. It may be overrun: check its max_queued_messages.")
        elif self._dialling and self._dialling.done():
            dialled, self._dialling = self._dialling, None
            try:
                self._client = dialled.result()
                if self._finding_version:  # amqtt misreads an MQTT 5 login, and waits for the rest of it
                    self._patience_s = min(2 * self._patience_s, self._broker.keepalive_s)
                    self._answer_by_s = now_s + self._patience_s
            except ssl.SSLCertVerificationError as error:
                self._lost(f"The broker's certificate is not trusted: {error.verify_message}. Check ca_file and url.")
            except (OSError, InputError) as error:
                self._lost(f"Cannot reach the broker at {self._broker.url}: {error}.")
        elif not self._dialling and now_s >= self._dial_at_s:
            self._dialling = Future()
            self._dialling.add_done_callback(lambda _: self._wake())
            threading.Thread(target=self._dial, args=(self._dialling,), daemon=True).start()

    def _dial(self, result: Future[Client]) -> None:
        """Runs on its own thread, because name lookup and handshakes block."""
        try:
            options: dict[str, Any] = {}
            if self.version5:
                properties = Properties(PacketTypes.CONNECT)
                properties.SessionExpiryInterval = SESSION_EXPIRY_S
                properties.ReceiveMaximum = 65535  # spares the broker's own short queue
                properties.MaximumPacketSize = MAX_PACKET_BYTES
                options = {"clean_start": False, "properties": properties}
            client = self._broker.client(
                self._client_id,
                version5=self.version5,
                clean_session=None if self.version5 else False,
                manual_ack=True,
                reconnect_on_failure=False,
            )
            client.will_set(*self._will, qos=1, retain=True)
            client.on_connect, client.on_disconnect = self._connected, self._disconnected
            client.on_subscribe = self._subscribed
            client.on_message = lambda _client, _data, message: self._inbox.append(message)
            client.on_publish = self._confirmed
            client.connect(self._broker.host, self._broker.port, self._broker.keepalive_s, **options)
            result.set_result(client)
        except Exception as error:
            result.set_exception(error)

    def _connected(self, client: Client, _data: object, flags: ConnectFlags, reason: ReasonCode, _: object) -> None:
        if reason.is_failure:
            self._last_words = reason
            return
        self._accepted_at_s, self._session_present = time.monotonic(), flags.session_present
        self._answer_by_s = math.inf
        self.connections += 1
        if self._old_filters and flags.session_present:
            client.unsubscribe(list(self._old_filters))
        self._subscribe(client)

    def _subscribe(self, client: Client) -> None:
        self._resubscribe_at_s = None
        wanted = [(topic, 1) for topic in self._filters] + [(topic, 0) for topic in self._side_filters]
        self._unanswered[client.subscribe(wanted)[1]] = time.monotonic(), ""

    def _subscribed(self, _client: Client, _data: object, mid: int, answers: list[ReasonCode], _: object) -> None:
        self._unanswered.pop(mid, None)
        granted = list(zip(self._filters, answers, strict=False))
        self.problem = None
        if refused := [topic for topic, answer in granted if answer.is_failure]:
            self._report(f"The broker refuses to deliver {', '.join(refused)}. Check its access rules.")
            self._resubscribe_at_s = time.monotonic() + RETRY_REFUSED_S
        elif any(answer.value == 0 for _, answer in granted):
            self._report("The broker grants only QoS 0, so readings sent while the agent is away are lost.")
        if not self.ready:
            self.ready = True
            if self._throttle.allows("connected") or not self._short_connections:
                log.info("Connected to %s with MQTT %s.", self._broker.url, "5" if self.version5 else "3.1.1")
            self._on_ready(self._session_present)

    def _confirmed(self, _client: Client, _data: object, mid: int, reason: ReasonCode, _: object) -> None:
        _, topic = self._unanswered.pop(mid, (0, ""))
        if reason.is_failure:
            self.refusal = f"The broker refuses messages on {topic} ({reason}). Check its access rules."
            self._refused_topic = topic
            if self._throttle.allows("refusal"):
                log.warning("%s", self.refusal)
        elif topic == self._refused_topic:
            self.refusal = None
        self._on_confirm(mid, reason.is_failure)

    def _disconnected(self, _client: Client, _data: object, _flags: DisconnectFlags, why: ReasonCode, _: Any) -> None:
        self._last_words = self._last_words or why

    def _why_closed(self) -> str:
        reason = self._last_words
        if self._accepted_at_s is not None:
            closed_early = time.monotonic() - self._accepted_at_s < SHORT_CONNECTION_S
            self._short_connections = self._short_connections + 1 if closed_early else 0
            if self._short_connections >= 3 or reason == "Session taken over":
                return (
                    f"The broker keeps closing the connection. Most likely another agent uses the client id "
                    f"{self._client_id!r} and takes some of this one's readings: give each agent its own name."
                )
            return f"Lost the broker{'' if reason is None or reason == 'Unspecified error' else f' ({reason})'}."
        silent = reason is None or reason == "Unspecified error"
        if self._finding_version:
            if self.version5 and reason is not None and reason.value == _UNSUPPORTED_VERSION:
                self.version5 = False
                return "The broker does not speak MQTT 5; going on with 3.1.1."
            if silent:  # that is how some brokers treat a version that they do not know
                self.version5 = not self.version5
        if silent:
            return "The broker did not answer the login. It may want TLS, a client certificate or another MQTT version."
        return f"The broker refused the connection: {reason}. Check the user name, password and MQTT version."

    def _lost(self, problem: str) -> None:
        if self._accepted_at_s is not None and self._short_connections < 3:
            self._backoff_s = 0.0
        self.abandon()
        self._backoff_s = min(max(0.1, 2 * self._backoff_s), MAX_BACKOFF_S)
        self._dial_at_s = time.monotonic() + self._backoff_s
        self._report(problem)

    def abandon(self) -> None:
        """Just close the socket. The broker then publishes the last will."""
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client = self._accepted_at_s = self._resubscribe_at_s = self._last_words = None
        self.ready, self.unacked = False, []
        self._answer_by_s = math.inf
        self._unanswered.clear()
        self._inbox.clear()  # never acknowledged, so they come again

    def _report(self, problem: str) -> None:
        self.problem = problem
        if self._throttle.allows(problem[:30]):
            log.warning("%s", problem)
