import html
import json
import re
from dataclasses import replace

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


def test_a_failure_leaves_the_old_model(sim, tmp_path, capsys):
    readings, model = write(tmp_path / "short.csv", sim, sim.volts[:20]), tmp_path / "model"
    model.write_text("old")
    assert main(["fit", readings, "--out", str(model)]) == 2
    assert "at least 48 frames" in capsys.readouterr().err
    assert model.read_text() == "old"


def test_the_model_is_not_written_over_the_readings(sim, tmp_path, capsys):
    path = tmp_path / "all.csv"
    readings, before = write(path, sim, sim.volts[:100]), path.read_bytes()
    assert main(["fit", readings, "--out", readings]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert path.read_bytes() == before


def test_the_report_is_not_written_over_the_new_model(sim, tmp_path, capsys):
    readings, model = write(tmp_path / "short.csv", sim, sim.volts[:100]), str(tmp_path / "model")
    assert main(["fit", readings, "--out", model, "--report", model]) == 2
    assert "would overwrite" in capsys.readouterr().err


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


def located(lines):
    """With a place for each bus, and a length for each line."""
    places = {
        bus: (8 + n / 1000, 47 + n % 5 / 1000)
        for n, bus in enumerate(sorted({b for x in lines for b in (x.from_bus, x.to_bus)}))
    }
    return [replace(x, from_xy=places[x.from_bus], to_xy=places[x.to_bus], length_m=50) for x in lines]


def test_its_report_draws_the_blind_spots(sim, tmp_path, capsys):
    readings, lines, page = (
        write(tmp_path / "all.csv", sim, sim.volts[:LEARN_STEPS]),
        tmp_path / "l.csv",
        tmp_path / "r.html",
    )
    write_lines(located(sim.lines), lines)
    assert (
        main(["fit", readings, "--out", str(tmp_path / "m"), "--grid", str(lines), "--report", str(page), "--json"])
        == 0
    )
    faint, text = json.loads(capsys.readouterr().out)["faint_lines"], page.read_text()
    assert json.loads(html.unescape(re.search('data-marks="([^"]*)"', text)[1]))["faint"] == faint != []
    assert "as it lies" in text


def test_an_incident_has_its_ends_and_length_and_is_saved_as_geojson(sim, tmp_path, capsys):
    volts = sim.volts.copy()
    volts[:, sim.meters.index("b3")] = np.nan  # which makes one stretch of L3 and L4
    readings, lines, saved = write(tmp_path / "all.csv", sim, volts), tmp_path / "l.csv", tmp_path / "out.geojson"
    command = ["replay", readings, "--learn-until", iso_time(sim.learn_until_s), "--grid", str(lines), "--json"]
    write_lines(sim.lines, lines)
    assert main([*command, "--geojson", str(saved)]) == 2
    assert "from_x" in capsys.readouterr().err
    for scale in (1e3, 1e6):  # a drawing's units, and metres of a national grid
        drawn = [
            replace(x, **{end: tuple(scale * (np.array(getattr(x, end)) - (8, 47))) for end in ("from_xy", "to_xy")})
            for x in located(sim.lines)
        ]
        write_lines(drawn, lines)
        assert main([*command, "--geojson", str(saved)]) == 0
        assert "WGS 84" in capsys.readouterr().err
        assert "WGS 84" in json.loads(saved.read_text())["warning"]
    write_lines(located(sim.lines), lines)
    assert main([*command, "--geojson", str(saved)]) == 0
    printed = capsys.readouterr()
    assert "WGS 84" not in printed.err + saved.read_text()
    events = [json.loads(line) for line in printed.out.splitlines()]
    first = next(event for event in events if event["event"] == "restored")["candidates"][0]
    places = {line.to_bus: list(line.to_xy) for line in located(sim.lines)}
    assert (sorted(first["lines"]), sorted(first["ends"]), first["length_m"]) == (["L3", "L4"], ["b2", "b4"], 100)
    assert first["ends_xy"] == [pytest.approx(places[bus]) for bus in first["ends"]]
    feature = json.loads(saved.read_text())["features"][0]
    assert (feature["properties"]["state"], feature["properties"]["rank"]) == ("restored", 1)
    assert np.allclose(
        sorted(feature["geometry"]["coordinates"]), [[places[f"b{n}"], places[f"b{n + 1}"]] for n in (2, 3)]
    )
