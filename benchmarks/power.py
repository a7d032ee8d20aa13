"""What the meters' power costs `edge-agent replay`, in time and memory, from the files to the last event."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from feeder import INTERVAL_S, START_S, ServiceFeeder

from edge_agent._types.events import iso_time

DAYS = {200: 182, 2000: 42}
LOST_SHARE = 0.02
RUNS = 3


def write(folder: Path, meters: int) -> None:
    feeder, frames = ServiceFeeder.draw(meters), 96 * DAYS[meters]
    amperes = feeder.amperes(0, frames)
    volts = feeder.volts(0, frames, amperes=amperes)
    is_lost = feeder.rng.random(volts.shape) < LOST_SHARE
    for name, values, form in (("readings", volts, ",%.1f"), ("power", volts * amperes / 1000, ",%.2f")):
        with (folder / f"{name}.csv").open("w") as file:
            file.write(",".join(["time", *feeder.meters]) + "\n")
            for frame, row in enumerate(np.where(is_lost, np.nan, values)):
                cells = (form * meters % tuple(row.tolist())).replace("nan", "")
                file.write(f"{iso_time(START_S + INTERVAL_S * frame)}{cells}\n")


def replay(folder: Path, *flags: str) -> tuple[float, float]:
    """Seconds of processor time, and the peak in MB."""
    command = [sys.executable, "-m", "edge_agent", "replay", "readings.csv", "--json", *flags]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert not process.returncode
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    print("| Meters | Days | Without power | With power | Ratios |")
    for meters, days in DAYS.items():
        with tempfile.TemporaryDirectory() as name:
            # In a process of its own, since a child's peak starts at its parent's.
            subprocess.run([sys.executable, __file__, name, str(meters)], check=True)
            runs = [[replay(Path(name), *flags) for flags in ((), ("--power", "power.csv"))] for _ in range(RUNS)]
        best = np.min(runs, axis=0)
        cells = [f"{seconds:.1f} s, {peak_mb:.0f} MB" for seconds, peak_mb in best]
        ratios = ", ".join(f"{ratio:.1f}" for ratio in best[1] / best[0])
        print(f"| {meters:,} | {days} | {' | '.join(cells)} | {ratios} |")


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else main()
