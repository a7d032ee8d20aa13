"""Which columns and rows are the voltages, and which readings were measured."""

import shlex

import numpy as np
import pytest
from support.tables import CLEAN, METERS, iso, long, read, readings, wide

from edge_agent import InputError

DEVICES = ("n1", "n2")
NAMES = [
    "rPhaseVoltage,yPhaseVoltage,bPhaseVoltage",
    "VR,VY,VB",
    "Volts Red,Volts White,Volts Blue",
    "R Ph Voltage (V),W Ph Voltage (V),B Ph Voltage (V)",
    "voltage_X,voltage_Y,voltage_Z",
    "Vab,Vbc,Vca",
    "Vab,Vbc,Vac",
    "U12,U23,U31",
    "V_RY,V_YB,V_BR",
    "Voltage L1-L2 [V],Voltage L2-L3 [V],Voltage L3-L1 [V]",
    "Voltage A-N,Voltage B-N,Voltage C-N",
    "UL1,UL2,UL3",
    "Uac1,Uac2,Uac3",
    "Vac1(V),Vac2(V),Vac3(V)",
    "GridVoltageL1,GridVoltageL2,GridVoltageL3",
    "Netzspannung L1,Netzspannung L2,Netzspannung L3",
    "active_voltage_l1_v,active_voltage_l2_v,active_voltage_l3_v",
    "Voltage L1 (avg 10 min),Voltage L2 (avg 10 min),Voltage L3 (avg 10 min)",
    "supply point voltage L1,supply point voltage L2,supply point voltage L3",
    "1-0:32.27.0*255,1-0:52.27.0*255,1-0:72.27.0*255",
    "1-1:32.7.0 [V],1-1:52.7.0 [V],1-1:72.7.0 [V]",
    "0100201800FF,0100341800FF,0100481800FF",
]
BESIDE = {
    "voltage_sag_l1_count": 9,
    "Number of voltage swells L2": 230,
    "1-0:32.32.0": 3,
    "Voltage THD L1": 2.1,
    "Udc1": 240.5,
    "DC Voltage": 240.5,
    "Battery voltage (V)": 3.6,
    "Max Voltage L1": 250.5,
    "Vn": 1.5,
    "Frequency": 50.01,
}


def phases(volts, device):
    return [volts[f"{device}.{phase}"] for phase in "abc"]


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("form", ["columns", "rows", "files"])
def test_three_phases_by_any_name_beside_what_is_no_voltage_of_the_grid(save, form, names):
    header = [*BESIDE, *names.split(",")]
    rows = [[iso(t), n, *BESIDE.values(), *phases(v, n)] for t, v in CLEAN.items() for n in DEVICES]
    if form == "columns":
        path = save([["time", "meter", *header], *rows])
    elif form == "rows":
        typed = ([*row[:2], *pair] for row in rows for pair in zip(header, row[2:], strict=True))
        path = save([["time", "meter", "register", "value"], *typed])
    else:
        for n in DEVICES:
            path = save([["time", *header], *([row[0], *row[2:]] for row in rows if row[1] == n)], f"{n}.csv").parent
    assert read(path) == CLEAN


@pytest.mark.parametrize("names", ["Spänning L{n}", "Tensão Fase {p}", "MMXU1.PhV.phs{p}", "Napięcie L{n}-N [V]"])
@pytest.mark.parametrize("form", ["columns", "rows", "files"])
def test_phases_under_an_unknown_word_are_told_by_their_values(save, form, names):
    header = [name.format(n=n, p=p) for name in ("Ström L{n}", names) for n, p in enumerate("ABC", 1)]
    rows = [[iso(t), n, *[1 + k % 7] * 3, *phases(v, n)] for n in DEVICES for k, (t, v) in enumerate(CLEAN.items())]
    if form == "columns":
        assert read(save([["time", "meter", *header], *rows])) == CLEAN
    elif form == "rows":
        typed = ([*row[:2], *pair] for row in rows for pair in zip(header, row[2:], strict=True))
        with pytest.raises(InputError) as refusal:
            read(path := save([["time", "meter", "what", "value"], *typed]))
        assert read(path, where=shlex.split(str(refusal.value).rpartition("as in")[2])[1::2]) == CLEAN
    else:
        for n in DEVICES:
            path = save([["time", *header], *([row[0], *row[2:]] for row in rows if row[1] == n)], f"{n}.csv").parent
        assert read(path) == CLEAN


