"""Asks the broker for the agent's topics, and keeps what it answered."""

import math
import time
from collections.abc import Iterator, Sequence

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from . import reasons

MOST_FILTERS = 8  # in one packet: AWS IoT takes no more
RETRY_REFUSED_S = 60.0


class Subscriptions:
    """`filters` carry readings, at QoS 1. `side_filters` need no queue, and `old_filters` are given up.

    It is no problem if the broker refuses those that are `optional`.
    """

    def __init__(
        self, filters: Sequence[str], side_filters: Sequence[str], old_filters: Sequence[str], optional: Sequence[str]
    ) -> None:
        self._qos, self._old = dict.fromkeys(side_filters, 0) | dict.fromkeys(filters, 1), old_filters
        self._optional = optional
        self.start_over()

    def start_over(self) -> None:
        self._answers: dict[str, ReasonCode] = {}
        self._asked: dict[int | None, Sequence[str]] = {}  # by packet id
        self.waiting_since_s = self.retry_at_s = math.inf

    @property
    def problem(self) -> str | None:
        if refused := {topic: answer for topic, answer in self._refused.items() if topic not in self._optional}:
            return reasons.refused_filters(refused)
        if any(answer.value < self._qos[topic] for topic, answer in self._answers.items()):
            return "The broker grants only QoS 0, so readings sent while the agent is away are lost."
        return None

    @property
    def shortfalls(self) -> list[str]:
        return [
            f"The broker does not let the agent read {topic}." for topic in self._optional if topic in self._refused
        ]

    @property
    def _refused(self) -> dict[str, ReasonCode]:
        return {topic: answer for topic, answer in self._answers.items() if answer.is_failure}

    def give_up_old(self, client: Client) -> None:
        for topics in packets(self._old):
            client.unsubscribe(topics)

    def ask(self, client: Client) -> None:
        """For all that are not granted yet."""
        self.waiting_since_s, self.retry_at_s = time.monotonic(), math.inf
        wanted = [topic for topic in self._qos if topic not in self._answers or self._answers[topic].is_failure]
        for topics in packets(wanted):
            self._asked[client.subscribe([(topic, self._qos[topic]) for topic in topics])[1]] = topics

    def answered(self, mid: int, answers: list[ReasonCode]) -> bool:
        """Whether that was the last answer."""
        if mid not in self._asked:
            return False
        self._answers.update(zip(self._asked.pop(mid), answers, strict=False))
        if self._asked:
            return False
        self.waiting_since_s = math.inf
        if self._refused:
            self.retry_at_s = time.monotonic() + RETRY_REFUSED_S
        return True


def packets(topics: Sequence[str]) -> Iterator[list[str]]:
    return (list(topics[first : first + MOST_FILTERS]) for first in range(0, len(topics), MOST_FILTERS))
