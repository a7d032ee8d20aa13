"""Publishes within the broker's terms, so that no message can block the others."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from paho.mqtt.client import Client
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ..host.log import Throttle, log
from . import reasons
from .shortening import shortened
from .terms import Terms

WINDOW = 20  # unconfirmed messages; paho would queue any more in memory
RETRY_REFUSED_S = 60.0
HEADER_BYTES = 10  # of a PUBLISH, besides its topic
STRIKES = 3  # connections that end on one message, before it is blamed
PROMPT_S = 5.0  # a broker that objects to a message hangs up within this
LEAST_GUESS_BYTES = 1024  # a smaller message is not taken to be too large
GUESS_KEPT_S = 3600.0


@dataclass(frozen=True)
class _Sent:
    topic: str
    packet_bytes: int
    at_s: float


class Sender:
    """`answer(ticket, is_refused)` is called once for each message, unless the connection ends first.

    Some brokers state no limit, and hang up on what they will not take. After that, messages go one by one until the
    one to blame is known. If it is large the limit is guessed, and otherwise its topic counts as forbidden.
    """

    def __init__(self, answer: Callable[[int, bool], None]) -> None:
        self.terms, self._answer = Terms(), answer
        self._refusals: dict[str, str] = {}  # by topic
        self._unanswered: dict[int, _Sent] = {}
        self._tickets = count(-1, -1)  # for messages that the broker will not answer
        self._suspects = 0  # messages that are yet to go one by one
        self._strikes: list[str] = []  # the topics on which the last connections ended
        self._barred_until_s: dict[str, float] = {}
        self._guessed_bytes, self._guessed_until_s = 0, -math.inf
        self._last_words = ""
        self._throttle = Throttle()

    @property
    def refusal(self) -> str | None:
        return next(iter(self._refusals.values()), None)

    @property
    def room(self) -> int:
        return (1 if self._suspects else min(WINDOW, self.terms.receive_maximum)) - len(self._unanswered)

    @property
    def waiting_since_s(self) -> float:
        return next((sent.at_s for sent in self._unanswered.values()), math.inf)

    def publish(self, client: Client, topic: str, payload: str, retain: bool) -> int:
        now_s, overhead = time.monotonic(), len(topic.encode()) + HEADER_BYTES
        limit = self._guessed_bytes if now_s < self._guessed_until_s else self.terms.max_packet_bytes
        if now_s < self._barred_until_s.get(topic, now_s):
            return self._settle(next(self._tickets), topic, f"it hangs up on them ({self._last_words})")
        if (fitted := shortened(payload, limit - overhead)) is None:
            return self._settle(next(self._tickets), topic, f"they cannot be cut to its limit of {limit} bytes")
        if '"shortened"' in fitted and self._throttle.allows("shortened"):
            log.warning("A message on %s was shortened: the broker takes no more than %d bytes.", topic, limit)
        mid = client.publish(topic, fitted, self.terms.max_qos, retain and self.terms.can_retain).mid
        if not self.terms.max_qos:
            return self._settle(next(self._tickets), topic, None)
        self._unanswered[mid] = _Sent(topic, len(fitted.encode()) + overhead, now_s)
        return mid

    def confirmed(self, _client: Client, _data: object, mid: int, reason: ReasonCode, more: Properties) -> None:
        if sent := self._unanswered.pop(mid, None):
            self._suspects = max(self._suspects - 1, 0)
            self._strikes = [topic for topic in self._strikes if topic != sent.topic]
            advice = ". Check its access rules" if reason == "Not authorized" else ""
            self._settle(mid, sent.topic, reasons.quoted(reason, more) + advice if reason.is_failure else None)

    def hung_up(self, words: str) -> str | None:
        """The broker has closed the connection. Returns the message that may have made it."""
        recent = [sent for sent in self._unanswered.values() if time.monotonic() - sent.at_s < PROMPT_S]
        if not recent:
            return None
        sent, self._suspects, self._last_words = recent[0], WINDOW, words
        if len(self._unanswered) == 1:
            self._strikes = [*self._strikes[-STRIKES * WINDOW :], sent.topic]
        if self._strikes.count(sent.topic) >= STRIKES:
            if sent.packet_bytes > LEAST_GUESS_BYTES:
                self._guessed_bytes = max(sent.packet_bytes // 2, LEAST_GUESS_BYTES)
                self._guessed_until_s = time.monotonic() + GUESS_KEPT_S
            else:
                self._barred_until_s[sent.topic] = time.monotonic() + RETRY_REFUSED_S
        return f"a message of {sent.packet_bytes} bytes on {sent.topic}"

    def forget_unanswered(self) -> None:
        self._unanswered.clear()

    def _settle(self, ticket: int, topic: str, objection: str | None) -> int:
        if objection:
            self._refusals[topic] = f"The broker refuses messages on {topic}: {objection}."
            if self._throttle.allows("refusal"):
                log.warning("%s", self._refusals[topic])
        else:
            self._refusals.pop(topic, None)
            self._barred_until_s.pop(topic, None)
        self._answer(ticket, objection is not None)
        return ticket
