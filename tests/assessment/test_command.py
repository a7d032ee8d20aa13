import json
import shutil

import pytest
from support.browser import browser, tab  # noqa: F401
from support.streams import happening, stream

from edge_agent._cli.main import main
from edge_agent._sim.export import write_lines
from edge_agent._types.events import iso_time
from edge_agent._words import when


@pytest.fixture
def sim():
    return stream("MESHED", happening("mesh", 28, 30, "L3"), happening("mesh", 200, 20, "L3"))


@pytest.fixture
def folder(sim, tmp_path):
    """The log has the first outage, in local time, and one that never was."""
    (folder := tmp_path / "archive" / "north").mkdir(parents=True)
    rows = (",".join([iso_time(time_s), *map(str, row)]) for time_s, row in zip(sim.times_s, sim.volts, strict=True))
    (folder / "readings.csv").write_text("\n".join([",".join(["time", *sim.meters]), *rows]).replace("nan", ""))
    write_lines(sim.lines, folder / "lines.csv")
    first = sim.outages[0]
    entries = [(first.start_s, first.end_s, "L3"), (first.end_s + 7200, first.end_s + 9000, "<b>L9")]
    rows = (f"{when(start_s + 18000)};{when(end_s + 18000)};{line}" for start_s, end_s, line in entries)
    (folder / "outages.csv").write_text("\n".join(["Off;Restored;Cable", *rows]))
    return folder


def test_it_holds_the_history_against_a_log_and_draws_what_it_found(sim, folder, capsys, tab):  # noqa: F811
    page = folder.parent / "report.html"
    command = ["assess", folder / "readings.csv", "--learn-until", iso_time(sim.learn_until_s), "--trials", "20"]
    command += ["--grid", folder / "lines.csv", "--outages", folder / "outages.csv", "--outages-timezone", "+05:00"]
    assert main([*map(str, command), "--json", "--report", str(page)]) == 0
    out, text = capsys.readouterr()
    told = json.loads(out)
    assert [told["log"][key] for key in ("outages", "found", "missed", "unexplained_alarms")] == [2, 1, 1, 1]
    assert told["log"]["entries"][0]["is_right_line"] and told["false_alarms"]["alarms"] == 1
    loops = told["rehearsal"]["kinds"]["mesh"]["found"]
    assert 0.5 < told["rehearsal"]["loops_found"] == loops["value"] > loops["low"]
    assert [(each["what"], each["is_measured"]) for each in told["helps"]][:2] == [
        ("line list", True),
        ("power", False),
    ]
    assert "2 outages: 1 found, 1 missed" in text
    assert f"{when(sim.outages[0].start_s + 18000)}  L3: found" in text  # as the log has it
    assert "Open phase: not rehearsed, as that needs meters on three phases." in text

    tab.goto(page.as_uri())
    tab.wait_for_selector(".drawing path.mostly", state="attached")
    assert tab.inner_text("h2").startswith(f"{loops['value']:.0%}")
    assert "<b>L9: missed" in tab.inner_text(".log")
    assert tab.locator(".curve circle.chosen").count() == 1


def test_the_report_is_not_written_over_the_log(folder, capsys):
    log = str(folder / "outages.csv")
    assert main(["assess", str(folder / "readings.csv"), "--outages", log, "--report", log]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_fleet_is_ranked_on_dask_and_a_bad_feeder_costs_only_itself(sim, folder, capsys):
    shutil.copy(folder / "readings.csv", folder.parent / "east.csv")
    (folder.parent / "broken.csv").write_text("nothing,here\n")
    command = ["fleet", str(folder.parent), "--assess", "--trials", "10", "--learn-until", iso_time(sim.learn_until_s)]
    assert main([*command, "--workers", "2", "--timezone", "+05:00", "--json"]) == 1
    out, text = capsys.readouterr()
    north, east = map(json.loads, out.splitlines())
    assert [(each["rank"], each["feeder"]) for each in (north, east)] == [(1, "north"), (2, "east")]
    assert north["log"]["found"] == 1 and "log" not in east
    assert "broken: not assessed" in text and "no list" in text
