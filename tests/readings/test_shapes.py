"""Exports without a time in each row, in many files, or with wrong dates."""

from datetime import timedelta

import numpy as np
import pyarrow
import pytest
from support.tables import CLEAN, METERS, iso, long, parquet, read, readings, text, wide, workbook

from edge_agent import InputError

DAYS = readings(steps=3 * 96, meters=("m1", "m2"))
TIMES = list(DAYS)
STEP = timedelta(minutes=15)


def by_day(heading, cells=lambda v: [v]):
    header = ["Meter", "Date", *(name for k, t in enumerate(TIMES[:96]) for name in heading(k, t)), "Total"]
    days = (TIMES[k : k + 96] for k in range(0, len(TIMES), 96))
    rows = (
        [m, f"{day[0]:%d/%m/%Y}", *(x for t in day for x in cells(DAYS[t][m])), 9] for day in days for m in DAYS[day[0]]
    )
    return [header, *rows]


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(
    ("heading", "steps_later"),
    [
        (lambda k, t: [f"{t:%H:%M}"], 0),
        (lambda k, t: [f"{t:%I:%M %p}"], 0),
        (lambda k, t: [f"{t + STEP:%H:%M:%S}"], 1),
        (lambda k, t: [f"{t:%H:%M}-{t + STEP:%H:%M}"], 1),
        (lambda k, t: [f"V{t + STEP:%H%M}"], 1),
        (lambda k, t: [f"INT{k + 1:02}"], 1),
    ],
)
def test_a_row_a_day(save, heading, steps_later):
    assert read(save(by_day(heading))) == {t + steps_later * STEP: volts for t, volts in DAYS.items()}


def test_a_row_a_day_with_a_quality_beside_each_value(save):
    rows = by_day(lambda k, t: [t.time(), "Q"], lambda v: [0, "N"] if v == 230 else [v, "A"])
    assert read(save(workbook(Data=[["Interval data"], *rows]))) == {
        t: {m: v for m, v in volts.items() if v != 230} for t, volts in DAYS.items()
    }


def test_as_many_numbered_meters_as_a_day_has_hours_are_meters(save):
    data = readings(meters=[f"m{k}" for k in range(1, 25)])
    assert read(save(wide(data))) == data
    header, *rows = wide(data)
    assert read(save([["date", *header], *([row[0][:10], row[0][11:16], *row[1:]] for row in rows)])) == data


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%Y%m%d,%H%M"),
        ("read_date,read_time", "%d/%m/%Y,%-H%M%S"),
        ("date,hour,minute", "%Y-%m-%d,%-H,%-M"),
        ("Minute,Hour,Day,Month,Year", "%-M,%-H,%-d,%-m,%Y"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M"),
        ("stamp,date,hour,interval", "%Y-%m-%d %H:%M,%Y-%m-%d,0,15"),
    ],
)
def test_a_time_in_several_columns(save, header, form):
    rows = long(DAYS, f"meter,{header},voltage", lambda t, m, v: [m, *t.strftime(form).split(","), v])
    assert read(save(rows)) == DAYS


@pytest.mark.parametrize("first", [0, 1])
def test_a_date_and_the_number_of_an_interval(save, first):
    rows = long(DAYS, "date,period,meter,voltage", lambda t, m, v: [t.date(), TIMES.index(t) % 96 + first, m, v])
    expected = [(t + first * STEP, volts) for t, volts in DAYS.items()]
    assert read(save(rows)) == dict(expected)
    with pytest.raises(InputError, match=r"'period' counts intervals.*--interval"):
        read(path := save(rows[:49]))
    assert read(path, interval_s=900) == dict(expected[:24])


def cmep(meter, times, units="VOLTS", constant=1, stamps=96):
    sets = (
        f"{f'{t:%Y%m%d%H%M}' * (k < stamps)},{'N,0' if DAYS[t][meter] == 230 else f'R0,{DAYS[t][meter] / constant:g}'}"
        for k, t in enumerate(times)
    )
    head = f"MEPMD01,19970819,HES,,,,202411010400,{meter},OK,E,{units},{constant},00000015,{len(times)}"
    return f"{head},{','.join(sets)},\n"


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("how", [{}, {"constant": 0.1, "stamps": 1, "units": "VRMS"}])
def test_cmep(save, how):
    spans = [(m, TIMES[k : k + 48]) for k in range(0, len(TIMES), 48) for m in ("m1", "m2")]
    content = "".join(cmep(*span, units="KWH", constant=100) + cmep(*span, **how) for span in spans)
    assert read(save(content)) == {t: {m: v for m, v in volts.items() if v != 230} for t, volts in DAYS.items()}


