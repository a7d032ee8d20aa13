import bz2
import csv
import functools
import gzip
import random
import shlex
import tracemalloc
import zlib
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from support.tables import CLEAN, METERS, iso, long, parquet, read, readings, shuffled, text, wide, workbook, zipped

from edge_agent import InputError
from edge_agent._readings import refusals
from edge_agent._readings.columns.layout import FileOptions
from edge_agent._readings.exports.files import Recording, read_frames
from edge_agent._readings.formats import tables

ZURICH = ZoneInfo("Europe/Zurich")


def comma(volts):
    return str(volts).replace(".", ",")


def by_device(header, lead, cells=lambda v: [v]):
    rows = [header.split(",")]
    for time, volts in CLEAN.items():
        rows += [[*lead(time, n), *(x for p in "abc" for x in cells(volts[f"{n}.{p}"]))] for n in ("n1", "n2")]
    return rows


def typed():
    rows = long(header="time,device_id,type,value", row=lambda t, m, v: [t.replace(tzinfo=None), m[:2], "V" + m[3], v])
    return shuffled(rows + [[time, device, "I" + kind[1], 4.2] for time, device, kind, _ in rows[1:]])


SAME_AS_CLEAN = {
    "wide": wide,
    "long": long,
    "unsorted wide": lambda: shuffled(wide()),
    "unsorted long": lambda: shuffled(long()),
    "a row a meter": lambda: [list(row) for row in zip(*wide(), strict=True)],
    "gzip": lambda: gzip.compress(text(wide()).encode()),
    "bzip2": lambda: bz2.compress(text(wide()).encode(), 1),
    "zip": lambda: zipped(one=wide()[:10], other=long()[:1] + long()[50:]),
    "byte-order mark": lambda: text(wide()).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda: text(long(), delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda: text(wide()).encode("utf-16-be"),
    "code page": lambda: text([["Zähler-Export Süd"], *wide()]).encode("cp1252"),
    "old Mac": lambda: text(wide(), lineterminator="\r"),
    "all quoted": lambda: text(long(), quoting=csv.QUOTE_ALL),
    "padded": lambda: text(long()).replace(",", " , "),
    "no last newline": lambda: text(wide()).rstrip(),
    "semicolons and decimal commas": lambda: "sep=;\n" + text(wide(number=comma), delimiter=";"),
    "quoted decimal commas": lambda: wide(number=comma),
    "title and empty rows": lambda: [
        ["Voltage export"],
        ["Made", "2024-11-02 08:00", "by", "head-end"],
        [],
        *wide()[:9],
        [""] * 7,
        *wide()[9:],
        ["30 rows"],
    ],
    "comments": lambda: "# feeder 7, all meters\n" + text(long()[:20]) + "# gap, none\n" + text(long()[20:]),
    "units row": lambda: [wide()[0], ["", *["kV"] * 6], *wide(number=lambda v: f"{v / 1000:.4f}")[1:]],
    "joined exports": lambda: wide()[:12] + wide()[:1] + wide()[10:],
    "extra columns, wide": lambda: [
        ["", *wide()[0], "Temperature", "n1 current (A)", "remark", "x7"],
        *([k, *row, 21.5, 3.3, "ok, checked", 5 * k] for k, row in enumerate(wide()[1:])),
    ],
    "extra columns, long": lambda: long(
        header="id,Site,Timestamp,Meter ID,Min Voltage,Avg Voltage,Current,kWh,quality",
        row=lambda t, m, v: [zlib.crc32(f"{t} {m}".encode()) % 10**6, "north", iso(t), m, v - 3, v, 230, 1.5, "good"],
    ),
    "upper case": lambda: long(header="TIME,METER,VOLTAGE", row=lambda t, m, v: [iso(t), m[:3] + m[3].upper(), v]),
    "mixed case": lambda: long(row=lambda t, m, v: [iso(t), m.upper() if t.minute == 30 else m, v]),
    "another language": lambda: long(header="heure,poste,mesure"),
    "phases in rows": lambda: long(
        header="time,serial,phase,volts", row=lambda t, m, v: [iso(t), m[:2], f"L{'abc'.index(m[3]) + 1}", v]
    ),
    "phases in columns": lambda: by_device("time,meter,Va,Vb,Vc", lambda t, n: [iso(t), n]),
    "bare phases in columns": lambda: by_device("time,meter,L1,L2,L3", lambda t, n: [iso(t), n]),
    "head-end headers": lambda: by_device(
        "SERIAL,DATE,TIME," + ",".join(f"PHASE_{p}_INST._VOLTAGE (V),PHASE_{p}_INST._CURRENT (A)" for p in "ABC"),
        lambda t, n: [n, f"{t:%m/%d/%Y}", f"{t:%I:%M %p}"],
        lambda v: [v, 12.5],
    ),
    "prefixed headers": lambda: long(header="x_Timestamp,meter,z_Avg Voltage (Volt)"),
    "phase in the heading": lambda: wide(heading=lambda m: f"{m[:2]}-V_{m[3].upper()}"),
    "OBIS codes": lambda: long(
        header="time,meter,obis,value",
        row=lambda t, m, v: [iso(t), m[:2], f"1-0:{32 + 20 * 'abc'.index(m[3])}.7.0", v],
    ),
    "kV in the heading": lambda: wide(number=lambda v: f"{v / 1000:.4f}", heading=lambda m: f"{m} [kV]"),
    "units in a column": lambda: (
        [
            *long(
                header="time,meter,value,unit",
                row=lambda t, m, v: [iso(t), m, *((v, "V") if t.minute else (f"{v / 1000:.4f}", "kV"))],
            ),
            ["2024-10-28T00:00:00Z", "n1.a", 3, "kWh"],
        ]
    ),
    "units in the cells": lambda: wide(number=lambda v: f"{v} V"),
    "exponents": lambda: wide(number=lambda v: f"{v:.17E}"),
    "epoch": lambda: wide(stamp=lambda t: int(t.timestamp())),
    "epoch in ms": lambda: long(row=lambda t, m, v: [int(t.timestamp() * 1000), m, v]),
    "spreadsheet days": lambda: wide(stamp=lambda t: round(t.timestamp() / 86400 + 25569, 8)),
    "offsets": lambda: wide(stamp=lambda t: t.astimezone(ZURICH).isoformat()),
    "EST": lambda: wide(stamp=lambda t: f"{t - timedelta(hours=5):%m/%d/%Y %H:%M:%S} EST"),
    "day first": lambda: wide(stamp=lambda t: f"{t:%d/%m/%y %H:%M}"),
    "workbook": lambda: workbook(About=[["Exported for", "grid planning"]], Data=typed()),
    "workbook with date and time apart": lambda: workbook(
        Data=long(header="Date,Time,Meter,Voltage", row=lambda t, m, v: [t.date(), t.time(), m, v])
    ),
    "Parquet": lambda: parquet(
        long(row=lambda *row: row), pyarrow.timestamp("ns", "Europe/Zurich"), pyarrow.string(), pyarrow.float32()
    ),
}


def quantities(header, row, names=("frequency", "voltage")):
    """A run of rows for each meter and quantity, as databases export them."""
    values = {"frequency": lambda v: 50 + v / 1e4, "power": lambda v: round((v - 228) ** 4), "relay": lambda v: "on"}
    rows = [header.split(",")]
    for meter in METERS:
        for name in names:
            rows += [row(iso(t), meter, name, values.get(name, float)(volts[meter])) for t, volts in CLEAN.items()]
    return rows


def influx(tag="meter", names=("frequency", "voltage")):
    header, *rows = quantities(
        f",result,table,_start,_stop,_time,_value,_field,_measurement,{tag}",
        lambda t, m, q, v: [
            "",
            "",
            METERS.index(m),
            "2024-10-01T06:07:00Z",
            "2024-11-01T06:07:00Z",
            t,
            v,
            q,
            "power",
            m,
        ],
        names,
    )
    top = [["#group", *["false"] * 9], ["#default", "_result", *[""] * 8], header]
    return [*top, *rows[:60], [], *top, *rows[60:]]


def home_assistant(entity):
    return quantities(
        "entity_id,state,last_changed",
        lambda t, m, q, v: [entity.format(meter=m[:2], phase=m[3], n="abc".index(m[3]) + 1, quantity=q), v, t],
        ("relay", "power", "frequency", "voltage"),
    )


SAME_AS_CLEAN |= {
    "InfluxDB": influx,
    "InfluxDB with a field of text": lambda: influx("device", ("relay", "power", "voltage")),
    "InfluxDB with the unit as measurement": lambda: quantities(
        "_time,_value,_field,_measurement,entity_id", lambda t, m, q, v: [t, v, "value", "V" if v > 99 else "Hz", m]
    ),
    "Home Assistant": lambda: home_assistant("sensor.{meter}_{quantity}_phase_{phase}"),
    "Home Assistant, phase first": lambda: home_assistant("sensor.{meter}_phase_{phase}_{quantity}"),
    "Home Assistant, L1": lambda: [
        *home_assistant("sensor.{meter}_l{n}_{quantity}"),
        ["sensor.door_battery_voltage", 3.1, "2024-10-28T00:00:00Z"],
    ],
    "quantities under any heading": lambda: quantities("time,meter,was,wert", lambda *row: row),
    "minima in rows": lambda: quantities(
        "time,meter,type,value", lambda t, m, q, v: [t, m, q, v - ("Min" in q)], ("Min Voltage", "Avg Voltage")
    ),
    "each meter's other columns": lambda: [
        ["time", *(f"{m[:2]}_{q}_{m[3]}" for m in METERS for q in ("voltage", "signal"))],
        *([iso(t), *(x for v in volts.values() for x in (v, 240))] for t, volts in CLEAN.items()),
    ],
    "epoch rounded beside date and time": lambda: long(
        header="SERIAL,TIMESTAMP,DATE,TIME,VOLTAGE",
        row=lambda t, m, v: [m, f"{t.timestamp() * 1000:.5E}", f"{t:%Y-%m-%d}", f"{t:%H:%M}", v],
    ),
    "epoch rounded and written out": lambda: [
        ["timestamp", "read at", *METERS],
        *([int(round(t.timestamp(), -4)), iso(t), *volts.values()] for t, volts in CLEAN.items()),
    ],
    "line feeds in quotes": lambda: long(
        header="time,meter,voltage,remark", row=lambda t, m, v: [iso(t), m, v, "seen\nand\nchecked"]
    ),
}


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_the_clean_frames(save, form):
    assert read(save(SAME_AS_CLEAN[form]())) == CLEAN


def test_a_tag_of_any_name_is_the_meter_or_is_asked_about(save, monkeypatch):
    path = save(influx("host"))
    assert read(path) == CLEAN
    monkeypatch.setattr(tables, "PIECE_BYTES", 1500)  # the first piece then shows one meter only
    with pytest.raises(InputError, match="--meter-column host"):
        read(path)
    assert read(path, meter_column="host") == CLEAN


ONE_METER = {
    "time,voltage,linkquality": lambda k, v: [v, 240],
    "time,voltage,x": lambda k, v: [v, 240],
    "time,voltage,mode": lambda k, v: [v, "on" if k % 3 else "off"],
    "time,id,voltage": lambda k, v: [k, v],
    "time,site,voltage": lambda k, v: ["north", v],
    "time,value,x": lambda k, v: [v, 7 * k % 50],
    "time,mesure,x": lambda k, v: [v, 7 * k % 50],
}


@pytest.mark.parametrize("header", ONE_METER)
def test_a_file_for_each_meter_may_have_more_columns(save, header):
    data = readings(meters=("m1", "m2", "m3"))
    for meter in ("m1", "m2", "m3"):
        rows = [[iso(t), *ONE_METER[header](k, volts[meter])] for k, (t, volts) in enumerate(data.items())]
        folder = save([header.split(","), *rows], f"{meter}.csv").parent
    assert read(folder) == data


def test_a_file_for_each_meter_with_all_its_quantities_says_once_what_was_decided(save):
    for meter in ("n1", "n2"):
        rows = [[iso(t), *(v[f"{meter}.{p}"] for p in "abc"), 2, 3, 4, 231, 90, 0.9] for t, v in CLEAN.items()]
        folder = save("time,v1,v2,v3,i1,i2,i3,p,q,pf\n" + text(rows), f"{meter}.csv").parent
    assert read(folder) == CLEAN
    assert Recording([folder], FileOptions()).notes == [
        f"{folder / 'n1.csv'} and 1 more: the time is 'time', the meter the file's name, the value 'v1', 'v2', 'v3'; "
        "not used: 'pf'",
        f"{folder / 'n1.csv'} and 1 more: power is 'i1', 'i2', 'i3' (times the voltage), read every 15 min; "
        "reactive power is 'q' (taken to be in var); not needed: 'p'",
    ]


def test_files_that_give_one_name_other_values_are_refused(save):
    paths = [save(wide(readings(meters=("x", "y"), base=base)), f"{base}.csv") for base in (225, 229)]
    with pytest.raises(InputError, match=r"different values for 'x', 'y' .* --voltage-column"):
        read(paths)
    assert {*next(iter(read(paths, voltage_columns="y").values()))} == {"225", "229"}


@pytest.mark.parametrize(("names", "start"), [(("mill", "farm", "inn"), 10), (("m1", "m2", "m3"), 0)])
@pytest.mark.parametrize("form", [wide, lambda data: long(data, "time,meter,value")])
def test_a_meter_behind_a_broken_neutral_is_kept(save, form, names, start):
    data = readings(steps=200, meters=names)
    for k, volts in list(enumerate(data.values()))[start:]:
        volts[names[1]] = 100.0 + 37 * k % 280
    assert read(save(form(data))) == data


def test_a_later_file_is_kept_though_all_its_meters_swing(save):
    healthy, broken = readings(meters=("mill", "inn")), readings("2024-10-29", meters=("mill", "inn"))
    broken = {time: dict.fromkeys(v, 100.0 + 67 * k % 280) for k, (time, v) in enumerate(broken.items())}
    assert read([save(wide(broken), "a.csv"), save(wide(healthy), "b.csv")]) == healthy | broken


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (lambda: quantities("time,meter,type,value", lambda t, m, q, v: [t, m, q[-1], v], ("frequency", "x")), "where"),
        (lambda: quantities("time,meter,k,value", lambda t, m, q, v: [t, m, len(q), v]), "where"),
        (lambda: long(header="time,zp,voltage", row=lambda t, m, v: [iso(t), METERS.index(m), v]), "meter-column"),
    ],
)
def test_the_advice_of_a_refusal_works_when_followed(save, content, flag):
    with pytest.raises(InputError) as refusal:
        read(path := save(content()))
    advice = shlex.split(str(refusal.value).partition(f"--{flag} ")[2].partition(";")[0])[0]
    got = read(path, **{flag.replace("-", "_"): advice})
    assert [list(volts.values()) for volts in got.values()] == [list(volts.values()) for volts in CLEAN.values()]


