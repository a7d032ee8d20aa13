import gzip
import logging
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from edge_agent import InputError, read_frames
from edge_agent._readings.notation.flows import flow_of
from edge_agent._readings.power import powers

START_S, STEPS, METERS = 1_730_073_600, 60, ("m1", "m2", "m10")
RANDOM = np.random.default_rng(4)
VOLTS = RANDOM.normal(231, 1, (STEPS, 3)).round(1)
KW = RANDOM.uniform(-1, 3, (STEPS, 3)).round(2)  # with solar
DRAWN, FED = np.maximum(KW, 0), np.maximum(-KW, 0)
KVAR = RANDOM.uniform(-1, 1, (STEPS, 3)).round(2)


def stamp(step, interval_s=900):
    return datetime.fromtimestamp(START_S + interval_s * step, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def cell(value):
    return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.10g}"


def register(kw, start=5000):
    return start + np.cumsum(kw / 4, axis=0)


def after_first(kw):
    return np.vstack([np.full((1, 3), np.nan), kw[1:]])


def wide(columns, interval_s=900):
    """The headings have {} for the meter."""
    header = [heading.format(meter) for meter in METERS for heading in columns]
    rows = np.stack(list(columns.values()), axis=2)
    return [["time", *header], *([stamp(k, interval_s), *map(cell, row.ravel())] for k, row in enumerate(rows))]


def long(columns):
    rows = [
        [stamp(k), m, *(cell(v[k][i]) for v in columns.values())] for k in range(STEPS) for i, m in enumerate(METERS)
    ]
    return [["time", "meter", *columns], *rows]


def stacked(header, columns):
    """A row for each quantity. Its labels are parted by commas, and have {} for the meter."""
    rows = [
        [stamp(k), *labels.format(meter).split(","), cell(values[k, i])]
        for labels, values in columns.items()
        for i, meter in enumerate(METERS)
        for k in range(STEPS)
    ]
    return [["time", *header.split(","), "value"], *rows]


def read(*paths, of="powers_kw", channels=METERS, **options):
    rows = []
    for frame in read_frames(paths, **options):
        values = getattr(frame, of)
        found = {} if values is None else dict(zip(frame.meters, values, strict=True))
        rows.append([found.get(name, np.nan) for name in channels])
    return np.array(rows)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-6, strict=True)


@pytest.fixture
def volts(save):
    return save(wide({"{}": VOLTS}))


FLOWS = {
    "kW": ({"power_kw": KW}, KW),
    "W": ({"Active Power (W)": 1000 * KW}, KW),
    "W, by the values": ({"power": 1000 * KW}, KW),
    "a unit in each cell": ({"P": np.char.add((1000 * KW).round().astype(str), " W")}, KW),
    "as accountants write it": (
        {"kW": np.array([[f"({-v})" if v < -0.5 else f"{-v}-" if v < 0 else f"{v}" for v in row] for row in KW])},
        KW,
    ),
    "kWh an interval": ({"kWh": KW / 4}, KW),
    "Wh an interval": ({"energy [Wh]": 250 * KW}, KW),
    "import and export": ({"ImportKWh": DRAWN / 4, "ExportKWh": FED / 4}, KW),
    "an export below zero": ({"P+ (kW)": DRAWN, "P- (kW)": -FED}, KW),
    "one of them at a time": (
        {"import_kw": np.where(KW > 0, KW, np.nan), "export_kw": np.where(KW > 0, np.nan, FED)},
        KW,
    ),
    "registers": ({"A+ (kWh)": register(DRAWN), "A- (kWh)": register(FED)}, after_first(KW)),
    "a net register": ({"net register (kWh)": register(KW)}, after_first(KW)),
    "tariffs": (
        {"1-0:1.8.1": register(DRAWN / 4), "1-0:1.8.2": register(0.75 * DRAWN), "1-0:2.8.0": register(FED)},
        after_first(KW),
    ),
    "an interval's energy beside its register": ({"kWh": KW / 4, "Meter reading (kWh)": register(DRAWN)}, KW),
    "peak and off peak": ({"peak_kwh": DRAWN / 16, "off_peak_kwh": 3 * DRAWN / 16}, DRAWN),
    "an export too small to tell its unit": ({"P import": 1000 * DRAWN, "P export": 10 * FED}, DRAWN - FED / 100),
    "current": ({"Current (A)": 4 * DRAWN}, 4 * DRAWN * VOLTS / 1000),
    "the best of many": (
        {"current": 4 * DRAWN, "energy kWh": register(DRAWN), "max power (kW)": KW + 1, "power factor": KVAR, "kW": KW},
        KW,
    ),
}