def test_cmep_that_is_cut_short_or_damaged(save):
    whole = cmep("m1", TIMES[:48]) + cmep("m2", TIMES[:48])
    got = read(save(whole[: whole.rindex(f",{TIMES[47]:%Y%m%d%H%M}") - 2]))
    assert (got[TIMES[45]], got[TIMES[46]]) == (DAYS[TIMES[45]], {"m1": DAYS[TIMES[46]]["m1"]})
    with pytest.raises(InputError, match="record 2 is no CMEP"):
        read(save(whole.replace("m2,OK,E,", "m2,")))


@pytest.mark.parametrize(
    ("times", "stamp"),
    [
        (TIMES, lambda t: "" if t.hour or t.minute else f"{t:%Y-%m-%d %H:%M:%S}"),
        (TIMES[50:], lambda t: "null" if t.hour or t.minute else f"{t:%m/%d/%Y %H:%M}"),
        (TIMES[:110] + TIMES[130:], lambda t: iso(t) if t in (*TIMES[::96], TIMES[130]) else ""),
        (TIMES, lambda t: f"{t:%H:%M}" if t.hour or t.minute else f"{t:%d.%m.%Y %H:%M}"),
    ],
)
def test_a_clock_in_only_some_rows(save, times, stamp):
    data = {time: DAYS[time] for time in times}
    assert read(save(wide(data, stamp))) == data


def test_a_time_in_only_the_first_of_the_rows_that_share_it(save):
    assert read(save(long(row=lambda t, m, v: [iso(t) * (m == METERS[0]), m, v]))) == CLEAN


def test_a_clock_in_only_the_first_row_needs_the_interval(save):
    path = save(wide(DAYS, lambda t: iso(t) * (t == TIMES[0])))
    with pytest.raises(InputError, match="--interval"):
        read(path)
    assert read(path, interval_s=900) == DAYS


@pytest.mark.parametrize(
    "notice",
    ["<br />\n<b>Notice</b>: not set, in line 3<br />\n" * 60, "<pre>Deprecated: x</pre>", "<!-- a --><p>b</p>\n"],
)
def test_a_web_servers_notice_above_the_header(save, notice):
    assert read(save(notice + text(wide()))) == CLEAN


@pytest.mark.parametrize(
    "name",
    [
        "{m}_{t:%Y-%m-%d}.csv",
        "{t:%Y%m%d}_{t:%H%M%S}_{m}.csv",
        "{m} {t:%d.%m.%Y} to {t:%d.%m.%Y}.csv",
        "{m} ({t.day}).csv",
        "{m}_week{t.day}.csv",
        "week{t.day}_{m}.csv",
        "{m}_{t:%d-%m-%y}.csv",
        "{m}/{t:%Y-%m-%d}.csv",
        "{m}/export_{t:%Y-%m-%d}.csv",
        "{t:%Y-%m-%d}/{m}.csv",
        "meter={m}/date={t:%Y-%m-%d}/part-0.csv",
    ],
)
def test_a_meters_downloads_are_one_meter(save, tmp_path, name):
    for day in (TIMES[k : k + 97] for k in range(0, len(TIMES), 96)):
        for m in ("m1", "m2"):
            save([["time", "voltage"], *([iso(t), DAYS[t][m]] for t in day)], name.format(m=m, t=day[0]))
    assert read(tmp_path) == DAYS


def test_a_serial_number_that_looks_like_a_date_stays(save, tmp_path):
    data = readings(meters=("e_20240101", "e_20240102"))
    for m in ("e_20240101", "e_20240102"):
        save([["time", "voltage"], *([iso(t), volts[m]] for t, volts in data.items())], f"{m}.csv")
    assert read(tmp_path) == data


