"""Planned switching, in both simulators, and the open lines of a line list."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._sim.scenario import Field, Happening, Meters, Random, Scenario, Switch, load_scenario
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study.field import scored

FIRST = 96
EXACT = Meters(noise_percent=0, resolution_v=0)
FIELD = Field(flow_step_s=900, lost=0, last_gasp=1)
RING = Scenario(feeder="eight_bus_loops", days=5, learn_days=1, meters=EXACT, normally_open=("L5-8",))
both = pytest.mark.parametrize("ring", [RING, replace(RING, field=FIELD)], ids=["one-line", "field"])
MODEL = """
new circuit.c basekv=12.47 bus1=s
new line.l1 bus1=s bus2=a length=9
new line.l2 bus1=a bus2=b length=9
new line.l3 bus1=a bus2=c length=9
new line.tie bus1=b bus2=c length=9 enabled=no
new line.sw bus1=s bus2=c switch=yes
open line.sw 2
new reactor.r bus1=s bus2=b r=1 x=1
open reactor.r 2
new load.b bus1=b kv=12.47 kw=900
new load.c bus1=c kv=12.47 kw=100
"""


@both
def test_each_state_has_the_voltages_of_a_feeder_that_is_run_so(ring):
    switching = (Switch(line="L3-4", at_step=50, steps=100), Switch(line="L5-8", at_step=50, steps=200))
    volts = simulate(replace(ring, switching=switching)).volts
    states = {("L5-8",): np.r_[: FIRST + 50, FIRST + 250 : 480], ("L3-4",): np.r_[146:246], (): np.r_[246:346]}
    for opened, steps in states.items():
        steady = simulate(replace(ring, normally_open=opened)).volts
        np.testing.assert_allclose(volts[steps], steady[steps], rtol=2e-6)
        assert np.median(abs(np.delete(volts / steady, steps, axis=0) - 1).max(axis=1)) > 1e-4


@both
def test_random_outages_keep_clear_of_switching_and_have_the_kind_of_their_state(ring):
    switching = (Switch(line="L3-7", at_step=500, steps=500),)  # the last loop
    stream = simulate(replace(ring, days=17, switching=switching, random=Random(outages=12, kinds=("mesh", "dead"))))
    opened_s, closed_s = (done.time_s for done in stream.switched)
    radial = [outage for outage in stream.outages if opened_s < outage.start_s < closed_s]
    assert {outage.kind for outage in radial} == {"dead"}
    assert {outage.kind for outage in stream.outages} == {"dead", "mesh"}
    for outage in stream.outages:
        assert all(not outage.start_s - 23 * 900 < time_s < outage.end_s + 23 * 900 for time_s in (opened_s, closed_s))
        assert outage.branches[0].line != "L5-8"
        during = stream.volts[(stream.times_s > outage.start_s) & (stream.times_s < outage.end_s)]
        dark = {meter for meter, volts in zip(stream.meters, during.T, strict=True) if not (volts > 0).any()}
        assert dark == set(outage.meters)


@both
def test_a_line_is_no_fainter_for_having_been_switched(ring):
    ring = replace(ring, meters=Meters(), events=(Happening(kind="mesh", lines=("L2-3",), at_step=330, steps=20),))
    switched = replace(ring, switching=(Switch(line="L2-3", at_step=10, steps=250),))
    assert simulate(switched).outages[0].strength == pytest.approx(simulate(ring).outages[0].strength, rel=1e-3)


@both
@pytest.mark.parametrize(
    ("switching", "event", "words"),
    [
        ([("L9", 5, 5)], None, 'no line named "L9"'),
        ([("L4-5", 5, 5)], None, "with L4-5 and L5-8 open at step 5, some buses have no supply"),
        ([("L3-7", 5, 50), ("L3-7", 55, 5)], None, "not switched back before step 55"),
        ([("L3-7", 5, 50)], ("L2-6", 50), "switched during the outage"),
        ([("L3-7", 5, 50)], ("L3-7", 20), "open by plan"),
        ([("L3-7", 5, 50)], ("L2-6", 20), "L2-6"),
    ],
)
def test_what_cannot_be_is_refused(ring, switching, event, words):
    switches = tuple(Switch(line=line, at_step=at_step, steps=steps) for line, at_step, steps in switching)
    events = (Happening(kind="mesh", lines=event[:1], at_step=event[1], steps=10),) if event else ()
    with pytest.raises(InputError, match=words):
        simulate(replace(ring, switching=switches, events=events))


@pytest.mark.parametrize("table", ["", "[field]"])
def test_a_tie_of_the_model_is_closed_listed_and_logged(tmp_path, capsys, table):
    (tmp_path / "m.dss").write_text(MODEL)
    (tmp_path / "s.toml").write_text(
        'feeder = "m.dss"\ndays = 3\nlearn_days = 1\n'
        'switching = [{line = "tie", at_step = 9, steps = 99},'
        '{line = "l3", at_step = 70, steps = 9, logged = false}]\n'
        f'events = [{{kind = "mesh", lines = ["l2"], at_step = 30, steps = 9}}]\n{table}'
    )
    assert main(["simulate", str(tmp_path / "s.toml"), "--out", str(tmp_path)]) == 0
    assert f"--switching {tmp_path / 'switching.csv'}" in capsys.readouterr().err
    lines, log = (list(csv.DictReader((tmp_path / f"{n}.csv").read_text().split())) for n in ("lines", "switching"))
    assert [row["line"] for row in lines if row["normally_open"]] == ["tie"]
    assert [(row["line"], row["state"]) for row in log] == [("tie", "closed"), ("tie", "open")]
    done = json.loads((tmp_path / "truth.json").read_text())["not_outages"]
    assert [entry["line"] for entry in done] == ["tie", "l3", "l3", "tie"]
    off = [
        np.datetime64(row["time"][:-1]) - np.datetime64(true["time"][:-1])
        for row, true in zip(log, done[::3], strict=True)
    ]
    assert np.timedelta64(0, "m") < max(map(abs, off)) <= np.timedelta64(20, "m")


def test_the_study_hands_the_log_to_the_detector():
    stream = simulate(
        replace(load_scenario("switching"), days=15, events=(), switching=(Switch(line="L3", at_step=40),))
    )
    assert [scored(each, grid=True)["false"] for each in (stream, replace(stream, switching=()))] == [0, 1]


def test_open_lines_are_listed_only_if_asked_for_and_an_open_reactor_never(tmp_path, capsys):
    (tmp_path / "m.dss").write_text(MODEL)
    assert main(["lines", str(tmp_path / "m.dss")]) == 0
    usual = capsys.readouterr()
    assert [row.partition(",")[0] for row in usual.out.split()] == ["line", "l1", "l2", "l3"]
    assert "normally_open" not in usual.out
    assert "Open lines left out: 2. To list them, add --open-lines." in usual.err
    assert main(["lines", str(tmp_path / "m.dss"), "--open-lines"]) == 0
    marks = {row["line"]: row["normally_open"] for row in csv.DictReader(capsys.readouterr().out.split())}
    assert marks == {"l1": "", "l2": "", "l3": "", "tie": "true", "sw": "true"}
