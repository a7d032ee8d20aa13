"""Runs the compiled posterior over the window's frames, less the shifts that open incidents explain."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._core.precision import Precision
from edge_agent._core.scan import MEMORY_FRAMES
from edge_agent._core.scorer import Scorer
from edge_agent._types.frame import Floats

from ..grid.wiring import Wiring
from ..normal.baseline import Baseline
from ..normal.covariance import DENSE_METERS, Covariance
from ..window import LEAST_SPIKE, Window
from .paper import PaperTest
from .signatures import learned_signatures, listed_signatures

ROOM = 10.0  # along a shift that is explained, so many times its size is no news
STALE_SIGMAS = 5.0  # a repeated reading that is this far off has not followed the voltage
SPIKE_SIGMAS = 40.0  # no load moves a meter this far from its neighbours, and by LEAST_SPIKE
REMEMBERED_FRAMES = 112


@dataclass(frozen=True)
class Explained:
    """Shifts that are taken out of the frames: x less (readers x)' shifts."""

    shifts: Floats
    readers: Floats
    precision: Precision  # which ignores them
    _completed: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(cls, covariance: Covariance, shifts: Floats) -> "Explained":
        if not len(shifts):
            return cls(shifts, shifts, covariance.precision)
        values, turn = np.linalg.eigh(covariance.weigh(shifts) @ shifts.T)
        shifts = (turn / np.sqrt(np.maximum(values, 0) + ROOM**-2)).T @ shifts
        readers = covariance.weigh(shifts)
        return cls(shifts, readers, covariance.precision_less(readers))

    def complete(self, x: np.ndarray) -> np.ndarray:
        """As the precision does. One look follows another over much the same frames, so the last are remembered."""
        if x.shape[1] <= DENSE_METERS:
            return self.precision.complete(x)
        known, keys = self._completed, [row.tobytes() for row in x]
        if new := [i for i, key in enumerate(keys) if key not in known]:
            filled = x[new]
            for i, row, score in zip(new, filled, self.precision.complete(filled), strict=True):
                known[keys[i]] = row, score
        x[:], scores = (np.array(part) for part in zip(*map(known.__getitem__, keys), strict=True))
        for key in list(known)[:-REMEMBERED_FRAMES]:
            del known[key]
        return scores

    def remove(self, frames: Floats) -> Floats:
        return frames - frames @ self.readers.T @ self.shifts if len(self.shifts) else frames


class Hypotheses:
    """All that follows from a baseline and a line list. It is slow to build, and so is built with the baseline."""

    def __init__(self, baseline: Baseline, wiring: Wiring | None) -> None:
        self.baseline, self.wiring = baseline, wiring
        self._last: tuple[Floats, Explained] | None = None
        self._plain: Hypotheses | None = None
        # These go first, since they take the most memory while they are built.
        self.listed, self.across_phases = listed_signatures(wiring) if wiring else ([], None)  # the last is not scanned
        self.learned = list(learned_signatures(baseline))  # one for each zone
        self.all = [*self.learned, *self.listed]
        self._unexplained = Explained.of(baseline.guarded, np.empty((0, len(baseline.meters))))

    @property
    def plain(self) -> "Hypotheses":
        """The same for the levels alone. They are built when first needed."""
        if self.baseline.plain and self._plain is None:
            self._plain = Hypotheses(self.baseline.plain, self.wiring and self.wiring.tied_to(self.baseline.plain))
        return self._plain or self

    def explained(self, shifts: Floats) -> Explained:
        """All who explain nothing share one, and so the frames that it has completed. The last other is kept too."""
        if not len(shifts):
            return self._unexplained
        if self._last is None or not np.array_equal(self._last[0], shifts):
            self._last = shifts.copy(), Explained.of(self.baseline.guarded, shifts)
        return self._last[1]


class Monitor:
    """It has no state of its own: its sums are rebuilt from the window whenever that or the explained shifts change."""

    def __init__(
        self, window: Window, hypotheses: Hypotheses, rho: float, shifts: Floats, paper: PaperTest | None = None
    ) -> None:
        self.paper = paper
        self.window, self.hypotheses, baseline = window, hypotheses, hypotheses.baseline
        self.explained = hypotheses.explained(shifts)
        self.spikes = np.maximum(SPIKE_SIGMAS * baseline.guarded.spreads, LEAST_SPIKE)
        self.scorer = Scorer(
            window,
            baseline.mean,
            self.explained.precision,
            [each.scan for each in hypotheses.all],
            shifts=self.explained.shifts,
            readers=self.explained.readers,
            spikes=self.spikes,
            rho=rho,
            stale_sigmas=STALE_SIGMAS,
        )
        self.replay()

    def replay(self) -> None:
        self.scorer.replay(self.window.count - MEMORY_FRAMES, self.window.count)
        if self.paper:
            self.paper.forget()
