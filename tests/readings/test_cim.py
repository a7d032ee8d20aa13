import gzip
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from edge_agent import InputError
from edge_agent._gateway.settings.sources import native_sources, read_sources
from edge_agent._readings.exports.files import read_frames
from edge_agent._readings.formats import cim
from edge_agent._readings.messages.decoding import Rejected
from edge_agent._readings.messages.payloads import Readings, read_message

START_S = 1_730_073_600
STEPS = range(12)
ENERGY = "0.0.2.4.1.1.12.0.0.0.0.0.0.0.0.0.72.0"


def stamp(step):
    return datetime.fromtimestamp(START_S + 900 * step, UTC).isoformat()


def code(phase=0, aggregate=2, power=0):
    return f"0.{aggregate}.2.0.0.1.54.0.0.0.0.0.0.0.{phase}.{power}.29.0"


def block(kind, value, time="<timeStamp>{end}</timeStamp>"):
    readings = "".join(
        f"<IntervalReadings>{time.format(start=stamp(k - 1), end=stamp(k))}<value> {value} </value></IntervalReadings>"
        for k in STEPS
    )
    return f'<IntervalBlocks>{readings}<ReadingType ref="{kind}"/></IntervalBlocks>'


def log(body, meter="<Meter><mRID>m1</mRID></Meter>"):
    return f"<MeterReading><mRID>not a meter</mRID>{body}{meter}</MeterReading>"


def document(*logs):
    return f'<MeterReadings xmlns="http://iec.ch/TC57/2011/MeterReadings#">{"".join(logs)}</MeterReadings>'


def events(*kinds, meter="M1"):
    items = "".join(
        f"<e:EndDeviceEvent><e:mRID>7</e:mRID><e:createdDateTime>{stamp(5)}</e:createdDateTime>"
        f'<e:Assets><e:mRID>{meter}</e:mRID></e:Assets><e:EndDeviceEventType ref="{kind}"/></e:EndDeviceEvent>'
        for kind in kinds
    )
    return f'<e:EndDeviceEvents xmlns:e="http://iec.ch/TC57/2009/EndDeviceEvents#">{items}</e:EndDeviceEvents>'


def of_files(folder, *contents, **options):
    for number, content in enumerate(contents):
        (folder / f"{number}.xml").write_bytes(content.encode() if isinstance(content, str) else content)
    return {f.time_s: dict(zip(f.meters, f.volts.tolist(), strict=True)) for f in read_frames(folder, **options)}


def of_message(content, topic="ami/f", **source):
    sources = read_sources([source]) if source else native_sources()
    return read_message(sources, topic, content.encode() if isinstance(content, str) else content, START_S)


def always(volts):
    return {START_S + 900 * k: volts for k in STEPS}


def pending(value, terms):
    """The next block has none."""
    first = block(code(), value).replace(
        "<ReadingType", f"<PendingCalculation>{terms}</PendingCalculation><ReadingType"
    )
    return document(log(first + block(code(128), 231)))


