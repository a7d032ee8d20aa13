"""Time and memory of a meshed grid of 400 to 10,000 meters, a process for each, beside the first release."""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean, median

import baseline
from feeder import Feeder, ServiceFeeder
from threadpoolctl import threadpool_limits

from edge_agent import Detector

DAY = 96
CASES = ("400", "1000", "4000", "4000 lines", "1000 services", "10000 services", "10000 services lines")
COMPARED = ("4000", "4000 lines", "10000 services")


def peak_mb() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def measure(meters: int, with_lines: bool, with_services: bool) -> None:
    feeder = (ServiceFeeder if with_services else Feeder).draw(meters)
    detector = Detector(grid=feeder.lines if with_lines else ())
    for day in range(14):
        for frame in feeder.frames(day * DAY, DAY):
            detector.step(frame)

    def times_ms(start: int, frames: int, without: str | None = None) -> list[float]:
        each = []
        for frame in feeder.frames(start, frames, without):
            started_s = time.process_time()
            detector.step(frame)
            each.append(1e3 * (time.process_time() - started_s))
        return each

    (learning_ms,), healthy_ms = times_ms(14 * DAY, 1), times_ms(14 * DAY + 1, 2 * DAY)
    incident_ms = times_ms(16 * DAY + 1, 32, without=feeder.lines[4].name)
    found = "found" if detector.status().incidents else "MISSED"
    print(
        f"{meters:6} {'yes' if with_lines else 'no':>5} {'yes' if with_services else 'no':>8}"
        f" {learning_ms / 1e3:7.1f} s {mean(healthy_ms):8.2f} {median(healthy_ms):6.2f} ms"
        f" {mean(incident_ms):8.1f} {median(incident_ms):6.1f} ms {peak_mb():5.0f} MB  {found}"
    )


def main() -> None:
    print("Frames are given as their mean and their median.")
    print("        meters  list services  learning            healthy     in an incident     peak")
    releases = {"now": dict(os.environ), baseline.COMMIT: baseline.environment()}
    for case in CASES:
        for release in releases if case in COMPARED else ["now"]:
            print(f"{release:8}", end="", flush=True)
            subprocess.run([sys.executable, __file__, *case.split()], check=True, env=releases[release])


if __name__ == "__main__":
    if sys.argv[1:]:
        with threadpool_limits(1):
            measure(int(sys.argv[1]), "lines" in sys.argv, "services" in sys.argv)
    else:
        main()
