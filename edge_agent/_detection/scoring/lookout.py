"""Decides when a suspicion is worth a closer look, and how much that look must find.

One that was dismissed is looked at again as it ages or grows. The more often a feeder's loads raise suspicions, the
less likely the next one is to be an outage, so each feeder gets about the same rate of false alarms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .monitor import Hypotheses
from .suspicion import Suspicion

CLEAR_LOG_ODDS = -5.0  # a suspicion that is weighed below this waits until it is twice as old, and others half as long
GROWTH = 2.5  # of its log ratio, that brings the next look forward
LEAST_LOG_RATIO = 3.0  # of a scan that is worth a look, if no other has much more
CLEAR_LOG_RATIO = 20.0  # and of one that always is
NEEDED_LOG_ODDS = 3.6  # from a look, on a feeder with one idle look a day,
LOG_ODDS_A_RATE = 0.5  # and more for each e-fold of that rate: restless loads also come closer to outages
LEAST_LOG_ODDS = 2.4
# More at a bare posterior, which an outage soon leaves behind. Less at a huge one, which no load gives a calm feeder.
BARE_POSTERIORS, BARE_LOG_ODDS = (12.0, 60.0), 3.0
HUGE_POSTERIORS, HUGE_LOG_ODDS = (300.0, 1200.0), 2.0
IDLE_LOG_ODDS = -2.0  # a look that finds less was surely at no outage
NEAR_MISS_LOG_ODDS = 4.0
MEMORY_DAYS = 30.0


@dataclass(frozen=True)
class Dismissal:
    scan: int
    due_frame: int
    log_ratio: float  # of the scan
    log_odds: float  # of an outage, on that closer look


@dataclass
class Lookout:
    dismissals: list[Dismissal] = field(default_factory=list)
    rearmed_frame: int = 0  # the paper's method takes in no frame before this
    idle_looks: float = 0.0  # in the recent days, the older ones fading
    recent_days: float = 0.0
    counted_s: float | None = None

    def count_until(self, time_s: float) -> None:
        kept = math.exp(-max(time_s - (self.counted_s or time_s), 0) / 86400 / MEMORY_DAYS)
        self.idle_looks, self.counted_s = kept * self.idle_looks, time_s
        self.recent_days = kept * self.recent_days + (1 - kept) * MEMORY_DAYS

    def needed_log_odds(self, posterior: float) -> float:
        """For an alarm, from a look that these log odds of the compiled posterior have raised."""
        bare, huge = 1 - _way_along(posterior, *BARE_POSTERIORS), _way_along(posterior, *HUGE_POSTERIORS)
        return self._usual_log_odds + BARE_LOG_ODDS * bare - HUGE_LOG_ODDS * huge / (1 + self._idle_looks_a_day)

    @property
    def near_log_odds(self) -> float:
        return self._usual_log_odds - NEAR_MISS_LOG_ODDS

    @property
    def _usual_log_odds(self) -> float:
        return max(NEEDED_LOG_ODDS + LOG_ODDS_A_RATE * math.log(self._idle_looks_a_day), LEAST_LOG_ODDS)

    @property
    def _idle_looks_a_day(self) -> float:
        """A feeder starts with half a one in one day."""
        return (self.idle_looks + 0.5) / (self.recent_days + 1)

    @property
    def has_near_miss(self) -> bool:
        """What may have been an outage is not learned as normal."""
        return self.log_odds > self.near_log_odds

    @property
    def log_odds(self) -> float:
        """Of an outage, for the suspicion that was dismissed with the most doubt."""
        return max((each.log_odds for each in self.dismissals), default=-math.inf)

    def due(self, hypotheses: Hypotheses, frame: int, is_known: Callable[[int], bool] = lambda _: False) -> int | None:
        """The number of the scan with the most evidence that is new."""
        self.dismissals = [each for each in self.dismissals if each.due_frame > frame]
        log_ratios = [0.0 if is_known(i) else each.scan.log_ratio for i, each in enumerate(hypotheses.all)]
        least = max(LEAST_LOG_RATIO, min(max(each.scan.log_ratio for each in hypotheses.all) / GROWTH, CLEAR_LOG_RATIO))
        for each in self.dismissals:
            if log_ratios[each.scan] < GROWTH * each.log_ratio:
                log_ratios[each.scan] = 0
        return log_ratios.index(max(log_ratios)) if max(log_ratios) >= least else None

    def dismiss(self, hypotheses: Hypotheses, suspicion: Suspicion, frame: int, log_odds: float) -> None:
        """For all the scans that the look took in."""
        self.idle_looks += log_odds < IDLE_LOG_ODDS
        wait = suspicion.change.frames if log_odds < CLEAR_LOG_ODDS else suspicion.change.frames // 4
        seen = (*suspicion.zones, *range(len(hypotheses.learned), len(hypotheses.all)))
        self.dismissals = [each for each in self.dismissals if each.scan not in seen]
        for scan in seen:
            log_ratio = max(hypotheses.all[scan].scan.log_ratio, LEAST_LOG_RATIO)
            self.dismissals.append(Dismissal(scan, frame + max(wait, 1), log_ratio, log_odds))


def _way_along(value: float, low: float, high: float) -> float:
    """From 0 to 1, on a logarithmic scale."""
    return math.log(min(max(value, low), high) / low) / math.log(high / low)