def test_readings_of_an_unset_clock_are_left_out_and_named(save, caplog):
    assert read(save(long() + long(readings("1970-01-01", 40, ["new"]))[1:])) == CLEAN
    assert "new: left out: times in 1970, from an unset clock" in caplog.text
    assert read(save(long() + [["0000-00-00 00:00:00", "new", 230]] * 15)) == CLEAN


def test_names_are_spelt_as_the_model_has_them(save):
    path = save(wide(readings(meters=("N1", "n2.a", "n3", "n4", "n4.a"))))
    recording = Recording([path], FileOptions(), model_meters=("n1", "n2", "N3.a", "n4"))
    assert recording.meters == ("n1", "n2", "N3.a", "n4", "n4.a")


def test_memory_is_near_that_of_the_frames(save, monkeypatch):
    monkeypatch.setattr(tables, "PIECE_BYTES", 1 << 16)
    data = readings(steps=600, meters=[f"meter-with-a-long-name-{k}" for k in range(100)])
    path = save(gzip.compress(text(long(data)).encode(), 1))
    Recording([save(long(), "first.csv")], FileOptions())  # what is made only once
    tracemalloc.start()
    try:
        Recording([path], FileOptions())
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 4 * 8 * 600 * 100  # the text alone takes over 50 bytes a reading


