"""What an open line does to the voltages."""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..evidence.change import Change, mean_variance
from ..window import rearranged

SWING_ENERGY = 100.0  # a term after the mean is part of the footprint from this size on
EDGE_GROWTH = 1.5


@dataclass(eq=False)
class Footprint:
    shifts: Floats  # rows over the table's meters, that scoring is to ignore
    marks: Floats  # the few rows by which the repair is told, the main one first
    offset: Floats  # what was there before it
    energy: float

    def rearranged(self, order: Indices) -> "Footprint":
        """Each part may lack the table's last meters, which were not in the baseline when it was learned."""
        parts = (self.shifts, self.marks, self.offset)
        shifts, marks, offset = (rearranged(rows, np.where(order < rows.shape[-1], order, -1), 0) for rows in parts)
        return Footprint(shifts, marks, offset, self.energy)


def learn_footprint(change: Change, zones: list[int], shapes: Floats) -> Footprint:
    """`shapes` are those of the likeliest lines. A faint shift is better known by them than by its own few frames."""
    baseline, leading = change.baseline, change.shift(zones[0])
    covariance, directions = baseline.guarded, change.along(leading.courses)
    weighted = covariance.weigh(shapes)
    fitted = np.linalg.lstsq(weighted @ shapes.T, weighted @ directions[0], rcond=1e-6)[0] @ shapes
    whole = np.vstack([directions[0] - fitted, directions[1:][leading.energies[1:] > SWING_ENERGY]])
    local, inside = whole.copy(), np.zeros(whole.shape[1], bool)
    for number in zones:
        members = baseline.zones[number].members
        inside[members] = True
        local[:, members] -= np.median(local[:, members], axis=1, keepdims=True)
    local *= inside
    rest, unbounded = covariance.energies(np.array([local[0], whole[0]])).tolist()
    if rest > EDGE_GROWTH * unbounded:  # it reaches beyond these zones, and was given an edge that it has not
        local, rest, inside[:] = whole, unbounded, True
    local[0] = fitted + max(1 - inside.sum() * mean_variance(change.frames) / (rest + 1e-9), 0) * local[0]
    energies = covariance.energies(local)
    by_phase = np.vstack([directions[0] * baseline.phase_masks, fitted * baseline.phase_masks])
    offset = covariance.off_modes(change.offset)  # loads move on
    gain, reference = change.source.gain, change.source.reference
    shifts, marks = np.vstack([by_phase, directions[1:]]) / gain, local[np.argsort(-energies)] / gain
    return Footprint(shifts, marks, offset if reference is None else reference, float(energies.sum()) / gain**2)
