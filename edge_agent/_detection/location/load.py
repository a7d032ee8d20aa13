"""The evidence that a faint shift is a break, and not a large new load where the history has seen none.

A break raises one side as it lowers the other, has a jump between them, and follows the line's current. A load
only ever pulls down, by degrees, and a charger does so steadily.
"""

import numpy as np

from edge_agent._types.frame import Floats

from ..shift import Shift
from .features import Pairs
from .geometry import Geometry

FAINT_ENERGY = 500.0  # above this, no load is in question
FEW_METERS = 12  # with fewer, a shift has too little shape to go by


def prior_log_odds(energy: float, meters: int) -> float:
    """For a break, on top of those in training. The fainter a shift, the more of a feeder's loads could make it."""
    return float(np.interp(energy / min(meters / 40, 1), [25, 50], [-3, 1]))


def describe_break(geometry: Geometry, shift: Shift, pairs: Pairs, log_odds: Floats) -> Floats:
    """The likeliest pair's features, and some of the shift as a whole."""
    best, order = int(np.argmax(log_odds)), np.argsort(np.sum(geometry.baseline.loadings**2, axis=0))
    moved = shift.directions[0, geometry.meters] / geometry.unit
    moved -= moved[order[: len(order) // 8 + 1]].mean()  # the meters nearest to the source
    course, energy = shift.courses[shift.lead :, 0], float(shift.energies[0])
    weighted = moved / geometry.noise @ geometry.precision
    unrest = np.mean(np.diff(course) ** 2) if shift.frames > 1 else 0
    whole = [
        log_odds[best],
        np.logaddexp.reduce(log_odds),
        np.log(energy),
        moved.max() / np.ptp(moved),
        moved.mean() / np.ptp(moved),
        np.arcsinh(moved.max() * np.sqrt(shift.frames)),
        np.arcsinh(moved[pairs.high[best]] * np.sqrt(shift.frames)),
        weighted.max() / np.ptp(weighted),
        np.mean(weighted**3) / np.mean(weighted**2) ** 1.5,
        np.log1p(energy * unrest),
        np.log1p(energy * np.var(course)),
    ]
    return np.concatenate([pairs.features[best], whole])
