"""OpenDSS models, held to OpenDSS's own solution."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from edge_agent import InputError, Meter, read_lines, read_meters
from edge_agent._cli.main import main
from edge_agent._sim.buses.flow import solve
from edge_agent._sim.circuits.networks import FIXED, SIZED
from edge_agent._sim.circuits.opendss import circuit_in, engine, read_model
from edge_agent._sim.feeders import load_feeder
from edge_agent._sim.field.catalogue import load_circuit
from edge_agent._sim.field.controls import Switches, tap_positions
from edge_agent._sim.field.nodal import Flow, Shunt, State
from edge_agent._sim.scenario import FIELD_FEEDERS, Field, Happening, Random, Scenario
from edge_agent._sim.simulation import simulate

ORACLE = runpy.run_path(str(Path(__file__).with_name("check_models.py")))
STEADY = np.ones((1, 4))

MODEL = """
new circuit.town basekv=33 pu=1.01 bus1=grid
new transformer.sub buses=[grid bar] conns=[delta wye] kvs=[33 11] kvas=[5000 5000] xhl=7
new line.trunk bus1=bar bus2=fork r1=0.6 x1=0.8 r0=1.5 x0=2.4
new line.east bus1=fork bus2=east r1=0.5 x1=0.4 r0=1.2 x0=1.3
new line.west bus1=fork bus2=west r1=0.7 x1=0.4 r0=1.4 x0=1.3
new line.tie bus1=east bus2=west r1=0.3 x1=0.2 r0=0.9 x0=0.6 enabled=no
new capacitor.bank bus1=east kv=11 kvar=300
new load.mill bus1=west conn=delta kv=11 kw=900 pf=0.9
new line.lateral phases=1 bus1=east.2 bus2=pole.2 r1=1 x1=0.5 r0=1 x0=0.5
new transformer.can phases=1 windings=3 buses=[pole.2 drop.1.0 drop.0.2] kvs=[6.351 0.12 0.12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4
new load.ranch phases=1 bus1=drop.1.2 kv=0.24 kw=9
new transformer.street buses=[west lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[200 200] xhl=4
new reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=1 x=0
new line.main phases=4 bus1=lv.1.2.3.4 bus2=end.1.2.3.4 r1=0.08 x1=0.02 r0=0.08 x0=0.03 c1=0 c0=0
new load.one phases=1 bus1=end.1.4 kv=0.23 kw=6
new load.two phases=1 bus1=end.2.4 kv=0.23 kw=2
new load.three phases=1 bus1=end.3.4 kv=0.23 kw=1
new load.four phases=1 bus1=end.3.4 kv=0.23 kw=0.5
set voltagebases=[33 11 0.4 0.208]
calcvoltagebases
"""
REGULATOR = "new regcontrol.ltc transformer=sub winding=2 ptratio=52.92 vreg=123 band=1 ctprim=260 r=3 x=2"


@pytest.fixture
def master(tmp_path):
    (tmp_path / "Master.dss").write_text(MODEL)
    return tmp_path / "Master.dss"


@pytest.mark.parametrize("name", ["own", "regulated", "uk_loops", *SIZED])
def test_voltages_agree_with_opendss(name):
    own = {"own": [MODEL], "regulated": [MODEL, REGULATOR]}
    commands = (
        own.get(name) or (FIXED[name]() if name in FIXED else SIZED[name][0](110 if "us" in name else 25)).script()
    )
    assert ORACLE["worst_error_pu"](commands) < ORACLE["TOLERANCE_PU"]


def test_every_field_feeder_has_a_builder():
    assert {*FIXED, *SIZED} == set(FIELD_FEEDERS)


@pytest.mark.parametrize("dense_ports", [0, 150])
@pytest.mark.parametrize(
    ("branch", "wire", "command"),
    [
        ("main", "n", "edit line.main bus1=lv.1.2.3.9"),
        ("sub", "a", "edit transformer.sub wdg=1 bus=grid.9.2.3"),
        ("main", "b", "edit line.main bus1=lv.1.9.3.4"),
        ("main", "", "new fault.f phases=1 bus1=end.1 bus2=end.4 r=0.5"),
    ],
)
def test_faults_agree_with_opendss(monkeypatch, dense_ports, branch, wire, command):
    monkeypatch.setattr("edge_agent._sim.field.nodal.DENSE_SOLVE_PORTS", dense_ports)
    with engine([MODEL], "model") as dss:
        circuit, healthy_v = ORACLE["solved_by_opendss"](dss, load_model=2)
    with engine([MODEL, command, "batchedit load..* model=2", "solve"], "model") as dss:
        theirs_v = []
        for name in ("one", "two", "three"):
            dss.ActiveCircuit.SetActiveElement(f"load.{name}")
            phase_v, neutral_v = np.array(dss.ActiveCircuit.ActiveCktElement.Voltages).view(complex)
            theirs_v.append(phase_v - neutral_v)
    rated_v = np.array([11e3] * 3 + [240] + [230] * 4)
    y_s = 1e3 * np.array([[port.rated_kva for port in circuit.ports]]).conj() / rated_v**2
    shunts = () if wire else (Shunt(circuit.ports[4].nodes, 2),)
    flow = Flow(circuit, State(opened=circuit.conductors([branch], wire), shunts=shunts))
    ours_v = flow.at_admittance(np.vstack([y_s, 2 * y_s]), np.ones((2, 4)))[0, 4:7]
    assert ours_v == pytest.approx(theirs_v, abs=0.05)
    assert abs(ours_v - healthy_v[4:7]).max() > 20


@pytest.mark.parametrize("load", [0.1, 3])
def test_a_regulator_moves_to_the_tap_and_voltages_of_opendss(load):
    with engine([MODEL, REGULATOR], "model") as dss:
        circuit, before = circuit_in(dss), dss.ActiveCircuit.RegControls.TapNumber
    with engine([MODEL, REGULATOR, "solve", f"set loadmult={load}"], "model") as dss:
        _, theirs_v = ORACLE["solved_by_opendss"](dss)
        moved = dss.ActiveCircuit.RegControls.TapNumber - before
    drawn_kva = load * np.array([[port.rated_kva for port in circuit.ports]])
    assert moved
    assert tap_positions(circuit, drawn_kva, STEADY, Switches(np.zeros((1, 1), bool), 1, ()))[0, 0] == moved
    assert Flow(circuit, State(taps=(moved,))).at_power(drawn_kva, STEADY)[0] == pytest.approx(theirs_v, rel=1e-4)


def test_a_centre_tapped_secondary_has_the_phase_of_its_primary(master):
    circuit = read_model(master)
    assert {port.name: "abc"[phase] for port, phase in zip(circuit.ports, circuit.port_phases, strict=True)}[
        "ranch"
    ] == "b"


def test_the_one_line_equivalent_has_the_voltages_of_a_balanced_model(master):
    master.write_text(MODEL + "batchedit load..* enabled=no\nedit load.mill enabled=yes")
    network, circuit = load_feeder(str(master)), read_model(master)
    west = network.index["west"]
    demand_kva = np.array([[[sum(port.rated_kva for port in circuit.ports)]]])
    balanced_pu = solve(network, np.array([west]), demand_kva, np.array([[network.source_pu]]))[0, west, 0]
    full_v = Flow(circuit, State()).at_power(np.array([[port.rated_kva for port in circuit.ports]]), STEADY)
    assert abs(full_v[0]) / 11e3 == pytest.approx(abs(balanced_pu), abs=5e-4)


def test_lines_gives_the_coordinates_lengths_phases_and_meters_that_a_model_has(tmp_path):
    (tmp_path / "m.dss").write_text(MODEL + "edit line.east length=2 units=km\nsetbusxy bus=fork x=3 y=4")
    assert main(["lines", str(tmp_path / "m.dss"), "--out", str(tmp_path / "l"), "--meters", str(tmp_path / "m")]) == 0
    lines, meters = {line.name: line for line in read_lines(tmp_path / "l")}, read_meters(tmp_path / "m")
    assert (lines["east"].from_xy, lines["east"].to_xy, lines["east"].length_m) == ((3, 4), None, 2000)
    assert (lines["east"].phases, lines["lateral"].phases, lines["lateral"].length_m) == ("abc", "b", None)
    assert set(meters) >= {Meter("mill", "west"), Meter("ranch", "drop", "b"), Meter("four", "end", "c")}


def test_lines_lists_what_is_closed_with_ohms_at_one_voltage(master, tmp_path):
    assert main(["lines", str(master), "--out", str(tmp_path / "lines.csv")]) == 0
    lines = {line.name: line for line in read_lines(tmp_path / "lines.csv")}
    assert set(lines) == {"sub", "trunk", "east", "west", "lateral", "can", "street", "main"}
    assert (lines["sub"].from_bus, lines["sub"].x_ohm) == ("source", pytest.approx(0.07 * 11**2 / 5, rel=1e-3))
    assert (lines["trunk"].r_ohm, lines["trunk"].x_ohm) == pytest.approx((0.6, 0.8))
    assert lines["main"].r_ohm == pytest.approx(0.08 * (11 / 0.4) ** 2, rel=1e-3)


@pytest.mark.parametrize("field", [None, Field()])
def test_a_model_plays_either_kind_of_scenario_and_its_tie_can_close(master, field):
    random = Random(outages=2, kinds=("mesh",))
    stream = simulate(Scenario(feeder=str(master), loops=1, days=4, learn_days=1, field=field, random=random))
    assert [outage.branches[0].line in ("east", "west", "tie") for outage in stream.outages] == [True, True]
    assert len(stream.meters) == 8
    assert all(meter.startswith("E") == bool(field) for meter in stream.meters)


def test_a_model_without_ties_is_given_a_cable(tmp_path):
    (tmp_path / "m.dss").write_text("\n".join(SIZED["us_radial"][0](20).script()))
    mesh = Happening(kind="fuse", at_step=5, steps=9, lines=("loop1",))
    stream = simulate(
        Scenario(feeder=str(tmp_path / "m.dss"), loops=1, days=2, learn_days=1, field=Field(), events=(mesh,))
    )
    assert stream.outages[0].strength > 0


@pytest.mark.parametrize(
    "reports", ["solve\nshow voltages", "solve\nexport voltages v.csv", "compile more.dss\nshow voltages\nsave circuit"]
)
def test_a_model_leaves_no_files_and_the_working_directory_alone(master, tmp_path, monkeypatch, reports):
    master.write_text(MODEL + reports)
    (tmp_path / "more.dss").write_text("solve")
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    assert len(read_model(Path("../Master.dss")).ports) == 8
    assert Path.cwd() == tmp_path / "work"
    assert {path.name for path in tmp_path.rglob("*")} == {"Master.dss", "more.dss", "work"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + "new line.bad bus1=end bus2=x linecode=missing", r"(?i)line\.bad.*missing"),
        (MODEL + "redirect gone.dss", "gone.dss"),
        (MODEL + "new isource.odd bus1=east amps=1", "isource.odd"),
        (MODEL + "new load.loop phases=1 bus1=end.1.1 kv=0.23", "load.loop"),
        ("! nothing", "defines no circuit"),
        ("new circuit.bare", "no line or transformer"),
    ],
)
def test_a_bad_model_is_named_with_its_element(master, text, message):
    master.write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_circuit(Scenario(feeder=str(master)))
    assert "Master.dss" in str(caught.value)


PROTECTION = (
    "new fuse.f monitoredobj=line.east",
    "new recloser.r monitoredobj=line.east",
    "new relay.r monitoredobj=line.east phasecurve=very_inv",
)
CLOSED = {"sub", "trunk", "east", "west", "lateral", "can", "street", "main"}
BRIDGE = "new transformer.t buses=[east west] kvs=[11 11] kvas=[1000 1000] xhl=1\n"


def closed_in(master, more):
    master.write_text(MODEL + more)
    return {line.name for line in load_feeder(str(master)).line_list()}


@pytest.mark.parametrize("then", ["", "solve", "set controlmode=time\nsolve mode=daily number=3"])
@pytest.mark.parametrize("device", PROTECTION)
def test_protection_opens_nothing_also_where_the_model_solves_itself(master, device, then):
    assert closed_in(master, f"{device}\n{then}") == CLOSED


@pytest.mark.parametrize(
    "more",
    [
        "edit line.tie enabled=yes\nnew fuse.f monitoredobj=line.tie\nopen line.tie 1\nsolve",
        "edit line.tie enabled=yes\nnew recloser.r monitoredobj=line.tie state=open\nsolve",
        "new reactor.t bus1=east bus2=west r=0.01 x=0.01\nopen reactor.t 2",
        "new capacitor.t bus1=east bus2=west kv=11 kvar=9000\nopen capacitor.t 1",
        BRIDGE + "open transformer.t 1",
        BRIDGE + "new regcontrol.t transformer=t winding=2\nopen transformer.t 2",
    ],
)
def test_what_the_model_opens_is_not_listed(master, more):
    assert closed_in(master, more) == CLOSED
    assert not read_model(master).regulators


def test_an_open_third_winding_leaves_the_other_two_joined(master):
    unit = "new transformer.t windings=3 buses=[east yard west] kvs=[11 11 11] kvas=[900 900 900]\n"
    assert closed_in(master, unit) - CLOSED == {"t", "t to west"}
    assert closed_in(master, unit + "open transformer.t 3") - CLOSED == {"t"}


def test_a_file_of_ids_is_found_beside_the_script_that_names_it(master, tmp_path):
    (tmp_path / "cim").mkdir()
    for folder in (tmp_path, tmp_path / "cim"):
        (folder / f"{folder.name}.txt").write_text("Circuit.town {E407CBB6-8C8D-4BC9-989C-AB83FBF0826D}\n")
    (tmp_path / "cim" / "ids.dss").write_text("uuids file=cim.txt")
    assert closed_in(master, f"redirect cim/ids.dss\nuuids file={tmp_path.name}.txt") == CLOSED