def test_a_folder_of_feeders_is_not_one_feeder(save, tmp_path):
    save(wide(), "north/readings.csv")
    save("line,from,to,r_ohm,x_ohm\n", "north/lines.csv")
    with pytest.raises(InputError, match="edge-agent fleet"):
        read(tmp_path)


def test_partitions_of_parquet_are_columns_and_bytes_are_passed_over(save, tmp_path):
    types = pyarrow.timestamp("s", "UTC"), pyarrow.float64(), pyarrow.binary(), pyarrow.binary(2), pyarrow.duration("s")
    for feeder, m in (("f1", "m1"), ("f1", "m2"), ("f2", "m1")):
        rows = [[t, volts[m] + (feeder == "f2"), b"\xff\x00", b"\xfe\x01", 900] for t, volts in DAYS.items()]
        content = parquet([["time", "voltage", "raw", "crc", "span"], *rows], *types)
        save(content, f"feeder={feeder}/meter={m}/part-0.snappy.parquet")
    save("", "_SUCCESS")
    with pytest.raises(InputError, match="--feeder"):
        read(tmp_path)
    assert read(tmp_path, feeder="f1") == read(tmp_path / "feeder=f1") == DAYS


@pytest.mark.parametrize("since", [0, 100])
@pytest.mark.parametrize("stands_at", ["2000-01-01T00:00:00Z", iso(TIMES[10])])
@pytest.mark.parametrize("form", ["files", "long"])
def test_a_clock_that_stands_is_left_out_and_named(save, caplog, form, stands_at, since):
    bad = [[iso(t) if 11 < k < since else stands_at, "bad", 200 + k / 10] for k, t in enumerate(TIMES)]
    header, *rows = long(DAYS)
    if form == "files":
        save([["time", "voltage"], *(row[::2] for row in bad)], "bad.csv")
    got = read(save([header, *rows, *bad * (form == "long")]).parent)
    assert {t: volts["bad"] for t, volts in got.items() if "bad" in volts} == {
        t: 200 + k / 10
        for k, t in enumerate(TIMES)
        if 12 < k < since  # no frame waits for a newcomer
    }
    assert {t: {m: volts[m] for m in ("m1", "m2")} for t, volts in got.items()} == DAYS
    assert "the clock of 'bad' stands at" in caplog.text


def feeder(days):
    """Nine meters that share the supply's swings."""
    rng, times = np.random.default_rng(0), readings(steps=96 * days)
    volts = 230 + rng.normal(0, 1, (len(times), 1)) + rng.normal(0, 0.3, (len(times), 9))
    return {t: {f"m{k}": v for k, v in enumerate(row)} for t, row in zip(times, volts.round(1).tolist(), strict=True)}


@pytest.mark.parametrize("days", [1, 7, -1])
def test_a_meter_whose_date_jumps_is_left_out_from_there(save, caplog, days):
    data = feeder(14)
    jump = list(data)[4 * 96]
    rows = long(data, row=lambda t, m, v: [iso(t + timedelta(days=days * (m == "m3" and t >= jump))), m, v])
    kept = {t: volts["m3"] for t, volts in read(save(rows)).items() if "m3" in volts}
    assert kept.items() <= {(t, volts["m3"]) for t, volts in data.items()}
    assert jump - timedelta(hours=6) < max(kept) < jump
    assert f"dates are {abs(days)} d" in caplog.text


def test_a_sound_meter_that_outlasts_the_others_by_a_day_is_kept(save):
    data = {t: volts if k < 5 * 96 else {"m3": volts["m3"]} for k, (t, volts) in enumerate(feeder(6).items())}
    assert read(save(long(data))) == data


@pytest.mark.parametrize("others_return", [True, False])
def test_a_meter_that_is_back_before_the_others_is_kept(save, others_return):
    data = feeder(5)
    for time in list(data)[96:126]:
        del data[time]
    for time in list(data)[96 : 300 if others_return else None]:
        data[time] = {"m3": data[time]["m3"]}
    assert {t: v["m3"] for t, v in read(save(long(data))).items()} == {t: v["m3"] for t, v in data.items()}
