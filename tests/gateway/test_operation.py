"""What an operator does with a running agent."""

import json
import os
import re
import socket
import stat
import urllib.error
from contextlib import ExitStack

import pytest
from support.agent import LEARN, chain_volts, heard_events, messages, retained, send
from support.mosquitto import wait_for

from edge_agent import InputError
from edge_agent._cli.main import main

ALARMS = "edge-agent/gw/+/alarms/+"
VOLTS = chain_volts(LEARN + 20, dead=[(LEARN + 10, LEARN + 20)])
LAST = len(VOLTS) - 1


def test_status_accept_and_relearn(broker, launch, capsys):
    listener, meters = broker.client("edge-agent/gw/f1/events"), broker.client()
    agent = launch(broker.url).connected()
    state = ["--state", str(agent.state)]
    send(meters, messages(VOLTS))
    (alarm,) = agent.reached(LAST)["feeders"]["f1"]["alarms"]
    assert main(["status", *state]) == 0
    output = capsys.readouterr().out
    assert "f1: incident, 8 meters, every 900 s" in output
    assert f"incident {alarm['id']}: {alarm['message']}" in output

    meters.publish("edge-agent/gw/commands", {"command": "accept", "feeder": "f1"})  # closed by default
    meters.publish("ami/f1", "a marker")
    assert agent.wait(lambda status: status["rejected"])["feeders"]["f1"]["state"] == "incident"
    assert stat.S_IMODE((agent.state / "control.sock").stat().st_mode) == 0o600

    assert main(["accept", "f2", *state]) == main(["accept", "f1", "nonsense", *state]) == 2
    assert re.search(f"watches: f1\n.*only {re.escape(alarm['id'])}", capsys.readouterr().err)
    assert main(["accept", "f1", alarm["id"], *state]) == 0
    agent.kill()  # the answer means that it is on disk
    assert main(["status", *state]) == 2
    assert "no agent is running" in capsys.readouterr().err
    agent.start()
    assert agent.reached(LAST)["feeders"]["f1"]["alarms"] == []
    (accepted,) = wait_for(lambda: [event for event in heard_events(listener) if event["event"] == "accepted"])
    assert (accepted["id"], accepted["reason"]) == (alarm["id"], "operator")
    assert retained(broker, ALARMS) == {}

    assert main(["relearn", "f1", *state]) == 0
    assert agent.status()["feeders"]["f1"]["state"] == "learning"
    assert main(["relearn", "f1", "--forget", *state]) == 0
    capsys.readouterr()
    assert main(["status", "--json", *state]) == 0
    assert json.loads(capsys.readouterr().out)["feeders"] == {}


def test_the_first_reading_shows_before_there_is_a_frame(broker, launch, capsys):
    agent = launch(broker.url).connected()
    send(broker.client(), messages(VOLTS[:1, :1]))
    agent.wait(lambda status: status["feeders"])
    assert main(["status", "--state", str(agent.state)]) == 0
    assert "f1: learning (0%), 1 meter, finding the interval" in capsys.readouterr().out
    page = agent.get("")
    assert "1 meter" in page
    assert "0 meters" not in page


def test_status_shows_a_feeders_warnings(broker, launch, capsys):
    agent, volts = launch(broker.url).connected(), chain_volts(LEARN + 5)
    volts[:, 3] = 0
    send(broker.client(), messages(volts))
    agent.reached(LEARN + 4)
    assert main(["status", "--state", str(agent.state)]) == 0
    assert "warning: Not watching meter m003" in capsys.readouterr().out


def test_commands_over_mqtt_once_allowed(broker, launch):
    listener, operator = broker.client("edge-agent/gw/notices"), broker.client()
    operator.publish("edge-agent/gw/commands", {"command": "forget", "feeder": "f1"}, retain=True)  # an old order
    operator.flush()
    agent = launch(broker.url, config="remote_commands = true").connected()
    send(operator, messages(VOLTS))
    agent.reached(LAST)
    for order in ("[" * 9999, {"command": "reboot"}, {"command": "accept", "feeder": "f1"}):
        operator.publish("edge-agent/gw/commands", order)
    wait_for(lambda: len(listener.payloads()) == 3)
    assert [notice["notice"] for notice in listener.payloads()] == ["command_refused"] * 2 + ["command_done"]
    assert agent.status()["feeders"]["f1"]["alarms"] == []


