"""One fixed outage. Its features are stored with the weights, so that a change to their code cannot go unnoticed."""

import numpy as np
from changes import draw_change
from feeders import Feeder
from tutor import Outage, Tutor

FIRST, FRAMES = 300, 8


def cause_features() -> tuple[tuple[str, ...], np.ndarray]:
    """Their names and values, for the fourth frame or so of a line that is open on a street with a line list."""
    feeder = Feeder(np.random.default_rng(4), "street", buses=30, frames=672, interval_s=900)
    history = feeder.measured(feeder.healthy[: feeder.frames])
    tutor = Tutor(feeder.names(), history, feeder.line_list(), feeder.interval_s, feeder.rng)
    changes = (draw_change(feeder, "mesh", FIRST, FRAMES, tutor.energy_of, 1, (400, 400)) for _ in range(20))
    shift, levels = next(filter(None, changes)).shift, feeder.healthy[feeder.frames :][: FIRST + FRAMES].copy()
    levels[FIRST:] += shift
    examples = tutor.examine(feeder.measured(levels), [Outage("mesh", FIRST, shift[:, feeder.metered])])
    return tutor.feature_names, examples[-1][0]
