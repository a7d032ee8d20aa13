import json
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent import InputError
from edge_agent._gateway.settings.sources import native_sources, read_sources
from edge_agent._readings.messages.decoding import Rejected
from edge_agent._readings.messages.payloads import Readings, read_message

ISO = "2024-11-12T09:30:00Z"
T = datetime.fromisoformat(ISO).timestamp()
ARRIVAL = T + 7


def read(topic, payload, /, arrival_s=ARRIVAL, **source):
    sources = read_sources([source]) if source else native_sources()
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    (readings,) = read_message(sources, topic, payload, arrival_s)
    return readings


def reason(*args, **source):
    with pytest.raises(Rejected) as caught:
        read(*args, **source)
    return caught.value.reason


ABC = {"x.a": 230.0, "x.b": 231.0, "x.c": 232.0}
PRESETS = [
    ("tasmota", "tele/x/SENSOR", {"Time": ISO[:-1], "ENERGY": {"Voltage": 230}}, T, {"x": 230}),
    ("tasmota", "tele/x/SENSOR", {"Time": ISO[:-1], "ENERGY": {"Voltage": [230, 231, 232]}}, T, ABC),
    ("shelly-gen1", "shellies/x/emeter/1/voltage", b"224.3", ARRIVAL, {"x.b": 224.3}),
    (
        "shelly",
        "x/events/rpc",
        {"params": {"ts": T + 0.25, "em:0": {"a_voltage": 230, "b_voltage": 231, "c_voltage": 232}}},
        T + 0.25,
        ABC,
    ),
    ("shelly", "x/events/rpc", {"params": {"ts": T, "em:0": {"c_voltage": 232, "a_current": 1}}}, T, {"x.c": 232}),
    ("zigbee2mqtt", "zigbee2mqtt/Küche 電", {"voltage": 230, "voltage_phase_b": None}, ARRIVAL, {"Küche 電.a": 230}),
    (
        "zigbee2mqtt",
        "zigbee2mqtt/x",
        {"voltage": 230, "voltage_phase_b": 231, "voltage_phase_c": 232, "last_seen": int(T * 1000)},
        T,
        ABC,
    ),
    (
        "amsreader",
        "amsreader/1",
        {"id": "mac", "t": T, "data": {"meterId": "x", "U1": 230, "U2": 231, "U3": 232}},
        T,
        ABC,
    ),
    ("amsreader", "amsreader/1", {"t": 0, "data": {"meterId": 7, "U1": 230}}, ARRIVAL, {"7.a": 230}),
    (
        "dsmr-reader",
        "dsmr/json",
        {"timestamp": "2024-11-12T10:30:00+01:00", "phase_voltage_l1": "230.1", "phase_voltage_l2": None},
        T,
        {"dsmr.a": 230.1},
    ),
    ("tasmota", "tele/x/SENSOR", {"Time": ISO, "ENERGY": {"Voltage": [230, 0]}}, T, {"x.a": 230, "x.b": 0}),
    ("shelly", "x/events/rpc", {"params": {"ts": T, "em1:0": {"id": 0, "voltage": 230}}}, T, {"x.a": 230}),
    ("shelly", "x/events/rpc", {"params": {"ts": T, "em1:2": {"voltage": 0}}}, T, {"x.c": 0}),
    ("shelly", "x/events/rpc", {"params": {"ts": T, "switch:0": {"id": 0, "voltage": 230}}}, T, {"x.a": 230}),
    ("zigbee2mqtt", "zigbee2mqtt/x", {"voltage_X": 230, "voltage_Y": 231, "voltage_Z": 232}, ARRIVAL, ABC),
    ("zigbee2mqtt", "zigbee2mqtt/x", {"voltage_a": 230, "voltage_b": 231, "voltage_c": 232}, ARRIVAL, ABC),
    (
        "zigbee2mqtt",
        "zigbee2mqtt/x",
        {"voltage": 9, "voltage_l1": 230, "voltage_l2": 231, "voltage_l3": 232},
        ARRIVAL,
        ABC,
    ),
    ("zigbee2mqtt", "zigbee2mqtt/barn/east/plug", {"voltage": 230}, ARRIVAL, {"barn/east/plug.a": 230}),
    ("amsreader", "amsreader/1", {"id": "mac", "t": T, "data": {"meterId": "", "U1": 230}}, T, {"mac.a": 230}),
    ("amsreader", "amsreader/1", {"id": "mac", "t": T, "data": {"id": "x", "U1": 230}}, T, {"x.a": 230}),
    ("amsreader", "amsreader/1", {"id": "mac", "t": 512, "meterId": "x", "U1": 230}, ARRIVAL, {"x.a": 230}),
    ("smartmeter-datacollector", "smartmeter/x/VOLTAGE_L3", {"value": 232, "timestamp": int(T)}, T, {"x.c": 232}),
]


