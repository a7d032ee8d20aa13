"""The agent and a broker that is absent, forgetful, strict or shared."""

import asyncio
import json
import socket
import subprocess
import threading
from pathlib import Path

import pytest
from support.agent import LEARN, chain_volts, heard_events, messages, retained, send
from support.certificates import make_certificate
from support.links import make_link, outcome
from support.mosquitto import LOSS_FREE, Client, Mosquitto, free_port, program, wait_for
from support.relay import Relay

from edge_agent._gateway.mqtt.broker import Broker

STATUS = "edge-agent/gw/status"
ALARMS = "edge-agent/gw/+/alarms/+"
VOLTS = chain_volts(LEARN + 70, dead=[(LEARN + 10, LEARN + 40)])


def test_status_and_alarms_outlive_the_brokers_memory(broker, launch):
    broker.kill()
    agent = launch(broker.url)
    agent.wait(lambda status: "Cannot reach the broker" in str(status["problems"]))
    broker.start()
    agent.connected()
    send(broker.client(), messages(VOLTS, 0, LEARN + 30))
    (alarm,) = agent.reached(LEARN + 29)["feeders"]["f1"]["alarms"]
    assert list(retained(broker, ALARMS).values()) == [alarm]

    broker.kill()  # it forgets the session and all that is retained
    broker.start()
    wait_for(lambda: "has no session for this agent" in agent.log)
    agent.reached(LEARN + 29)
    assert list(retained(broker, ALARMS).values()) == [alarm]
    assert wait_for(lambda: retained(broker, STATUS))[STATUS]["feeders"]["f1"]["incidents"] == [alarm["id"]]

    broker.stop()  # this save holds the alarm
    broker.start()
    send(broker.client(), messages(VOLTS, LEARN + 30))
    agent.reached(len(VOLTS) - 1)
    assert retained(broker, ALARMS) == {}
    broker.kill()  # and brings it back
    broker.start()
    wait_for(lambda: retained(broker, ALARMS) == {})

    listener = broker.client(STATUS)
    agent.connected().kill()
    wait_for(lambda: listener.payloads()[-1:] == [{"state": "offline", "agent": "gw"}])


def test_bad_and_retained_messages_are_counted_and_stall_nothing(broker, launch):
    meters = broker.client()
    meters.publish("ami/old/m1", {"time": "2020-01-01T00:00:00Z", "voltage": 0}, retain=True)
    meters.flush()
    agent = launch(broker.url, config='broker.mqtt_version = "3.1.1"\nlimits.payload_bytes = 1000').connected()
    for _ in range(100):  # five times the broker's window
        for payload in (b"\xff", b"[" * 500, b" " * 1001, {"time": "soon", "voltage": 1}):
            meters.publish("ami/f1/m000", payload)
    send(meters, messages(VOLTS, 0, 30))
    status = agent.reached(29)
    assert status["rejected"] == {"retained": 1, "not_json": 100, "too_deep": 100, "too_large": 100, "bad_time": 100}
    assert list(status["feeders"]) == ["f1"]
    assert agent.log.count("Message on") == 5


def test_a_broker_with_a_window_of_one_is_not_kept_waiting(tmp_path, launch):
    with Mosquitto(tmp_path, LOSS_FREE + "\nmax_inflight_messages 1") as broker:
        agent = launch(broker.url, config='broker.mqtt_version = "3.1.1"').connected()
        send(broker.client(), messages(VOLTS, 0, 200))
        assert agent.reached(199)["messages"] == 200  # a second each would outlast the wait


def test_agents_divide_feeders_by_topic_and_give_them_up(broker, launch):
    east = launch(broker.url, name="east", config="only_listed = true\n[feeders.f1]\n[feeders.f2]").connected()
    meters = broker.client()
    for feeder in ("f3", "f1", "f2"):
        send(meters, messages(VOLTS, 0, 20, feeder=feeder))
    assert east.reached(19, "f2")["messages"] == 40
    east.stop()
    east.config.write_text("only_listed = true\n[feeders.f2]")
    east.start()
    east.connected()
    for feeder in ("f1", "f2"):
        send(meters, messages(VOLTS, 20, 30, feeder=feeder))
    status = east.reached(29, "f2")
    assert (status["messages"], list(status["feeders"])) == (10, ["f2"])


def test_it_falls_back_to_3_1_1_for_amqtt(launch):
    from amqtt.broker import Broker as Amqtt

    port = free_port()
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    async def start():
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        server = Amqtt({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}, "plugins": plugins})
        await server.start()
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result()
    client = Client(port, "edge-agent/gw/f1/events")
    try:
        agent = launch(f"mqtt://127.0.0.1:{port}").connected()
        send(client, messages(VOLTS))
        wait_for(lambda: {"outage", "restored"} <= {event["event"] for event in heard_events(client)})
        agent.stop()
        assert "with MQTT 3.1.1" in agent.log
    finally:
        client.close()
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_shared_client_id_is_explained(broker, version):
    (one, turn_one), (_, turn_other) = (make_link(broker.url, mqtt_version=version) for _ in range(2))
    wait_for(lambda: turn_one() or turn_other() or "another agent uses the client id 'twin'" in str(one.problem))