@pytest.mark.parametrize(
    ("others", "values"),
    [
        ("Vab,Vbc,Vca", (400.5, 401.5, 402.5)),
        ("Inst Voltage A,Inst Voltage B,Inst Voltage C", (230.5, 231.5, 232.5)),
        ("PV1 Voltage,PV2 Voltage,String 3 voltage", (230.5, 231.5, 232.5)),
    ],
)
def test_means_against_the_neutral_are_preferred(save, others, values):
    for n in DEVICES:
        rows = ([iso(t), *values, *phases(v, n)] for t, v in CLEAN.items())
        folder = save([f"time,{others},Avg Va,Avg Vb,Avg Vc".split(","), *rows], f"{n}.csv").parent
    assert read(folder) == CLEAN


@pytest.mark.parametrize("letters", ["RYB", "RWB", ("L1-L2", "L2-L3", "L3-L1")])
def test_a_column_of_phases(save, letters):
    rows = long(header="time,meter,phase,voltage", row=lambda t, m, v: [iso(t), m[:2], letters["abc".index(m[3])], v])
    assert read(save(rows)) == CLEAN


@pytest.mark.parametrize("form", ["rows", "columns"])
def test_meters_of_one_phase_and_of_three_share_a_table(save, form):
    data, codes = readings(meters=("n1.a", "n1.b", "n1.c", "n2")), [f"1.0.{c}.27.0.255" for c in (12, 32, 52, 72)]
    rows = [row for t, v in data.items() for row in ([iso(t), "n1", 230.5, *phases(v, "n1")], [iso(t), "n2", v["n2"]])]
    typed = [[*row[:2], *pair] for row in rows for pair in zip(codes, row[2:], strict=False)]
    table = [["time", "meter", "obis", "value"], *typed] if form == "rows" else [["time", "meter", *codes], *rows]
    assert read(save(table)) == data


@pytest.mark.parametrize(
    ("voltage", "meter", "others"),
    [
        ("U_AC({})", "{}", ["U_DC({})", "T_WR({})", "E_Total({})"]),
        ("Uac_{}", "{}", ["Udc_{}", "Pac_{}", "Yield_{}"]),
        ("INV{} Grid Voltage", "INV{} Grid", ["INV{} PV1 Voltage", "INV{} DC Voltage", "INV{} Grid Frequency"]),
        ("F1.M{}.VOLT.PV", "F1.M{}.VOLT.PV", ["F1.M{}.AMPS.PV", "F1.M{}.TEMP.PV"]),
        ("m{}_avg_voltage", "m{}", ["m{}_min_voltage", "m{}_voltage_max", "m{}_voltage_sag_count"]),
        ("bay V{}", "bay V{}", []),
    ],
)
def test_a_column_for_each_meter_and_quantity(save, voltage, meter, others):
    numbers = range(1, 7)
    data = readings(meters=[meter.format(k) for k in numbers])
    header = ["time", *(name.format(k) for k in numbers for name in (*others, voltage))]
    rows = ([iso(t), *(x for v in volts.values() for x in (*[235.5] * len(others), v))] for t, volts in data.items())
    assert read(save([header, *rows])) == data


def test_values_tell_a_register_a_count_and_a_frequency_from_meters(save):
    header, *rows = wide()
    more = ([*row, 9000.5 + k, 9, 50.01] for k, row in enumerate(rows))
    assert read(save([[*header, "zaehlerstand", "resets", "netz"], *more])) == CLEAN


def test_of_two_voltages_the_one_at_the_level_of_the_mains_is_taken(save):
    def rows(other_v):
        return long(header="time,meter,input voltage,output voltage", row=lambda t, m, v: [iso(t), m, v, other_v])

    assert read(save(rows(48.5))) == CLEAN
    with pytest.raises(InputError, match=r"would be the same voltage.*--voltage-column"):
        read(save(rows(230.5)))


