"""`edge-agent demo` as a user runs it, with each broker."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support.mosquitto import program

from edge_agent._cli.main import main
from edge_agent._sim.live.stage import start_agent


@contextmanager
def demo(folder, path, *flags):
    """The running demo. Afterwards, no process and no file but the report may be left."""
    scratch = folder / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "edge_agent", "demo", *flags],
        cwd=folder,
        env=os.environ | {"PATH": path, "TMPDIR": str(scratch), "COLUMNS": "120"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
            with pytest.raises(ProcessLookupError):
                os.killpg(process.pid, 0)
            assert not list(scratch.iterdir())
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def read_until(process, words):
    output = ""
    while words not in output:
        line = process.stdout.readline()
        assert line, output
        output += line
    return output


def assert_whole_story(output, folder):
    assert re.search(r"CUT .*agent: outage .*REPAIR .*agent: restored ", output, re.S), output
    assert "It named the right line, gave the all-clear after the repair, and raised 0 false alarms." in output
    line = re.search(r"CUT +Line (\S+)", output)[1]
    assert f"<h2>Line out: {line} between" in (folder / "demo-report.html").read_text(encoding="utf-8")


def test_without_mosquitto_it_ends_by_itself(tmp_path):
    with demo(tmp_path, str(tmp_path)) as process:
        output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    assert "amqtt at mqtt://127.0.0.1:" in output
    assert_whole_story(output, tmp_path)


def test_with_mosquitto_it_keeps_running_with_its_page_and_the_overview_until_ctrl_c(tmp_path, tab):
    with demo(tmp_path, str(Path(program("mosquitto")).parent), "--overview", "--power") as process:
        output = read_until(process, "Ctrl-C")
        tab.goto(re.search(r"Watch at (\S+)", output)[1])
        tab.get_by_role("link", name="restored").click()
        tab.locator("text.flag").wait_for()
        tab.goto(re.search(r"overview is at (\S+)", output)[1])
        tab.get_by_role("link", name="History").click()
        tab.get_by_text("L3 between b2 and b3").first.wait_for()
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert "Mosquitto at mqtt://127.0.0.1:" in output
    assert_whole_story(output, tmp_path)


def test_an_agent_that_misses_the_outage_makes_it_fail(tmp_path, monkeypatch, capsys):
    def never_armed(*arguments):
        return start_agent(*arguments, "--learn-until", "2030-01-01")

    monkeypatch.setattr("edge_agent._sim.commands.demo.start_agent", never_armed)
    monkeypatch.setattr("edge_agent._sim.commands.demo.STEP_S", 0)
    assert main(["demo", "--report", str(tmp_path / "report.html")]) == 1
    assert "did NOT report the outage" in capsys.readouterr().out


def test_ended_early_it_cleans_up_and_claims_nothing(tmp_path):
    with demo(tmp_path, os.environ["PATH"]) as process:
        read_until(process, "Sending")
        process.terminate()
        process.communicate(timeout=60)
    assert process.returncode == 130
    assert not (tmp_path / "demo-report.html").exists()
