"""A step of the default detector beside NumPy, MDFocus and one dtrsv, and the time that a location takes."""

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


def armed(feeder: Feeder, with_lines: bool = False) -> Detector:
    detector = Detector(grid=feeder.lines if with_lines else ())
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


def time_location(with_lines: bool) -> None:
    feeder = Feeder.draw(200)
    detector, tie = armed(feeder, with_lines), feeder.lines[4].name
    for frame in feeder.frames(LEARNED + 1, 17, without=tie):
        detector.step(frame)
    watch = detector._watch
    (opening,), tracker = watch._tracker.openings, watch._tracker
    opening.record.alarm_frame = detector._state.window.newest - 16  # at which age it is placed again
    place = partial(
        tracker._openings._place_again, opening, watch._monitor, detector._state.normal, watch._alarms.weigh
    )
    best = best_seconds({"ours": place})
    print(
        f"A location, 200 meters, {'with' if with_lines else 'no'} line list: {duration(best['ours'])} (target 10 ms)"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        print("One step through the Python API")
        for size in (32, 123, 200):
            time_steps(size)
        time_location(with_lines=False)
        time_location(with_lines=True)
