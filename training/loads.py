"""Random loads, from a substation's smooth one to a home's, which idles for hours and then draws ten times its mean."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from edge_agent._types.frame import Floats


def between(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def persistent(shocks: Floats, memory: float) -> Floats:
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def draw_loads(rng: Generator, learned: int, tested: int, count: int, interval_s: float, homely: bool) -> np.ndarray:
    """Currents, as frames by customers, with a mean near one. The tested frames are of a later season."""
    frames = learned + tested
    day = 2 * np.pi * np.arange(frames)[:, None] * interval_s / 86400

    def drifting(columns: int, low_s: float, high_s: float) -> Floats:
        return persistent(
            rng.standard_normal((frames, columns), np.float32), np.exp(-interval_s / between(rng, low_s, high_s))
        )

    kinds = int(rng.integers(2, 12))
    shapes = 0.4 * np.sin(day + rng.normal(0, 0.7, kinds)) + 0.2 * np.sin(2 * day + rng.normal(0, 1, kinds))
    shapes += between(rng, 0.05, 0.5) * drifting(kinds, 1800, 30000)
    own = (rng.uniform(0.4, 0.9) if homely else between(rng, 0.03, 0.7)) * drifting(count, 900, 9000)
    own += rng.uniform(0, 0.3 if homely else 0.1) * drifting(count, 86400, 20 * 86400)
    sizes = rng.lognormal(0, rng.uniform(0.3, 1), count) * (
        rng.random(count) < (2 if homely and rng.random() < 0.7 else rng.uniform(0.6, 1.2))
    )
    sizes[-1] += 0.5
    power = sizes * np.exp(shapes[:, rng.integers(kinds, size=count)] + own)
    power /= power.mean()
    if homely:
        power = rng.uniform(0.3, 0.8) * power + _appliances(rng, day, count, interval_s) * np.sqrt(sizes)
    power[learned:] *= np.linspace(1, between(rng, 0.75, 1.5), tested)[:, None]
    angles = rng.uniform(0.1, 0.5, count) + rng.uniform(0, 0.15) * rng.standard_normal((frames, count), np.float32)
    sun = np.maximum(-np.cos(day), 0) * np.clip(0.6 + 0.3 * drifting(1, 3600, 30000), 0, 1)
    panels = (rng.random(count) < rng.uniform(0, 0.4)) * rng.lognormal(rng.uniform(-0.5, 1.5), 0.6, count)
    return (power * (1 - 1j * angles) - sun * panels) / power.mean()


def _appliances(rng: Generator, day: Floats, count: int, interval_s: float) -> Floats:
    """Cookers and heat pumps at random, and water heaters that a few shared timers switch."""
    shape = (len(day), count)
    lasting = np.exp(-interval_s / between(rng, 600, 5000))
    often = rng.normal(rng.uniform(1, 2), 0.4, count)
    power = (persistent(rng.standard_normal(shape, np.float32), lasting) > often) * rng.lognormal(0.9, 0.5, count)
    if rng.random() < 0.35:  # readings that are not means catch kettles and showers at their full power
        power += (persistent(rng.standard_normal(shape, np.float32), rng.uniform(0, 0.7)) > 2.3) * rng.lognormal(
            1.7, 0.5, count
        )
    timers = rng.uniform(0, 2 * np.pi, int(rng.integers(1, 5)))
    since_hours = (day - rng.choice(timers, count)) % (2 * np.pi) * 12 / np.pi
    needed_hours = rng.uniform(0.3, 1.7, (int(day[-1, 0] / (2 * np.pi)) + 1, count))[
        (day[:, 0] / (2 * np.pi)).astype(int)
    ]
    heaters = (rng.random(count) < rng.uniform(0, 0.6)) * rng.lognormal(1.2, 0.5, count)
    return power + heaters * (since_hours < needed_hours * rng.uniform(1, 3, count))
