"""How an outage moves the voltages, learned from the frames since its onset.

A line that is out adds u f(t) to the levels: a fixed direction, and a course in time that follows the current which
the line would have carried. Two lines, or three phases, add a few such terms. They are the leading singular vectors
of the whitened frames.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats

from .baseline import Baseline, impute

LEAD_FRAMES = 2  # healthy frames at the start of a window
MAX_RANK = 6
MIN_SHARE = 0.002


@dataclass(frozen=True)
class Shift:
    window: Floats  # frames by meters: levels less their mean, missing ones filled in
    lead: int  # the first so many frames are from before the onset
    courses: Floats  # frames by rank, each with a mean square of one after the onset
    directions: Floats  # rank by meters
    energies: Floats  # each direction's squared Mahalanobis length

    @property
    def frames(self) -> int:
        return len(self.window) - self.lead


def estimate_shift(baseline: Baseline, window: Floats, lead: int) -> Shift:
    missing = np.isnan(window)
    frames = len(window) - lead
    x = impute(window / baseline.noise, missing, baseline.factors)
    courses, energies = _courses(baseline, x, lead)
    for _ in range(3 if missing.any() else 0):
        x = impute(x, missing, np.vstack([baseline.factors, courses.T @ x / frames]))
        courses, energies = _courses(baseline, x, lead)
    return Shift(x * baseline.noise, lead, courses, _directions(baseline, x, courses) * baseline.noise, energies)


def _courses(baseline: Baseline, x: Floats, lead: int) -> tuple[Floats, Floats]:
    white = baseline.whiten(x * baseline.noise)
    frames, meters = len(x) - lead, x.shape[1]
    values, vectors = np.linalg.eigh(white[lead:] @ white[lead:].T)
    values, vectors = np.maximum(values[::-1], 1e-12), vectors[:, ::-1]
    edge = 1.3 * (np.sqrt(frames) + np.sqrt(meters)) ** 2  # pure noise stays below this
    rank = int(np.clip(np.sum(values > max(edge, MIN_SHARE * values[0])), 1, min(MAX_RANK, max(1, meters // 3))))
    courses = np.vstack([np.zeros((lead, rank)), vectors[:, :rank] * np.sqrt(frames)])
    courses *= np.where(courses.sum(axis=0) < 0, -1, 1)
    return courses, np.maximum(values[:rank] / frames - meters / frames, 1e-6)


def _directions(baseline: Baseline, x: Floats, courses: Floats) -> Floats:
    """Regresses the frames on the courses. Loads persist, so along their modes it is the changes that count."""
    directions = np.linalg.solve(courses.T @ courses, courses.T @ x)
    keep = baseline.persistence
    scores, regressors = x @ baseline.modes.T, np.broadcast_to(courses[:, None], (len(x), len(keep), courses.shape[1]))
    first = np.sqrt(1 - keep**2)
    scores = np.vstack([first * scores[:1], scores[1:] - keep * scores[:-1]])
    regressors = np.vstack([first[:, None] * regressors[:1], regressors[1:] - keep[:, None] * regressors[:-1]])
    normal = np.einsum("tki,tkj->kij", regressors, regressors)
    along = np.linalg.solve(normal, np.einsum("tki,tk->ki", regressors, scores)[..., None])[..., 0]
    return directions + (along.T - directions @ baseline.modes.T) @ baseline.modes
