"""Names with a dot, on a broker that turns each dot of a topic into a slash, as RabbitMQ does."""

from collections.abc import Callable

from paho.mqtt.client import topic_matches_sub

from ..mqtt import topics
from ..mqtt.link import Link
from ..settings.config import Config

MOST_PROBES = 3  # a broker may hang up on a topic that its rules do not name


class Dots:
    """Where they `are_split`, the agent's own topics have %2E for a dot, so that each name stays one level."""

    def __init__(self, config: Config, are_split: bool) -> None:
        names = [config.name, *config.feeders, *(source.feeder or "" for source in config.sources)]
        dotted = [name for name in config.feeders if "." in name]
        # Meters know nothing of %2E, so only a filter that spells a name out can tell its dots from slashes.
        spelt_out = {topic for source in config.all_sources for topic in source.filters(dotted)}
        self._dotted_filters = sorted(topic for topic in {*spelt_out, *config.filters()} if "." in topic)
        self._probes = MOST_PROBES * any("." in text for text in (*names, *self._dotted_filters))
        self._probe = topics.prefix(config.name) + topics.PROBE
        self.are_split = are_split and bool(self._probes)
        self.probe_filters = [self._probe] * bool(self._probes)

    @property
    def filters(self) -> list[str]:
        """For readings that a wildcard would miss."""
        return self._dotted_filters if self.are_split else []

    @property
    def spelling(self) -> Callable[[str], str]:
        return topics.escape_dots if self.are_split else str

    def restored(self, topic: str) -> str:
        """A topic that has come in, as it was meant."""
        if not self.are_split:
            return topic
        for pattern in self._dotted_filters:
            if topic_matches_sub(pattern.replace(".", "/"), topic):
                levels = topic.split("/")
                for place, level in enumerate(pattern.split("/")):
                    if "." in level:
                        levels[place : place + level.count(".") + 1] = [level]
                return "/".join(levels)
        return topics.restore_dots(topic)

    def probe(self, link: Link) -> None:
        """Sends itself a message on a topic with a dot, on each connection until one has come back."""
        if self._probes:
            self._probes -= 1
            link.publish_as_is(self._probe)

    def verdict(self, topic: str) -> bool | None:
        """Whether dots are split, if this is the probe."""
        if not self.probe_filters or topic.replace(".", "/") != self._probe.replace(".", "/"):
            return None
        self._probes = 0
        return topic != self._probe
