"""The evidence that a line is back: its shift has gone, and went more abruptly than the load could have taken it."""

import math

import numpy as np

from edge_agent._types.frame import Floats

from .baseline import ROOM, Baseline, impute

FRAMES = 32
RHO = 0.02  # the prior chance a frame that an outage ends
QUIET_VARIANCE = 1.5  # of the shift's size once the line is back
OFF_SIGMAS = 5.0
MEMORY = 0.8  # of the shift's size from one frame to the next
# The least and most that one more quiet frame can say. A line may carry nothing for some hours, but not for many.
QUIET_LOG_RATIOS = (1.5, 2.3)
# A shift that was never clear can sink into the noise for longer.
FAINT_ENERGY, FAINT_LOG_RATIOS = 50.0, (0.85, 1.0)


def weigh_repair(baseline: Baseline, directions: Floats, window: Floats, peak_energy: float) -> tuple[float, float]:
    """The newest frame's log likelihood ratio of "back" to "still out", and its energy along `directions`.

    `window` holds the frames since the onset, at most FRAMES of them, less the mean.
    """
    missing = np.isnan(window)
    basis, turn = np.linalg.qr(baseline.whiten(directions).T)
    factors = np.vstack([baseline.factors, ROOM * directions / baseline.noise])
    x = impute(window / baseline.noise, missing, factors)
    # One meter that has gone off since, away from the break, must not keep the incident open.
    white = baseline.whiten(x[-1] * baseline.noise)
    rest = baseline.whiten((white - basis[:, 0] * (basis[:, 0] @ white)) * baseline.noise)
    worst = int(np.argmax(np.abs(rest)))
    if abs(rest[worst]) > OFF_SIGMAS and basis[worst, 0] ** 2 < 0.3:
        missing[:, worst] = True
        x = impute(x, missing, np.vstack([baseline.factors, factors[len(baseline.factors)]]))
    usual = abs(float(turn[0, 0]))
    if np.sum(basis[missing[-1], 0] ** 2) > 0.5:
        return 0.0, usual**2  # the meters that would tell are silent
    sizes = baseline.whiten(x * baseline.noise) @ basis
    past, now = sizes[:-1, 0], sizes[-1]

    quiet = QUIET_VARIANCE + (0.03 * usual) ** 2
    ceiling = -0.5 * math.log(2 * math.pi * quiet)
    others = max(float(now[1:] @ now[1:]) / quiet - 2 * (len(now) - 1), 0)
    back = ceiling - (now[0] ** 2 / quiet + others) / 2

    steps = np.diff(past)
    step = math.sqrt(quiet + steps @ steps / max(2 * len(steps), 1) + (0.05 * usual) ** 2)
    surprise = now[0] - MEMORY * past[-2:].mean() - (1 - MEMORY) * past.mean()
    still_out = math.log(3 / 8 / step) - 2.5 * math.log1p((surprise / step) ** 2 / 4)  # Student-t, 4 degrees of freedom
    if abs(past[-1]) < 2 * math.sqrt(quiet):
        least, most = QUIET_LOG_RATIOS if peak_energy > FAINT_ENERGY else FAINT_LOG_RATIOS
        still_out = min(max(still_out, ceiling - most), ceiling - least)
    return float(back - still_out), float(now @ now)
