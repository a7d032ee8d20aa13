"""The study's field part. Its scorer is given events made from the truth, so no test rests on the detector's skill."""

import csv
from dataclasses import replace

import pytest

from edge_agent._cli.main import main
from edge_agent._sim.live.listener import Heard
from edge_agent._sim.scenario import BUILT_IN, STUDIED, Field, Happening, Scenario
from edge_agent._sim.simulation import simulate
from edge_agent._sim.study import field
from edge_agent._sim.study.cases import RUNS, Plan
from edge_agent._sim.study.scoring import scores, tally

STEP_S = 900
FULL = Plan(seed=0, runs=RUNS, quick=False, ieee123=None, has_ieee123=False)


@pytest.fixture(scope="module")
def stream():
    events = [
        Happening(kind=kind, at_step=10 + 60 * n, steps=30) for n, kind in enumerate(("mesh", "dead", "open_phase"))
    ]
    events.append(Happening(kind="meter_wild", at_step=180))
    stream = simulate(
        Scenario(feeder="uk_city:150", days=3, learn_days=1, field=Field(last_gasp=1), events=tuple(events))
    )
    return replace(stream, outages=tuple(replace(outage, strength=100) for outage in stream.outages))


def told(outage, **changes):
    branch, incident = outage.branches[0], {"id": str(outage.start_s)}
    candidate = {"line": branch.same[-1], "between": [side[0] for side in branch.ends], "probability": 0.95}
    alert = {"event": "outage", "kind": outage.kind, "candidates": [candidate], "meters": list(outage.meters)}
    return [
        Heard(alert | incident | changes, outage.start_s + 2 * STEP_S),
        Heard({"event": "restored"} | incident, outage.end_s),
    ]


@pytest.mark.parametrize("grid", [False, True])
def test_the_truth_scores_full_marks(stream, grid):
    row = scores(tally(stream, [event for outage in stream.outages for event in told(outage)], grid=grid))
    assert {row[name] for name in ("detected", "kind", "exact", "near", "restored", "sure", "sure_ok")} == {1}
    assert (row["visible"], row["delay"], row["false"], row["early"]) == (3, 2, 0, 0)
    assert row["healthy_years"] * 365.25 * 96 == pytest.approx(191 - 90)


def test_each_mistake_costs_its_own_figure(stream):
    mesh, dead, open_phase = stream.outages
    trouble, glitch_s = {"event": "meter_trouble", "id": "t", "reason": "wild"}, stream.disturbances[0][1]
    events = [
        *told(mesh),
        Heard({"event": "outage", "id": "again"}, mesh.start_s + 5 * STEP_S),
        Heard({"event": "restored", "id": "again"}, mesh.start_s + 6 * STEP_S),
        *told(dead, meters=[*dead.meters, *(f"other{n}" for n in range(len(dead.meters)))]),
        *told(open_phase, kind="short_circuit")[:1],
        *(Heard(trouble, glitch_s + steps * STEP_S) for steps in (0, 9)),
    ]
    row = scores(tally(stream, events, grid=False))
    assert [row[name] for name in ("false", "repeats", "early", "blamed")] == [1, 1, 1, 1]
    assert [3 * row[name] for name in ("kind", "exact", "near", "restored")] == pytest.approx([2, 1, 2, 2])


def test_the_full_part_has_twenty_healthy_years_and_keeps_seeds_and_a_network_aside():
    usual, aside = field.scenarios(FULL), field.scenarios(replace(FULL, held_out=True))
    assert sum(s.days - s.learn_days for s in usual if not s.random.outages) >= 20 * 365.25
    assert {s.seed for s in usual}.isdisjoint(s.seed for s in aside)
    assert len({s.feeder for s in aside} - {s.feeder for s in usual}) == 1
    assert {s.name for s in aside} == {path.stem for path in (BUILT_IN / STUDIED).glob("*.toml")}


def test_a_field_scenario_is_studied_with_and_without_its_line_list(tmp_path):
    (tmp_path / "mine.toml").write_text('feeder = "uk_rural:6"\nlearn_days = 2\ndays = 5\nrandom = {outages = 2}')
    assert main(["study", "--out", str(tmp_path), "--feeder", str(tmp_path / "mine.toml"), "--runs=1", "--serial"]) == 0
    rows = list(csv.DictReader((tmp_path / "field.csv").read_text().splitlines()))
    assert [(row["line_list"], row["scenario"], row["streams"]) for row in rows] == [
        (grid, name, "1") for grid in ("False", "True") for name in ("mine", "ALL")
    ]
    assert (tmp_path / "field.md").read_text().count("| ALL |") == 2
