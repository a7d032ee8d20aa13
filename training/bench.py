"""One feeder's baseline, and frames played through the detector's own scoring against it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from edge_agent._core.posterior import alarm_log_odds
from edge_agent._detection.grid.records import Records
from edge_agent._detection.scoring.change import Change
from edge_agent._detection.scoring.lookout import Lookout
from edge_agent._detection.scoring.monitor import Monitor
from edge_agent._detection.scoring.suspicion import Suspicion, suspect
from edge_agent._detection.window import FRAMES, Window
from edge_agent._types.grid import Line
from edge_agent._types.settings import Settings

BEFORE_FRAMES = 48  # with which every run of frames begins
DISMISSALS = (-10.0, 0.0)  # the log odds of a look that was clear, and of one that is repeated soon


class UnfitError(ValueError):
    """This feeder gives no examples."""


class Bench:
    def __init__(self, history: np.ndarray, names: Sequence[str], lines: Sequence[Line], rng: Generator) -> None:
        """Later frames must hold the baseline's meters, in its order."""
        if (hypotheses := Records(lines, meters=()).learn(history, names)) is None:
            raise UnfitError("too few meters were learned")
        self.hypotheses, self.baseline, self.rng = hypotheses, hypotheses.baseline, rng

    def play(self, levels: np.ndarray) -> Iterator[Suspicion]:
        """What the detector would look at, if it dismissed them all."""
        window, lookout, settings = _window_of(levels[:BEFORE_FRAMES]), Lookout(), Settings()
        monitor = Monitor(window, self.hypotheses, settings.rho, np.empty((0, levels.shape[1])))
        for frame in range(BEFORE_FRAMES, len(levels)):
            window.raw[frame % FRAMES] = window.clean[frame % FRAMES] = levels[frame]
            window.count += 1
            raised = _score(monitor) >= alarm_log_odds(settings.alpha)
            if raised and (scan := lookout.due(self.hypotheses, frame)) is not None:
                suspicion = suspect(monitor, scan)
                lookout.dismiss(self.hypotheses, suspicion, frame, self.rng.choice(DISMISSALS))
                yield suspicion

    def change_of(self, levels: np.ndarray) -> Change:
        """With its true onset."""
        explained = self.hypotheses.explained(np.empty((0, levels.shape[1])))
        return Change(_window_of(levels), self.baseline, explained, BEFORE_FRAMES)

    def energy_of(self, shift: np.ndarray) -> float:
        return float(np.median(self.baseline.covariance.energies(shift[:16])))


def _window_of(levels: np.ndarray) -> Window:
    window = Window(count=len(levels))
    window.rearrange(np.full(levels.shape[1], -1))
    window.raw[: len(levels)] = window.clean[: len(levels)] = levels
    return window


def _score(monitor: Monitor) -> float:
    """Without a lone wild reading, which the detector's meter health takes out."""
    window, log_odds = monitor.window, monitor.scorer.score(monitor.window.newest)
    if monitor.scorer.odd:
        sizes = np.nan_to_num(np.abs(window.deviations[window.now])) / monitor.spikes
        if sizes.max() > max(1, 2 * np.sort(sizes)[-2]):
            window.clean[window.now, sizes.argmax()] = np.nan
            return monitor.scorer.score(window.newest)
    return log_odds
