"""Works out from a feed's first readings how often its meters report, and when within the interval."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import median_high, median_low

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

MIN_INTERVAL_S = 1
MAX_INTERVAL_S = 3600
USUAL_INTERVALS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)
STAMPS = 8  # from each meter
LONE_STAMPS = 32  # from a device that no other vouches for
MAX_READINGS = 200_000

Reading = tuple[float, str, float, bool]  # time_s, meter, volts, test


@dataclass(frozen=True, slots=True)
class Cadence:
    """Frame k has the time k * interval_s + label_s, and takes one interval of stamps from k * interval_s + start_s."""

    interval_s: float
    start_s: float
    label_s: float
    due_s: float  # counted likewise: regular readings have been stamped by then

    def slot(self, time_s: float) -> int:
        return math.floor((time_s - self.start_s) / self.interval_s)


class Survey:
    """Holds readings until they show the cadence. `meters` is how many are already known to exist."""

    def __init__(self, interval_s: float | None, meters: int = 0) -> None:
        self.meters = meters
        self.readings: list[Reading] = []
        self.stamps: defaultdict[str, set[float]] = defaultdict(set)
        self._interval_s = interval_s
        self._first_s: dict[str, float] = {}
        self._ready: set[str] = set()
        self._devices: set[str] = set()
        self._tired = False

    def add(self, reading: Reading) -> None:
        time_s, meter, _, _ = reading
        self.readings.append(reading)
        stamps = self.stamps[meter]
        stamps.add(time_s)
        span_s = time_s - self._first_s.setdefault(meter, time_s)
        if span_s >= self._interval_s if self._interval_s else len(stamps) >= STAMPS:
            self._ready.add(meter)
            self._devices.add(bus_and_phase(meter)[0])
            # By now the others have had their chance, at any interval.
            self._tired |= len(stamps) >= LONE_STAMPS and (
                len(self._ready) == max(len(self.stamps), self.meters) or span_s > STAMPS * MAX_INTERVAL_S
            )

    def is_done_before(self, time_s: float) -> bool:
        """Never between readings of one stamp, so that their order does not matter."""
        if len(self.readings) >= MAX_READINGS:
            return True
        enough = len(self._devices) > 1 and 4 * len(self._ready) >= 3 * max(len(self.stamps), self.meters)
        return (enough or self._tired) and time_s != self.readings[-1][0]

    def span_s(self) -> tuple[float, float]:
        """The first and last stamp of a typical meter: wrong clocks are outvoted."""
        return median_low(map(min, self.stamps.values())), median_low(map(max, self.stamps.values()))

    def previous_s(self, meter: str) -> float:
        """When the meter would have reported before its first reading; 0 if it has shown no pace."""
        first, *later = sorted(self.stamps[meter])
        return 2 * first - later[0] if later else 0.0

    def cadence(self) -> Cadence:
        stamps = [np.array(sorted(times)) for _, times in sorted(self.stamps.items())]
        interval_s = self._interval_s or _interval_s(stamps)
        return _align(stamps, interval_s)


def _interval_s(stamps: list[Floats]) -> float:
    """The period of the typical meter. Faster ones are averaged, and slower ones skip frames."""
    gaps = [np.diff(times) for times in stamps if len(times) > 1]
    if not gaps:
        return MIN_INTERVAL_S
    # Lost readings lengthen gaps far more often than extra ones shorten them.
    period_s = median_high(float(np.sort(own)[len(own) // 3]) for own in gaps)
    pooled = np.concatenate(gaps)
    for _ in range(5):
        regular = np.sort(pooled[np.abs(pooled - period_s) <= 0.6 * period_s])
        period_s = float(regular[len(regular) // 2])
    if regular.std() > 0.15 * period_s:  # stamped anywhere in the interval: find the longest that holds one each
        for usual_s in reversed(USUAL_INTERVALS_S):
            shared = np.concatenate([np.diff(times // usual_s) == 0 for times in stamps])
            if 0.8 * period_s < usual_s < 1.8 * period_s and shared.mean() < 0.02:
                return float(usual_s)
    doubt_s = 0.02 * period_s + float(regular.std())
    usual_s = min(USUAL_INTERVALS_S, key=lambda usual: abs(math.log(usual / period_s)))
    if abs(usual_s - period_s) <= doubt_s:
        return float(usual_s)
    return float(min(max(round(period_s, 1), MIN_INTERVAL_S), MAX_INTERVAL_S))


def _align(stamps: list[Floats], interval_s: float) -> Cadence:
    """Put the border between frames where it does not part readings that were taken together."""
    turns = [np.exp(2j * np.pi * (times % interval_s) / interval_s) for times in stamps]
    mean = np.mean([own.mean() for own in turns])
    every = np.concatenate(turns)
    half_s, to_s = interval_s / 2, interval_s / (2 * np.pi)
    if abs(mean) < 0.5:  # not synchronised, or faster than the interval
        around_the_hour = abs(mean) > 0.3 and np.mean(np.abs(np.angle(every)) > 0.8 * np.pi) < 0.05
        start_s = -half_s if around_the_hour else 0.0
        return Cadence(interval_s, start_s, 0.0, start_s + interval_s)
    offsets_s = np.angle(every / mean) * to_s
    centre_s = round(float(np.angle(mean) * to_s + np.median(offsets_s)), 3)
    spread_s = float(np.quantile(np.abs(offsets_s - np.median(offsets_s)), 0.9))
    slack_s = spread_s + 0.05 * interval_s
    label_s = next(
        (r for r in (0, 60 * round(centre_s / 60), round(centre_s)) if abs(r - centre_s) <= slack_s), centre_s
    )
    middle_s = label_s if abs(label_s - centre_s) <= 0.1 * interval_s else centre_s
    return Cadence(interval_s, middle_s - half_s, float(label_s), centre_s + spread_s)
