"""Scores the events of a whole stream. legend.py defines each figure."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from ..demand.loads import YEAR_S
from ..live.listener import Heard
from ..live.verdict import (
    GRACE_STEPS,
    SAME_SECTION,
    SETTLE_STEPS,
    SURE,
    called_right,
    during,
    joints_told,
    named,
    overlap,
    placed_by_kind,
)
from ..recording import Simulation
from ..truth import Branch, Outage
from .figures import Row

# The steps in which a meter that really is at fault may be reported.
AT_FAULT_STEPS = {"glitch": 2, "meter_wild": 2, "meter_stuck": 100, "meter_replaced": 300}
NEAR_SECTION = 0.5  # the least overlap of the meters named that counts as near

CONFIDENCES = (0.0, 0.5, 0.7, 0.85, 0.95)  # the lower edges of the bands in which reliability is told

Tally = Counter[str]


def tally(simulation: Simulation, events: Sequence[Heard], *, grid: bool) -> Tally:
    """Counts that add up over streams. Delays are in steps, and healthy time in seconds."""
    step_s, last_s = simulation.scenario.interval_s, float(simulation.times_s[-1])
    alerts = [event for event in events if event.fields["event"] == "outage"]
    outages, stop_s = simulation.outages, last_s + step_s
    counts = Tally(streams=1, false=len(alerts))
    counts["healthy_s"] = round(last_s - simulation.learn_until_s - _out_s(outages, stop_s))
    counts["blamed"] = sum(_unfounded(event, simulation) for event in events)
    warned, sound = joints_told(simulation, events)
    counts.update(joints=len(simulation.joints), warned=len(warned), sound_named=len(sound))
    dealt = _dealt(alerts, outages, GRACE_STEPS * step_s)
    real = [alert for outage, own in zip(outages, dealt, strict=True) for alert in own[: _excused(outage)]]
    for alert in alerts:
        confidence = alert.fields.get("confidence", 1)
        band = max(edge for edge in CONFIDENCES if edge <= confidence)
        claimed, is_real = round(100 * confidence), any(alert is each for each in real)
        counts.update({f"alerts {band}": 1, f"percent {band}": claimed, f"real {band}": is_real})
    for outage, own in zip(outages, dealt, strict=True):
        end_s, due = outage.end_s or stop_s, own[: _excused(outage)]
        beside = [(o, its) for o, its in zip(outages, dealt, strict=True) if o is not outage and _together(o, outage)]
        timely = [alert for alert in due if alert.time_s < end_s]
        timely = timely or _told_with(events, outage, [alert for _, its in beside for alert in its])
        counts.subtract({"false": len(due)})
        counts.update(outages=1, visible=outage.visible, reported=bool(timely), repeats=len(own) - len(due))
        if outage.kind in ("mesh", "double"):
            counts.update(loops=1, loops_reported=bool(timely))
        counts["early"] += any(t < end_s for alert in (*timely, *own) for t in _times_s(events, alert, "restored"))
        if timely and outage.visible:
            counts.update(found=1, delay=round((timely[0].time_s - outage.start_s) / step_s))
            # An incident that covers several outages stays open until the last repair.
            last_end_s = max([end_s, *(o.end_s or stop_s for o, _ in beside if _told_with(events, o, timely))])
            counts["restored"] += all(
                any(end_s <= t <= last_end_s + SETTLE_STEPS * step_s for t in _times_s(events, alert, "restored"))
                for alert in timely
            )
            settled = [_last_word(events, alert, timely[0].time_s + SETTLE_STEPS * step_s) for alert in timely]
            words = [word for word in settled if word]
            others = [b for o, _ in beside if any(during(word, o) for word in words) for b in o.branches]
            counts.update(_placing(outage, words, grid, others))
    return counts


def _out_s(outages: Iterable[Outage], stop_s: float) -> float:
    """The time in which at least one is in force."""
    total_s, reached_s = 0.0, -math.inf
    for start_s, end_s in sorted((outage.start_s, outage.end_s or stop_s) for outage in outages):
        total_s += max(end_s - max(start_s, reached_s), 0)
        reached_s = max(reached_s, end_s)
    return total_s


def _together(one: Outage, other: Outage) -> bool:
    return one.start_s < (other.end_s or math.inf) and other.start_s < (one.end_s or math.inf)


def _excused(outage: Outage) -> int:
    """How many alerts it may raise. Further ones are repeats."""
    return max(len(outage.branches), 1)


def _tells_of(event: Heard, outage: Outage) -> bool:
    if placed_by_kind(outage):
        return called_right(outage, [event])
    return named(event, outage) or (outage.cuts_off and overlap(outage, [event]) >= NEAR_SECTION)


def _dealt(alerts: Iterable[Heard], outages: Sequence[Outage], grace_s: float) -> list[list[Heard]]:
    """Each outage's alerts. One that comes during several goes to only one, chosen much as `hil` does."""
    dealt: list[list[Heard]] = [[] for _ in outages]
    for alert in alerts:
        claims = [
            (len(own) < _excused(outage), _tells_of(alert, outage), not own, outage.start_s, number)
            for number, (outage, own) in enumerate(zip(outages, dealt, strict=True))
            if during(alert, outage, grace_s)
        ]
        if claims:
            dealt[max(claims)[-1]].append(alert)
    return dealt


def _told_with(events: Sequence[Heard], outage: Outage, alerts: Iterable[Heard]) -> list[Heard]:
    """The first event, if any, in which the incidents of another outage's alerts tell of this one."""
    words = (word for alert in alerts for word in _story(events, alert, "outage", "update"))
    return sorted((w for w in words if during(w, outage) and _tells_of(w, outage)), key=lambda w: w.time_s)[:1]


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


def _placing(outage: Outage, words: Sequence[Heard], grid: bool, others: Sequence[Branch]) -> dict[str, Any]:
    """`others` are out at the same time, and take places in the list without being wrong."""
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
    ranked = [c for c in ranked if any(fits(c, b) for b in branches) or not any(fits(c, b) for b in others)]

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


def reliability(counts: Tally) -> list[Row]:
    """For each band of confidence that has alerts: how many, what they claim on average, and how many are real."""
    return [
        {
            "confidence": f"{low:.2f} to {high:.2f}",
            "alerts": alerts,
            "claimed": counts[f"percent {low}"] / 100 / alerts,
            "real": counts[f"real {low}"] / alerts,
        }
        for low, high in zip(CONFIDENCES, (*CONFIDENCES[1:], 1), strict=True)
        if (alerts := counts[f"alerts {low}"])
    ]


def _ratio(counts: Tally, part: str, whole: str) -> float:
    return counts[part] / counts[whole] if counts[whole] else math.nan


def power_scores(counts: Tally) -> Row:
    """The figures that power is meant to move, besides those of `scores`."""
    return {
        "loops": counts["loops"],
        "loops_all": _ratio(counts, "loops_reported", "loops"),
        "joints": _ratio(counts, "warned", "joints"),
        "sound_named": counts["sound_named"],
    }


def scores(counts: Tally) -> Row:
    ratio = partial(_ratio, counts)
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
