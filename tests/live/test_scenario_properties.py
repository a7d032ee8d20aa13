"""Whatever a scenario file holds, it is read or the cause is named."""

import random

import pytest
from support.odd_toml import is_plain_error, mangled, with_each_odd_value

from edge_agent import InputError
from edge_agent._readings.messages.payloads import is_level
from edge_agent._sim.live.link import link_of
from edge_agent._sim.live.verdict import expect_of
from edge_agent._sim.scenario import load_scenario

SCENARIO = """\
name = "south"
feeder = "eight_bus"
ieee123 = "ieee123"
loops = 1
seed = 1
start = 2025-03-01
interval_s = 900
days = 3
learn_days = 2
loads.profiles = "households"
loads.scale = 1.0
pv.count = 1
source.taps_per_day = 1
meters.per_phase = true
field.reading = "mean"
field.flow_step_s = 900
[[events]]
kind = "short_circuit"
lines = ["L7-8"]
at_step = 4
steps = 8
minute = 1
fault = "LL"
phases = "ab"
[[events]]
kind = "charger"
at_step = 40
bus = "n1"
size = 7
[random]
kinds = ["mesh"]
charger_every_days = 1
[link]
batched = false
loss = 0.1
[expect]
top = 2
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "case.toml"


def fault(file, data):
    file.write_bytes(data)
    try:
        scenario = load_scenario(file)
        link_of(scenario), expect_of(scenario), scenario.start.timestamp()
    except InputError as error:
        return None if is_plain_error(str(error)) else f"{error!r:.300}"
    except Exception as error:
        return f"{error!r:.300}"
    return None if is_level(scenario.name) else "it was read, but no agent would take its name"


def test_the_file_that_is_changed_is_valid(file):
    file.write_text(SCENARIO)
    assert load_scenario(file).steps == 288


def test_every_key_with_every_odd_value(file):
    faults = {change: fault(file, data) for change, data in with_each_odd_value(SCENARIO)}
    assert [f"{change}: {why}" for change, why in faults.items() if why] == []


def test_mangled_files(file):
    faults = {seed: fault(file, mangled(SCENARIO, random.Random(seed))) for seed in range(1000)}
    assert [f"{seed}: {why}" for seed, why in faults.items() if why] == []
