"""`edge-agent replay` of a year of 15-minute readings from 200 meters, from the file to the last event."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baseline
from feeder import Feeder

from edge_agent._readings.exports.files import read_frames
from edge_agent._types.events import iso_time

METERS = 200
FRAMES = 365 * 96
RUNS = 5


def write_year(path: Path) -> None:
    feeder, row = Feeder.draw(METERS), "%s" + ",%.1f" * METERS + "\n"
    with path.open("w") as file:
        file.write(",".join(["time", *feeder.meters]) + "\n")
        file.writelines(row % (iso_time(frame.time_s), *frame.volts.tolist()) for frame in feeder.frames(0, FRAMES))


def read_s(path: Path) -> float:
    started_s = time.process_time()
    assert sum(1 for _ in read_frames(path)) == FRAMES
    return time.process_time() - started_s


def replay_s(path: Path, environment: dict[str, str]) -> tuple[float, float, int]:
    """Wall time, CPU time of all threads, and the number of outages."""
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-P", "-m", "edge_agent", "replay", str(path), "--json"]
    events = subprocess.run(command, check=True, capture_output=True, text=True, env=environment).stdout.splitlines()
    wall_s, after = time.perf_counter() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return wall_s, cpu_s, sum(json.loads(event)["event"] == "outage" for event in events)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}  # once, as in any install
        rivals = {"now": os.environ | compiled, baseline.COMMIT: baseline.environment() | compiled}
        path = Path(folder) / "year.csv"
        write_year(path)
        print(f"{FRAMES:,} frames of {METERS} meters, {path.stat().st_size / 1e6:.0f} MB of CSV; best of {RUNS}")
        print(f"file to frames {min(read_s(path) for _ in range(RUNS)):5.2f} s CPU")
        runs = [{name: replay_s(path, environment) for name, environment in rivals.items()} for _ in range(RUNS)]
    best = {name: min(run[name] for run in runs) for name in rivals}
    for name, (wall_s, cpu_s, outages) in best.items():
        each = f"{1e6 * wall_s / FRAMES:.0f} µs a frame"
        print(f"{name:14} {wall_s:5.2f} s wall, {cpu_s:.2f} s CPU, {each}, {outages} false alarms")
    print(f"ratio          {best['now'][0] / best[baseline.COMMIT][0]:5.2f} (target 0.5)")


if __name__ == "__main__":
    main()
