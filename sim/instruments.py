"""How any meter errs: by a gain of its own, by noise, and by rounding."""

import numpy as np

from edge_agent._types.frame import Floats


def gains(rng: np.random.Generator, percent: float, count: int) -> Floats:
    return 1 + percent / 100 * rng.uniform(-1, 1, count)


def noisy(rng: np.random.Generator, percent: float, values: Floats) -> Floats:
    return values * (1 + percent / 100 * rng.standard_normal(values.shape))


def rounded(volts: Floats, resolution_v: float) -> Floats:
    return np.round(np.round(volts / resolution_v) * resolution_v, 9) if resolution_v else volts
