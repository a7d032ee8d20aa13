"""Plays a whole simulation: first its history at once, then the rest at the chosen pace over the scenario's link."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from edge_agent._cli.console import Progress, printable
from edge_agent._errors import InputError
from edge_agent._gateway.mqtt import topics
from edge_agent._gateway.mqtt.broker import broker_from_args
from edge_agent._types.events import iso_time

from ..recording import Simulation
from ..scenario import Scenario
from .link import Link, Message, link_of, messages
from .listener import Listener
from .player import Player

# Short, since there need be no agent at all.
ONLINE_S, KNOCK_S = 3.0, 5.0  # for one to say that it is online, and then that it takes the readings


def history(simulation: Simulation, feeder: str, *, test: bool = True) -> Iterator[Message]:
    """The days of learning, as a head-end would send its archive."""
    frames = (frame for frame in simulation.frames() if frame.time_s < simulation.learn_until_s)
    return messages(feeder, frames, Link(batched=True), 0, test=test)


def live(simulation: Simulation, feeder: str, link: Link, *, test: bool = True) -> Iterator[Message]:
    frames = (frame for frame in simulation.frames() if frame.time_s >= simulation.learn_until_s)
    offsets_s = simulation.offsets_s
    polls_s = None if offsets_s is None else dict(zip(simulation.meters, offsets_s.tolist(), strict=True))
    return messages(feeder, frames, link, simulation.scenario.seed, test=test, polls_s=polls_s)


def send_log(player: Player, simulation: Simulation, timeout_s: float) -> None:
    """The whole switching log, ahead of time, to each agent that takes the readings."""
    entries = [
        {"time": iso_time(each.time_s), "line": each.line, "state": each.state, "test": True}
        for each in simulation.switching
    ]
    for name, agent in player.listener.followers().items() if entries else ():
        topic = topics.prefix(agent.level) + topics.switching(player.listener.feeder)
        player.tell(topic, json.dumps(entries))
        player.wait(partial(getattr, agent, "answer"), timeout_s)
        if agent.answer is None:
            raise InputError(
                f"the agent {name} does not answer the switching log. Check that this login may publish on {topic} "
                f"and read the agent's {topics.NOTICES}, and that the agent's release follows switching"
            )
        if not agent.answer[0]:
            raise InputError(f"the agent {name} says: {printable(agent.answer[1])}")


def link_from(scenario: Scenario, args: argparse.Namespace) -> Link:
    link = link_of(scenario)
    return replace(link, batched=link.batched or args.batched)


def play(player: Player, simulation: Simulation, stream: Iterator[Message], speed: float | None = None) -> None:
    """With a progress bar."""
    start_s, span_s = simulation.times_s[0], simulation.times_s[-1] - simulation.times_s[0] or 1
    with Progress("Playing") as bar:
        player.play(stream, speed, lambda message: bar.update(min((message.arrives_s - start_s) / span_s, 1)))


def publish_simulation(simulation: Simulation, args: argparse.Namespace) -> None:
    feeder, link = simulation.scenario.name, link_from(simulation.scenario, args)
    archive, rest = history(simulation, feeder), live(simulation, feeder, link)
    with Player(broker_from_args(args), Listener(feeder, notices=bool(simulation.switching))) as player:
        if player.find_agents(ONLINE_S):
            player.knock(chain(archive, rest), KNOCK_S)
            send_log(player, simulation, KNOCK_S)
        play(player, simulation, archive)
        play(player, simulation, rest, args.speed)
        player.drain()
        takers = player.listener.followers()
    fate = f"Taken by {', '.join(takers)}." if takers else "No agent said that it took them."
    if any(agent.knew for agent in takers.values()):
        fate += " It knew this feeder already, and ignores times it has seen: `edge-agent relearn --forget` it first."
    print(f"Published {player.sent:,} messages under ami/{feeder}, marked as tests. {fate}", file=sys.stderr)
