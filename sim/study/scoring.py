"""Scores the events of a whole stream. docs/simulator.md defines each figure."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ..live.listener import Heard
from ..live.verdict import GRACE_STEPS, SAME_SECTION, SETTLE_STEPS, called_right, overlap, placed_by_kind
from ..loads import YEAR_S
from ..simulation import Simulation
from ..truth import Branch, Outage
from .figures import Row

# The steps in which a meter that really is at fault may be reported.
AT_FAULT_STEPS = {"glitch": 2, "meter_wild": 2, "meter_stuck": 100, "meter_replaced": 300}
NEAR_SECTION = 0.5  # the least overlap of the meters named that counts as near
SURE = 0.9  # the least probability of a first candidate that counts as sure

Tally = Counter[str]


def tally(simulation: Simulation, events: Sequence[Heard], *, grid: bool) -> Tally:
    """Counts that add up over streams. Delays are in steps, and healthy time in seconds."""
    step_s, last_s = simulation.scenario.interval_s, float(simulation.times_s[-1])
    alerts = [event for event in events if event.fields["event"] == "outage"]
    counts = Tally(streams=1, false=len(alerts), healthy_s=round(last_s - simulation.learn_until_s))
    counts["blamed"] = sum(_unfounded(event, simulation) for event in events)
    for outage in simulation.outages:
        end_s = outage.end_s or last_s + step_s
        meanwhile = [alert for alert in alerts if outage.start_s <= alert.time_s < end_s + GRACE_STEPS * step_s]
        due = meanwhile[: max(len(outage.branches), 1)]
        timely = [alert for alert in due if alert.time_s < end_s]
        cleared_s = [_times_s(events, alert, "restored") for alert in meanwhile]
        counts.subtract({"false": len(due), "healthy_s": round(end_s - outage.start_s)})
        counts.update(outages=1, visible=outage.visible, reported=bool(timely), repeats=len(meanwhile) - len(due))
        counts["early"] += any(time_s < end_s for times_s in cleared_s for time_s in times_s)
        if timely and outage.visible:
            counts.update(found=1, delay=round((timely[0].time_s - outage.start_s) / step_s))
            counts["restored"] += all(
                any(0 <= time_s - end_s <= SETTLE_STEPS * step_s for time_s in times_s)
                for times_s in cleared_s[: len(timely)]
            )
            settled = [_last_word(events, alert, timely[0].time_s + SETTLE_STEPS * step_s) for alert in timely]
            counts.update(_placing(outage, [word for word in settled if word], grid))
    return counts


def _unfounded(event: Heard, simulation: Simulation) -> bool:
    if event.fields["event"] != "meter_trouble" or event.fields.get("reason") == "silent":
        return False
    ages = (
        (kind, (event.time_s - time_s) / simulation.scenario.interval_s) for kind, time_s in simulation.disturbances
    )
    return not any(-1 <= age <= AT_FAULT_STEPS.get(kind, -math.inf) for kind, age in ages)


def _story(events: Iterable[Heard], alert: Heard, *names: str) -> list[Heard]:
    return [e for e in events if e.fields["event"] in names and e.fields["id"] == alert.fields["id"]]


def _times_s(events: Iterable[Heard], alert: Heard, name: str) -> list[float]:
    return [event.time_s for event in _story(events, alert, name)]


def _last_word(events: Iterable[Heard], alert: Heard, by_s: float) -> Heard | None:
    return next((event for event in reversed(_story(events, alert, "outage", "update")) if event.time_s <= by_s), None)


def _placing(outage: Outage, words: Sequence[Heard], grid: bool) -> dict[str, Any]:
    kind = called_right(outage, words)
    if placed_by_kind(outage):
        return dict.fromkeys(("kind", "exact", "top3", "near"), kind)
    if outage.cuts_off and not grid:
        shared = overlap(outage, words)
        return {"kind": kind, "near": shared >= NEAR_SECTION} | dict.fromkeys(("exact", "top3"), shared >= SAME_SECTION)

    def fits(candidate: dict[str, Any], branch: Branch, nearly: bool = False) -> bool:
        if grid and (outage.cuts_off or not nearly):
            return branch.is_line(candidate.get("line"))
        return "between" in candidate and branch.named_by(candidate["between"], nearly=nearly)

    ranked = sorted((c for word in words for c in word.fields.get("candidates", [])), key=lambda c: -c["probability"])
    branches = outage.branches

    def share(more: int, nearly: bool = False) -> float:
        leading = ranked[: len(branches) + more]
        return sum(any(fits(candidate, branch, nearly) for candidate in leading) for branch in branches) / len(branches)

    sure = bool(ranked) and ranked[0]["probability"] >= SURE
    places = {"exact": share(0), "top3": share(2), "near": share(0, nearly=True)}
    return places | {
        "kind": kind,
        "ranked": 1,
        "sure": sure,
        "sure_ok": sure and any(fits(ranked[0], b) for b in branches),
    }


def scores(counts: Tally) -> Row:
    def ratio(part: str, whole: str) -> float:
        return counts[part] / counts[whole] if counts[whole] else math.nan

    return {
        "streams": counts["streams"],
        "failed": counts["failed"],
        "healthy_years": counts["healthy_s"] / YEAR_S,
        "visible": counts["visible"],
        "detected": ratio("found", "visible"),
        "of_all": ratio("reported", "outages"),
        "delay": ratio("delay", "found"),
        **{name: counts[name] for name in ("false", "repeats", "early")},
        "false_yr": ratio("false", "healthy_s") * YEAR_S,
        "blamed": counts["blamed"],
        **{name: ratio(name, "found") for name in ("kind", "exact", "top3", "near", "restored")},
        "sure": ratio("sure", "ranked"),
        "sure_ok": ratio("sure_ok", "sure"),
    }