def test_what_is_past_a_limit_is_refused_before_the_rest_is_read(save, monkeypatch):
    monkeypatch.setattr(tables, "PIECE_BYTES", 1500)
    damaged = gzip.compress(text(wide(readings(steps=3000))).encode())[:-30]
    monkeypatch.setattr(refusals, "MAX_READINGS", 500)
    with pytest.raises(InputError, match="more than the 500 readings"):
        read(save(damaged))
    monkeypatch.setattr(tables, "MAX_ROW_BYTES", 5000)
    with pytest.raises(InputError, match="has a line of over"):
        read(save("1," * 9000))


def test_several_files_may_overlap_and_differ_in_form(save):
    paths = [save(wide()[:1] + wide()[15:], "b.csv"), save(long()[:120], "a.csv"), save(wide()[:1], "empty.csv")]
    save("line,from,to,r_ohm,x_ohm\n", "lines.csv")
    assert read(paths) == read(paths[0].parent) == CLEAN


def test_a_file_for_each_meter_is_named_after_it(save):
    rows = by_device("time,meter,U1,U2,U3", lambda t, n: [iso(t), n])
    paths = [save([[r[0], *r[2:]] for r in rows if r[1] in (n, "meter")], f"{n}.csv") for n in ("n1", "n2")]
    assert read(paths) == CLEAN


