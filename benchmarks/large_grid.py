"""Time and memory of one meshed grid from 400 to 10,000 meters, each size in a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

from feeder import Feeder, ServiceFeeder
from threadpoolctl import threadpool_limits

from edge_agent import Detector

DAY = 96
CASES = ("400", "1000", "4000", "4000 lines", "1000 services", "10000 services", "10000 services lines")


def peak_mb() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def measure(meters: int, with_lines: bool, with_services: bool) -> None:
    feeder = (ServiceFeeder if with_services else Feeder).draw(meters)
    detector = Detector(grid=feeder.lines if with_lines else ())
    for day in range(14):
        for frame in feeder.frames(day * DAY, DAY):
            detector.step(frame)

    def seconds_each(start: int, frames: int, without: str | None = None) -> float:
        stream, started_s = feeder.frames(start, frames, without), time.process_time()
        for frame in stream:
            detector.step(frame)
        return (time.process_time() - started_s) / frames

    learning_s, frame_s = seconds_each(14 * DAY, 1), seconds_each(14 * DAY + 1, 2 * DAY)
    incident_s = seconds_each(16 * DAY + 1, 32, without=feeder.lines[4].name)
    found = "found" if detector.status().incidents else "MISSED"
    print(
        f"{meters:6} {'yes' if with_lines else 'no':>6} {'yes' if with_services else 'no':>8}"
        f" {learning_s:9.1f} s {1e3 * frame_s:6.2f} ms"
        f" {1e3 * incident_s:9.1f} ms {peak_mb():5.0f} MB  {found}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        with threadpool_limits(1):
            measure(int(sys.argv[1]), "lines" in sys.argv, "services" in sys.argv)
    else:
        print("meters   list services    learning     frame  in incident     peak", flush=True)
        for case in CASES:
            subprocess.run([sys.executable, __file__, *case.split()], check=True)
