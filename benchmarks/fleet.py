"""One agent with 200 feeders of 100 meters, each of which sends one batched frame a minute.

The feeders start from a model of two weeks, so that each holds the history it would have after months.
"""

import json
import tempfile
import time

from gateway_rig import chain_volts, running, show

from edge_agent import Frame, fit

FEEDERS, METERS = 200, 100
HISTORY_MINUTES, FIRST_MINUTES, MINUTES = 14 * 1440, 20, 120
START_S = 1_730_000_040


def main() -> None:
    names = tuple(f"m{index:03}" for index in range(METERS))
    history = enumerate(chain_volts(HISTORY_MINUTES, METERS, seed=1), -HISTORY_MINUTES)
    model = fit(Frame(START_S + 60 * minute, names, row) for minute, row in history)
    volts = chain_volts(FIRST_MINUTES + MINUTES + FEEDERS, METERS)
    rows = [json.dumps(dict(zip(names, row, strict=True))) for row in volts.tolist()]

    def minutes(first: int, last: int) -> list[tuple[str, str]]:
        return [
            (f"ami/f{feeder:03}", f'{{"time": {START_S + 60 * minute}, "voltages": {rows[minute + feeder]}}}')
            for minute in range(first, last)
            for feeder in range(FEEDERS)
        ]

    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(model.to_bytes())
        with running("--model", file.name) as rig:
            wall_s, cpu_s = rig.work_off(minutes(0, FIRST_MINUTES))
            show("First start: learning all feeders from their models", f"{wall_s:.0f} s ({cpu_s:.0f} s of CPU)")
            wall_s, cpu_s = rig.work_off(minutes(FIRST_MINUTES, FIRST_MINUTES + MINUTES))
            status = rig.agent.status()
            watching = sum(feeder["state"] == "watching" for feeder in status["feeders"].values())
            show("Feeders watched", str(watching), str(FEEDERS))
            show("A minute's frames", f"{wall_s / MINUTES:.2f} s ({cpu_s / MINUTES:.2f} s of CPU)", "under 60 s")
            show("Resident memory, and its peak", f"{rig.memory_mb():.0f} MB, {rig.memory_mb('VmHWM'):.0f} MB")
            show("State on disk", f"{status['state_bytes'] / 1e6:.0f} MB")
            rig.agent.kill()
            start_s = time.perf_counter()
            rig.agent.start()
            rig.agent.wait(lambda status: status["connected"], 600)
            show("Back at work after kill -9", f"{time.perf_counter() - start_s:.1f} s")


if __name__ == "__main__":
    main()