@pytest.mark.parametrize(
    "meters",
    [
        ("V1", "V2", "V3", "V4"),
        ("1712345678", "1712345679"),
        ("007", "7"),
        ("№ 5", "m²"),
        ("a", "b", "i"),
        ("<b>", 'x"y,z'),
    ],
)
@pytest.mark.parametrize("form", [wide, long])
def test_meters_keep_their_names(save, form, meters):
    data = readings(meters=meters)
    assert read(save(form(data))) == data


@pytest.mark.parametrize(("marks", "delimiter"), [(",.", ","), (".,", ";"), ("'.", ";"), ("\u00a0,", ";")])
def test_thousands_may_be_grouped(save, marks, delimiter):
    data = readings(base=11_547)
    rows = wide(data, number=lambda v: f"{v:,}".translate(str.maketrans(",.", marks)))
    assert read(save(text(rows, delimiter=delimiter))) == data


def test_the_decimal_mark_may_be_given(save):
    data = {time: {"m1": 7391.0, "m2": 7408.0} for time in CLEAN}
    path = save(text(wide(data, number="{:,.0f}".format), delimiter=";"))
    assert read(path, decimal=".") == data
    assert read(path) == {time: {"m1": 7.391, "m2": 7.408} for time in CLEAN}


def test_a_late_row_may_prove_the_decimal_mark(save):
    data = {time: {"m1": 1.002, "m2": 1.013 if k < 100 else 0.998} for k, time in enumerate(readings(steps=110))}
    assert read(save(wide(data, number=comma))) == data