@pytest.mark.parametrize(("columns", "expected"), FLOWS.values(), ids=FLOWS)
@pytest.mark.parametrize("shape", ["long", "wide", "a file a meter"])
def test_each_kind_of_flow_in_each_shape_beside_the_voltages_or_apart(save, volts, shape, columns, expected):
    def saved(columns, name):
        if shape != "a file a meter":
            return save(long(columns) if shape == "long" else wide({f"{{}} {k}": v for k, v in columns.items()}), name)
        header, *rows = long(columns)
        for meter in METERS:
            own = [header, *(row for row in rows if row[1] == meter)]
            path = save([[row[0], *row[2:]] for row in own], f"{name[:-4]}/{meter}_2024-10-28.csv")
        return path.parent

    both = saved({"voltage": VOLTS} | columns, "both.csv")
    assert_same(read(both), expected)
    assert_same(read(both, of="volts"), VOLTS)
    assert_same(read(volts, power=saved(columns, "apart.csv")), expected)


@pytest.mark.parametrize(
    ("header", "voltage", "flows"),
    [
        ("meter,type", "{},voltage", {"{},active_power": KW, "{},frequency": VOLTS / 4.6}),
        ("meter,unit", "{},V", {"{},W": 1000 * KW, "{},Hz": VOLTS / 4.6}),
        ("meter,obis,unit", "{},1-0:12.7.0,V", {"{},1-0:1.29.0,Wh": 250 * DRAWN, "{},1-0:2.29.0,Wh": 250 * FED}),
        ("meter,quantity,direction", "{},voltage,", {"{},kWh,delivered": DRAWN / 4, "{},kWh,received": FED / 4}),
        (
            "Zählernummer,reading_type",
            "{},0.2.2.0.0.1.54.0.0.0.0.0.0.0.0.0.29.0",
            {"{},0.0.2.4.4.1.12.0.0.0.0.0.0.0.0.0.72.0": 250 * KW},
        ),
        ("entity_id", "sensor.{}_voltage", {"sensor.{}_power": 1000 * KW, "sensor.{}_power_factor": KVAR}),
    ],
)
def test_a_row_for_each_quantity(save, volts, pieces, header, voltage, flows):
    assert_same(read(save(stacked(header, {voltage: VOLTS} | flows), "both.csv")), KW)
    apart = save(stacked(header, flows), "power.csv")
    assert_same(read(volts, power=apart), KW)
    assert_same(read(volts, apart), KW)


def test_a_file_among_the_readings_that_says_power_is_used(volts, save, caplog):
    assert_same(read(volts, save(long({"kWh": KW / 4}), "energy.csv")), KW)
    assert "skipped" not in caplog.text


def test_a_file_of_power_need_not_say_so_and_may_be_in_any_format(volts, save, tmp_path, monkeypatch):
    monkeypatch.setattr(powers, "_WINDOW_FRAMES", 7)
    header, *rows = wide({"{}": KW})
    book = openpyxl.Workbook()
    for row in [["Exported by the head-end"], [name.upper() for name in header], *rows]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    pyarrow.parquet.write_table(pyarrow.table([*zip(*rows, strict=True)], header), tmp_path / "b.parquet")
    german = "\n".join(";".join(row).replace(".", ",") for row in [header, *rows[::-1]])
    turned = [list(column) for column in zip(header, *rows, strict=True)]
    for path in (
        tmp_path / "a.xlsx",
        tmp_path / "b.parquet",
        save(gzip.compress(german.encode()), "c.gz"),
        save(turned, "d.csv"),
    ):
        assert_same(read(volts, power=path), KW)


def test_a_folders_file_named_power_is_taken_as_that_unless_it_holds_voltages(volts, save):
    save(wide({"{}": KW}), "power.csv")
    assert_same(read(volts.parent), KW)
    assert all(frame.powers_kw is None for frame in read_frames(volts.parent, power=False))
    header, *rows = wide({"{}": VOLTS})
    save([header, *rows[:30]])
    save([header, *rows[30:]], "power.csv")
    assert_same(read(volts.parent, of="volts"), VOLTS)


def test_reactive_power_is_laid_out_alike_and_is_none_without_any(save):
    path = save(
        long({"voltage": VOLTS, "kW": KW, "kvarh lag": np.maximum(KVAR, 0) / 4, "kvarh lead": -np.minimum(KVAR, 0) / 4})
    )
    assert_same(read(path, of="powers_kvar"), KVAR)
    assert all(frame.powers_kvar is None for frame in read_frames(save(long({"voltage": VOLTS, "kW": KW}))))


