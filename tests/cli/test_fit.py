import json

import numpy as np
import pytest
from support.streams import LEARN_STEPS, happening, stream

from edge_agent._cli.main import main
from edge_agent._sim.export import write_lines
from edge_agent._types.events import iso_time


def write(path, sim, volts):
    rows = (",".join([iso_time(time_s), *map(str, row)]) for time_s, row in zip(sim.times_s, volts, strict=False))
    path.write_text("\n".join([",".join(["time", *sim.meters]), *rows]).replace("nan", ""))
    return str(path)


@pytest.fixture
def sim():
    return stream("MESHED", happening("mesh", 28, 30, "L3"))


def test_its_model_arms_replay_and_its_report_names_the_bad_meters(sim, tmp_path, capsys):
    volts = sim.volts.copy()
    volts[:, 20], volts[::2, 21] = 0, np.nan
    volts[:, 22] += np.random.default_rng(0).normal(0, 10, len(volts))
    readings, model, lines = write(tmp_path / "all.csv", sim, volts), str(tmp_path / "model"), tmp_path / "lines.csv"
    write_lines(sim.lines, lines)
    until = iso_time(sim.learn_until_s)
    assert main(["fit", readings, "--out", model, "--grid", str(lines), "--learn-until", until]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert f"keeps {LEARN_STEPS} frames" in report
    for text in (
        f"watched: {sim.meters[20]} ",
        f"missing: {sim.meters[21]} ",
        f"rest: {sim.meters[22]} ",
        "too faint: L",
    ):
        assert text in report
    assert "seems to hold" not in report

    assert main(["replay", readings, "--model", model, "--json"]) == 0
    events = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (events[0]["event"], events[0]["time"]) == ("armed", iso_time(sim.times_s[0]))
    assert [event["time"] for event in events if event["event"] == "outage"] == [iso_time(sim.outages[0].start_s)]


def test_it_warns_of_an_outage_in_the_history(sim, tmp_path, capsys):
    assert main(["fit", write(tmp_path / "all.csv", sim, sim.volts), "--out", str(tmp_path / "model")]) == 0
    assert "seems to hold 1 outage" in capsys.readouterr().out


def test_a_failure_leaves_the_old_model_and_the_input(sim, tmp_path, capsys):
    readings, model = write(tmp_path / "short.csv", sim, sim.volts[:20]), tmp_path / "model"
    model.write_text("old")
    assert main(["fit", readings, "--out", str(model)]) == main(["fit", readings, "--out", readings]) == 2
    assert "at least 48 frames" in capsys.readouterr().err
    assert model.read_text() == "old"


def test_json_gives_each_channels_phase_in_the_letters_of_the_table(tmp_path, capsys):
    sim, table = stream("STREET"), tmp_path / "meters.csv"
    wrong, *right = sim.meters[:12]
    rows = [f"{meter},{sim.phases[meter]}" for meter in right] + [f"{wrong},{'ab'[sim.phases[wrong] == 'a']}"]
    table.write_text("\n".join(["meter,phase", *rows]))
    readings = write(tmp_path / "all.csv", sim, sim.volts)
    assert main(["fit", readings, "--out", str(tmp_path / "model"), "--meters", str(table), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert np.mean([found["phases"][meter] == sim.phases[meter] for meter in sim.meters]) >= 0.98
    assert found["contradicted"] == [wrong]