def test_metrics_and_page_show_names_as_plain_text(broker, launch):
    name = "<b>\\ \"x'); DROP TABLE feeders;--"
    agent = launch(broker.url, config="[feeders.unheard]").connected()
    send(broker.client(), messages(VOLTS, feeder=name))
    agent.reached(LAST, name)

    metrics = agent.get("metrics")
    label = r'[a-z]+="(?:[^"\\]|\\.)*"'
    for line in metrics.splitlines():
        assert re.fullmatch(rf"# (HELP|TYPE) \w+ .+|edge_agent_\w+(\{{{label}(,{label})*\}})? [\d.e+-]+", line)
    assert r"""edge_agent_open_incidents{feeder="<b>\\ \"x'); DROP TABLE feeders;--"} 1.0""" in metrics
    assert 'edge_agent_feeder_state{feeder="unheard",state="no_data"} 1.0' in metrics
    assert f"edge_agent_messages_total {len(VOLTS)}.0" in metrics

    page = agent.get("")
    assert "&lt;b&gt;" in page
    assert "<b>\\" not in page
    assert "unheard" in page
    for path, headers, code in (("nothing", {}, 404), ("", {"Host": "example.org"}, 403)):
        with pytest.raises(urllib.error.HTTPError) as refusal:
            agent.get(path, **headers)
        assert refusal.value.code == code
    assert sorted(path.name for path in agent.state.iterdir()) == ["control.sock", "lock", "state.db", "state.db-wal"]


def test_metrics_count_meters_in_trouble_and_tell_kinds_and_warnings_apart(broker, launch, tmp_path):
    volts = chain_volts(LEARN + 30, meters=16, dead=[(LEARN + 24, LEARN + 30)])
    volts[LEARN + 4 :, [1, 8]] = float("nan")
    volts[LEARN + 4 :, 5] *= 1.25
    (tmp_path / "meters.csv").write_text("meter,phase\nm000,a\n")
    agent = launch(broker.url, config='[defaults]\nmeters = "meters.csv"\nmethod = "default"').connected()
    send(broker.client(), messages(volts))
    agent.reached(LEARN + 28)
    metrics = agent.get("metrics")
    assert 'edge_agent_meters_in_trouble{feeder="f1"} 2.0' in metrics
    assert 'edge_agent_incidents{feeder="f1",kind="dead"} 1.0' in metrics
    assert 'edge_agent_incidents{feeder="f1",kind="broken_neutral"} 0.0' in metrics
    assert 'edge_agent_warnings{feeder="f1",reason="overvoltage"} 1.0' in metrics


def test_systemd_hears_of_readiness_progress_and_the_end(broker, launch, tmp_path):
    broker.kill()  # it is ready without one
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0edge-agent-test-{os.getpid()}")
        systemd.settimeout(30)
        agent = launch(broker.url, env=os.environ | {"NOTIFY_SOCKET": f"@edge-agent-test-{os.getpid()}"})
        assert systemd.recv(99) == b"READY=1"
        assert systemd.recv(99).startswith(b"WATCHDOG=1")
        assert systemd.recv(99).startswith(b"WATCHDOG=1")
        agent.stop()
        wait_for(lambda: systemd.recv(99) == b"STOPPING=1")


def test_a_second_agent_cannot_use_the_folder(broker, launch, capsys, tmp_path):
    deep = tmp_path / ("long" * 30)  # too long for a socket's address
    deep.mkdir()
    agent = launch(broker.url, "--state", deep)
    agent.state = deep
    agent.connected()
    assert main(["run", "--broker", broker.url, "--state", str(deep), "--http", "off"]) == 2
    assert "another agent is running" in capsys.readouterr().err
    assert agent.status()["connected"]


def test_slow_clients_do_not_take_the_metrics_down(broker, launch):
    agent = launch(broker.url).connected()
    agent.get("metrics")
    port = int(re.findall(r"http://127.0.0.1:(\d+)/", agent.log)[-1])
    with ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"GET /metr")
        assert "edge_agent_connected 1.0" in agent.get("metrics")


def test_a_listed_feeder_that_is_yet_to_report_is_not_denied(rig):
    rig.start("[feeders.f1]")
    with pytest.raises(InputError, match="'f1' has sent no readings yet"):
        rig.feeders.relearn("f1", rig.now_s)
