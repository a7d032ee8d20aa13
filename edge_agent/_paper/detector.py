"""The paper's detector: frames in, events out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from edge_agent._core.increments import IncrementTest
from edge_agent._errors import InputError
from edge_agent._types.events import Candidate, Event, iso_time
from edge_agent._types.frame import Floats, Frame
from edge_agent._types.settings import Settings

from .gaussian import Gaussian, real_rows
from .location import correlation_map, largest_drops


class PaperDetector:
    """Finds one change in the Gaussian distribution of voltage increments, and where it is.

    `before` is the healthy distribution. `after` is the one during the outage; without it, that is learned.
    Of the settings, alpha and rho apply.
    """

    def __init__(
        self,
        meters: Sequence[str],
        before: Gaussian,
        after: Gaussian | None = None,
        *,
        settings: Settings | None = None,
        feeder: str = "feeder",
    ) -> None:
        self._meters, self._before, self._feeder = tuple(meters), before, feeder
        count = len(before.mean) // (1 + before.phasors)
        if not count == len(self._meters) == len(set(self._meters)):
            raise InputError(f"The distribution is of {count} meters: give {count} different names, in its order.")
        if after and (len(after.mean), after.phasors) != (len(before.mean), before.phasors):
            raise InputError("`before` and `after` must be of the same meters, both magnitudes or both phasors.")
        settings = settings or Settings()
        known = (after.mean, after.factor) if after else None
        self._test = IncrementTest((before.mean, before.factor), before.weight, known, settings.rho, settings.alpha)
        self.reset()

    def reset(self) -> None:
        """Forget every frame and the outage, and watch again."""
        self._test.reset()
        self._time_s = -math.inf
        self._onset_s: float | None = None
        self._incident: Event | None = None
        self._frames_since_alarm = 0

    @property
    def log_odds(self) -> float:
        """log(P / (1 - P)) for the posterior P, which itself rounds to 1 long before the smallest alpha."""
        return self._test.posterior.log_odds

    @property
    def posterior(self) -> float:
        return self._test.posterior.probability

    @property
    def alarmed(self) -> bool:
        """Whether the posterior is now at least 1 - alpha."""
        return self._test.posterior.alarmed

    @property
    def onset_age(self) -> int:
        """Frames since the most probable onset, that one included."""
        return self._test.posterior.onset_age

    def step(self, frame: Frame, angles_rad: ArrayLike | None = None) -> list[Event]:
        """Take in the next frame, with its voltages' angles for phasors. A refused frame changes nothing."""
        if not self._time_s < frame.time_s < math.inf:
            raise InputError(f"Frames must come in rising time order, but {frame.time_s} follows {self._time_s}.")
        self._take(self._reading(frame, angles_rad)[None], stop=False)
        self._time_s = frame.time_s
        if self.onset_age == 1:
            self._onset_s = frame.time_s
        if self._incident is None:
            return [self._open(frame)] if self.alarmed else []
        self._frames_since_alarm += 1
        # A location costs O(M³), and it takes ever more frames to move the estimate: look after 1, 2, 4, ...
        return self._update(self._incident, frame) if self._frames_since_alarm.bit_count() == 1 else []

    def scan(self, volts: ArrayLike, *, stop: bool = True) -> Floats:
        """Take in many frames, one a row, without events. Returns the log odds after each, to the alarm if `stop`."""
        log_odds = self._take(volts, stop)
        self._onset_s = None  # these frames have no times
        return log_odds

    def correlations(self) -> tuple[Floats, Floats]:
        """The size of every pair's conditional correlation, before the outage and after. O(M³)."""
        phasors = self._before.phasors
        return correlation_map(self._test.before_factor(), phasors), correlation_map(self._test.after_factor(), phasors)

    def locate(self) -> tuple[Candidate, ...]:
        """The pairs whose conditional correlation fell the most, the largest drop first. O(M³)."""
        return largest_drops(self._meters, *self.correlations())

    def _take(self, volts: ArrayLike, stop: bool) -> Floats:
        rows = real_rows(volts)
        if (rows.shape[1], np.iscomplexobj(volts)) != (len(self._before.mean), self._before.phasors):
            kind = "phasors (complex, or with angles)" if self._before.phasors else "magnitudes (real, no angles)"
            raise InputError(f"This detector learned from {len(self._meters)} meters' {kind}: give it the same.")
        log_odds = np.empty(len(rows))
        return log_odds[: self._test.scan(rows, log_odds, stop)]

    def _reading(self, frame: Frame, angles_rad: ArrayLike | None) -> np.ndarray:
        volts = np.asarray(frame.volts)
        if volts.shape != (len(frame.meters),) or (angles_rad is not None and np.shape(angles_rad) != volts.shape):
            raise InputError("A frame needs one voltage, and one angle if any, for each of its meters.")
        if angles_rad is not None:
            volts = volts * np.exp(1j * np.asarray(angles_rad))
        if frame.meters == self._meters:
            return volts
        columns = {meter: column for column, meter in enumerate(frame.meters)}
        if absent := [meter for meter in self._meters if meter not in columns]:
            raise InputError(f"The frame lacks meter {absent[0]}. Fill it in, or use Detector, which takes gaps.")
        return volts[[columns[meter] for meter in self._meters]]

    def _open(self, frame: Frame) -> Event:
        candidates = self.locate()
        dead = {meter for meter, volts in zip(frame.meters, frame.volts, strict=True) if volts == 0}
        meters = tuple(meter for meter in self._meters if meter in dead)
        self._incident = Event(
            event="outage",
            id=f"{self._feeder}-{iso_time(frame.time_s)}",
            feeder=self._feeder,
            time_s=frame.time_s,
            onset_s=self._onset_s,
            kind="dead" if meters else "mesh",
            posterior=self.posterior,
            candidates=candidates,
            meters=meters,
            message=_message(candidates),
            test=frame.test,
        )
        return self._incident

    def _update(self, incident: Event, frame: Frame) -> list[Event]:
        # Once the evidence has faded, the learner may have begun again and knows nothing of the outage.
        candidates = self.locate() if self.alarmed else ()
        if not candidates or (incident.candidates and candidates[0].between == incident.candidates[0].between):
            return []
        self._incident = replace(
            incident,
            event="update",
            time_s=frame.time_s,
            posterior=self.posterior,
            candidates=candidates,
            message=_message(candidates),
        )
        return [self._incident]


def _message(candidates: tuple[Candidate, ...]) -> str:
    if not candidates:
        return "The voltages have changed as in an outage, but no pair of meters stands out."
    return "A line is out, most likely between {} and {}.".format(*candidates[0].between)
