"""How long the simulator takes over a year of 15-minute readings, in CPU time on one thread."""

import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from edge_agent._sim.feeders import load_feeder
from edge_agent._sim.scenario import Meters, Random, Scenario, Solar
from edge_agent._sim.simulation import simulate

TARGET_S = 10
YEAR = Scenario(
    feeder="lv_suburban_mesh",
    days=365,
    pv=Solar(count=33, battery_hours=2),
    random=Random(outages=50, disturbances_per_week=2),
)
CASES = (
    (YEAR, f"target {TARGET_S} s"),
    (replace(YEAR, feeder="mv_oberrhein", loops=6), "no target"),
    (replace(YEAR, feeder="lv_village", loops=3, meters=Meters(per_phase=True)), "three-phase; no target"),
)


def main() -> None:
    for scenario, note in CASES:
        started = time.process_time()
        buses = len(load_feeder(scenario.feeder).buses)
        simulate(scenario)
        print(f"A year of {scenario.feeder}, {buses} buses: {time.process_time() - started:.1f} s ({note})")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
