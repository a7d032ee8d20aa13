"""`edge-agent demo`: simulated meters, a broker and the real agent, on loopback."""

import argparse
import signal
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from http.client import HTTPConnection
from itertools import groupby
from pathlib import Path
from urllib.parse import urlsplit

from edge_agent._errors import InputError
from edge_agent._gateway.mqtt.broker import Broker
from edge_agent._types.events import iso_time
from edge_agent._words import duration

from ..export import write_lines
from ..live.link import Link
from ..live.listener import Listener
from ..live.narrator import Narrator, say
from ..live.player import Player
from ..live.publish import history, live
from ..live.stage import START_S, Child, start_agent, start_broker, start_overview
from ..scenario import DAY_S, Happening, Scenario, load_scenario
from ..simulation import Simulation, simulate
from .options import powered

AGENT = "demo"
STEP_S = 0.1  # of the wall clock, for one interval
WATCHED_STEP_S = 1.0  # with someone at the page
ENCORES, ENCORE_STEPS = 50, 72  # the further cuts of --keep-running, and the steps from one to the next


def run(args: argparse.Namespace) -> int:
    existed = args.report.exists()
    args.report.open("a").close()  # a bad path should fail now, not at the end
    if not existed:
        args.report.unlink()
    args.keep_running |= args.overview  # or there would be no time to look
    scenario = powered(load_scenario("demo"), args)
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # a background job starts deaf to SIGINT
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edge-agent-demo-")))
        say("Starting simulated meters, a broker and the agent ...")
        simulation = simulate(_with_encores(scenario) if args.keep_running else scenario)
        player, agent = _set_up(stack, folder, simulation, grid=not args.no_grid, overview=args.overview)
        try:
            return _perform(player, simulation, float(simulation.times_s[scenario.steps - 1]), args)
        except InputError:
            if not agent.running:
                raise agent.failure("ended") from None
            raise


def _with_encores(scenario: Scenario) -> Scenario:
    first = scenario.watched_steps + ENCORE_STEPS // 3
    cuts = (Happening(kind="mesh", at_step=first + n * ENCORE_STEPS, steps=ENCORE_STEPS // 2) for n in range(ENCORES))
    days = scenario.days + ENCORES * ENCORE_STEPS * scenario.interval_s / DAY_S
    return replace(scenario, days=days, events=(*scenario.events, *cuts))


def _set_up(
    stack: ExitStack, folder: Path, simulation: Simulation, *, grid: bool, overview: bool
) -> tuple[Player, Child]:
    scenario = simulation.scenario
    broker_name, url = start_broker(stack, folder)
    options = ["--broker", url, "--name", AGENT, "--http", "127.0.0.1:0"]
    options += ["--learn-until", iso_time(simulation.learn_until_s)]
    if grid:
        write_lines(simulation.lines, folder / "lines.csv")
        options += ["--grid", str(folder / "lines.csv")]
    agent = start_agent(stack, folder, *options)
    listener = Listener(scenario.name, AGENT, test=False)
    player = stack.enter_context(Player(Broker(url=url), listener, START_S))
    deadline_s = time.monotonic() + START_S
    while not player.wait(listener.online, 0.1):
        if not agent.running or time.monotonic() > deadline_s:
            raise agent.failure("did not start")
    knows = f"a line list with impedances up to {scenario.impedance_error_percent:g}% off" if grid else "no line list"
    sends = "voltage and power" if scenario.power else "voltage"
    say(f"  meters  {len(simulation.meters)}, each sending its {sends} every {duration(scenario.interval_s)}")
    say(f"  broker  {broker_name} at {url}")
    say(f"  agent   edge-agent run, given {knows}")
    say(f"  page    {listener.agents[AGENT].page}")
    if overview:
        say(f"  room    the control room's overview is at {start_overview(stack, folder, url)}")
    return player, agent


def _perform(player: Player, simulation: Simulation, last_s: float, args: argparse.Namespace) -> int:
    """Plays up to the frame at `last_s`, judges and reports; then plays whatever is left."""
    feeder, page = simulation.scenario.name, player.listener.agents[AGENT].page or ""
    narrator = Narrator(simulation, player.listener, AGENT)
    say(f"\nSending {simulation.scenario.learn_days:g} healthy days to learn from, then one interval at a time.\n")
    player.play(history(simulation, feeder, test=False))
    player.drain()
    frames = groupby(live(simulation, feeder, Link(), test=False), lambda message: message.frame_s)

    def play_until(end_s: float, step_s: float) -> None:
        for time_s, messages in frames:
            due_s = time.monotonic() + step_s
            if any(time_s in (outage.start_s, outage.end_s) for outage in simulation.outages):
                player.drain()  # so that the story is told in order
                narrator.relay()
                narrator.announce(time_s)
            player.play(messages)
            narrator.sent(time_s)
            time.sleep(max(due_s - time.monotonic(), 0))
            narrator.relay()
            if time_s >= end_s:
                break
        player.drain()
        narrator.relay()

    play_until(last_s, STEP_S)
    reported = narrator.conclude()
    args.report.write_bytes(_download(page, f"/report?feeder={feeder}"))
    say(f"Report: {args.report.resolve().as_uri()}")
    if args.keep_running:
        with suppress(KeyboardInterrupt):
            say(f"\nMore lines will be cut, at random. Watch at {page} and stop with Ctrl-C.\n")
            play_until(float(simulation.times_s[-1]), WATCHED_STEP_S)
            say("\nThe simulation is over. The page stays up until Ctrl-C.")
            while True:
                time.sleep(60)
    return 0 if reported else 1


def _download(page: str, target: str) -> bytes:
    with closing(HTTPConnection(urlsplit(page).netloc, timeout=START_S)) as connection:
        connection.request("GET", target)
        response = connection.getresponse()
        if response.status != 200:
            raise InputError(f"the agent gave no report: {response.status} {response.reason}")
        return response.read()
