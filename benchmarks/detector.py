"""A step of the default detector beside NumPy, MDFocus and one dtrsv; all without relearning."""

from functools import partial
from itertools import cycle

import numpy as np
from changepoint_online import MDFocus, MDGaussian, get_2d_pruning_dimentions
from feeder import INTERVAL_S, START_S, Feeder
from numpy_step import NumpyStep
from scipy.linalg import blas
from threadpoolctl import threadpool_limits
from timing import best_seconds, duration

from edge_agent import Detector, Frame, Settings

LEARNED = 1344
FOCUS_METERS = 123


def armed(feeder: Feeder) -> Detector:
    detector = Detector()
    for frame in feeder.frames(0, LEARNED + 1):
        detector.step(frame)
    return detector


def time_steps(meters: int) -> None:
    feeder = Feeder.draw(meters)
    detector = armed(feeder)
    baseline, rows = detector._state.normal.baseline, feeder.volts(LEARNED, 960)
    rival = NumpyStep(detector._watch.hypotheses, Settings().rho)
    detector._learner.file = lambda *_: None  # relearning is in speed.py
    times_s, theirs = START_S + INTERVAL_S * np.arange(LEARNED + 1.0, 400_000), cycle(list(rows))
    ours = iter([Frame(time_s, feeder.meters, volts) for time_s, volts in zip(times_s.tolist(), cycle(list(rows)))])
    factor, vector = (
        np.asfortranarray(np.linalg.cholesky(baseline.covariance.dense(np.arange(meters)))),
        np.ones(meters),
    )

    def step() -> None:
        if events := detector.step(next(ours)):
            raise RuntimeError(f"the feeder is healthy, but: {events[0].message}")

    rivals = {"ours": step, "NumPy": lambda: rival.step(next(theirs))}
    if meters == FOCUS_METERS:
        focus = MDFocus(MDGaussian(loc=np.zeros(meters)), pruning_dimensions=get_2d_pruning_dimentions(meters))
        whitened = iter(np.random.default_rng(0).standard_normal((20_000, meters)))  # it is spared the whitening
        rivals["MDFocus"] = lambda: (focus.update(next(whitened)), focus.statistic())
    best = best_seconds(rivals | {"dtrsv": partial(blas.dtrsv, factor, vector, lower=1)})
    ratios = "; ".join(f"{name} {duration(best[name])} ({best[name] / best['ours']:.1f}x)" for name in list(rivals)[1:])
    print(f"{meters:4} meters: {duration(best['ours'])}; {ratios}; {best['ours'] / best['dtrsv']:.1f} dtrsv")


if __name__ == "__main__":
    with threadpool_limits(1):
        print("One step through the Python API")
        for size in (32, 123, 200):
            time_steps(size)
