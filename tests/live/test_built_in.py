"""Each built-in scenario tells a sound agent from a broken one."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

from edge_agent import Detector
from edge_agent._cli.main import main
from edge_agent._sim.commands import hil
from edge_agent._sim.live.listener import Heard
from edge_agent._sim.live.verdict import findings_of, judge
from edge_agent._sim.scenario import Happening, Meters, built_in_scenarios, load_scenario
from edge_agent._sim.simulation import simulate


def failed(simulation, events, expect):
    return {check.name for check in judge(simulation, events, expect).checks if check.passed is False}


def heard_through(simulation, volts):
    """From the real detector, behind a gateway that makes `volts` of the readings."""
    detector = Detector()
    detector.switch(simulation.switching)
    frames = (replace(frame, test=True) for frame in replace(simulation, volts=volts).frames())
    return [Heard(event.to_dict(), event.time_s) for frame in frames for event in detector.step(frame)]


def mixed_up(event, meters):
    """As an agent would say it whose mapping gives each meter another's name."""
    other = dict(zip(meters, np.roll(meters, len(meters) // 2).tolist(), strict=True))
    candidates = [c | {"between": [other.get(m, m) for m in c["between"]]} for c in event.fields.get("candidates", [])]
    renamed = {"candidates": candidates, "meters": [other[meter] for meter in event.fields.get("meters", [])]}
    return replace(event, fields=event.fields | renamed)


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_sound_agent_passes_and_a_broken_one_fails(name, broker, agent, capsys, monkeypatch):
    runs = []
    monkeypatch.setattr(hil, "judge", lambda *run: runs.append(run) or judge(*run))
    assert main(["hil", name, "--batched", "--broker", broker.url]) == 0, capsys.readouterr()
    ((simulation, events, expect),) = runs
    if not simulation.outages:  # a gateway that passes on 0 V for each reading that it lacks
        assert "false alarms" in failed(simulation, heard_through(simulation, np.nan_to_num(simulation.volts)), expect)
        return
    assert "location" in failed(simulation, [mixed_up(event, simulation.meters) for event in events], expect)
    stale = np.resize(simulation.volts[: simulation.scenario.learn_steps], simulation.volts.shape)  # old ones again
    assert "detection" in failed(simulation, heard_through(simulation, stale), expect)


@pytest.mark.parametrize("name", ["radial", "mixed"])
def test_an_agent_that_hedges_still_fails_with_the_next_line_or_with_look_alikes_alone(name):
    simulation = simulate(load_scenario(name))
    judged = [each for each in simulation.outages if each.visible and len(each.meters) != 1]

    def located(outage, pair):
        candidates = [{"between": list(pair), "probability": 0.3}]
        fields = {"event": "outage", "id": "i", "meters": list(outage.meters), "candidates": candidates}
        return findings_of(replace(simulation, outages=(outage,)), [Heard(fields, outage.start_s)])[0][0].located

    assert len(judged) > 1
    for outage in judged:
        (branch,) = outage.branches
        pairs = [{line.from_bus, line.to_bus} for line in simulation.lines if line.name != branch.line]
        beside = [pair for pair in pairs if pair & set(branch.buses)]
        strangers = product(*(set(alike) - set(ends) for alike, ends in zip(branch.alike, branch.ends, strict=True)))
        assert located(outage, branch.buses)
        assert beside and not any(located(outage, pair) for pair in [*beside, *strangers])
        passing = [pair for pair in combinations(simulation.meters, 2) if located(outage, pair)]
        assert len(passing) < 0.01 * len(simulation.meters) ** 2 / 2


def test_only_the_meters_noise_makes_others_pass_for_a_lines_ends():
    coarse = replace(load_scenario("radial"), events=(Happening(kind="dead", lines=("L27",), at_step=9),))
    fine = replace(coarse, meters=Meters(noise_percent=0, resolution_v=0))
    blurred, sharp = (simulate(scenario).outages[0].branches[0] for scenario in (coarse, fine))
    assert sharp.alike == sharp.ends == (("b26",), ("b27",))
    assert blurred.alike == (("b18", "b19", "b24", "b25", "b26"), ("b27", "b28"))
