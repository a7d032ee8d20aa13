import json
import subprocess
import sys

import pytest
from support.agent import LEARN, chain_volts, replayed
from support.exports import LEARN_UNTIL, LINES, write_export

from edge_agent._cli.main import main
from edge_agent._detection.detector import Detector
from edge_agent._detection.model import fit
from edge_agent._readings.exports.files import read_frames


@pytest.fixture
def export(tmp_path):
    return write_export(tmp_path / "readings.csv")


@pytest.fixture
def replay(capsys):
    def replay(*arguments, status=0):
        assert main(["replay", *map(str, arguments)]) == status
        return capsys.readouterr()

    return replay


def incident(output):
    events = [json.loads(line) for line in output.out.splitlines()]
    return [event for event in events if event["event"] in ("outage", "restored")]


def test_json_goes_to_standard_output_and_all_else_to_standard_error(replay, export):
    output = replay(export, "--learn-until", LEARN_UNTIL, "--json", "--feeder", "f7")
    outage, restored = incident(output)
    assert (outage["feeder"], outage["time"], outage["kind"]) == ("f7", "2024-11-03T16:00:00Z", "dead")
    assert (restored["event"], restored["id"]) == ("restored", outage["id"])
    assert "8 meters, 720 frames of 15 min" in output.err
    assert "1 outage: 1 restored." in output.err


def test_readable_output_names_the_line_whatever_its_letter_case(replay, export, tmp_path):
    (tmp_path / "lines.csv").write_text(LINES.upper())
    output = replay(export, "--learn-until", LEARN_UNTIL, "--grid", tmp_path / "lines.csv")
    assert "2024-11-03 16:00 UTC  OUTAGE" in output.out
    assert "L6 between m5 and m6" in output.out
    assert output.err == ""


@pytest.mark.parametrize("volts_per_unit", [1000, 230])
def test_the_unit_does_not_change_the_incident(replay, export, tmp_path, volts_per_unit):
    scaled = write_export(tmp_path / "scaled.csv", number=lambda volts: str(volts / volts_per_unit))
    stories = [incident(replay(path, "--learn-until", LEARN_UNTIL, "--json")) for path in (export, scaled)]
    one, other = ([(event["event"], event["time"], event.get("meters")) for event in story] for story in stories)
    assert one == other != []


def test_a_model_watches_from_the_start(replay, tmp_path):
    history = write_export(tmp_path / "history.csv", dead=())
    (tmp_path / "model").write_bytes(fit(read_frames(history)).to_bytes())
    today = write_export(tmp_path / "today.csv", seed=1, steps=40, dead=range(20, 40))
    output = replay(today, "--model", tmp_path / "model", "--json")
    assert [event["time"] for event in incident(output)] == ["2024-10-28T05:00:00Z"]
    assert "1 still open" in output.err


def test_the_report_is_written_but_never_over_an_input(replay, export, tmp_path):
    replay(export, "--learn-until", LEARN_UNTIL, "--report", tmp_path / "out.html")
    assert "m6" in (tmp_path / "out.html").read_text()
    assert "would overwrite an input" in replay(export, "--report", export, status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "learning lasts until 2024-11-11 00:00. Give more data, an earlier --learn-until"),
        (["--learn-until", "2025-01-01", "--timezone", "+01:00"], "learning lasts until 2024-12-31 23:00"),
        (["--learn-until", "soon"], "--learn-until: 'soon' is not a time"),
        (["--alpha", "2"], "alpha must be between 0 and 1"),
        (["--interval", "0"], "the interval must be from 1 to 3600 s"),
        (["--grid", "nowhere.csv"], "nowhere.csv: No such file"),
        (["--model", __file__], "test_replay.py: "),
        (["--report", "nowhere/out.html"], "a folder that exists"),
    ],
)
def test_what_cannot_work_gets_a_message(replay, export, arguments, message):
    assert message in replay(export, *arguments, status=2).err


def test_too_few_frames_do_not_pass_for_a_healthy_feeder(replay, tmp_path):
    short = write_export(tmp_path / "short.csv", steps=6)
    assert "6 frames are too few" in replay(short, "--learn-until", "2024-10-28T00:30Z", status=2).err


def test_the_summary_says_for_how_long_it_could_not_see(replay, tmp_path):
    path = write_export(tmp_path / "readings.csv", dead=())
    rows = path.read_text().splitlines()
    path.write_text("\n".join(rows[:-60] + rows[-24:]))
    output = replay(path, "--learn-until", LEARN_UNTIL).out
    assert "Could not see for 9 h in all" in output
    assert "the whole feeder was silent" in output
    assert output.endswith("No outage in what could be seen.\n")


def test_the_papers_method_is_behind_the_same_interface(replay, export):
    output = replay(export, "--learn-until", LEARN_UNTIL, "--json", "--method", "paper")
    assert [(event["event"], event["kind"]) for event in incident(output)] == [("outage", "dead"), ("restored", "dead")]


def test_replay_and_fit_need_nothing_that_windows_lacks(tmp_path):
    replayed(chain_volts(LEARN + 20, dead=[(LEARN + 5, LEARN + 20)]), tmp_path)
    code = """
import os, signal, socket, sys, time
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "tty", "pty", "syslog"]))
for module, names in [
    (os, "fork getuid geteuid sched_getaffinity fchown O_DIRECTORY getloadavg sysconf"),
    (signal, "SIGHUP SIGPIPE SIGKILL SIGALRM"), (socket, "AF_UNIX"), (time, "tzset"),
]:
    for name in names.split():
        delattr(module, name)
from edge_agent._cli.main import main
assert main(["fit", "f1.csv", "--learn-until", "2024-10-31", "--out", "f1.model"]) == 0
assert main(["replay", "f1.csv", "--model", "f1.model", "--report", "report.html", "--json"]) == 0
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '"event": "outage"' in done.stdout


def test_power_reaches_the_detector_unless_it_is_turned_off(replay, export, tmp_path, monkeypatch):
    power, frames, step = tmp_path / "loads.csv", [], Detector.step
    power.write_text(export.read_text().replace(",23", ",").replace(",22", ","))
    monkeypatch.setattr(Detector, "step", lambda self, frame: frames.append(frame) or step(self, frame))
    output = replay(export, "--learn-until", LEARN_UNTIL, "--power", power)
    assert f"{power}: power is each meter's value (taken to be in kW), read every 15 min" in output.err
    assert frames[0].powers_kw == pytest.approx(frames[0].volts % 10)
    replay(export, "--learn-until", LEARN_UNTIL, "--power", power, "--no-power")
    assert frames[-1].powers_kw is None
    assert "would overwrite an input" in replay(export, "--power", power, "--report", power, status=2).err


def test_logged_switching_raises_no_outage(replay, export, tmp_path):
    (tmp_path / "lines.csv").write_text(LINES)
    log = tmp_path / "log.csv"
    log.write_text("Date;Time;Switch;Action\n03.11.2024;17:05;l6;off\n03.11.2024;21:55;l6;on\n")
    options = ["--learn-until", LEARN_UNTIL, "--json", "--grid", tmp_path / "lines.csv", "--switching", log]
    output = replay(tmp_path, *options, "--timezone", "Europe/Zurich")
    assert (incident(output), "skipped" in output.err) == ([], False)
    assert incident(replay(export, *options))[0]["event"] == "outage"  # an hour later
