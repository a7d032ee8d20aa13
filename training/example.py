"""One fixed outage. Its features are stored with the weights, so that a change to their code cannot go unnoticed."""

import numpy as np
from changes import Change, draw_change
from feeders import Feeder
from places import described
from tutor import Outage, Tutor

from edge_agent._detection.normal.baseline import BEFORE_FRAMES
from edge_agent._types.frame import Floats

Named = tuple[tuple[str, ...], np.ndarray]

FIRST, FRAMES = 300, 8


def cause_features() -> Named:
    """For one of the outage's last frames."""
    feeder, tutor, change, levels = _street()
    examples = tutor.examine(levels, [Outage("mesh", FIRST, change.shift[:, feeder.metered])])
    return tutor.feature_names, examples[-1][0]


def pair_features(*, is_one_phase: bool) -> Named:
    """Of the pair of meters that has jumped the most."""
    feeder, tutor, change, levels = _street()
    pairs, _ = next(iter(described(feeder, tutor.hypotheses, change, levels[FIRST - BEFORE_FRAMES :], is_one_phase)))
    return tuple(pairs.features), np.array([column[0] for column in pairs.features.values()])


def _street() -> tuple[Feeder, Tutor, Change, Floats]:
    """A line is open in its last frames. It has a line list."""
    feeder = Feeder(np.random.default_rng(4), "street", buses=30, frames=672, interval_s=900)
    history = feeder.measured(feeder.healthy[: feeder.frames])
    tutor = Tutor(feeder.names(), history, feeder.line_list(), feeder.interval_s, feeder.rng)
    changes = (draw_change(feeder, "mesh", FIRST, FRAMES, tutor.energy_of, 1, (400, 400)) for _ in range(20))
    change, levels = next(filter(None, changes)), feeder.healthy[feeder.frames :][: FIRST + FRAMES].copy()
    levels[FIRST:] += change.shift
    return feeder, tutor, change, feeder.measured(levels)