def test_per_unit_values_and_seventeen_digits_are_kept_exactly(save):
    data = {time: {m: v / 230 for m, v in volts.items()} for time, volts in CLEAN.items()}
    assert read(save(wide(data))) == data


@pytest.mark.usefixtures("pieces")
def test_what_is_no_voltage_is_missing_and_the_unexpected_is_noted(save):
    rows = wide()
    rows[5][1:] = ["", "n/a", 6553.5, "-1", "ERR", 0]
    recording = Recording([save(text([*rows, ["Total", 1, 2]]) + "2024-10-28T07:30:00Z,230.1,23")], FileOptions())
    frames = list(recording)
    assert len(frames) == 30
    np.testing.assert_array_equal(frames[4].volts, [np.nan] * 5 + [0])
    assert sorted(note.partition(", ")[2] for note in recording.notes) == [
        "line 32: left out, for want of a time that can be read",
        "line 33: left out, as the file ends in the middle of it",
        "line 6: 'ERR' is no voltage, and counts as missing",
    ]


def test_a_meter_without_any_reading_is_noted(save):
    header, *rows = wide()
    file = save([header, *([*row[:-1], ""] for row in rows)])
    assert Recording([file], FileOptions()).notes == [f"not watched, for want of any reading: {header[-1]!r}"]


