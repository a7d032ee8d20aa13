"""A retained list of the agent's alarms, for brokers that give retained messages only to one who names their topic.

With it an agent whose state was lost, or whose broker has gone back in time, finds the alarms that are not its own.
"""

import json
import math

from edge_agent._readings.messages.payloads import is_level

from ..mqtt import topics
from ..mqtt.link import Link
from ..storage.outbox import Outbox

FETCH_S = 10.0  # for which a subscription to an alarm is kept
MOST_FETCHED = 1000


class Index:
    def __init__(self, agent: str, outbox: Outbox) -> None:
        self._agent, self._prefix, self._outbox = agent, topics.prefix(agent), outbox
        self.start_over()

    def start_over(self) -> None:
        self._listed: set[str] = set()  # on this connection
        self._fetched: list[str] = []
        self._fetched_until_s = math.inf

    def read(self, payload: bytes, link: Link, now_s: float) -> None:
        """The broker's copy. Asks for each alarm in it that is not open, which then comes as any retained one does."""
        try:
            pairs = [(feeder, each) for feeder, ids in json.loads(payload)["feeders"].items() for each in ids]
            listed = {topics.alarm(*pair) for pair in pairs if all(map(is_level, pair))}
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return
        self._fetched = [self._prefix + topic for topic in sorted(listed - self._outbox.open_topics)[:MOST_FETCHED]]
        self._fetched_until_s = now_s + FETCH_S
        self._listed |= listed
        link.listen(self._fetched)

    def publish(self, link: Link, now_s: float) -> None:
        """An alarm leaves the list only after the broker has confirmed its end."""
        if now_s > self._fetched_until_s:
            link.stop_listening(self._fetched)
            self._fetched, self._fetched_until_s = [], math.inf
        wanted = {*self._outbox.open_topics, *(self._listed if self._fetched or not self._outbox.idle else ())}
        if wanted != self._listed and link.room > 0:
            feeders: dict[str, list[str]] = {}
            for feeder, incident in map(topics.feeder_and_incident, sorted(wanted)):
                feeders.setdefault(feeder, []).append(incident)
            payload = json.dumps({"agent": self._agent, "feeders": feeders}) if wanted else ""
            link.publish(self._prefix + topics.INDEX, payload, retain=True)
            self._listed = wanted
