import gzip
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client
from support.exports import LEARN_UNTIL, LINES, METERS, write_export
from support.mosquitto import free_port, wait_for

from edge_agent import _cluster
from edge_agent._cli.main import main
from edge_agent._readings.formats.unpack import open_streams

FEEDERS = 6


@pytest.fixture
def archive(tmp_path):
    for seed in range(FEEDERS - 1):
        write_export(tmp_path / "archive" / f"f{seed}.csv", seed=seed, dead=range(640 + seed, 660))
    write_export(tmp_path / "archive" / "north" / "readings.csv")
    (tmp_path / "archive" / "north" / "lines.csv").write_text(LINES)
    return tmp_path / "archive"


@pytest.fixture
def fleet(archive, capsys):
    def fleet(*arguments, status=0):
        assert main(["fleet", str(archive), "--learn-until", LEARN_UNTIL, *arguments]) == status
        return capsys.readouterr()

    return fleet


def test_each_feeder_gets_the_events_of_its_own_replay(fleet, archive, capsys):
    lines = fleet("--serial", "--json").out.splitlines()
    assert len({event["feeder"] for event in map(json.loads, lines) if event["event"] == "outage"}) == FEEDERS
    north = archive / "north"
    options = ["--grid", str(north / "lines.csv"), "--feeder", "north", "--learn-until", LEARN_UNTIL, "--json"]
    main(["replay", str(north), *options])
    assert [line for line in lines if json.loads(line)["feeder"] == "north"] == capsys.readouterr().out.splitlines()


def test_a_table_of_meters_ties_a_feeder_to_its_lines_and_readings_may_have_its_name(fleet, archive):
    north = archive / "north"
    (north / "lines.csv").write_text(LINES.replace(",m", ",bus"))
    (north / "meters.csv").write_text("meter,bus\n" + "".join(f"{name},bus{name[1:]}\n" for name in METERS))
    write_export(archive / "south" / "meters.csv")
    output = fleet("--serial", "--json")
    outages = {
        event["feeder"]: event for event in map(json.loads, output.out.splitlines()) if event["event"] == "outage"
    }
    assert outages["north"]["candidates"][0]["line"] == "L6"
    assert "south" in outages
    assert "skipped" not in output.err


def test_a_feeders_only_file_is_read_once_whatever_its_name(fleet, archive, monkeypatch):
    readings, opened = write_export(archive / "south" / "meters.csv"), []
    monkeypatch.setattr(
        "edge_agent._readings.exports.export.open_streams", lambda path: opened.append(path) or open_streams(path)
    )
    fleet("--serial")
    assert opened.count(readings) == 1


def test_one_bad_feeder_does_not_cost_the_others(fleet, archive):
    (archive / "f0.csv").write_text("nothing here")
    output = fleet("--serial", status=1)
    assert "f0: not replayed: " in output.err
    assert output.out.endswith("5 outages on 5 feeders; 1 could not be replayed.\n")


def test_local_processes_give_the_serial_result(fleet):
    assert fleet("--workers", "2", "--json").out == fleet("--serial", "--json").out


def test_an_absent_scheduler_gets_a_message(fleet, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_TIMEOUT_S", 0.2)
    assert "no Dask scheduler answers" in fleet("--scheduler", f"tcp://127.0.0.1:{free_port()}", status=2).err


def test_a_worker_killed_midway_does_not_change_the_result(fleet, archive, tmp_path):
    serial = fleet("--serial", "--json").out
    # A pipe in place of one file holds its worker in the middle of that task, until it is killed.
    held, content = archive / "f3.csv", (archive / "f3.csv").read_bytes()
    held.unlink()
    os.mkfifo(held)
    port, local = free_port(), ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    address = f"tcp://127.0.0.1:{port}"

    with ExitStack() as stack:

        def start(*arguments, **streams):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], cwd=tmp_path, **streams))
            stack.callback(process.kill)
            return process

        def open_pipe():
            try:
                stack.callback(os.close, os.open(held, os.O_WRONLY | os.O_NONBLOCK))
            except OSError:  # nobody reads it yet
                return False
            return True

        start("dask", "scheduler", "--port", str(port), *local)
        workers = {
            name: start("dask", "worker", address, "--name", name, "--nthreads", "1", "--no-nanny", *local)
            for name in ("one", "two")
        }
        client = stack.enter_context(Client(address, timeout=90, set_as_default=False))
        client.wait_for_workers(2, timeout=90)
        options = ["--learn-until", LEARN_UNTIL, "--json", "--scheduler", address]
        run = start("edge_agent", "fleet", str(archive), *options, stdout=subprocess.PIPE, text=True)
        wait_for(open_pipe, 90, "a worker to open the pipe")

        def reader():
            files = {worker: Path(f"/proc/{worker.pid}/fd").iterdir() for worker in workers.values()}
            return [worker for worker, opened in files.items() if str(held) in map(os.path.realpath, opened)]

        (victim,) = wait_for(reader, 90, "the worker to read")
        (tmp_path / "whole.csv").write_bytes(content)
        (tmp_path / "whole.csv").replace(held)
        victim.kill()

        assert run.communicate(timeout=90)[0] == serial
        assert run.returncode == 0


def test_a_folders_power_and_switching_are_used(fleet, archive):
    north = archive / "north"
    power = (north / "readings.csv").read_text().replace(",23", ",").replace(",22", ",")
    (north / "power.csv.gz").write_bytes(gzip.compress(power.encode()))
    (north / "switching.csv").write_text("time,line,state\n2024-11-03T16:05Z,L6,open\n2024-11-03T20:55Z,L6,closed\n")
    output = fleet("--serial", "--json")
    feeders = {event["feeder"] for event in map(json.loads, output.out.splitlines()) if event["event"] == "outage"}
    assert feeders == {f"f{seed}" for seed in range(FEEDERS - 1)}
    assert "power.csv.gz: power is each meter's value" in output.err
    assert "skipped" not in output.err
