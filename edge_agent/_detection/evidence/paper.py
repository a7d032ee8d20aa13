"""The paper's method in place of the scans: its test on increments raises the alarm, and its correlations locate.

It needs every reading, so the baseline fills in the missing ones. It starts again from the window once a round, which
makes its state a function of what is stored.
"""

import numpy as np

from edge_agent._paper.detector import PaperDetector
from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.events import Candidate
from edge_agent._types.frame import Floats
from edge_agent._types.settings import Settings

from ..normal.baseline import Baseline
from ..window import Window

ROUND_FRAMES = 32


def learn_increments(levels: np.ndarray, baseline: Baseline) -> Gaussian:
    return Gaussian.learn(_completed(levels, baseline))


def _completed(levels: np.ndarray, baseline: Baseline) -> Floats:
    """In per unit."""
    x = (levels[:, : len(baseline.meters)] - baseline.mean).astype(np.float32)
    x[~(np.abs(x) < 1)] = np.nan
    baseline.guarded.precision.fill_in(x)
    return np.exp(x.astype(float))


class PaperTest:
    def __init__(self, window: Window, baseline: Baseline, increments: Gaussian, settings: Settings) -> None:
        self._window, self._baseline = window, baseline
        self._detector = PaperDetector(baseline.meters, increments, settings=settings)
        self._span: tuple[int, int] | None = None  # the frames that the detector has taken in

    def score(self, first_frame: int) -> float:
        """The log odds after the newest frame, from none before `first_frame`."""
        window = self._window
        self._scan(max(first_frame, (window.newest // ROUND_FRAMES - 1) * ROUND_FRAMES))
        return self._detector.log_odds

    @property
    def onset(self) -> int:
        return self._window.count - max(self._detector.onset_age, 1)

    def locate(self, onset: int) -> tuple[Candidate, ...]:
        self._scan(onset - 1)
        return self._detector.locate()

    def forget(self) -> None:
        """After the window's past frames have changed."""
        self._span = None

    def _scan(self, first: int) -> None:
        window = self._window
        goes_on = self._span == (first, window.newest)
        if not goes_on:
            self._detector.reset()
        rows = window.since(window.newest if goes_on else first)
        self._detector.scan(_completed(window.clean[rows], self._baseline), stop=False)
        self._span = first, window.count