PLAIN = document(log(block(ENERGY, 231) + block(code(), 230.5)))
THREE_PHASES = document(log(block(code(128), 230) + block(code(65), 231) + block(code(32), 232)))
NAMES = "<Names><name>s1</name><NameType><name>serial</name></NameType></Names>"
PERIOD = "<timeStamp>{start}</timeStamp><timePeriod><end>{end}</end><start>{start}</start></timePeriod>"
SINGLE = '<Readings><timeStamp>{}</timeStamp><value>230.5</value><ReadingType ref="{}"/></Readings>'
FORMS = {
    "beside energy": (PLAIN, {"m1": 230.5}),
    "phases": (THREE_PHASES, {"m1.a": 230, "m1.b": 231, "m1.c": 232}),
    "power of ten": (document(log(block(code(power=-1), 2305))), {"m1": 230.5}),
    "mean beside others": (document(log("".join(block(code(0, a), 230 + a) for a in (0, 8, 2, 9)))), {"m1": 232}),
    "between phases": (document(log(block(code(132), 400) + block(code(129), 230))), {"m1.a": 230}),
    "only between phases": (document(log(block(code(132), 400) + block(code(66), 401))), {"m1.a": 400, "m1.b": 401}),
    "to neutral": (document(log(block(code(128).replace(".54.", ".158."), 230))), {"m1.a": 230}),
    "both legs": (document(log(block(code(528), 120) + block(code(768), 240))), {"m1": 240}),
    "each leg": (document(log(block(code(512), 120) + block(code(272), 121))), {"m1.a": 120, "m1.b": 121}),
    "pending scalar": (pending(2000, "<scalarFloat>0.1</scalarFloat><offset>30</offset>"), {"m1": 230, "m1.a": 231}),
    "pending fraction, added first": (
        pending(
            450,
            "<multiplyBeforeAdd>false</multiplyBeforeAdd><offset>10</offset>"
            "<scalarDenominator>4</scalarDenominator><scalarNumerator>2</scalarNumerator>",
        ),
        {"m1": 230, "m1.a": 231},
    ),
    "pending type": (
        pending(2, f'<scalarFloat>115</scalarFloat><ReadingType ref="{code(64)}"/>'),
        {"m1.a": 231, "m1.b": 230},
    ),
    "end of the period": (document(log(block(code(), 230.5, PERIOD))), {"m1": 230.5}),
    "single readings": (document(*(log(SINGLE.format(stamp(k), code(0, 0))) for k in STEPS)), {"m1": 230.5}),
    "by name": (document(log(block(code(), 230.5), f"<Meter>{NAMES}</Meter>")), {"s1": 230.5}),
    "envelope": (f"<s:Envelope xmlns:s='s'><s:Body><Payload>{PLAIN}</Payload></s:Body></s:Envelope>", {"m1": 230.5}),
    "UTF-16": (PLAIN.encode("utf-16"), {"m1": 230.5}),
    "code page": (
        ('\n<?xml version="1.0" encoding="windows-1252"?>' + PLAIN.replace("m1", "Süd")).encode("cp1252"),
        {"Süd": 230.5},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_and_messages_give_the_voltages(tmp_path, form):
    content, volts = FORMS[form]
    assert of_files(tmp_path, content) == always(volts)
    assert of_message(content) == [Readings("f", time_s, volts) for time_s in always(volts)]


@pytest.mark.parametrize("form", ['<ReadingQualityType ref="{}"/>', "<quality>{}</quality>"])
@pytest.mark.parametrize(("quality", "counts"), [("2.5.259", False), ("3.8.0", False), ("1.2.32", True)])
def test_what_was_not_measured_is_no_reading(tmp_path, form, quality, counts):
    marks = "".join(f"<ReadingQualities>{form.format(each)}</ReadingQualities>" for each in (quality, "1.0.0"))
    content = PLAIN.replace(f"{stamp(11)}</timeStamp><value> 230.5", f"{stamp(11)}</timeStamp>{marks}<value>0")
    expected = [{"m1": 230.5}] * 11 + [{"m1": 0}] * counts
    assert list(of_files(tmp_path, content).values()) == expected
    assert [readings.volts for readings in of_message(content)] == expected


def test_a_calculation_that_cannot_be_made_gives_no_voltage():
    found = of_message(pending(230, "<scalarDenominator>0</scalarDenominator>"))
    assert (found[0].volts, found[0].malformed) == ({"m1.a": 231}, len(STEPS))


def test_a_last_gasp_is_a_zero_on_all_the_meters_channels(tmp_path):
    gasps = events("3.26.0.85", "3.26.9.185", "3.26.0.216")
    expected = always(FORMS["phases"][1]) | {START_S + 4500: {"m1.a": 0, "m1.b": 0, "m1.c": 0}}
    assert of_files(tmp_path, gzip.compress(THREE_PHASES.encode()), gasps) == expected
    assert of_message(gasps) == [Readings("f", START_S + 4500, {"M1": 0}, last_gasp=True)] * 2


def test_an_event_within_a_log_is_of_its_meter():
    event = f'<createdDateTime>{stamp(5)}</createdDateTime><EndDeviceEventType ref="3.26.0.85"/>'
    content = document(log(f"<EndDeviceEvents>{event}</EndDeviceEvents>"))
    assert of_message(content) == [Readings("f", START_S + 4500, {"m1": 0}, last_gasp=True)]


def test_a_head_ends_own_codes_are_named_and_can_be_given(tmp_path):
    own = document(log(block("V2", 231) + block("KWH", 3), f"<Meter><mRID>uuid</mRID>{NAMES}</Meter>"))
    gasp = events("3.26.17.185", meter="s1")
    with pytest.raises(InputError, match=r"'KWH', 'V2' \(see --reading-type\)"):
        of_files(tmp_path, own)
    got = of_files(tmp_path, own, gasp, reading_types="V2=b", last_gasp_codes="*.185", meter_column="Names.name")
    assert got == always({"s1.b": 231}) | {START_S + 4500: {"s1.b": 0}}
    codes = {"reading_types": ["V2=b"], "last_gasp_codes": "*.185", "identifier": "Names.name"}
    source = {"preset": "cim", "cim": codes, "meters": {"s1": "n7"}}
    assert of_message(own, "cim/f", **source)[0] == Readings("f", START_S, {"n7.b": 231})
    assert of_message(gasp, "cim/f", **source) == [Readings("f", START_S + 4500, {"n7": 0}, last_gasp=True)]


def test_bad_readings_are_told_and_the_others_taken(tmp_path, caplog):
    content = PLAIN.replace(stamp(0), "noon").replace(
        f"{stamp(11)}</timeStamp><value> 230.5", f"{stamp(11)}</timeStamp><value>?"
    )
    assert list(of_files(tmp_path, content)) == list(always({}))[1:11]
    assert "for want of a time" in caplog.text
    assert "is no voltage" in caplog.text
    found = of_message(content)
    assert (len(found), found[0].malformed) == (10, 2)


REFUSED = {
    "DTDs and entities are refused": ('<!DOCTYPE a [<!ENTITY m "m1">]>' + PLAIN.replace("m1", "&m;"), "bad_xml"),
    "undefined entity": (PLAIN.replace("m1", "&m;"), "bad_xml"),
    "not well-formed": (PLAIN[:-5], "bad_xml"),
    "unknown encoding": ('<?xml version="1.0" encoding="x"?><a/>', "bad_xml"),
    "nests more than 32": ("<a>" * 33, "too_deep"),
    "over 1 MiB": (f"<a><b c='{'x' * 2 * cim.MAX_GAP_BYTES}'/></a>", "too_large"),
    "over 10,000 names": ("<a>" + "".join(f"<b{k}/>" for k in range(10_001)), "too_large"),
    "no voltage": (document(log(block(ENERGY, 231))), "no_voltage"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_the_cause(tmp_path, words):
    content, reason = REFUSED[words]
    with pytest.raises(InputError, match=words):
        of_files(tmp_path, content)
    with pytest.raises(Rejected, match=words) as caught:
        of_message(content)
    assert caught.value.reason == reason


def test_the_daemon_loads_no_xml_parser_until_xml_arrives():
    program = "import sys, edge_agent._cli.run, edge_agent._gateway.daemon; print('pyexpat' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
