"""The frames since a supposed onset, and how they have moved in each zone.

A line that is out adds u f(t) to the levels: a fixed direction, and a course in time that follows the current which
the line would have carried. The mean holds most of that. Two lines, or a current that swings, add a few more terms,
which are the leading singular vectors of what the mean leaves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..normal.baseline import BEFORE_FRAMES, Baseline
from ..normal.covariance import Covariance
from ..normal.zone import Zone
from ..window import Window
from .monitor import Explained
from .signatures import Signatures

LEAD_FRAMES = 2  # just before the onset, which anchor the loads
OLD_MODEL_S = 3 * 86400  # until then, few loads are new, and the feeder counts as calm before frame 0
MOST_TERMS = 4
EARLY_SHARE = 0.25
LEAST_SHARE = 0.002  # of the largest term's energy
SLOW_SHARE = 0.1  # of a healthy frame's variance, that averaging typically leaves


def mean_variance(frames: int) -> float:
    """Of a mean of healthy frames, against one frame's."""
    return SLOW_SHARE + (1 - SLOW_SHARE) / frames


@dataclass(frozen=True)
class Shift:
    """A change in one zone. The first term is the mean."""

    zone: Zone
    before: Floats  # frames by members: levels less their mean
    after: Floats  # the same, less any old offset
    courses: Floats  # frames by terms, each with a mean square of one
    directions: Floats  # terms by members
    energies: Floats  # each direction's squared Mahalanobis length

    @property
    def frames(self) -> int:
        return len(self.after)

    @property
    def excess(self) -> float:
        """The energy that a healthy zone would not have."""
        noise = len(self.zone.members) * (mean_variance(self.frames) + (len(self.energies) - 1) / self.frames)
        return max(float(self.energies.sum()) - noise, 0.0)


@dataclass(frozen=True)
class Rows:
    """Frames, or block means that are scaled to a frame's noise, so that the same evidence serves for both."""

    levels: np.ndarray  # rows by the baseline's meters, less `reference`
    frames: Indices  # the number of each row's first frame,
    times_s: Floats  # and its time; NaN before frame 0
    row_s: float  # that one row stands for
    gain: float = 1.0  # by which the levels are scaled
    reference: Floats | None = None  # what was taken off them besides the baseline's mean
    as_read: np.ndarray | None = None  # the levels before the loads' drops were taken out

    @classmethod
    def of_window(cls, window: Window, baseline: Baseline, onset: int, interval_s: float) -> "Rows":
        rows = window.since(onset - BEFORE_FRAMES)
        levels, times_s = baseline.centred(window.net(rows)), window.times_s[rows]
        as_read = window.clean[rows, : len(baseline.meters)] if len(window.drops) else None
        if window.model_age_s > OLD_MODEL_S and len(past := baseline.last_frames[max(onset, 0) :]):
            past = _leading_into(levels[0], past)
            levels, times_s = np.vstack([past, levels]), np.append(np.full(len(past), np.nan), times_s)
            as_read = None if as_read is None else np.vstack([past, as_read])
        return cls(levels, np.arange(window.count - len(levels), window.count), times_s, interval_s, as_read=as_read)

    @cached_property
    def repeats(self) -> np.ndarray:
        """From the second row on: the readings that are the same as the last."""
        return np.asarray(self._read[1:] == self._read[:-1])

    def have_stood(self, rows: int) -> np.ndarray:
        """The meters that have read the same in so many last rows. One of those may be lost, or struck as a spike."""
        last = self._read[-rows:]
        return np.asarray((np.fmax.reduce(last) == np.fmin.reduce(last)) & (np.isnan(last).sum(axis=0) <= 1))

    @property
    def _read(self) -> np.ndarray:
        return self.levels if self.as_read is None else self.as_read


def _leading_into(first: np.ndarray, past: np.ndarray) -> np.ndarray:
    """The history's frames, at the first frame's supply. After perfect calm, a new load would look like a break."""
    steps = (first - past[-1])[np.isfinite(first)]
    return past + steps.mean() if len(steps) else past


