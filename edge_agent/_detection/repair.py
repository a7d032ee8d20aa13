"""The evidence that a line is back: its shift has gone, and went more abruptly than the load could have taken it."""

import os
import numpy as np
from scipy.special import gammaln

from .baseline import Baseline, impute
from .frame import Floats

T=lambda n,d: float(os.environ.get(n,d))
FRAMES = 32
RHO = T('RRHO',0.02)  # the prior chance a frame that an outage ends
TAIL_DOF = 4.0
MEMORY = T('MEM',0.8)  # of the shift's size from one frame to the next
QUIET_LOG_RATIO = (T('Q0',1.2), T('Q1',2.0))  # the least and most that one more quiet frame can say


def repair_log_ratio(baseline: Baseline, directions: Floats, window: Floats) -> tuple[float, float]:
    """The newest frame's log likelihood ratio of "back" to "still out", and its energy along `directions`.

    `window` holds the frames since the onset, at most FRAMES of them, less the mean.
    """
    missing = np.isnan(window)
    x = impute(window / baseline.noise, missing, np.vstack([baseline.factors, 10 * directions / baseline.noise]))
    basis, turn = np.linalg.qr(baseline.whiten(directions).T)
    if np.sum(basis[missing[-1], 0] ** 2) > 0.5:
        return 0.0, float(turn[0, 0] ** 2)  # the meters that would tell are silent
    sizes = baseline.whiten(x * baseline.noise) @ basis
    past, now = sizes[:-1, 0], sizes[-1]
    quiet_variance = T('QV',1.5) + (0.03 * turn[0, 0]) ** 2
    step = np.sqrt(quiet_variance + (np.mean(np.diff(past) ** 2) if len(past) > 1 else 0) / 2 + (0.05 * turn[0, 0]) ** 2)
    expected = MEMORY * np.mean(past[-2:]) + (1 - MEMORY) * past.mean()
    still_out = _log_student(now[0] - expected, step)
    ceiling = -0.5 * np.log(2 * np.pi * quiet_variance)
    least, most = QUIET_LOG_RATIO
    if abs(past[-1]) < 2 * np.sqrt(quiet_variance):
        still_out = np.clip(still_out, ceiling - most - 0.3, ceiling - least - 0.3)
    others = max(float(now[1:] @ now[1:]) / quiet_variance - 2 * (len(now) - 1), 0)
    return float(ceiling - (now[0] ** 2 / quiet_variance + others) / 2 - still_out), float(now @ now)


def _log_student(distance: float, scale: float) -> float:
    constant = gammaln((TAIL_DOF + 1) / 2) - gammaln(TAIL_DOF / 2) - np.log(np.sqrt(TAIL_DOF * np.pi) * scale)
    return float(constant - (TAIL_DOF + 1) / 2 * np.log1p((distance / scale) ** 2 / TAIL_DOF))
