"""A change that stands, because it was planned or accepted: another way that the feeder is run.

Switching a line changes the impedance matrix by rank one, so whatever the loads do, the levels move along the same
few shapes. The normal state of a switch state is therefore the one baseline, with those shapes left free. It holds from
the first frame, the way back is at once, and no history is ever pooled: frames are filed as they would have been.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.frame import Floats

from ..evidence.monitor import ROOM, Explained
from ..location.finding import Finding, shortlist
from ..normal.baseline import BLOCK_MEAN_FRAMES, Baseline
from ..normal.means import BLOCK_S, BlockMeans

YOUNG_FRAMES = 32  # in which it is learned as an incident is
MOST_SHAPES = 12
LEAST_ENERGY = 3.0  # of a shape that is kept, in a typical frame, beyond what chance gives
MEMORY_FRAMES = 672
SHOWN_ENERGY = 25.0
OPEN_POINT_JUMP = 0.6  # of the whole range of its shift, that lies between the two sides of an open line


@dataclass
class Standing:
    line: str | None  # None if nothing says which it is
    state: str  # "open" or "closed"
    since_s: float
    is_logged: bool
    next_frame: int = 0  # the first that its shapes have not been learned from,
    frames: int = 0  # and how many they have
    is_stale: bool = False  # another change has ended, and its shapes were known only up to that one's
    is_warned: bool = False  # that the log has it undone, and the voltages do not
    loud_frames: int = 0  # in a row, in which a closing shows again after its line was found out


def refined(shifts: Floats, frames: int, x: Floats, baseline: Baseline) -> Floats:
    """The main shapes of earlier frames, with these taken in. Each row has the size that a typical frame gives it."""
    total = min(frames, MEMORY_FRAMES) + len(x)
    rows = np.vstack([shifts * np.sqrt(1 - len(x) / total), x / np.sqrt(total)])
    energies, turn = np.linalg.eigh(baseline.guarded.weigh(rows) @ rows.T)
    chance = (np.sqrt(len(x)) + np.sqrt(x.shape[1])) ** 2 / total
    count = int(np.clip(np.sum(energies > LEAST_ENERGY + chance), 1, MOST_SHAPES))
    return np.asarray(turn[:, -count:].T @ rows)


def own_part(x: Floats, own: Floats, others: Floats, baseline: Baseline) -> Floats:
    """These frames less the other shifts. All are fitted together, or one's shapes would drift into another's."""
    shifts = np.vstack([own, others])
    weighted = baseline.guarded.weigh(shifts)
    sizes = np.linalg.solve(weighted @ shifts.T + ROOM**-2 * np.eye(len(shifts)), weighted @ x.T)
    return np.asarray(x - sizes[len(own) :].T @ others)


def erase_from(means: BlockMeans, since_s: float, shifts: Floats, baseline: Baseline) -> None:
    """Along the shifts, the blocks since then are put where the earlier ones were."""
    if not len(means.levels):
        return
    explained, x = Explained.of(baseline.guarded, shifts), baseline.centred(means.levels)
    explained.precision.fill_in(x)
    sizes, is_since = x @ explained.readers.T, means.times_s + BLOCK_S > since_s
    usual = 0 if is_since.all() else np.median(sizes[~is_since], axis=0)
    means.levels[is_since, : x.shape[1]] -= (sizes[is_since] - usual) @ explained.shifts


def without_open_point(finding: Finding, shift: Floats, baseline: Baseline) -> Finding:
    """The learned links still cross the line whose opening made this shift, but no supply has been lost through it."""
    kept = []
    for each in finding.candidates:
        ends = [baseline.index[name] for name in each.between if name in baseline.index]
        if each.line or len(ends) < 2 or np.ptp(shift[ends]) < OPEN_POINT_JUMP * np.ptp(shift):
            kept.append(each)
    return replace(finding, candidates=shortlist(kept)) if kept else finding


def as_unswitched(x: np.ndarray, frames: Sequence[int], shifts: Floats, baseline: Baseline) -> Floats:
    """What to add to these frames, for the history. Along the shifts, the usual variation takes their place."""
    explained = Explained.of(baseline.guarded, shifts)
    explained.precision.fill_in(x)
    block_means = baseline.block_means @ explained.readers.T
    own = baseline.covariance.blocks.times(explained.readers, baseline.covariance.own) * explained.readers
    variances = own.sum(axis=1) + np.sum((explained.readers @ baseline.covariance.loadings.T) ** 2, axis=1)
    noise = np.random.default_rng(frames[0]).standard_normal((len(x), len(variances)))
    usual = block_means[np.array(frames) // BLOCK_MEAN_FRAMES % len(block_means)]
    usual += noise * np.sqrt(np.maximum(variances - block_means.var(axis=0), 0))
    return np.asarray((usual - x @ explained.readers.T) @ explained.shifts)
