"""When a suspicion is worth weighing. One that was dismissed is weighed again as it ages or grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from edge_agent._core.scan import FRAMES

from ..evidence.monitor import Hypotheses
from ..evidence.suspicion import Suspicion
from .verdict import Verdict

CLEAR_SCORE = -5.0  # a suspicion that scores below this waits until it is twice as old, and others a quarter as long
GROWTH = 2.5  # of its log ratio, that brings the next time forward
LEAST_LOG_RATIO = 3.0  # of a scan that is worth weighing, if no other has much more
CLEAR_LOG_RATIO = 20.0  # and of one that always is


@dataclass(frozen=True)
class Dismissal:
    scan: int
    due_frame: int
    log_ratio: float  # of the scan
    log_odds: float  # that it was an outage after all

    def faded(self, hypotheses: Hypotheses) -> "Dismissal":
        """The bar sinks with the scan, or a large load that has ended would hide a smaller outage for hours."""
        log_ratio = max(GROWTH * hypotheses.all[self.scan].scan.log_ratio, LEAST_LOG_RATIO)
        return replace(self, log_ratio=log_ratio) if log_ratio < self.log_ratio else self


@dataclass
class Schedule:
    dismissals: list[Dismissal] = field(default_factory=list)
    rearmed_frame: int = 0  # the paper's method takes in no frame before this

    def log_odds(self, frame: int) -> float:
        """Of an outage, for the suspicion that stands dismissed with the most doubt."""
        return max((each.log_odds for each in self.dismissals if each.due_frame > frame), default=-math.inf)

    def due(self, hypotheses: Hypotheses, frame: int, is_known: Callable[[int], bool]) -> int | None:
        """The number of the scan with the most evidence that is new."""
        scans = len(hypotheses.all)  # fewer than before, after a restart without the line list
        standing = (each for each in self.dismissals if each.due_frame > frame and each.scan < scans)
        self.dismissals = [each.faded(hypotheses) for each in standing]
        log_ratios = [0.0 if is_known(i) else each.scan.log_ratio for i, each in enumerate(hypotheses.all)]
        least = max(LEAST_LOG_RATIO, min(max(each.scan.log_ratio for each in hypotheses.all) / GROWTH, CLEAR_LOG_RATIO))
        for each in self.dismissals:
            if log_ratios[each.scan] < GROWTH * each.log_ratio:
                log_ratios[each.scan] = 0
        return log_ratios.index(max(log_ratios)) if max(log_ratios) >= least else None

    def dismiss(self, hypotheses: Hypotheses, raised: int, suspicion: Suspicion, frame: int, verdict: Verdict) -> int:
        """For the scan that raised it, and all that were weighed with it. Returns the frame when they are due."""
        age = suspicion.change.frames
        wait = 1 if verdict.cause != "load" else age if verdict.score < CLEAR_SCORE else max(age // 4, 1)
        listed = enumerate(hypotheses.listed, len(hypotheses.learned))
        # A line that has stood out only lately is another change, which an older and louder one must not hide.
        seen = (*suspicion.zones, *(scan for scan, each in listed if 2 * FRAMES[each.scan.best_span] >= age))
        if raised < len(hypotheses.learned) and raised not in seen:
            seen += (raised,)
        self.dismissals = [each for each in self.dismissals if each.scan not in seen]
        for scan in seen:
            log_ratio = max(hypotheses.all[scan].scan.log_ratio, LEAST_LOG_RATIO)
            self.dismissals.append(Dismissal(scan, frame + wait, log_ratio, verdict.log_odds))
        return frame + wait