def is_lost(time, meter):
    return meter == "n1.b" and time.hour == 2


def without(lost):
    return {t: {m: v for m, v in volts.items() if not lost(t, m)} for t, volts in CLEAN.items()}


def flagged(heading, good, bad, value=0):
    return long(
        header=f"time,meter,voltage,{heading}",
        row=lambda t, m, v: [iso(t), m, *((value, bad) if is_lost(t, m) else (v, good))],
    )


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(
    "marks",
    [
        ("status", "Regular", "Missing"),
        ("quality", "ACTUAL", "ESTIMATED", 231.5),
        ("QualityMethod", "A", "S14", 231.5),
        ("Read Flag", "", "E", 231.5),
        ("status", "N", "E"),
        ("source", "actual", "interpolated", 231.5),
        ("is_estimated", "false", "true", 231.5),
        ("imputed", 0, 1, 231.5),
        ("ReadingType", "A", "E", 231.5),
        ("valid", 1, 0),
        ("StatusCode", "Good", "BadNoCommunication"),
        ("Voltage quality", "2.0.0", "2.5.259"),
        ("quality", 0, 3),
    ],
)
def test_what_is_marked_as_not_measured_is_missing(save, marks):
    assert read(save(flagged(*marks))) == without(is_lost)


def test_opc_qualities(save):
    assert read(save(flagged("quality", 192, 24, 231.5))) == without(is_lost)


@pytest.mark.parametrize("marks", [("status", "OK", "Power failed"), ("status", 0, 128), ("kWh quality", "A", "E")])
def test_a_zero_stays_unless_its_mark_says_that_it_is_no_reading(save, marks):
    zeros = {t: {m: 0 if is_lost(t, m) else v for m, v in volts.items()} for t, volts in CLEAN.items()}
    assert read(save(flagged(*marks))) == zeros


def test_an_unknown_status_beside_zeros_names_the_option_that_settles_it(save, caplog):
    read(path := save(flagged("status", 0, 128)))
    assert "pass --where status=0" in caplog.text
    assert read(path, where="status=0") == without(is_lost)


def test_a_file_of_only_estimates_is_refused_unless_they_are_asked_for(save):
    path = save(long(header="time,meter,voltage,quality", row=lambda t, m, v: [iso(t), m, v, "estimated"]))
    with pytest.raises(InputError, match=r"marked 'estimated'.*--where 'quality=\*'"):
        read(path)
    assert read(path, where="quality=*") == CLEAN


@pytest.mark.parametrize("heading", ["{}_quality", "Status"])
def test_each_column_may_have_its_own_quality(save, heading):
    header = ["time", *(name for m in METERS for name in (m, heading.format(m)))]
    rows = (
        [iso(t), *(x for m, v in volts.items() for x in ((0, "Bad") if is_lost(t, m) else (v, "Good")))]
        for t, volts in CLEAN.items()
    )
    assert read(save([header, *rows])) == without(is_lost)


@pytest.mark.parametrize("state", ["Pt Created", "I/O Timeout", 253, -253, 65535, 32768, 9999])
@pytest.mark.parametrize("form", [wide, long])
def test_a_historians_state_is_no_reading_also_at_the_start(save, form, state):
    rng = np.random.default_rng(0)
    data = {t: {m: round(rng.normal(240, 0.4), 1) for m in METERS} for t in readings(steps=100)}
    times = list(data)[:40]
    marked = {t: volts | ({"n1.b": state} if t in times else {}) for t, volts in data.items()}
    for time in list(data)[:41]:  # no frame waits for a newcomer
        del data[time]["n1.b"]
    assert read(save(form(marked))) == data


def test_a_whole_voltage_that_stays_for_a_while_is_a_reading(save):
    data = readings(steps=100, base=244)
    for volts in list(data.values())[20:30]:
        volts["n1.b"] = 246.0
    assert read(save(wide(data))) == data