def test_a_total_is_shared_among_the_phases_that_have_a_voltage(save):
    unused = np.where([True, False, False], VOLTS, np.nan)
    phases = {"U L1": VOLTS, "U L2": unused, "U L3": unused, "P total (kW)": KW}
    channels = ("m1.a", "m1.c", "m2.a")
    assert_same(read(save(long(phases)), channels=channels), KW[:, [0, 0, 1]] / [3, 3, 1])
    own = {"P L1 (kW)": DRAWN, "P L2 (kW)": FED, "P L3 (kW)": KVAR}
    assert_same(
        read(save(long(phases | own)), channels=channels), np.column_stack([DRAWN[:, 0], KVAR[:, 0], DRAWN[:, 1]])
    )
    assert_same(read(save(long({"voltage": VOLTS} | own))), DRAWN + FED + KVAR)


def test_a_register_that_rolls_over_is_reset_or_skips_readings(volts, save):
    counted, expected = register(DRAWN + 1, 99_990) % 100_000, after_first(DRAWN + 1)
    counted[40:, 0] -= counted[40, 0] - 0.01  # reset
    counted[:, 1] += 7000 * (np.arange(STEPS) >= 45)  # another meter
    counted[5:8, 1], counted[3:5, 2] = np.nan, 0  # lost, and filled with zeros
    expected[40, 0] = expected[45, 1] = expected[5:9, 1] = expected[3:6, 2] = np.nan
    assert_same(read(volts, power=save(wide({"{} (kWh)": counted}), "energy.csv")), expected)


