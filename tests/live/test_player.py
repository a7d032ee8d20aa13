import signal
import threading
import time

import numpy as np
import pytest
from support.agent import INTERVAL_S, START_S, Agent, chain_volts
from support.mosquitto import Mosquitto, free_port

from edge_agent import Frame, InputError
from edge_agent._cli.main import main
from edge_agent._gateway.mqtt.broker import Broker
from edge_agent._sim.live.link import Link, messages
from edge_agent._sim.live.listener import Listener
from edge_agent._sim.live.player import WINDOW, Player

METERS = tuple(f"m{n}" for n in range(20))


def stream(feeder, steps):
    volts = chain_volts(steps, len(METERS))
    frames = [Frame(START_S + INTERVAL_S * step, METERS, volts[step]) for step in range(steps)]
    return messages(feeder, frames, Link(), 0, test=True)


def test_a_stalled_agent_loses_nothing_to_the_brokers_queue(broker, agent):
    readings = stream("stalled", 200)
    with Player(Broker(url=broker.url), Listener("stalled")) as player:
        assert player.knock(readings, 30)
        agent.process.send_signal(signal.SIGSTOP)
        sent_while_stalled = []

        def resume():
            sent_while_stalled.append(player.sent)
            agent.process.send_signal(signal.SIGCONT)

        threading.Timer(1.5, resume).start()
        player.play(readings)
        player.drain()
    assert sent_while_stalled[0] <= 1 + WINDOW
    assert agent.status()["feeders"]["stalled"]["readings"]["accepted"] == 4000


def test_an_agent_that_is_killed_midway_is_waited_for_until_it_has_everything(tmp_path):
    def crash(_):
        if player.sent == 1500:
            agent.kill()
            agent.start()

    with Mosquitto(tmp_path) as broker, Player(Broker(url=broker.url), Listener("killed")) as player:
        agent, readings = Agent(tmp_path, broker.url), stream("killed", 200)
        try:
            assert player.wait(player.listener.online, 60)
            assert player.knock(readings, 30)
            player.play(readings, each=crash)
            player.drain()
            assert player.listener.agents["gw"].interrupted
            assert agent.status()["feeders"]["killed"]["readings"]["accepted"] == 4000
        finally:
            agent.kill()


def test_an_agent_that_stops_for_good_is_named(broker, agent):
    readings = stream("stopped", 100)
    with Player(Broker(url=broker.url), Listener("stopped"), patience_s=2) as player:
        assert player.knock(readings, 30)
        agent.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match=r"the agent gw has taken \d+ of \d+ messages, and none for 2 s"):
                player.play(readings)
        finally:
            agent.process.send_signal(signal.SIGCONT)


def test_simulate_plays_a_scenario_to_the_agent_as_test_traffic(broker, agent, tmp_path, capsys):
    (tmp_path / "played.toml").write_text("days = 1.25\nlearn_days = 1")
    assert main(["simulate", str(tmp_path / "played.toml"), "--broker", broker.url]) == 0
    assert "Taken by gw." in capsys.readouterr().err
    feeder = agent.status()["feeders"]["played"]
    assert feeder["test"]
    assert feeder["readings"]["accepted"] == 120 * feeder["meters"]


def test_no_message_leaves_before_its_time(broker):
    times_s = []
    with Player(Broker(url=broker.url), Listener("paced")) as player:
        began_s = time.monotonic()
        player.play(stream("paced", 4), INTERVAL_S * 10, lambda _: times_s.append(time.monotonic() - began_s))
        player.drain()
    assert (np.reshape(times_s, (4, 20)).min(axis=1) >= [0, 0.1, 0.2, 0.3]).all()


def test_a_broker_that_is_absent_or_refuses_is_named(tmp_path):
    absent = Player(Broker(url=f"mqtt://127.0.0.1:{free_port()}"), Listener("f"))
    with pytest.raises(InputError, match=r"cannot connect to the broker at .*refused"), absent:
        pass
    with Mosquitto(tmp_path, anonymous=False) as closed:
        refused = Player(Broker(url=closed.url), Listener("f"))
        with pytest.raises(InputError, match=r"refused the connection \(Not authorized\)"), refused:
            pass
