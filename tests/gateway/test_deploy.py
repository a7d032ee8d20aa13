"""The files in deploy/, with only their paths and ports changed."""

import getpass
import ssl
import subprocess
import sys
from pathlib import Path

from support.agent import LEARN, chain_volts, heard_events, messages, send
from support.certificates import make_certificate
from support.mosquitto import Client, Mosquitto, free_port, program, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "edge-agent.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/edge-agent/bin/edge-agent", sys.executable))
    analyze = program("systemd-analyze")
    verdict = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0
    assert unit.name not in verdict.stderr
    exposure = subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True)
    assert exposure.returncode == 0


def test_broker_rules_and_agent_configuration_work_together(tmp_path, launch):
    (tmp_path / "passwords").touch()
    for user in ("gateway-1", "head-end", "control-room"):
        subprocess.run([program("mosquitto_passwd"), "-b", tmp_path / "passwords", user, user[::-1]], check=True)
    (tmp_path / "password").write_text("gateway-1"[::-1])
    make_certificate(tmp_path, "ca")
    make_certificate(tmp_path, "broker", signer="ca", address="127.0.0.1")
    broker, tls_port = Mosquitto(tmp_path), free_port()
    text = f"user {getpass.getuser()}\n" + (DEPLOY / "mosquitto.conf").read_text()
    for old, new in {
        "/etc/mosquitto/mosquitto.acl": DEPLOY / "mosquitto.acl",
        "/etc/mosquitto/certs": tmp_path,
        "/etc/mosquitto": tmp_path,
        "/var/lib/mosquitto": tmp_path,
        "listener 1883": f"listener {broker.port}",
        "listener 8883": f"listener {tls_port} 127.0.0.1",
    }.items():
        assert old in text
        text = text.replace(old, str(new))
    broker.config.write_text(text)

    volts = chain_volts(LEARN + 20, dead=[(LEARN + 10, LEARN + 20)])
    with broker:
        room = broker.client("#", login=("control-room", "control-room"[::-1]))
        tls = ssl.create_default_context(cafile=tmp_path / "ca.crt")
        head_end = Client(tls_port, "#", login=("head-end", "head-end"[::-1]), tls=tls)
        agent = launch(broker.url, name="gateway-1", config=(DEPLOY / "edge-agent.toml").read_text()).connected()
        agent.stop()
        send(room, messages(volts, 0, 1, feeder="forged"))
        head_end.publish("edge-agent/gateway-1/north/events", {"event": "forged"})
        send(head_end, messages(volts, feeder="north", single=True))  # more than a default broker would queue
        agent.start()
        status = agent.reached(len(volts) - 1, "north")
        wait_for(lambda: "outage" in {event["event"] for event in heard_events(room)})
        room.publish("edge-agent/roll-call", "")
        wait_for(lambda: "roll_call" in room.payloads("+/+/status")[-1])
        head_end.close()
    assert (status["messages"], status["problems"]) == (volts.size, [])
    assert {"event": "forged"} not in heard_events(room)
    assert all(message.topic.startswith("edge-agent/") for message in room.messages)
    assert head_end.messages == []