@pytest.mark.parametrize(("preset", "topic", "payload", "time_s", "volts"), PRESETS)
def test_presets_read_their_devices(preset, topic, payload, time_s, volts):
    assert read(topic, payload, preset=preset, feeder="f") == Readings("f", time_s, volts)


@pytest.mark.parametrize(
    ("preset", "topic", "payload"),
    [
        ("tasmota", "tele/x/SENSOR", {"Time": ISO, "DS18B20": {"Temperature": 20}}),
        ("shelly", "x/events/rpc", {"params": {"ts": T, "emdata:0": {"total_act": 5}}}),
        ("shelly", "x/events/rpc", {"params": {"ts": T, "switch:0": {"output": False, "voltage": 0}}}),
        ("tasmota", "tele/x/SENSOR", {"Time": ISO, "ENERGY": {"Voltage": 0}}),
        ("amsreader", "amsreader/1", {"id": "mac", "t": T, "data": {"U1": 0, "U2": 0, "U3": 0}}),
        ("zigbee2mqtt", "zigbee2mqtt/bridge/devices", b"[" * 100),
        ("zigbee2mqtt", "zigbee2mqtt/x/availability", b"online"),
        ("zigbee2mqtt", "zigbee2mqtt/x/set", {"voltage": 12}),
        ("zigbee2mqtt", "zigbee2mqtt/door", {"battery": 90, "voltage": 3000}),
        ("amsreader", "amsreader/1", {"t": T, "data": {"P": 600}}),
        ("smartmeter-datacollector", "smartmeter/x/CURRENT_L1", {"value": 2, "timestamp": T}),
    ],
)
def test_a_devices_other_messages_are_no_readings(preset, topic, payload):
    assert reason(topic, payload, preset=preset, feeder="f") == "no_voltage"


def test_a_meter_that_one_source_skips_goes_to_the_next():
    shared = {"topic": "plugs/{meter}", "voltage": "."}
    sources = read_sources([shared | {"feeder": "house", "skip_meters": ["barn*"]}, shared | {"feeder": "barn"}])
    feeders = [read_message(sources, f"plugs/{meter}", b"230", ARRIVAL)[0].feeder for meter in ("hall", "barn1")]
    assert feeders == ["house", "barn"]


@pytest.mark.parametrize("stamp", ["1970-01-01T00:00:12", "1970-01-09T10:00:00", 0, 3600])
def test_a_time_in_1970_is_an_unset_clock(stamp):
    payload = {"Time": stamp, "ENERGY": {"Voltage": 230}}
    assert reason("tele/x/SENSOR", payload, preset="tasmota", feeder="f", timezone="+01:00") == "unset_clock"


def test_native_single_and_batch():
    assert read("ami/f/m", {"time": ISO, "voltage": 231.4}) == Readings("f", T, {"m": 231.4})
    batch = {"time": ISO, "voltages": {"a": 230, "b": None, "c": "oops", "d": 0, "e\n": 1}, "test": True}
    assert read("ami/f", batch) == Readings("f", T, {"a": 230, "d": 0}, test=True, malformed=2)


def test_last_gasp_is_a_reading_of_zero():
    assert read("ami/f/m", {"time": ISO, "last_gasp": True}) == Readings("f", T, {"m": 0}, last_gasp=True)
    assert read("ami/f/m", {"time": ISO, "last_gasp": False, "voltage": 230}).volts == {"m": 230}
    source = {"topic": "ev/{feeder}", "meter_path": "who", "last_gasp": "type", "last_gasp_value": "power_fail"}
    assert read("ev/f", {"who": "m", "type": "power_fail"}, **source).last_gasp
    assert reason("ev/f", {"who": "m", "type": "tamper"}, **source) == "no_voltage"