def test_power_at_another_pace_uses_nothing_later_than_the_frame(volts, save):
    fast = RANDOM.uniform(0, 3, (3 * STEPS, 3)).round(2)
    expected = np.array([fast[max(0, 3 * k - 2) : 3 * k + 1].mean(axis=0) for k in range(STEPS)])
    assert_same(read(volts, power=save(wide({"{}": fast}, 300), "fast.csv")), expected)
    counted = save(wide({"{}_kWh": 80 + np.cumsum(fast / 12, axis=0)}, 300), "fast.csv")
    assert_same(read(volts, power=counted), after_first(expected))
    expected = np.full((STEPS, 3), np.nan)
    expected[::2] = KW[: STEPS // 2]
    assert_same(read(volts, power=save(wide({"{}_kWh": KW / 2}, 1800), "slow.csv")), expected)


def test_a_lost_reading_of_energy_does_not_lengthen_the_next_interval(volts, save):
    lost = np.where(RANDOM.random(KW.shape) < 0.2, np.nan, KW)
    assert_same(read(volts, power=save(long({"kWh": lost / 4}), "energy.csv")), lost)


@pytest.mark.parametrize(("heading", "blanks_voltage"), [("quality", True), ("kWh quality", False)])
def test_a_flagged_power_counts_as_missing(save, heading, blanks_voltage):
    estimated = RANDOM.random(KW.shape) < 0.1
    path = save(long({"voltage": VOLTS, "kWh": KW / 4, heading: np.where(estimated, "estimated", "actual")}))
    assert_same(read(path), np.where(estimated, np.nan, KW))
    assert_same(read(path, of="volts"), np.where(estimated & blanks_voltage, np.nan, VOLTS))


def test_the_power_of_another_feeder_is_left_out(save):
    for feeder, kw in (("f1", DRAWN), ("f2", KW)):
        path = save(long({"feeder": np.full(KW.shape, feeder), "voltage": VOLTS, "kW": kw}), f"{feeder}.csv")
    assert_same(read(path.parent, feeder="f2"), KW)


def test_the_column_of_meters_is_known_by_the_voltages_names(volts, save):
    header, *rows = long({"account": np.full(KW.shape, "domestic"), "import_kw": DRAWN, "export_kw": FED})
    assert_same(read(volts, power=save([["time", "premise", *header[2:]], *rows], "premises.csv")), KW)


def test_a_row_a_day_whose_date_is_a_number(save):
    clocks = [f"{k // 4:02}{k % 4 * 15:02}" for k in range(96)]
    rows = [
        [m, 20241028, unit, *v[:, i], *[""] * 36]
        for i, m in enumerate(METERS)
        for unit, v in (("V", VOLTS), ("kW", KW))
    ]
    assert_same(read(save([["Meter", "Day", "UOM", *clocks], *rows])), KW)


def test_cim(save, volts):
    def document(values_by_code):
        def block(code, values):
            readings = (f"<timeStamp>{stamp(k)}</timeStamp><value>{cell(v)}</value>" for k, v in enumerate(values))
            body = "".join(f"<IntervalReadings>{reading}</IntervalReadings>" for reading in readings)
            return f'<IntervalBlocks>{body}<ReadingType ref="{code}"/></IntervalBlocks>'

        blocks = ["".join(block(code, values[:, i]) for code, values in values_by_code.items()) for i in range(3)]
        logs = (
            f"<MeterReading><Meter><mRID>{m}</mRID></Meter>{b}</MeterReading>"
            for m, b in zip(METERS, blocks, strict=True)
        )
        return save(f"<MeterReadings>{''.join(logs)}</MeterReadings>", "cim.xml")

    voltage = {"0.2.2.0.0.1.54.0.0.0.0.0.0.0.0.0.29.0": VOLTS}
    delta = {"0.0.2.4.1.1.12.0.0.0.0.0.0.0.0.0.72.0": 250 * DRAWN, "0.0.2.4.19.1.12.0.0.0.0.0.0.0.0.3.72.0": FED / 4}
    gas = {"0.0.2.4.1.7.12.0.0.0.0.0.0.0.0.0.72.0": VOLTS}
    assert_same(read(document(voltage | delta | gas)), KW)
    assert_same(read(volts, power=document({"0.0.0.1.4.1.12.0.0.0.0.0.0.0.0.3.72.0": register(KW)})), after_first(KW))
    both = document(
        voltage | {"0.2.2.0.4.1.37.0.0.0.0.0.0.0.0.3.38.0": KW, "0.2.2.0.4.1.37.0.0.0.0.0.0.0.0.3.63.0": KVAR}
    )
    assert_same(read(both, of="powers_kvar"), KVAR)
    with pytest.raises(InputError, match=r"gives no power: it has only '0\.0\.2\.4\.1\.7\."):
        read(volts, power=document(gas))


def test_the_notes_say_what_was_taken_and_assumed(save, caplog):
    path = save(long({"voltage": VOLTS, "import": 1000 * register(DRAWN), "export": 1000 * register(FED), "I": DRAWN}))
    with caplog.at_level(logging.WARNING):
        assert_same(read(path), after_first(KW))
    assert caplog.messages == [
        f"{path}: power is 'import' (a running register, taken to be in Wh) and "
        "'export' (a running register, taken to be in Wh, subtracted), read every 15 min; not needed: 'I'"
    ]


def test_doubtful_power_beside_voltages_is_left_out_until_it_is_chosen(save, caplog):
    path = save(long({"voltage": VOLTS, "house (kW)": KW, "garage (kW)": DRAWN + 1}))
    assert np.isnan(read(path)).all()
    assert (
        "'garage (kW)', 'house (kW)' gives 'm1' several values at one time; choose with --power-column" in caplog.text
    )
    assert_same(read(path, power_columns="house*"), KW)
    with pytest.raises(InputError, match="--power-column 'shed' gives no power"):
        read(path, power_columns="shed")


@pytest.mark.parametrize(
    "heading",
    ["power factor", "PV power (W)", "Max demand (kW)", "tx_power (dBm)", "power failures", "I_N (A)", "1-0:1.6.0"],
)
def test_what_is_no_flow_of_the_meter(heading):
    assert flow_of(heading) is None


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (wide({"x{}": KW}), "it is of 'xm1', 'xm10', 'xm2', and the voltages are of 'm1', 'm2', 'm10'"),
        (wide({"{}_2": KW}), "it is of 'm10_2', "),
        ([[row[0].replace("2024", "2023"), *row[1:]] for row in wide({"{}": KW})], "runs from 2023-10-28T00:00:00Z to"),
        (wide({"{}": VOLTS}), "reads like voltage"),
        (long({"voltage": VOLTS}), "it has only 'voltage'; name the power with --power-column"),
        (long({"kWh register": np.where(np.arange(STEPS)[:, None] < 2, register(DRAWN), np.nan)}), "no two readings"),
        (long({"kvar": KVAR}), "no two readings of active power"),
        (
            [["meter", "kW"], ["m1", "2"]],
            "has no readings: it needs a header, a column of dates with times, and powers",
        ),
    ],
)
def test_a_file_of_power_that_cannot_be_used_is_refused(volts, save, rows, message):
    with pytest.raises(InputError, match=message):
        read(volts, power=save(rows, "bad.csv"))


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("t_kWh", ("energy", "active", 0, "", "", 1)),
        ("PowerkW", ("power", "active", 0, "", "", 1)),
        ("Energy (kW·h)", ("energy", "active", 0, "", "", 1)),
        ("Watt-hours", ("energy", "active", 0, "", "", 1e-3)),
        ("P L2-N (MW)", ("power", "active", 0, "b", "", 1e3)),
        ("power (mW)", ("power", "active", 0, "", "", 1e-6)),
        ("S (kVA)", ("power", "apparent", 0, "", "", 1)),
        ("a_total_act_ret_energy", ("energy", "active", -1, "a", "", None)),
        ("electricity_returned_2", ("energy", "active", -1, "", "2", None)),
        ("phase_power_current_l3", ("current", "apparent", 0, "c", "", None)),
        ("Reactive energy Q4 (kvarh)", ("energy", "reactive", -1, "", "q4", 1)),
        ("0100160700FF", ("power", "active", -1, "a", "", None)),
    ],
)
def test_what_a_heading_says(heading, expected):
    assert flow_of(heading)[: len(expected)] == expected
