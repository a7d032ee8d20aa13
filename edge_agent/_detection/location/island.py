"""Tells a section that runs on its own generation from one that is still fed through a loop."""

import numpy as np

from ..baseline import Baseline
from ..frame import Indices
from ..shift import Shift


def find_island(baseline: Baseline, shift: Shift, phase: np.ndarray, one: int, other: int) -> tuple[float, Indices]:
    """The log odds that the break between two meters of a phase made an island, and the meters that would be in it.

    An island moves as one block, where a loop's shift fades along the loop. And an island no longer follows the
    source, so its voltage is steadier than its difference from the source's.
    """
    across = shift.directions[:, other] - shift.directions[:, one]
    view = across @ shift.directions / max(float(across @ across), 1e-30)
    # The meter that loads move least is the nearest to the source.
    source = np.argmin(np.where(phase, np.sum(baseline.loadings**2, axis=0), np.inf))
    inside, outside = (other, one) if abs(view[other] - view[source]) > abs(view[one] - view[source]) else (one, other)
    view = (view - view[outside]) / (view[inside] - view[outside] + 1e-12)
    members = view > 0.5
    if members[source] or not (members & phase)[inside]:
        return -np.inf, np.empty(0, np.intp)

    blur = np.sqrt(np.mean((view[members & phase] - 1) ** 2)) + abs(view[source])
    block = -2 * np.log(max(blur, 0.02) / 0.12) - 1
    steps = np.diff(shift.window[shift.lead :], axis=0)
    if not len(steps):
        return float(block), np.flatnonzero(members)
    island = steps[:, members & phase].mean(axis=1)
    steady = np.log(np.sum((island - steps[:, source]) ** 2) + 1e-12) - np.log(np.sum(island**2) + 1e-12)
    return float(block + np.clip(steady, -2, 2) * min(len(steps), 16) / 3), np.flatnonzero(members)
