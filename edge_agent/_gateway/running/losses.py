"""Whether a feeder is losing more than a small share of its readings, and why."""

from collections.abc import Mapping

MOST_SHARE = 0.02
LEAST_READINGS = 20
SPAN_READINGS_A_METER = 96  # the share is over one or two such spans
CAUSES = {
    "late": "they come more than {hours} behind the others. Check those meters' clocks, or raise late_hours",
    "ahead": "they are stamped ahead of the others. Check those meters' clocks",
    "too_many_meters": "the feeder has more meters than its limit. Raise meters under [limits]",
    "bad_time": "their times are impossible. Check those meters' clocks",
}


class Losses:
    def __init__(self, counts: Mapping[str, int]) -> None:
        self._older = self._newer = dict(counts)

    def problem(self, counts: Mapping[str, int], meters: int, late_s: float) -> str | None:
        """Given the counts so far. Ask at least once a span."""
        if sum(counts.values()) - sum(self._newer.values()) >= SPAN_READINGS_A_METER * max(meters, 4):
            self._older, self._newer = self._newer, dict(counts)
        lost = {reason: max(counts[reason] - self._older[reason], 0) for reason in CAUSES}
        dropped, accepted = sum(lost.values()), max(counts["accepted"] - self._older["accepted"], 0)
        if dropped < max(LEAST_READINGS, MOST_SHARE * (dropped + accepted)):
            return f"Some meters are not watched: {CAUSES['too_many_meters']}." if lost["too_many_meters"] else None
        hours = f"{late_s / 3600:g} hours" if late_s else "an interval"
        cause = CAUSES[max(lost, key=lost.__getitem__)].format(hours=hours)
        return f"{dropped / (dropped + accepted):.0%} of its recent readings are dropped: {cause}."
