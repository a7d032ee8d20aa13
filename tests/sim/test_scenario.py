import json
from datetime import UTC, datetime

import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._readings.exports.files import read_frames
from edge_agent._readings.lists.lines import read_lines
from edge_agent._sim.scenario import built_in_scenarios, load_scenario
from edge_agent._sim.simulation import simulate

SCENARIO = """\
name = "Süd"
feeder = "eight_bus"
start = 2025-03-01
days = 3
learn_days = 2

[meters]
phasors = true

[[events]]
kind = "dead"
lines = "L7-8"
at_step = 4
steps = 8
last_gasp = true

[[events]]
kind = "feed_gap"
at_step = 40
steps = 3

[link]
loss = 0.1
"""


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "case.toml"
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_its_values(tmp_path, encoding):
    scenario = load_scenario(saved(tmp_path, SCENARIO, encoding))
    assert (scenario.name, scenario.start, scenario.steps) == ("Süd", datetime(2025, 3, 1, tzinfo=UTC), 288)
    assert (scenario.events[0].lines, scenario.span(scenario.events[0])) == (("L7-8",), (196, 204))
    assert (scenario.link, scenario.expect) == ({"loss": 0.1}, {})


def test_paths_are_relative_to_the_file(tmp_path):
    scenario = load_scenario(saved(tmp_path, 'feeder = "net.json"\n[loads]\nprofiles = "data/homes.csv"'))
    assert (scenario.feeder, scenario.loads.profiles) == (str(tmp_path / "net.json"), str(tmp_path / "data/homes.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dayz = 3", "unknown key 'dayz'; did you mean days"),
        ("[meters]\nnoise = 1", "meters: unknown key 'noise'"),
        ("days = '3'", "days: expected a number"),
        ("days = nan", "days must be from"),
        ("seed = true", "seed: expected a whole number"),
        ("interval_s = 7200", "from 1 to 3,600"),
        ("start = '1 May'", "expected a date"),
        ("start = 1900-01-01", "start must be"),
        ("meters = 3", "meters: expected a table"),
        ("days = 10", "more than learn_days"),
        ("name = 'a/b'", "MQTT topic"),
        ("[[events]]\nkind = 'mesh'", "number 1: at_step is missing"),
        ("[[events]]\nkind = 'cut'\nat_step = 1", "kind must be one of mesh"),
        ("[[events]]\nkind = 'mesh'\nat_step = 672", "past the last step"),
        ("[[events]]\nkind = 'mesh'\nat_step = 1\nlast_gasp = true", "last_gasp does not apply"),
        ("[[events]]\nkind = 'short_circuit'\nat_step = 1\nfault = 'LL'\nphases = 'aa'", "phases must be 2 of"),
        ("[field]\n[[events]]\nkind = 'collector_down'\nat_step = 1\nsize = -10", "percentage of meters"),
        ("[random]\nkinds = ['tap']", "kinds must be one of"),
        ("", "the file is empty"),
        ("days = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(saved(tmp_path, text))


@pytest.mark.parametrize("name", built_in_scenarios())
def test_built_in_scenarios_run_and_their_scripted_outages_are_visible(name):
    simulation = simulate(load_scenario(name))
    assert np.nanmedian(simulation.volts) > 200
    assert simulation.scenario.random.outages or all(outage.visible for outage in simulation.outages)


@pytest.mark.parametrize(("options", "name"), [([], "readings.csv"), (["--gzip"], "readings.csv.gz")])
def test_simulate_writes_files_that_the_agent_reads_back(tmp_path, options, name):
    path, out = saved(tmp_path, SCENARIO), tmp_path / "out"
    assert main(["simulate", str(path), "--out", str(out), *options]) == 0
    simulation = simulate(load_scenario(path))
    written, expected = list(read_frames([out / name])), list(simulation.frames())
    assert [frame.time_s for frame in written] == [frame.time_s for frame in expected]
    np.testing.assert_array_equal([frame.volts for frame in written], [frame.volts for frame in expected])
    assert [line.name for line in read_lines(out / "lines.csv")] == [line.name for line in simulation.lines]
    assert (out / name.replace("readings", "angles_deg")).exists()
    truth = json.loads((out / "truth.json").read_text())
    (outage,) = truth["outages"]
    assert (outage["start"], outage["end"]) == ("2025-03-03T01:00:00Z", "2025-03-03T03:00:00Z")
    assert outage["branches"] == [{"line": "L7-8", "ends": [["b7"], ["b8"]], "near": [["b6", "b7"], ["b8"]]}]
    assert truth["not_outages"] == [{"kind": "feed_gap", "time": "2025-03-03T10:00:00Z"}]


def test_simulate_needs_somewhere_to_send_the_readings(capsys):
    assert main(["simulate"]) == 2
    assert "--out" in capsys.readouterr().err
