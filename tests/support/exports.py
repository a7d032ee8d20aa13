"""Small files of readings from a chain of meters, with a dead section where asked."""

import numpy as np

from edge_agent._types.events import iso_time

START_S = 1_730_073_600
STEP_S = 900
LEARN_UNTIL = iso_time(START_S + 600 * STEP_S)
METERS = [f"m{i}" for i in range(1, 9)]
LINES = "line,from,to,r_ohm,x_ohm\n" + "".join(
    f"L{i + 1},{one},{other},0.05,0.02\n"
    for i, (one, other) in enumerate(zip(["source", *METERS], METERS, strict=False))
)


def write_export(path, *, seed=0, steps=720, dead=range(640, 660), number="{:.1f}".format):
    """The meters from m6 on read 0 in the `dead` steps."""
    rng = np.random.default_rng(seed)
    flows = np.cumsum(rng.gamma(4, 1, (steps, len(METERS)))[:, ::-1], axis=1)[:, ::-1]
    volts = 235 + rng.normal(0, 0.5, (steps, 1)) - np.cumsum(0.05 * flows, axis=1) + rng.normal(0, 0.04, flows.shape)
    volts[[step for step in dead if step < steps], 5:] = 0
    rows = [[iso_time(START_S + STEP_S * step), *map(number, row.round(1))] for step, row in enumerate(volts)]
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text("".join(",".join(row) + "\n" for row in [["time", *METERS], *rows]))
    return path
