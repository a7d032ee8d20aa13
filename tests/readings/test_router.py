"""From messages to the names under which a feeder takes their readings."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support.agent import write_model

from edge_agent._gateway.agent import Agent
from edge_agent._gateway.host.calls import Calls
from edge_agent._gateway.settings.config import read_config
from edge_agent._gateway.storage.store import Store

MODEL_METERS = ("Barn", "mill.a", "n1.a", "n1.b", "n1.c")
CONFIG = """
broker.url = "mqtt://127.0.0.1:1"
feeders.f.model = "f.model"
sources = [{ preset = "zigbee2mqtt", feeder = "f" }]
"""
GASP = (
    b"<EndDeviceEvents><EndDeviceEvent><createdDateTime>2025-01-01T00:00:00Z</createdDateTime>"
    b"<Assets><mRID>MILL</mRID></Assets><EndDeviceEventType ref='3.26.0.85'/></EndDeviceEvent></EndDeviceEvents>"
)


@pytest.fixture
def agent(tmp_path):
    write_model(tmp_path / "f.model", MODEL_METERS)
    (tmp_path / "agent.toml").write_text(CONFIG)
    with closing(Store(tmp_path / "state")) as store, ThreadPoolExecutor(1) as executor:
        yield Agent(read_config(tmp_path / "agent.toml"), store, executor, Calls())


def names_after(agent, feeder, *messages):
    for topic, payload in messages:
        payload = (
            payload if isinstance(payload, bytes) else json.dumps({"time": "2025-01-01T00:00Z"} | payload).encode()
        )
        agent.router.take(topic, payload, False, 0.0)
    assert not agent.router.rejected
    return set(agent.feeders.real[feeder].feeder.backlog.names)


def test_devices_match_a_model_in_any_letter_case_with_or_without_phase_a(agent):
    messages = (
        ("zigbee2mqtt/barn", {"voltage": 230}),
        ("ami/f", GASP),
        ("ami/f", {"voltages": {"N1.B": 230, "new": 230}}),
    )
    assert names_after(agent, "f", *messages) == {"Barn", "mill.a", "n1.b", "new"}


def test_without_a_model_the_first_spelling_stays(agent):
    assert names_after(agent, "g", ("ami/g/Inn", {"voltage": 230}), ("ami/g/INN", {"voltage": 231})) == {"Inn"}
    agent.router.tidy(1000.0)
    assert names_after(agent, "g", ("ami/g/inn", {"last_gasp": True}), ("ami/g/x.A", {"voltage": 1})) == {"Inn", "x.a"}