@pytest.mark.parametrize("stamp", [T, int(T), T * 1e3, T * 1e6, int(T) * 10**9, str(int(T)), "2024-11-12 09:30z"])
def test_forms_of_time(stamp):
    assert read("ami/f/m", {"time": stamp, "voltage": 1}).time_s == T


@pytest.mark.parametrize("utc", ["2024-10-27T00:30:00Z", "2024-10-27T01:30:00Z"])
def test_the_hour_that_comes_twice_is_settled_by_arrival(utc):
    time_s = datetime.fromisoformat(utc).timestamp()
    payload = {"Time": "2024-10-27T02:30:00", "ENERGY": {"Voltage": 230}}
    assert (
        read("tele/x/SENSOR", payload, time_s + 3, preset="tasmota", feeder="f", timezone="Europe/Zurich")[1] == time_s
    )


def test_meters_renames_devices_and_leaves_out_the_rest():
    source = {"preset": "shelly-gen1", "feeder": "f", "meters": {"em-1": "n12"}}
    assert read("shellies/em-1/emeter/0/voltage", b"230", **source).volts == {"n12.a": 230}
    assert reason("shellies/em-2/emeter/0/voltage", b"230", **source) == "unlisted"


def test_keys_are_laid_over_a_preset():
    source = {"preset": "dsmr-reader", "topic": "{feeder}/{meter}/json", "time": False, "voltage": "u.1"}
    assert read("f/m/json", {"u": [1, 2]}, **source) == Readings("f", ARRIVAL, {"m": 2})


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (b"", "not_json"),
        (b"\xff\xfe", "not_json"),
        (b"1" * 5000, "not_json"),
        (b"[" * 100_000, "too_deep"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep"),
        ({"note": '\\"' + "[" * 40}, "no_voltage"),
        ([1, 2], "no_voltage"),
        ({"time": ISO, "voltage": float("nan")}, "no_voltage"),
        *[({"time": ISO, "voltage": bad}, "bad_value") for bad in (True, -1, "x", {}, 10**400, float("inf"), [1] * 4)],
        *[({"time": bad, "voltage": 230}, "bad_time") for bad in (None, True, "noon", -5, 1e99, [], "9999-01-01")],
    ],
)
def test_bad_messages_have_a_reason(payload, expected):
    assert reason("ami/f/m", payload) == expected


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just(ISO),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["time", "voltage", "voltages", "test"]), inner),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["ami/f", "ami/f/m", "ami//"]),
    st.fixed_dictionaries(dict.fromkeys(["time", "voltage", "voltages"], JSON)),
)
def test_any_json_is_read_or_rejected(topic, document):
    try:
        readings = read(topic, document)
    except Rejected:
        return
    assert readings.time_s >= 0
    assert all(0 <= volts < 1e7 for volts in readings.volts.values())


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"preset": "tasmota"}, "name the feeder"),
        ({"preset": "tasmot"}, "one of ami"),
        ({"feeder": "f"}, "preset or a topic"),
        ({"topic": "a/#", "feeder": "f"}, "a level of a topic"),
        ({"preset": "tasmota", "feeder": "f", "topic": "{meter#}/SENSOR"}, "must come last"),
        ({"preset": "cim", "cim": {"reading_types": "V1=d"}}, "followed by =a"),
        ({"preset": "cim", "cim": {"identifier": "serial"}}, "goes by mRID or Names.name"),
        ({"topic": "$share/g/ami/{feeder}/{meter}", "preset": "ami"}, "shared subscription"),
        ({"topic": "a/{feeder}", "voltage": "v"}, "name the meter"),
        ({"topic": "a/{feeder}/{meter}"}, "where the value is"),
        ({"preset": "ami", "voltage": "a..b"}, "is no path"),
        ({"preset": "ami", "timezone": "Mars/Base"}, "no time zone"),
        ({"preset": "ami", "topic": "{feeder}/{meter}/{phase}"}, "go together"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        read_sources([source])
