"""The agent and a broker that can do less than it wants, or says no."""

import json
import re
import shlex
import ssl
import subprocess
import time
from dataclasses import replace

import pytest
from jsonschema import validate
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from support.agent import LEARN, chain_volts, heard_events, messages, retained, send
from support.links import make_link, outcome
from support.mosquitto import LOSS_FREE, Mosquitto, free_port, program, wait_for
from support.relay import Relay
from support.scripted_broker import CONNECT, PUBLISH, SUBSCRIBE, ScriptedBroker

from edge_agent import Candidate, Event
from edge_agent._cli.main import main
from edge_agent._gateway.mqtt import reasons
from edge_agent._gateway.mqtt.shortening import shortened
from edge_agent._gateway.storage.outbox import Outbox
from edge_agent._gateway.storage.store import Store

VOLTS = chain_volts(LEARN + 50, dead=[(LEARN + 10, LEARN + 40)])
OUTAGE = Event(event="outage", id="1", feeder="f1", time_s=0, onset_s=0, kind="dead", posterior=1, message="Out.")


def story(listener, feeder):
    return [event for event in heard_events(listener) if event["feeder"] == feeder and "kind" in event]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_an_event_too_large_for_the_broker_is_shortened_and_blocks_nothing(tmp_path, launch, version):
    large = chain_volts(LEARN + 20, meters=240)
    large[LEARN + 10 :] = 0
    halves = [large.copy(), large.copy()]
    halves[0][:, 120:] = halves[1][:, :120] = float("nan")
    stream = [
        message for pair in zip(*(messages(half, feeder="big") for half in halves), strict=True) for message in pair
    ]
    with Mosquitto(tmp_path, f"{LOSS_FREE}\nmax_packet_size 1850") as broker:
        listener = broker.client("edge-agent/gw/+/events")
        agent = launch(broker.url, config=f'broker.mqtt_version = "{version}"').connected()
        send(broker.client(), [(topic, payload.replace(" ", "")) for topic, payload in stream])
        send(broker.client(), messages(VOLTS))
        wait_for(lambda: len(story(listener, "f1")) >= 2 and story(listener, "big"), 90, lambda: agent.log)
    blackout = story(listener, "big")[0]
    assert (blackout["kind"], blackout["shortened"]) == ("blackout", {"meters": 240})
    assert "Shortened" in blackout["message"]
    assert "client id" not in agent.log


@pytest.mark.parametrize("most_bytes", [500, 1000, 4000])
def test_a_shortened_event_keeps_its_place_and_its_schema(capsys, most_bytes):
    names = tuple(f"name{number}" for number in range(500))
    candidates = tuple(Candidate(between=("a", name), probability=0.2, line="L", lines=names) for name in "bcdef")
    whole = replace(OUTAGE, meters=names, candidates=candidates)
    text = shortened(whole.to_json(), most_bytes)
    main(["check", "--schema"])
    validate(event := json.loads(text), json.loads(capsys.readouterr().out))
    assert len(text.encode()) <= most_bytes
    assert (event["candidates"][0]["between"], event["shortened"]["meters"]) == (["a", "b"], 500)
    assert shortened(whole.to_json(), 100) is None


@pytest.mark.parametrize(("setting", "loss"), [("retain_available false", "retains nothing"), ("max_qos 0", "QoS 0")])
def test_it_works_on_with_less_and_says_what_is_lost(tmp_path, launch, setting, loss):
    with Mosquitto(tmp_path, f"{LOSS_FREE}\n{setting}") as broker:
        agent = launch(broker.url).connected()
        listener = broker.client("edge-agent/gw/f1/events")
        for topic, payload in messages(VOLTS):
            listener.paho.publish(topic, payload)
        wait_for(
            lambda: [event["event"] for event in story(listener, "f1")][-1:] == ["restored"], what=lambda: agent.log
        )
        (limit,) = agent.status()["broker_limits"]
    assert loss in limit


