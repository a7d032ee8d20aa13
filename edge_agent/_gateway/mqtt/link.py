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

from ..host.log import Throttle, log
from . import reasons
from .broker import Broker
from .login import Login
from .sender import Sender
from .subscriptions import Subscriptions, packets
from .terms import SESSION_EXPIRY_S, Terms

MIN_BACKOFF_S, MAX_BACKOFF_S = 0.1, 10.0
MAX_PACKET_BYTES = 16 << 20
SHORT_CONNECTION_S = 3 * MAX_BACKOFF_S  # a rival with our id is back well within this
RIVAL_CONNECTIONS = 3  # short ones in a row, before a rival is suspected
PROBLEM_KEY_CHARS = 30  # problems that start alike are throttled as one


class Link:
    """`on_ready(session_present)` is called each time the broker has answered the subscriptions.

    The agent's own topics go through `spelling`; the filters are taken as they are.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        *,
        will: tuple[str, str] | None,
        filters: Sequence[str],
        side_filters: Sequence[str],
        old_filters: Sequence[str],
        on_ready: Callable[[bool], None],
        on_confirm: Callable[[int, bool], None],
        wake: Callable[[], None],
        optional: Sequence[str] = (),
        spelling: Callable[[str], str] = str,
    ) -> None:
        self._broker, self._client_id, self._will = broker, client_id, will
        self._spelling = spelling
        self._on_ready, self._on_confirm, self._wake = on_ready, on_confirm, wake
        self.ready = False
        self.problem: str | None = "Not connected to the broker yet."
        self.connections = 0
        self.received = 0  # at QoS 1
        self.unacked: list[int] = []
        self._inbox: deque[MQTTMessage | tuple[int, bool]] = deque()  # messages and answers, in the order they came
        self._login = Login(broker.mqtt_version, broker.keepalive_s)
        self._subscriptions = Subscriptions(filters, side_filters, old_filters, optional)
        self._sender = Sender(lambda *answer: self._inbox.append(answer))
        self._client: Client | None = None
        self._dialling: Future[Client] | None = None
        self._dial_at_s = self._backoff_s = 0.0
        self._accepted_at_s: float | None = None
        self._has_session, self._is_dialling_again = True, False
        self._short_connections = 0
        self._unexplained_losses = 0  # of short connections, in a row
        self._answer_by_s = math.inf
        self._last_words: tuple[ReasonCode | None, str] = None, ""
        self._throttle = Throttle()

    @property
    def refusal(self) -> str | None:
        return self._sender.refusal

    @property
    def shortfalls(self) -> list[str]:
        return self._sender.terms.shortfalls() + self._subscriptions.shortfalls

    @property
    def room(self) -> int:
        """For so many more messages."""
        return self._sender.room if self.ready and self._client and not self._client.want_write() else 0

    def wait(self, timeout_s: float, wake_fd: int) -> None:
        """Keep the connection up, and sleep until the broker sends something or `wake_fd` is readable."""
        self._tend()
        poll = select.poll()
        poll.register(wake_fd, select.POLLIN)
        if self._client and (sock := self._client.socket()):
            poll.register(sock, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
            timeout_s = 0 if self._inbox or self._decrypted_bytes(sock) else timeout_s
        elif not self._dialling:
            timeout_s = min(timeout_s, max(0, self._dial_at_s - time.monotonic()))
        poll.poll(timeout_s * 1000)

    def receive(self) -> MQTTMessage | None:
        """The next message, if one has come. It stays unacknowledged until `ack_all`."""
        while self._inbox or self._read():
            message = self._inbox.popleft()
            if isinstance(message, tuple):
                self._on_confirm(*message)
                continue
            if message.qos:
                self.unacked.append(message.mid)
                self.received += 1
            return message
        return None

    def ack_all(self) -> None:
        mids, self.unacked = self.unacked, []
        if client := self._client:
            for mid in mids:
                client.ack(mid, 1)

    def publish(self, topic: str, payload: str, *, retain: bool) -> int:
        """Only while there is `room`. Returns the ticket that `on_confirm` will get."""
        assert self._client
        return self._sender.publish(self._client, self._spelling(topic), payload, retain)

    def publish_as_is(self, topic: str, *, retain: bool = False) -> None:
        """An empty message, which nobody confirms."""
        if self._client:
            self._client.publish(topic, retain=retain and self._sender.terms.can_retain)

    def listen(self, topics: Sequence[str]) -> None:
        """For the sake of what is retained there."""
        if self._client:
            for some in packets(topics):
                self._client.subscribe([(self._spelling(topic), 0) for topic in some])

    def stop_listening(self, topics: Sequence[str]) -> None:
        if self._client:
            for some in packets(topics):
                self._client.unsubscribe([*map(self._spelling, some)])

    def hang_up(self) -> None:
        """Disconnect without the last will. Whatever is unacknowledged comes again on the next connection."""
        if self._client:
            if self._client.socket():
                self._client.disconnect()
            self.abandon()
            self._dial_at_s = 0.0

    def _read(self) -> bool:
        while not self._inbox and self._client:
            self._guarded(self._client.loop_read)
            if not self._inbox and not self._readable():
                break
        return bool(self._inbox)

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
        if self._is_dialling_again:
            self.hang_up()
        elif self._client and not self._client.socket():
            self._lost(self._why_closed())

    def _tend(self) -> None:
        now_s = time.monotonic()
        if self._client:
            self._guarded(self._client.loop_misc)
            if self._client and self._client.want_write():
                self._guarded(self._client.loop_write)
            if self._client and now_s >= self._subscriptions.retry_at_s:
                self._subscriptions.ask(self._client)
            if now_s > self._answer_by_s and not self._readable():
                self._lost(self._why_closed())
            # An overrun Mosquitto drops any packet, answers too, and sends them again only on a new connection.
            asked_s = min(self._sender.waiting_since_s, self._subscriptions.waiting_since_s)
            if now_s - asked_s > 2 * self._broker.keepalive_s:
                self._lost("The broker left a message unanswered. It may be overrun: check its max_queued_messages.")
        elif self._dialling and self._dialling.done():
            dialled, self._dialling = self._dialling, None
            try:
                self._client = dialled.result()
                if self._login.is_finding_version:  # amqtt misreads an MQTT 5 login, and waits for the rest of it
                    self._answer_by_s = now_s + self._login.patience_s
            except ssl.SSLCertVerificationError as error:
                self._lost(reasons.untrusted(error))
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
            login = self._login
            if login.version5:
                properties = Properties(PacketTypes.CONNECT)
                properties.SessionExpiryInterval = SESSION_EXPIRY_S
                properties.ReceiveMaximum = 65535  # spares the broker's own short queue
                properties.MaximumPacketSize = MAX_PACKET_BYTES
                options = {"clean_start": False, "properties": properties}
            client = self._broker.client(
                self._client_id,
                version5=login.version5,
                clean_session=None if login.version5 else False,
                manual_ack=True,
                reconnect_on_failure=False,
            )
            if will := self._will:
                client.will_set(self._spelling(will[0]), will[1], qos=login.will_qos, retain=login.will_retain)
            client.on_connect, client.on_disconnect = self._connected, self._disconnected
            client.on_subscribe = self._subscribed
            client.on_message = lambda _client, _data, message: self._inbox.append(message)
            client.on_publish = self._sender.confirmed
            client.connect(self._broker.host, self._broker.port, self._broker.keepalive_s, **options)
            result.set_result(client)
        except Exception as error:
            result.set_exception(error)

    def _connected(
        self, client: Client, _data: object, flags: ConnectFlags, reason: ReasonCode, more: Properties | None
    ) -> None:
        if reason.is_failure:
            self._last_words = reason, reasons.quoted(reason, more)
            self._is_dialling_again = self._login.gives_way(reason)
            return
        self._has_session &= flags.session_present
        if not self._login.keeps():
            self._is_dialling_again = True
            return
        self._accepted_at_s, self._answer_by_s = time.monotonic(), math.inf
        self._sender.terms = Terms.of(self._login.version5, more)
        self.connections += 1
        if flags.session_present:
            self._subscriptions.give_up_old(client)
        self._subscriptions.ask(client)

    def _subscribed(self, _client: Client, _data: object, mid: int, answers: list[ReasonCode], _: object) -> None:
        if not self._subscriptions.answered(mid, answers):
            return
        self.problem = None
        if problem := self._subscriptions.problem:
            self._report(problem)
        if not self.ready:
            has_session, self._has_session, self.ready = self._has_session, True, True
            if self._throttle.allows("connected") or not self._short_connections:
                log.info("Connected to %s with MQTT %s.", self._broker.url, "5" if self._login.version5 else "3.1.1")
                for shortfall in self.shortfalls:
                    log.warning("%s", shortfall)
            self._on_ready(has_session)

    def _disconnected(
        self, _client: Client, _data: object, _flags: DisconnectFlags, reason: ReasonCode, more: Properties | None
    ) -> None:
        if self._last_words[0] is None:
            self._last_words = reason, reasons.quoted(reason, more)

    def _why_closed(self) -> str:
        reason, words = self._last_words
        if self._accepted_at_s is None:
            if reason is not None and words != "Unspecified error" and reason != "Keep alive timeout":
                return reasons.refused_login(reason, words)
            self._login.unanswered()
            return reasons.NO_ANSWER
        is_short = time.monotonic() - self._accepted_at_s < SHORT_CONNECTION_S
        self._short_connections = self._short_connections + 1 if is_short else 0
        if reason == "Session taken over":
            return reasons.shared_id(self._client_id)
        words = "it gave no reason; see its log and access rules" if reasons.is_silent(reason) else words
        cause = self._sender.hung_up(words) if self.ready else "the subscriptions"
        if cause or not reasons.is_silent(reason):
            self._unexplained_losses = 0
            return f"Lost the broker{f' after {cause}' if cause else ''}: {words}."
        self._unexplained_losses = self._unexplained_losses + 1 if is_short else 0
        has_rival = self._unexplained_losses >= RIVAL_CONNECTIONS
        return reasons.shared_id(self._client_id) if has_rival else "Lost the broker."

    def _lost(self, problem: str) -> None:
        if self._accepted_at_s is not None:
            self._login.start_over()
            if self._short_connections < RIVAL_CONNECTIONS:
                self._backoff_s = 0.0
        self.abandon()
        self._backoff_s = min(max(MIN_BACKOFF_S, 2 * self._backoff_s), MAX_BACKOFF_S)
        self._dial_at_s = time.monotonic() + self._backoff_s
        self._report(problem)

    def abandon(self) -> None:
        """Just close the socket. The broker then publishes the last will."""
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client = self._accepted_at_s = None
        self.ready, self.unacked, self._is_dialling_again = False, [], False
        self._answer_by_s, self._last_words = math.inf, (None, "")
        self._sender.forget_unanswered()
        self._subscriptions.start_over()
        answers = [each for each in self._inbox if isinstance(each, tuple)]
        self._inbox.clear()  # the messages were never acknowledged, so they come again
        for answer in answers:
            self._on_confirm(*answer)

    def _report(self, problem: str) -> None:
        self.problem = problem
        if self._throttle.allows(problem[:PROBLEM_KEY_CHARS]):
            log.warning("%s", problem)
