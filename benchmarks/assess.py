"""`edge-agent assess`: its time and memory, and how well it foretells the share of loop outages that is found.

python benchmarks/assess.py speed
python benchmarks/assess.py foresight [SEED]
"""

import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge_agent._assessment.assessment import Plan, assess
from edge_agent._assessment.figures import Estimate
from edge_agent._assessment.summary import ranged
from edge_agent._detection.setup import Setup
from edge_agent._sim.scenario import Field, Meters, Power, Random, Scenario, Solar
from edge_agent._sim.simulation import simulate

COMMAND = (sys.executable, "-P", "-m", "edge_agent")
TWO_MONTHS = 'feeder = "{}:200"\ninterval_s = 900\ndays = 61\n[field]\nflow_step_s = 900\n'
OUTAGES, FRAMES_AN_OUTAGE, TRIALS = 60, 106, 80
HOMES = Field(flow_step_s=900)
CASES = ("No list", "List", "List and power")
FEEDERS = {
    "British street": Scenario(feeder="uk_loops", field=HOMES),
    "The same, much solar": Scenario(feeder="uk_loops", field=HOMES, pv=Solar(count=45, size=1.5)),
    "Suburb, 2 in 3 metered": Scenario(feeder="lv_suburban", loops=4, field=HOMES, meters=Meters(coverage=0.66)),
    "Rural, long services": Scenario(feeder="uk_rural:30", loops=2, field=HOMES),
    "City mesh": Scenario(feeder="uk_city:70", field=HOMES),
    "American overhead": Scenario(feeder="us_loops:120", field=HOMES),
    "Medium voltage": Scenario(feeder="mv_urban", loops=3),
}


def speed() -> None:
    for feeder in ("us_loops", "uk_city"):
        with tempfile.TemporaryDirectory() as folder:
            (scenario := Path(folder, "scenario.toml")).write_text(TWO_MONTHS.format(feeder))
            subprocess.run([*COMMAND, "simulate", scenario, "--out", folder], check=True, capture_output=True)
            for grid in ([], ["--grid", f"{folder}/lines.csv"]):
                call = [*COMMAND, "assess", f"{folder}/readings.csv.gz", *grid, "--report", f"{folder}/report.html"]
                used = _usage(call)
                cost = f"{used.ru_utime + used.ru_stime:.0f} s of processor time, {used.ru_maxrss / 1024:.0f} MB"
                print(f"{feeder}, {'with' if grid else 'without'} a line list: {cost}", flush=True)


def _usage(call: list[str]) -> resource.struct_rusage:
    process = subprocess.Popen(call, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert not process.returncode
    return used


def foresight(seed: int) -> None:
    """The outages that are foretold come from the simulator's full power flow. The assessment is not told of them."""
    outcomes: dict[str, list[tuple[Estimate, float]]] = {case: [] for case in CASES}
    print(
        f"| Feeder | {' | '.join(f'{name}: foretold | found' for name in outcomes)} |",
        "|---" * (1 + 2 * len(CASES)) + "|",
        sep="\n",
    )
    for number, (name, scenario) in enumerate(FEEDERS.items()):
        kinds = ("mesh", "fuse", "mesh", "fuse", "mesh") if scenario.field else ("mesh",)
        sim = simulate(
            replace(
                scenario,
                seed=100 * seed + number,  # or feeders on one network would all lose the same lines
                days=14 + OUTAGES * FRAMES_AN_OUTAGE * scenario.interval_s / 86400,
                power=Power(),
                random=Random(outages=OUTAGES, kinds=kinds, disturbances_per_week=2),
            )
        )
        powered = list(sim.frames())
        plain, cells = [replace(frame, powers_kw=None) for frame in powered], []
        for case in CASES:
            frames, grid = powered if "power" in case else plain, () if case == "No list" else sim.lines
            told = assess(frames, Setup(grid=grid, learn_until_s=sim.learn_until_s), Plan(trials=TRIALS, is_full=False))
            found = np.mean([any(x.start_s <= each.time_s < x.end_s for each in told.alarms) for x in sim.outages])
            outcomes[case].append((foretold := told.rehearsal.kinds["mesh"].found, found))
            cells += [ranged(foretold), f"{found:.0%}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for case, each in outcomes.items():
        errors = [foretold.value - found for foretold, found in each]
        held = sum(foretold.low <= found <= foretold.high for foretold, found in each)
        print(f"{case}: off by {np.mean(errors):+.2f} on average, {np.abs(errors).max():.2f} at most; {held} in range")


if __name__ == "__main__":
    if sys.argv[1:] == ["speed"]:
        speed()
    elif sys.argv[1:2] == ["foresight"]:
        foresight(int(sys.argv[2]) if sys.argv[2:] else 2)
    else:
        sys.exit(__doc__)