def test_an_answer_that_an_overrun_broker_drops_is_not_awaited_for_ever(tmp_path, caplog):
    with Mosquitto(tmp_path, "max_queued_messages 5") as broker:
        link, turn = make_link(broker.url, keepalive_s=1)
        wait_for(lambda: turn() or link.ready)
        other = broker.client("news")
        send(other, [("ami/f1", bytes(500_000))] * 40)
        link.publish("news", "1", retain=False)
        wait_for(other.payloads)
        assert "being dropped" in broker.log
        wait_for(lambda: turn() or link.ack_all() or link.connections == 2)
    assert "left a message unanswered" in caplog.text


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_refused_subscription_is_told_and_tried_again(tmp_path, monkeypatch, version):
    # An acl_file grants every subscription and then delivers nothing; only this plugin refuses one.
    name = "mosquitto_dynamic_security.so"
    plugin = next(
        (path for place in ("lib*", "lib/*", "local/lib") for path in Path("/usr").glob(f"{place}/{name}")), None
    )
    if plugin is None:
        pytest.skip(f"{name} is not installed")
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [
            {"rolename": "admin", "acls": [{"acltype": "publishClientSend", "topic": "$CONTROL/#", "allow": True}]}
        ],
        "groups": [{"groupname": "all", "roles": [{"rolename": "admin"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    monkeypatch.setattr("edge_agent._gateway.mqtt.subscriptions.RETRY_REFUSED_S", 0.1)
    with Mosquitto(tmp_path, f"plugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json") as broker:
        link, turn = make_link(broker.url, mqtt_version=version)
        wait_for(lambda: turn() or link.ready)
        assert link.problem == "The broker refuses to deliver ami/+. Check its access rules."
        other = broker.client()
        allow = {"command": "setDefaultACLAccess", "acls": [{"acltype": "subscribe", "allow": True}]}
        other.publish("$CONTROL/dynamic-security/v1", {"commands": [allow]})
        wait_for(lambda: turn() or link.problem is None)
        other.publish("ami/f1", "1")
        wait_for(lambda: turn() or link.received)
        assert link.connections == 1


def test_small_packets_are_not_held_back(broker):
    client = Broker(url=broker.url).client("quick")
    client.connect("127.0.0.1", broker.port)
    assert client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    client.disconnect()


def test_a_link_that_goes_quiet_is_given_up(broker):
    with Relay(broker.port) as relay:
        link, turn = make_link(relay.url, keepalive_s=1)
        wait_for(lambda: turn() or link.ready)
        relay.deaf = True
        wait_for(lambda: turn() or not link.ready)
        relay.cut()
        wait_for(lambda: turn() or link.ready)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_password_comes_from_a_file_or_the_environment_and_is_never_logged(tmp_path, monkeypatch, caplog, version):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "gw", "s3cret ü"], check=True)
    (tmp_path / "password").write_bytes("\ufeffs3cret ü\r\n".encode())
    login = {"username": "gw", "mqtt_version": version}
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users", anonymous=False) as broker:
        assert outcome(broker.url, password_file=tmp_path / "password", **login) == "ready"
        assert "Not authorized" in outcome(broker.url, mqtt_version=version)
        monkeypatch.setenv("EDGE_AGENT_PASSWORD", "s3cret ü")
        assert outcome(broker.url, **login) == "ready"
        monkeypatch.setenv("EDGE_AGENT_PASSWORD", "s3cret?")
        assert "Check the user name, password" in outcome(broker.url, **login)
    assert "Not authorized" in caplog.text
    assert "s3cret" not in caplog.text


def test_tls_and_client_certificates(tmp_path, launch):
    for name in ("ca", "other"):
        make_certificate(tmp_path, name)
    make_certificate(tmp_path, "broker", signer="ca", address="127.0.0.1")
    make_certificate(tmp_path, "gw", signer="ca")
    make_certificate(tmp_path, "stranger", signer="other")
    port = free_port()
    secure = f"listener {port} 127.0.0.1\nrequire_certificate true\ncafile {tmp_path}/ca.crt\n"
    secure += f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    url, ca = f"mqtts://127.0.0.1:{port}", tmp_path / "ca.crt"
    mine, strangers = (
        {"cert_file": tmp_path / f"{n}.crt", "key_file": tmp_path / f"{n}.key"} for n in ("gw", "stranger")
    )
    with Mosquitto(tmp_path, f"{LOSS_FREE}\n{secure}") as broker:
        assert "not trusted" in outcome(url, **mine)
        assert "not trusted" in outcome(url, ca_file=tmp_path / "other.crt", **mine)
        assert "Hostname mismatch" in outcome(f"mqtts://localhost:{port}", ca_file=ca, **mine)
        assert outcome(url, verify=False, **mine) == "ready"
        assert "certificate" in outcome(url, ca_file=ca)
        assert "certificate" in outcome(url, ca_file=ca, **strangers)
        assert "TLS" in outcome(f"mqtt://127.0.0.1:{port}")

        agent = launch(
            url, config='[broker]\nca_file = "ca.crt"\ncert_file = "gw.crt"\nkey_file = "gw.key"'
        ).connected()
        send(broker.client(), messages(VOLTS, 0, 100, single=True))
        assert agent.reached(99)["messages"] == 800


def test_events_that_the_broker_refuses_are_kept(tmp_path, launch):
    rules = tmp_path / "rules"
    rules.write_text("topic readwrite ami/#\ntopic read edge-agent/#\n")
    with Mosquitto(tmp_path, f"{LOSS_FREE}\nacl_file {rules}") as broker:
        listener = broker.client("edge-agent/gw/f1/events", name="listener")
        agent = launch(broker.url).connected()
        send(broker.client(), messages(VOLTS))
        status = agent.wait(lambda status: status["problems"] and status["messages"] == len(VOLTS))
        assert "refuses messages on edge-agent/gw/" in status["problems"][0]
        assert status["outbox"] >= 4
        agent.kill()
        rules.write_text("topic readwrite #\n")
        broker.stop()
        broker.start()
        agent.start()
        wait_for(lambda: {"outage", "restored"} <= {event["event"] for event in heard_events(listener)})