class Change:
    def __init__(self, source: Rows, baseline: Baseline, explained: Explained, onset: int) -> None:
        x = source.levels.copy()
        self.source, self.baseline, self._missing = source, baseline, np.isnan(x)
        self._scores = explained.complete(x)
        self._x = explained.remove(x.astype(float))
        self._shifts: dict[int, Shift] = {}
        self.frames = int(np.sum(source.frames >= max(onset, 0)))  # rows since the onset

    def last(self, frames: int) -> "Change":
        """The same rows, with a later onset."""
        later = Change.__new__(Change)
        shared = ("source", "baseline", "_missing", "_scores", "_x")
        vars(later).update({name: vars(self)[name] for name in shared}, frames=frames, _shifts={})
        return later

    @property
    def onset(self) -> int:
        return int(self.source.frames[-self.frames])

    @property
    def onset_s(self) -> float:
        return float(self.source.times_s[-self.frames])

    @property
    def is_slow(self) -> bool:
        """Whether its rows are block means."""
        return self.source.reference is not None

    @property
    def after(self) -> Floats:
        """Frames by meters: levels less their mean, the missing ones filled in."""
        return self._x[-self.frames :]

    @property
    def before(self) -> Floats:
        """At least one frame, which is the mean itself if there was none."""
        return self._x[self._earlier] if len(self._x) > self.frames else np.zeros_like(self._x[:1])

    @property
    def missing(self) -> np.ndarray:
        return self._missing[-self.frames :]

    def read(self, signatures: Signatures, hypothesis: int) -> Floats:
        """A hypothesis's score in each frame, those before the onset first."""
        return signatures.read(hypothesis, *self.rows)

    @property
    def rows(self) -> tuple[Floats, np.ndarray]:
        """The frames x before and after, and their rows Px."""
        rows = slice(-self.frames - BEFORE_FRAMES, None)
        return self._x[rows], self._scores[rows]

    @property
    def weight(self) -> float:
        """Of the mean, against one frame."""
        return 1 / mean_variance(self.frames)

    @cached_property
    def mean(self) -> Floats:
        """The shift m of the whole feeder."""
        return self.after.mean(axis=0) - self.offset

    @cached_property
    def moves(self) -> Floats:
        """Each meter's shift against the median one's, which is the supply's."""
        return (self.mean - np.median(self.mean)) / self.source.gain

    @cached_property
    def weighted(self) -> Floats:
        """Pm."""
        return self.baseline.guarded.weigh(self.mean[None])[0]

    @cached_property
    def energy(self) -> float:
        return max(float(self.mean @ self.weighted), 0.0)

    @cached_property
    def own_scores(self) -> Floats:
        """How far each meter is from what the others predict, in one frame's standard deviations."""
        return self.weighted * self.baseline.guarded.spreads

    @cached_property
    def offset(self) -> Floats:
        """What was there before the onset, as far as it is still there."""
        return _offset(self.baseline.guarded, self.before, self.after)

    def was_there_since(self, frame: int) -> bool:
        """Whether the frames from this one to the onset hold a good part of it already."""
        lead = self.onset - frame
        if not 0 < lead <= len(self.before) // 2:
            return -self.frames < lead <= 0
        shares = self.before @ self.weighted / (self.energy + 1e-9)
        return bool(shares[-lead:].mean() - shares[:-lead].mean() > EARLY_SHARE)

    def shift(self, number: int) -> Shift:
        if number not in self._shifts:
            zone = self.baseline.zones[number]
            parts = (part[:, zone.members] for part in (self.before, self.after, self.missing))
            self._shifts[number] = _estimate(zone, *parts)
        return self._shifts[number]

    def along(self, courses: Floats) -> Floats:
        """The whole feeder's directions for these courses."""
        return (
            courses.T @ _refilled(self.baseline.guarded, self.after - self.offset, self.missing, courses) / self.frames
        )

    @property
    def _earlier(self) -> slice:
        return slice(-self.frames - BEFORE_FRAMES, -self.frames)


def _offset(covariance: Covariance, before: Floats, after: Floats) -> Floats:
    earlier = before.mean(axis=0)
    weighted = covariance.weigh(earlier[None])[0]
    return earlier * np.clip(weighted @ after.mean(axis=0) / (weighted @ earlier + 1e-9), 0, 1)


def _refilled(covariance: Covariance, after: Floats, missing: np.ndarray, courses: Floats) -> Floats:
    """A missing reading was filled in as if all were well. It follows the shift instead."""
    for _ in range(2 if len(after) > 1 and missing.any() else 0):
        fitted = courses @ (courses.T @ after) / len(after)
        rest = np.where(missing, np.nan, after - fitted).astype(np.float32, order="C")
        covariance.precision.fill_in(rest)
        after = fitted + rest
    return after


def _estimate(zone: Zone, before: Floats, after: Floats, missing: np.ndarray) -> Shift:
    offset = _offset(zone.guarded, before, after)
    after = _refilled(zone.guarded, after - offset, missing, np.ones((len(after), 1)))
    courses = _courses(zone, after)
    if courses.shape[1] > 1 and missing.any():
        after = _refilled(zone.guarded, after, missing, courses)
        courses = _courses(zone, after)
    directions = _directions(zone, before[-LEAD_FRAMES:] - offset, after, courses)
    return Shift(zone, before, after, courses, directions, np.sum(directions @ zone.precision * directions, axis=1))


def _courses(zone: Zone, after: Floats) -> Floats:
    (frames, meters), mean = after.shape, after.mean(axis=0)
    values, vectors = np.linalg.eigh((after - mean) @ zone.precision @ (after - mean).T)
    edge = 1.3 * (np.sqrt(frames) + np.sqrt(meters)) ** 2  # pure noise stays below this
    least = max(edge, LEAST_SHARE * max(values[-1], frames * mean @ zone.precision @ mean))
    more = min(int(np.sum(values > least)), MOST_TERMS - 1, meters // 3)
    return np.column_stack([np.ones(frames), vectors[:, : -more - 1 : -1] * np.sqrt(frames)])


def _directions(zone: Zone, lead: Floats, after: Floats, courses: Floats) -> Floats:
    """Regresses the frames on the courses. Loads persist, so along their modes it is the changes that count."""
    directions, keep = courses.T @ after / zone.noise / len(after), zone.persistence
    scores = np.vstack([lead, after]) / zone.noise @ zone.modes.T
    regressors = np.vstack([np.zeros((len(lead), courses.shape[1])), courses])
    scores = scores[1:] - keep * scores[:-1]
    regressors = regressors[1:] - keep[:, None, None] * regressors[:-1]
    turned = regressors.transpose(0, 2, 1)
    along = np.linalg.solve(turned @ regressors, turned @ scores.T[..., None])[..., 0]
    return (directions + (along.T - directions @ zone.modes.T) @ zone.modes) * zone.noise