@pytest.mark.parametrize("year", [1999, 2031])
def test_a_meter_whose_clock_is_years_off_is_left_out(save, year):
    wrong = long(readings(f"{year}-10-28", 60, ["bad"]))
    assert read(save(wrong + long()[1:])) == CLEAN


def local(time):
    return f"{time.astimezone(ZURICH):%d.%m.%Y %H:%M}"


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(("start", "sign"), [("2024-10-26T12:00", "comes twice"), ("2024-03-30T12:00", "is missing")])
@pytest.mark.parametrize("form", ["wide", "long", "by meter", "newest first", "sorted by text", "each row twice"])
def test_local_time_across_a_clock_change_needs_its_zone(save, start, sign, form):
    data = readings(start, 120)
    header, *rows = wide(data, local) if form == "wide" else long(data, row=lambda t, m, v: [local(t), m, v])
    if form in ("by meter", "sorted by text"):
        rows.sort(key=lambda row: row[form == "by meter"])
    if form == "each row twice":
        rows = [row for row in rows for _ in range(2)]
    path = save([header, *(rows[::-1] if form == "newest first" else rows)])
    with pytest.raises(InputError, match=f"{sign}.*--timezone"):
        read(path)
    assert read(path, timezone="Europe/Zurich") == data


@pytest.mark.usefixtures("pieces")
def test_unsorted_rows_of_the_repeated_hour_are_left_out(save, caplog):
    data = readings("2024-10-26T12:00", 120)
    got = read(save(shuffled(wide(data, local))), timezone="Europe/Zurich")
    assert got == {time: volts for time, volts in data.items() if (time.day, time.hour) not in ((27, 0), (27, 1))}
    assert "8 unsorted rows" in caplog.text


FEBRUARY = readings("2024-02-01")
SOUTH = readings(meters=("Süd", "Nord"))
AMBIGUOUS = {
    "--date-order": (lambda: wide(FEBRUARY, lambda t: f"{t:%d/%m/%Y %H:%M}"), {"date_order": "dmy"}, FEBRUARY),
    "--encoding": (lambda: text(wide(SOUTH)).encode("cp850"), {"encoding": "cp850"}, SOUTH),
    "--timezone": (
        lambda: wide(stamp=lambda t: f"{t + timedelta(hours=5.5):%Y-%m-%d %H:%M} IST"),
        {"timezone": "+05:30"},
        CLEAN,
    ),
    "--feeder": (
        lambda: (
            [
                *long(header="feeder,time,meter,voltage", row=lambda t, m, v: ["f1", iso(t), m, v]),
                ["f2", "2024-10-28T00:00:00Z", "other", 230],
            ]
        ),
        {"feeder": "f1"},
        CLEAN,
    ),
    "--voltage-column": (
        lambda: long(header="time,meter,x,y", row=lambda t, m, v: [iso(t), m, v + 1, v]),
        {"voltage_columns": "Y"},
        CLEAN,
    ),
    "--meter-column": (
        lambda: long(header="time,kind,tag,voltage", row=lambda t, m, v: [iso(t), "k" + m[1:], m, v]),
        {"meter_column": "tag"},
        CLEAN,
    ),
    "--time-column": (
        lambda: long(header="meter,at,voltage", row=lambda t, m, v: [m, int(t.timestamp()), v]),
        {"time_column": "at"},
        CLEAN,
    ),
}


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(save, option):
    content, options, expected = AMBIGUOUS[option]
    path = save(content())
    with pytest.raises(InputError, match=option):
        read(path)
    assert read(path, **options) == expected