def test_the_brokers_keep_alive_is_followed():
    with ScriptedBroker(ServerKeepAlive=1, SessionExpiryInterval=3600) as broker:
        link, turn = make_link(broker.url, keepalive_s=600)
        wait_for(lambda: turn() or broker.pings >= 2)
        assert link.shortfalls == ["While the agent is away, the broker keeps readings for only 1 h."]


@pytest.fixture
def outbox(tmp_path):
    store = Store(tmp_path / "state")
    made = Outbox(store, "gw", 1000)

    def connect(broker):
        link, turn = make_link(broker.url, on_ready=lambda _: made.start_over(), on_confirm=made.confirm)

        def run():
            store.commit()
            made.committed()
            turn()
            made.send(link)

        return link, run

    yield made, connect
    store.close()


def test_no_more_are_sent_than_the_broker_has_room_for(outbox):
    made, connect = outbox
    for number in range(50):
        made.add_notice("gap", str(number))
    with ScriptedBroker(ReceiveMaximum=10) as broker:
        broker.is_answering = False
        _, run = connect(broker)
        wait_for(lambda: run() or len(broker.published) >= 10)
        for _ in range(20):
            run()
        assert len(broker.published) == 10
        broker.answer_all()
        wait_for(lambda: run() or not made.waiting)
    assert [json.loads(payload)["message"] for _, payload in broker.published] == list(map(str, range(50)))


@pytest.mark.parametrize("is_clear_sent_at_once", [False, True])
def test_a_refused_alarm_never_follows_its_own_clear(outbox, monkeypatch, is_clear_sent_at_once):
    monkeypatch.setattr("edge_agent._gateway.storage.outbox.RETRY_REFUSED_S", 0.5)
    made, connect = outbox
    with ScriptedBroker() as broker:
        refusals = [0x97]
        broker.verdict = lambda topic: refusals.pop() if refusals and "alarms" in topic else 0
        link, run = connect(broker)
        wait_for(lambda: run() or link.ready)
        made.add_event(OUTAGE)
        if not is_clear_sent_at_once:
            wait_for(lambda: run() or link.refusal)
            assert "Quota exceeded" in link.refusal
        made.add_event(Event(event="restored", id="1", feeder="f1", time_s=1, message="Back."))
        wait_for(lambda: run() or not made.waiting)
    assert [payload for topic, payload in broker.published if "alarms" in topic][-1] == b""


@pytest.mark.parametrize("verdict", [0x87, None], ids=["refused", "hung up on"])
def test_a_forbidden_topic_holds_up_no_other(outbox, verdict):
    made, connect = outbox
    made.add_notice("gap", "forbidden")
    made.add_event(OUTAGE)
    with ScriptedBroker() as broker:
        broker.verdict = lambda topic: verdict if topic.endswith("notices") else 0
        link, run = connect(broker)
        wait_for(lambda: run() or (link.refusal and made.waiting == 1))
        made.add_event(Event(event="armed", id="2", feeder="f2", time_s=1, message="Armed."))
        wait_for(lambda: run() or made.waiting == 1)
    assert "refuses messages on edge-agent/gw/notices" in link.refusal
    assert broker.published[-1][0] == "edge-agent/gw/f2/events"


def test_filters_go_eight_at_a_time_and_each_refusal_is_told():
    filters = [f"ami/f{number}/+" for number in range(20)]
    with ScriptedBroker() as broker:
        broker.verdict = {"ami/f17/+": 0x97, "side": 0xA2}.get
        link, turn = make_link(broker.url, filters=filters, side_filters=["side"])
        wait_for(lambda: turn() or link.ready)
    assert list(map(len, broker.subscribed)) == [8, 8, 5]
    assert link.problem == (
        "The broker refuses to deliver side (Wildcard subscription not supported), ami/f17/+ (Quota exceeded)."
    )


