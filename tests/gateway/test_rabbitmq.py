"""On a broker that gives a wildcard nothing retained, and turns dots into slashes."""

import shutil
import time

import pytest
from support.agent import LEARN, chain_volts, messages, retained, send
from support.mosquitto import wait_for
from support.rabbitmq import RabbitMQ

from edge_agent._gateway.agent import ROLL_CALL_EVERY_S
from edge_agent._gateway.mqtt.topics import ROLL_CALL

CUT, END = LEARN + 10, LEARN + 20
VOLTS = chain_volts(END, dead=[(CUT, END)])
CONFIG = 'remote_commands = true\n[feeders."north.1"]'
PREFIX = "edge-agent/gw%2Eexample%2Eorg/"


@pytest.fixture(scope="module")
def rabbit(tmp_path_factory):
    with RabbitMQ(tmp_path_factory.mktemp("broker")) as started:
        yield started


def test_an_agent_with_dots_in_its_names_is_found_late_and_clears_its_stale_alarm(rabbit, launch, tmp_path):
    client = rabbit.client()
    agent = launch(rabbit.url, name="gw.example.org", config=CONFIG)
    wait_for(lambda: "splits at a dot" in agent.log)
    agent.connected()
    send(client, messages(VOLTS, 0, LEARN + 5, feeder="north.1"))
    send(client, messages(VOLTS, 0, 1, feeder="unlisted.1"))
    assert agent.wait(lambda status: status["rejected"])["rejected"] == {"bad_topic": 1}
    agent.stop()
    shutil.copytree(agent.state, tmp_path / "backup")
    send(client, messages(VOLTS, LEARN + 5, feeder="north.1", single=True))
    agent.start()
    (alarm,) = agent.reached(END - 1, "north.1")["feeders"]["north.1"]["alarms"]
    topic = f"{PREFIX}north%2E1/alarms/{alarm['id']}"
    wait_for(lambda: retained(rabbit, PREFIX + "index"))

    late = rabbit.client("edge-agent/+/+/alarms/+", "edge-agent/+/status")
    assert retained(rabbit, "edge-agent/#") == retained(rabbit, "edge-agent/gw.example.org/status") == {}
    called_s = time.monotonic()
    for _ in range(50):
        client.publish(ROLL_CALL, "")
    wait_for(
        lambda: late.payloads(topic) and late.payloads(PREFIX + "status")[-1:] and "roll_call" in late.payloads()[-1]
    )
    status = late.payloads(PREFIX + "status")[-1]
    assert (status["agent"], status["feeders"]["north.1"]["incidents"]) == ("gw.example.org", [alarm["id"]])
    answers = late.payloads(topic)
    assert answers[0] == alarm
    assert len(answers) <= 1 + (time.monotonic() - called_s) / ROLL_CALL_EVERY_S

    order = {"command": "acknowledge", "feeder": "north.1", "incident": alarm["id"], "by": "Ana"}
    client.publish(PREFIX + "commands", order)
    wait_for(lambda: late.payloads(topic)[-1].get("acknowledged_by") == "Ana")
    agent.kill()
    wait_for(lambda: late.payloads(PREFIX + "status")[-1]["state"] == "offline")

    shutil.rmtree(agent.state)
    (tmp_path / "backup").rename(agent.state)
    agent.start()
    (inherited,) = agent.wait(lambda now: now["feeders"]["north.1"]["alarms"])["feeders"]["north.1"]["alarms"]
    assert (inherited["id"], inherited["acknowledged_by"]) == (alarm["id"], "Ana")
    agent.stop()

    shutil.rmtree(agent.state)
    assert retained(rabbit, topic)
    agent.start()
    wait_for(lambda: late.payloads(topic)[-1] is None)
    assert retained(rabbit, topic) == {}


def test_on_other_brokers_a_dot_stays(broker, launch):
    listener = broker.client("edge-agent/#")
    agent = launch(broker.url, name="gw.example.org", config=CONFIG).connected()
    send(broker.client(), messages(VOLTS, feeder="north.1"))
    agent.reached(END - 1, "north.1")
    wait_for(lambda: listener.payloads("edge-agent/gw.example.org/north.1/alarms/+"))
    assert not any("%2E" in message.topic for message in listener.messages)
