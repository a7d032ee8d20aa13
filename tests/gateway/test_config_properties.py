"""Whatever a configuration file holds, `check` passes it or names the cause, and what it passes can be run."""

import argparse
import random

import pytest
from support.odd_toml import is_plain_error, mangled, with_each_odd_value

from edge_agent import InputError
from edge_agent._cli import check
from edge_agent._cli.main import main
from edge_agent._gateway.feeder.state import Feeder
from edge_agent._gateway.settings.config import read_config
from edge_agent._readings.messages.payloads import is_level

EVERY_KEY = """\
name = "gw"
state = "state"
http = "127.0.0.1:8470"
only_listed = false
remote_commands = true
[broker]
url = "mqtt://127.0.0.1:1"
username = "gw"
password_file = "password"
client_id = "gw"
verify = true
mqtt_version = "5"
keepalive_s = 30
[limits]
feeders = 5
meters = 100
payload_bytes = 1000
outbox_messages = 100
waiting_readings = 1000
[defaults]
alpha = 1e-6
rho = 1e-4
learn_days = 7
accept_after_hours = 24
method = "default"
[feeders.north]
grid = "lines.csv"
meters = "meters.csv"
learn_until = 2024-11-12
interval_s = 60
wait_s = 10
flush_after_s = 10
late_hours = 1
[[sources]]
topic = "a/{meter}/{phase}"
feeder = "north"
voltage = "u.0"
time = "at"
time_optional = true
timezone = "Europe/Zurich"
phases.a = "L1"
meters.one = "n1"
last_gasp = "type"
last_gasp_value = "off"
skip_if = "battery"
skip_meters = "bridge*"
skip_all_zero = true
[[sources]]
preset = "cim"
cim.reading_types = ["V=a"]
cim.last_gasp_codes = ["3.26.0.85"]
cim.identifier = "mRID"
"""
MORE_KEYS = """\
[broker]
url = "mqtt://127.0.0.1:1"
ca_file = "password"
[defaults]
model = "password"
"""
MOST_MQTT_TEXT_BYTES = 65535


@pytest.fixture
def file(tmp_path):
    (tmp_path / "lines.csv").write_text("line,from,to,r_ohm,x_ohm\nL1,source,n1,0.1,0.1\n")
    (tmp_path / "meters.csv").write_text("meter,bus\nm1,n1\n")
    (tmp_path / "password").write_text("secret")
    return tmp_path / "agent.toml"


def fault(file, data):
    """What is wrong with the way that it was taken, if anything."""
    file.write_bytes(data)
    try:
        check.run(argparse.Namespace(schema=False, config=file))
    except InputError as error:
        return None if str(error).startswith(str(file)) and is_plain_error(str(error)) else f"{error!r:.300}"
    except Exception as error:
        return f"{error!r:.300}"
    config = read_config(file)
    Feeder.new("north", False, config.feeder("north"), config.limits, None).to_checkpoint()
    texts = (config.client_id, config.broker.username or "", *config.filters())
    is_fit = is_level(config.name) and all(
        len(text.encode()) <= MOST_MQTT_TEXT_BYTES and "\0" not in text for text in texts
    )
    return None if is_fit else "it passed, but no broker would take it"


def test_the_file_that_is_changed_is_valid(file):
    file.write_text(EVERY_KEY)
    assert check.run(argparse.Namespace(schema=False, config=file)) == 0


@pytest.mark.parametrize("text", [EVERY_KEY, MORE_KEYS], ids=["valid", "files"])
def test_every_key_with_every_odd_value(file, text):
    faults = {change: fault(file, data) for change, data in with_each_odd_value(text)}
    assert [f"{change}: {why}" for change, why in faults.items() if why] == []


def test_mangled_files(file):
    faults = {seed: fault(file, mangled(EVERY_KEY, random.Random(seed))) for seed in range(1000)}
    assert [f"{seed}: {why}" for seed, why in faults.items() if why] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "[" * 5000, "nested more than 16 deep"),
        ("a." * 500_000 + "a = 1", "nested more than 16 deep"),
        ("[defaults]\nalpha = " + "9" * 400, "defaults: alpha: a whole number is too large"),
        ('state = "a\\u0000"', "state: 'a\\x00' holds the character NUL"),
        ("[defaults]\ngrid = 'none.csv'", "none.csv: No such file"),
        ("[defaults]\nlearn_until = 0001-01-01", "learn_until: no reading can have the time 0001-01-01"),
        ("#" * (5 << 20), "larger than 4 MiB"),
    ],
    ids=range(7),
)
def test_the_cause_is_the_true_one(file, capsys, text, cause):
    file.write_text(text)
    assert main(["check", str(file)]) == 2
    assert cause in capsys.readouterr().err