@pytest.mark.usefixtures("pieces")
def test_a_late_row_may_settle_the_date_order(save):
    data = readings("2024-02-12", 110)
    assert read(save(wide(data, lambda t: f"{t:%m/%d/%Y %H:%M}"))) == data


def test_one_file_settles_the_date_order_for_the_others(save):
    days = [readings("2024-02-12"), readings("2024-02-13")]
    paths = [save(wide(day, lambda t: f"{t:%d/%m/%Y %H:%M}"), f"{i}.csv") for i, day in enumerate(days)]
    assert read(paths) == days[0] | days[1]


def test_one_meter_in_two_units_is_refused(save):
    paths = [save(wide(), "volts.csv"), save(wide(readings("2024-10-29"), number=lambda v: v / 1000), "kilo.csv")]
    with pytest.raises(InputError, match=r"n1.a reads about 2\d\d.* in .*volts.csv but 0.2"):
        read(paths)


REFUSED = {
    "has no readings": lambda: "",
    "has no header": lambda: wide()[1:],
    "no row with a time, a meter and a voltage": lambda: long(row=lambda t, m, v: [iso(t), m, ""]),
    "is not text": lambda: bytes(range(256)) * 9,
    "cannot be unpacked": lambda: gzip.compress(text(wide()).encode())[:-30],
    "cannot be read as Parquet": lambda: b"PAR1 and no more",
    "old or password-protected workbook": lambda: b"\xd0\xcf\x11\xe0 and so on",
    "line 2 has 4 cells under a header of 3": lambda: text(long()).replace(".0\n", ",0\n"),
    "line 152 opens a quote": lambda: text(long()[:151]) + '"' + text(long()[151:]),
    "line 32 starts a table with other columns": lambda: wide() + wide(readings("2024-10-29", meters=METERS[::-1])),
    "line 102 and many more have no time": lambda: long()[:101] + [["noon", "n1.a", 230]] * 30,
    "would be the same voltage": lambda: wide(heading=lambda m: m[:2]),
    "several values for one meter at one time": lambda: wide(stamp=lambda t: f"{t:%Y-%m-%d}"),
    "has the day first and": lambda: [["time", "m1"], ["13/01/2024 00:00", 230], ["01/14/2024 00:00", 230]],
    "more than the 10,000 meters": lambda: wide(readings(steps=1, meters=[f"m{k}" for k in range(10_001)])),
    "has no voltages: '_field' reads 'frequency'": lambda: [r[:8] + r[9:] for r in influx(names=("frequency",))],
    "'TIMESTAMP' has lost its last digits": lambda: long(
        header="TIMESTAMP,meter,voltage", row=lambda t, m, v: [f"{t.timestamp():.5E}", m, v]
    ),
    "packed more than 4 times": lambda: functools.reduce(lambda data, _: gzip.compress(data), range(6), b"time"),
    "swings too much": lambda: wide(number=lambda v: round(v - 229, 1)),
}


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("message", REFUSED)
def test_a_broken_file_is_refused_with_the_cause(save, message):
    with pytest.raises(InputError, match=message):
        read(save(REFUSED[message]()))


def test_damage_anywhere_gives_frames_or_a_message(save):
    rng, refused = random.Random(1), 0
    for _ in range(200):
        data = bytearray(text(rng.choice([wide(readings(steps=4)), long(readings(steps=2))])).encode())
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 30])] = rng.choice([b'"', b",", b"\n", b"", b"\xff", b"9" * 9, b"e", b"#"])
        try:
            assert np.all(np.diff([frame.time_s for frame in read_frames(save(bytes(data)))]) > 0)
        except InputError:
            refused += 1
    assert 0 < refused < 200
