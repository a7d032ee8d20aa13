"""What the agents on a broker say about one feeder."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from edge_agent._gateway.mqtt import topics


@dataclass(frozen=True, slots=True)
class Heard:
    """An event as it was published."""

    fields: dict[str, Any]
    time_s: float
    clock_s: float = 0.0  # when it came, by time.monotonic()


@dataclass(slots=True)
class Agent:
    level: str = ""  # its name as its topics spell it
    online: bool = False
    page: str | None = None
    follows: bool = False  # has taken messages of this feeder since we began to listen
    taken: int = 0  # how many
    interrupted: bool = False  # a restart or a cut link has made that count unsure
    frame_s: float | None = None  # its newest frame
    is_settling: bool = False  # it holds readings that it has yet to judge
    knew: bool = False  # had frames of this feeder before we began
    events: dict[bytes, Heard] = field(default_factory=dict)  # by payload, as a repeat is identical
    counter: int | None = None
    answer: tuple[bool, str] | None = None  # to the last order for this feeder: whether it was done, and its words


def seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()


class Listener:
    def __init__(self, feeder: str, agent: str | None = None, *, test: bool = True, notices: bool = False) -> None:
        self._test = test
        self.feeder, prefix = feeder, topics.prefix(agent or "+")
        plain = [prefix + topics.STATUS, prefix + topics.events(feeder), *[prefix + topics.NOTICES] * notices]
        self.topics = list(dict.fromkeys([*plain, *map(topics.escape_dots, plain)]))  # as on RabbitMQ
        self.has_begun = False  # to send readings; until then a status tells of earlier tests
        self.agents: dict[str, Agent] = {}

    def online(self) -> list[str]:
        return sorted(name for name, agent in self.agents.items() if agent.online)

    def events(self, agent: str) -> list[Heard]:
        return list(self.agents[agent].events.copy().values())

    def followers(self) -> dict[str, Agent]:
        return {name: agent for name, agent in self.agents.items() if agent.follows}

    def hear(self, topic: str, payload: bytes, retained: bool, clock_s: float) -> None:
        _, name, *rest = topics.restore_dots(topic).split("/")
        if name not in self.agents:
            self.agents = self.agents | {name: Agent()}  # a new dict, as another thread may be reading the old one
        agent = self.agents[name]
        agent.level = topic.split("/")[1]
        try:
            fields = json.loads(payload)
            if rest == [topics.STATUS]:
                self._status(agent, fields, retained)
            elif rest == [topics.NOTICES]:
                if fields["feeder"] == self.feeder and fields["notice"] in ("command_done", "command_refused"):
                    agent.answer = fields["notice"] == "command_done", str(fields["message"])
            elif not retained and fields["event"] and fields["id"]:
                agent.events.setdefault(payload, Heard(fields, seconds(fields["time"]), clock_s))
        except (ValueError, LookupError, TypeError, AttributeError):
            pass  # a status that was cleared, or something else than an agent

    def _status(self, agent: Agent, status: dict[str, Any], retained: bool) -> None:
        agent.online, agent.page = status["state"] == "online", status.get("page")
        if not agent.online:
            agent.interrupted = agent.follows
            return
        feeder = status["feeders"].get(self.feeder, {})
        if feeder.get("test", False) != self._test:  # a real feeder hides a test feeder of its name
            feeder = {}
        counter = int(feeder.get("messages", 0))
        agent.frame_s = seconds(feeder["time"]) if "time" in feeder else None
        agent.is_settling = feeder.get("settling", False)
        if (retained and agent.counter is None) or not self.has_begun:
            agent.counter, agent.knew = counter, "time" in feeder
        before, agent.counter = agent.counter or 0, counter
        if counter < before:  # a restart counts from 0
            agent.interrupted, before = agent.follows, 0
        agent.taken += counter - before
        agent.follows = agent.taken > 0
