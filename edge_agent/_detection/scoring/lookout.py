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
NEEDED_LOG_ODDS = 3.9  # from a look, on a feeder with one idle look a day,
LOG_ODDS_A_RATE = 0.5  # and more for each e-fold of that rate: restless loads also come closer to outages
LEAST_LOG_ODDS = 2.5
IDLE_LOG_ODDS = -2.0  # a look that finds less was surely at no outage
NEAR_MISS_LOG_ODDS = 4.0
MEMORY_DAYS = 30.0
FAINT_ENERGY = 60.0


@dataclass(frozen=True)
class Dismissal:
    scan: int
    due_frame: int
    log_ratio: float  # of the scan
    log_odds: float  # of an outage, on that closer look
    energy: float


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

    @property
    def needed_log_odds(self) -> float:
        """For an alarm. A feeder starts with half an idle look in one day."""
        a_day = (self.idle_looks + 0.5) / (self.recent_days + 1)
        return max(NEEDED_LOG_ODDS + LOG_ODDS_A_RATE * math.log(a_day), LEAST_LOG_ODDS)

    @property
    def near_log_odds(self) -> float:
        return self.needed_log_odds - NEAR_MISS_LOG_ODDS

    @property
    def has_near_miss(self) -> bool:
        """What may have been an outage is not learned as normal, unless it is as faint as a daily charger."""
        return any(each.log_odds > self.near_log_odds and each.energy > FAINT_ENERGY for each in self.dismissals)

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
            self.dismissals.append(Dismissal(scan, frame + max(wait, 1), log_ratio, log_odds, suspicion.energy))