@pytest.mark.parametrize(
    ("packet", "code", "words"),
    [(CONNECT, 0x89, "Server busy"), (SUBSCRIBE, 0x97, "Quota exceeded"), (PUBLISH, 0x96, "Message rate too high")],
)
def test_the_brokers_own_reason_is_passed_on(packet, code, words):
    more = Properties(PacketTypes.DISCONNECT)
    more.ReasonString = "try later"
    with ScriptedBroker() as broker:
        broker.objection = packet, code, more
        link, turn = make_link(broker.url, on_ready=lambda _: link.publish("news", "1", retain=False))
        wait_for(lambda: turn() or (broker.connections > 2 and not link.ready and link.problem))
    assert f'{words}, "try later"' in link.problem
    assert not re.search("password|client id", link.problem)


def test_losses_with_a_known_cause_are_no_sign_of_a_shared_client_id():
    def say_something(_has_session):
        if broker.connections <= 3:
            link.publish("forbidden", "1", retain=False)

    with ScriptedBroker() as broker:
        broker.verdict = lambda topic: None if topic == "forbidden" else 0
        link, turn = make_link(broker.url, on_ready=say_something)
        wait_for(lambda: turn() or (link.ready and broker.connections > 3))
        broker.hang_up()
        wait_for(lambda: turn() or not link.ready)
    assert link.problem == "Lost the broker."


@pytest.mark.parametrize("dropped", [1, 2, 3])
def test_dropped_first_connections_do_not_cost_mqtt_5(broker, dropped):
    with Relay(broker.port) as relay:
        relay.dropping = dropped
        link, turn = make_link(relay.url)
        wait_for(lambda: turn() or link.ready)
    assert link.shortfalls == []


def test_a_command_that_waited_at_the_broker_is_not_obeyed(tmp_path, launch):
    with Mosquitto(tmp_path, f"{LOSS_FREE}\nqueue_qos0_messages true") as broker:
        agent = launch(broker.url, config="remote_commands = true").connected()
        operator = broker.client("edge-agent/gw/notices")
        send(operator, messages(VOLTS, 0, 20))
        agent.reached(19)
        agent.stop()
        forget = ("edge-agent/gw/commands", {"command": "forget", "feeder": "f1"})
        send(operator, [forget, *messages(VOLTS, 20, 400), forget])
        agent.start()
        wait_for(lambda: len(operator.payloads()) == 2)
        assert [notice["notice"] for notice in operator.payloads()] == ["command_refused"] * 2
        assert agent.reached(399)["feeders"]["f1"]["readings"]["accepted"] == VOLTS[:400].size

        def is_obeyed():
            send(operator, [forget])
            time.sleep(0.2)
            return not agent.status()["feeders"]

        wait_for(is_obeyed)


def test_a_topic_that_was_split_at_its_dot_names_the_same_channel(broker, launch):
    agent = launch(broker.url, config='[[sources]]\npreset = "rabbitmq"').connected()
    stream = messages(VOLTS, 0, LEARN + 20, single=True)
    send(broker.client(), [(topic + "/b", payload) for topic, payload in stream])
    agent.reached(LEARN + 19)
    (alarm,) = retained(broker, "edge-agent/gw/+/alarms/+").values()
    assert alarm["meters"] == ["m005.b", "m006.b", "m007.b"]


def test_an_authority_without_extensions_is_explained_and_the_advice_works(tmp_path, monkeypatch):
    def strict(make=ssl.create_default_context, **options):  # as it is from Python 3.13 on
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    for line in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out broker.crt -days 2",
    ):
        subprocess.run([program("openssl"), *shlex.split(line)], cwd=tmp_path, check=True, capture_output=True)
    port = free_port()
    with Mosquitto(
        tmp_path, f"listener {port} 127.0.0.1\ncertfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    ):
        problem = outcome(f"mqtts://localhost:{port}", ca_file=tmp_path / "ca.crt")
        assert "key usage" in problem
        assert problem.endswith(reasons.REISSUE)
        subprocess.run(reasons.REISSUE, shell=True, cwd=tmp_path, check=True, capture_output=True)
        assert outcome(f"mqtts://localhost:{port}", ca_file=tmp_path / "new-ca.crt") == "ready"
