import json

import pytest

from edge_agent import InputError
from edge_agent._gateway.settings.sources import native_sources, read_sources
from edge_agent._readings.messages.decoding import Rejected
from edge_agent._readings.messages.payloads import read_message

T = 1_731_403_800
AMS = {"meterId": "x", "U1": 230, "U2": 231, "U3": 0, "P": 3000, "PO": 0, "Q": 0, "QO": 400}
DSMR = {"timestamp": T, "phase_voltage_l1": "230", "electricity_currently_delivered": "0.000"}


def read(topic, payload, *sources):
    sources = read_sources([{"feeder": "f"} | each for each in sources]) if sources else native_sources()
    return read_message(sources, topic, json.dumps(payload).encode(), T)


@pytest.mark.parametrize(
    ("preset", "topic", "payload", "powers"),
    [
        ("tasmota", "tele/x/SENSOR", {"Time": T, "ENERGY": {"Voltage": 230, "Power": 95}}, {"kw": {"x": 0.095}}),
        ("tasmota", "tele/x/SENSOR", {"Time": T, "ENERGY": {"Voltage": 230, "Power": [500, 250]}}, {"kw": {"x": 0.75}}),
        (
            "tasmota",
            "tele/x/SENSOR",
            {"Time": T, "ENERGY": {"Voltage": [230, 231], "Power": [100, -200]}},
            {"kw": {"x.a": 0.1, "x.b": -0.2}},
        ),
        ("shelly-gen1-power", "shellies/x/emeter/1/power", -120.5, {"kw": {"x.b": -0.1205}}),
        ("shelly", "x/events/rpc", {"params": {"ts": T, "em:0": {"c_act_power": 165.5}}}, {"kw": {"x.c": 0.1655}}),
        ("shelly", "x/events/rpc", {"params": {"ts": T, "pm1:0": {"voltage": 230, "apower": 0}}}, {"kw": {"x.a": 0}}),
        (
            "zigbee2mqtt",
            "zigbee2mqtt/x",
            {"voltage_a": 230, "power": 30, "power_a": 10, "power_b": 20, "power_reactive": 5},
            {"kw": {"x.a": 0.01, "x.b": 0.02}, "kvar": {"x.a": 0.005}},
        ),
        (
            "amsreader",
            "amsreader/1",
            {"data": AMS},
            {"kw": {"x.a": 1.5, "x.b": 1.5}, "kvar": {"x.a": -0.2, "x.b": -0.2}},
        ),
        (
            "amsreader",
            "amsreader/1",
            AMS | {"P1": 3500, "PO1": 0, "P2": 0, "PO2": 500, "Q": None},
            {"kw": {"x.a": 3.5, "x.b": -0.5}},
        ),
        ("dsmr-reader", "dsmr/json", DSMR | {"electricity_currently_returned": "1.250"}, {"kw": {"dsmr.a": -1.25}}),
        (
            "smartmeter-datacollector-export",
            "smartmeter/x/ACTIVE_POWER_N_L2",
            {"timestamp": T, "value": 700},
            {"export_kw": {"x.b": 0.7}},
        ),
    ],
)
def test_presets_give_kilowatts(preset, topic, payload, powers):
    (readings,) = read(topic, payload, {"preset": preset})
    assert readings.powers == powers


@pytest.mark.parametrize("bad", ["x", True, {}, [[1]], [1] * 4, 1e308, float("inf"), 10**400])
def test_bad_power_is_counted_and_costs_no_voltage(bad):
    (single,) = read("ami/f/m", {"time": T, "voltage": 230, "power_kw": bad})
    assert (single.volts, single.powers, single.malformed) == ({"m": 230}, None, 1)
    batch = {"time": T, "voltages": {"m": 230}, "powers_kw": {"m": bad, "n": -1, "o": None, "": 1}, "powers_kvar": 7}
    (many,) = read("ami/f", batch)
    assert (many.volts, many.powers, many.malformed) == ({"m": 230}, {"kw": {"n": -1}}, 3)
    with pytest.raises(Rejected, match="is no power"):
        read("ami/f/m", {"time": T, "power_kw": bad})


def test_a_mapping_scales_turns_and_switches_off_power():
    own = {"topic": "t/{meter}", "power": "p", "power_export": "e", "power_unit": "W", "power_scale": 10}
    assert read("t/m", {"p": 50, "e": -200}, own)[0].powers == {"kw": {"m": -1.5}}
    assert read("t/m", {"p": 50}, own | {"power_scale": -1})[0].powers == {"kw": {"m": -0.05}}
    assert read("t/m", {"p": 50, "e": 200}, own | {"power_scale": -1})[0].powers == {"kw": {"m": 0.15}}
    assert read("amsreader/1", AMS, {"preset": "amsreader", "power": False})[0].powers is None
    batch = {"topic": "t", "powers": "p", "power_unit": "kW", "meters": {"7": "m"}}
    assert read("t", {"p": {"7": 1, "8": 2}}, batch)[0].powers == {"kw": {"m": 1}}


@pytest.mark.parametrize("order", [1, -1])
def test_a_source_of_power_hides_no_voltage_on_its_topic(order):
    sources = [{"topic": "t/{meter}", "power": "p", "power_unit": "kW"}, {"topic": "t/{meter}", "voltage": "v"}]
    first, second = read("t/m", {"p": 1, "v": 230}, *sources[::order])
    assert (first.powers, second.volts) == ({"kw": {"m": 1}}, {"m": 230})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power": "p"}, "power_unit"),
        ({"power": "p", "power_unit": "MW"}, "one of W, kW"),
        ({"power": "p", "power_unit": "W", "power_scale": 0}, "other than 0"),
        ({"power_unit": "W"}, "say where the power is"),
        ({"powers": "p", "power_unit": "W"}, "many meters"),
    ],
)
def test_a_wrong_mapping_of_power_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        read_sources([{"topic": "t/{feeder}/{meter}", "voltage": "v"} | keys])
