"""`edge-agent hil`: plays a scenario against a running agent, and judges its alerts."""

import argparse
import secrets
import sys
import time
from itertools import chain
from pathlib import Path

from edge_agent._errors import InputError
from edge_agent._gateway.mqtt.broker import broker_from_args
from edge_agent._gateway.mqtt.topics import ROLL_CALL

from ..live.listener import Listener
from ..live.player import Player
from ..live.publish import history, link_from, live, play, send_log
from ..live.results import as_junit, as_text
from ..live.verdict import Check, Verdict, expect_of, judge
from ..scenario import load_scenario
from ..simulation import simulate
from .options import overridden, powered

ANSWER_S = 15.0  # for an agent to say that it is online, and again that it takes the readings


def run(args: argparse.Namespace) -> int:
    began_s = time.monotonic()

    def write_junit(checks: list[Check], output: str, *, broken: bool = False) -> None:
        if args.junit:
            xml = as_junit(Path(args.scenario).stem, time.monotonic() - began_s, checks, output, broken=broken)
            args.junit.parent.mkdir(parents=True, exist_ok=True)
            args.junit.write_text(xml, encoding="utf-8")

    # If this run is cut short, the verdict of an earlier one must not be left in its place.
    write_junit([Check("run", False, "the test did not finish")], "", broken=True)
    try:
        verdict = _test(args)
    except InputError as error:
        write_junit([Check("run", False, str(error))], "", broken=True)
        raise
    text = as_text(verdict)
    write_junit(verdict.checks, text)
    print(text)
    return 0 if verdict.passed else 1


def _test(args: argparse.Namespace) -> Verdict:
    scenario = powered(overridden(load_scenario(args.scenario), args, "feeder", "seed"), args)
    expect, link = expect_of(scenario), link_from(scenario, args)
    broker, feeder = broker_from_args(args), args.feeder_name or f"hil-{secrets.token_hex(4)}"
    listener, answer_s = Listener(feeder, args.agent, notices=bool(scenario.switching)), min(args.timeout, ANSWER_S)
    with Player(broker, listener, args.timeout) as player:
        if not player.find_agents(answer_s):
            raise InputError(
                f"no agent answers on {broker.url}: nothing on {listener.topics[0]} says online. "
                "Start one with edge-agent run, and check that this login may read that topic "
                f"and write {ROLL_CALL}"
            )
        simulation = simulate(scenario)
        archive = history(simulation, feeder)
        rest = live(simulation, feeder, link)
        if not player.knock(chain(archive, rest), answer_s):
            raise InputError(
                f"no agent takes the readings on ami/{feeder} (online: {', '.join(listener.online())}). Check that "
                "this login may publish there, that the agent accepts that feeder, and that no real feeder has its "
                "name; --feeder-name sets another"
            )
        name = _only_follower(listener)
        if listener.agents[name].knew:
            raise InputError(
                f"the agent {name} remembers an earlier test of {feeder}; "
                "choose another name, or have it forget that one with edge-agent relearn --forget"
            )
        print(
            f"{scenario.name}: {len(simulation.meters):,} meters as feeder {feeder}, agent {name}.\n", file=sys.stderr
        )
        send_log(player, simulation, answer_s)
        play(player, simulation, archive)
        archived = player.sent
        try:
            play(player, simulation, rest, args.speed)
            player.drain()
        except InputError as error:
            agent, dotted = listener.agents[name], [meter for meter in simulation.meters if "." in meter]
            if link.batched or not dotted or not agent.online or agent.taken < archived:
                raise
            raise InputError(
                f"{error}. If the broker splits {dotted[0]} at its dot, as RabbitMQ does, "
                "give the agent the preset rabbitmq, or use --batched"
            ) from None
        if player.connections > 1:
            raise InputError(f"the connection to {broker.url} broke in mid-run, so alerts may have gone unheard")
        return judge(simulation, listener.events(_only_follower(listener)), expect)


def _only_follower(listener: Listener) -> str:
    names = sorted(listener.followers())
    if len(names) > 1:
        raise InputError(f"several agents take these readings ({', '.join(names)}); choose one with --agent")
    return names[0]
