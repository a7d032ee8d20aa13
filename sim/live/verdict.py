"""Judges what an agent said against what happened."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge_agent._types.events import iso_time
from edge_agent._types.grid import bus_and_phase
from edge_agent._words import count

from ..recording import Simulation
from ..scenario import DAY_S, Scenario
from ..tables import Checked, between, from_table
from ..truth import VISIBLE, Branch, Joint, Outage
from .listener import Heard

SETTLE_STEPS = 16  # allowed to name the branch, and to see that it is back
GRACE_STEPS = 2  # an alert this soon after the repair counts neither way
SAME_SECTION = 0.8  # the least overlap of the meters named with those behind a break
SURE = 0.9  # the least probability of a candidate that counts as sure
JOINT_DAYS = 14  # from a joint's first rise to its warning


@dataclass(frozen=True, kw_only=True)
class Expect(Checked):
    """A scenario's [expect] table."""

    detected: float = between(0, 1, 1.0)  # the least share of the visible outages
    max_delay_steps: float = between(0, 1e9, 5.0)  # of any one
    located: float = between(0, 1, 1.0)  # the least share of the detected ones
    top: int = between(1, 100, 1)  # the right branch must be among this many candidates
    kind: float = between(0, 1, 1.0)  # judged on field feeders only
    restored: float = between(0, 1, 1.0)
    joints: float = between(0, 1, 1.0)  # judged where the meters send power
    max_false_alarms: int = between(0, 10**9, 0)


def expect_of(scenario: Scenario) -> Expect:
    return from_table(Expect, scenario.expect, f"{scenario.name}: in expect: ")


@dataclass(kw_only=True)
class Finding:
    """What became of one outage. None is "does not apply"."""

    outage: Outage
    alerts: list[Heard] = field(default_factory=list)
    delay_steps: float | None = None
    candidates: list[dict[str, Any]] = field(default_factory=list)
    located: bool | None = None
    overlap: float | None = None  # where the place is a set of meters
    blurred: bool = False  # the place is right only as far as the meters can tell
    called: str | None = None  # the kind that the agent settled on
    kind_right: bool | None = None
    restored: bool | None = None


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    passed: bool | None  # None: the scenario gave nothing to judge
    text: str


@dataclass(frozen=True, slots=True)
class Verdict:
    findings: list[Finding]
    false_alarms: list[Heard]
    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.passed is not False for check in self.checks)


def names(candidate: dict[str, Any], branch: Branch) -> bool:
    return branch.is_line(candidate["line"]) if "line" in candidate else branch.named_by(candidate["between"])


def could_name(candidate: dict[str, Any], branch: Branch) -> bool:
    """Also if it names meters that noise hides from the branch's own, and does not claim to be sure."""
    is_a_guess = "line" not in candidate and candidate["probability"] < SURE
    return names(candidate, branch) or (is_a_guess and branch.could_be(candidate["between"]))


def called_right(outage: Outage, words: Iterable[Heard]) -> bool:
    """`words` are the latest events of the outage's incidents."""
    return ("mesh" if outage.kind == "double" else outage.kind) in (word.fields.get("kind") for word in words)


def placed_by_kind(outage: Outage) -> bool:
    """Whether it is above the feeder's head, where there is no line to name."""
    return outage.kind in ("open_phase", "blackout")


def overlap(outage: Outage, words: Iterable[Heard]) -> float:
    """The meters that are both named and behind the break, as a share of those that are either."""
    listed = {meter for word in words for meter in word.fields.get("meters", [])}
    return len(listed.intersection(outage.meters)) / max(len(listed.union(outage.meters)), 1)


def named(event: Heard, outage: Outage) -> bool:
    """Whether the event puts one of the outage's branches first, or thinks it more likely out than not."""
    candidates = event.fields.get("candidates", [])
    leading = [c for rank, c in enumerate(candidates) if rank == 0 or c["probability"] > 0.5]
    return any(names(candidate, branch) for candidate in leading for branch in outage.branches)


def during(event: Heard, outage: Outage, grace_s: float = 0.0) -> bool:
    return outage.start_s <= event.time_s < (outage.end_s or math.inf) + grace_s


def _of(events: Sequence[Heard], *kinds: str) -> list[Heard]:
    return [event for event in events if event.fields["event"] in kinds]


def findings_of(simulation: Simulation, events: Sequence[Heard], top: int = 1) -> tuple[list[Finding], list[Heard]]:
    """Each outage with its alerts, and the false alarms.

    An outage excuses one alert for each of its branches, and switching that is not in the log one within a day.
    """
    step_s = simulation.scenario.interval_s
    findings, false_alarms = [Finding(outage=outage) for outage in simulation.outages], []
    unlogged = list(simulation.unlogged)
    for alert in _of(events, "outage"):
        room = [
            finding
            for finding in findings
            if during(alert, finding.outage, GRACE_STEPS * step_s)
            and len(finding.alerts) < max(len(finding.outage.branches), 1)
        ]
        if room:
            likeliest = max(room, key=lambda f: (named(alert, f.outage), not f.alerts, f.outage.start_s))
            likeliest.alerts.append(alert)
        elif excuse := next(
            (done for done in unlogged if done.time_s - step_s < alert.time_s <= done.time_s + DAY_S), None
        ):
            unlogged.remove(excuse)
        else:
            false_alarms.append(alert)
    for finding in findings:
        outage = finding.outage
        # A second outage may be told as an update of the incident that is already open.
        told = finding.alerts or [update for update in _of(events, "update") if named(update, outage)]
        finding.alerts = [alert for alert in told if during(alert, outage)]
        if finding.alerts:
            _follow(finding, simulation, events, top)
    return findings, false_alarms


def _follow(finding: Finding, simulation: Simulation, events: Sequence[Heard], top: int) -> None:
    """Fills in the finding of an outage that has alerts."""
    outage, alarm_s, step_s = finding.outage, finding.alerts[0].time_s, simulation.scenario.interval_s
    settle_s, incidents = SETTLE_STEPS * step_s, {alert.fields["id"] for alert in finding.alerts}
    story = [event for event in events if event.fields.get("id") in incidents]
    finding.delay_steps = (alarm_s - outage.start_s) / step_s

    settled = {e.fields["id"]: e for e in _of(story, "outage", "update") if e.time_s <= alarm_s + settle_s}
    listed = (candidate for event in settled.values() for candidate in event.fields.get("candidates", []))
    finding.candidates = sorted(listed, key=lambda candidate: -candidate["probability"])
    # Lines that are out at the same time take places in the list without being wrong.
    others = [
        branch
        for other in simulation.outages
        if other is not outage and any(during(event, other) for event in settled.values())
        for branch in other.branches
        if branch not in outage.branches
    ]
    own = [candidate for candidate in finding.candidates if not any(names(candidate, branch) for branch in others)]
    if outage.cause:
        finding.called = next(iter(settled.values())).fields.get("kind")
        finding.kind_right = called_right(outage, settled.values())
    if outage.cause and placed_by_kind(outage):
        finding.located = finding.kind_right
    elif outage.branches:
        _place(finding, own[: top + len(outage.branches) - 1], settled.values())
    finding.restored = _cleared_in_time(outage, story, len(incidents), simulation)


def _place(finding: Finding, leading: Sequence[dict[str, Any]], words: Iterable[Heard]) -> None:
    outage = finding.outage
    exact, possible = (
        all(any(fits(candidate, branch) for candidate in leading) for branch in outage.branches)
        for fits in (names, could_name)
    )
    # Among look-alikes any guess would do, so one of them at least must have a true end.
    said = {meter for candidate in finding.candidates for meter in candidate.get("between", ())}
    possible = exact or (possible and all(said & {*b.ends[0], *b.ends[1]} for b in outage.branches))
    if outage.cuts_off or outage.meters:
        if any("line" in candidate for candidate in leading):
            finding.located = exact
            return
        finding.overlap = overlap(outage, words)
        # Behind a break, field meters all look alike; and one house alone is no reason to name a main.
        if outage.cuts_off or len({bus_and_phase(meter)[0] for meter in outage.meters}) == 1:
            exact = possible = True
        possible = possible and finding.overlap >= SAME_SECTION
    finding.located, finding.blurred = possible, possible and not exact


def _cleared_in_time(outage: Outage, story: Sequence[Heard], incidents: int, simulation: Simulation) -> bool | None:
    """`story` has the events of the outage's incidents. None if the stream ends before an all-clear is due."""
    repaired_s, settle_s = outage.end_s or math.inf, SETTLE_STEPS * simulation.scenario.interval_s
    # An incident that covers several outages stays open until the last repair.
    last_s = max(
        o.end_s or math.inf
        for o in simulation.outages
        if o is outage or any(named(e, o) and during(e, o) for e in story)
    )
    cleared_s = [event.time_s for event in _of(story, "restored")]
    if len(cleared_s) == incidents or any(time_s < repaired_s for time_s in cleared_s):
        return all(repaired_s <= time_s <= last_s + settle_s for time_s in cleared_s)
    return False if last_s + settle_s <= simulation.times_s[-1] else None


def joints_told(simulation: Simulation, events: Sequence[Heard]) -> tuple[list[Joint], set[str]]:
    """The bad joints that got a warning in time, and the sound meters that were named as having one."""
    warnings = (event for event in _of(events, "warning") if event.fields.get("reason") == "bad_joint")
    blamed = [(meter, event.time_s) for event in warnings for meter in event.fields.get("meters", [])]

    def is_of(joint: Joint, meter: str, time_s: float, days: float = math.inf) -> bool:
        return meter == joint.meter and 0 < time_s - joint.start_s <= days * DAY_S

    warned = [joint for joint in simulation.joints if any(is_of(joint, *each, JOINT_DAYS) for each in blamed)]
    return warned, {each[0] for each in blamed if not any(is_of(joint, *each) for joint in simulation.joints)}


def _share(name: str, outcomes: Sequence[bool | None], what: str, least: float) -> Check:
    judged = [outcome for outcome in outcomes if outcome is not None]
    if not judged:
        return Check(name, None, "nothing to judge")
    return Check(
        name, sum(judged) / len(judged) >= least, f"{sum(judged)} of {len(judged)} {what} ({100 * least:g}% needed)"
    )


def _delay(findings: Sequence[Finding], most_steps: float) -> Check:
    worst = max((finding.delay_steps for finding in findings if finding.delay_steps is not None), default=None)
    if worst is None:
        return Check("delay", None, "nothing to judge")
    return Check("delay", worst <= most_steps, f"at worst {steps(worst)} (at most {most_steps:g})")


def _learning(simulation: Simulation, events: Sequence[Heard]) -> Check:
    """An agent that is still learning raises no alarms, and must not pass for that."""
    due_s = min((outage.start_s for outage in simulation.outages), default=simulation.times_s[-1])
    armed_s = min((event.time_s for event in _of(events, "armed")), default=math.inf)
    if armed_s <= due_s:
        return Check("learning", True, f"armed at {iso_time(armed_s)}")
    return Check(
        "learning",
        False,
        f"not armed by {iso_time(due_s)}; the scenario's learn_days ({simulation.scenario.learn_days:g}) must "
        "cover the agent's time of learning",
    )


def _joints(simulation: Simulation, events: Sequence[Heard], least: float) -> Check:
    """Only a meter that sends its power shows a joint, and the stream must last until the warning is due."""
    assert simulation.powers_kw is not None
    warned, sound = joints_told(simulation, events)
    tells = dict(zip(simulation.meters, np.isfinite(simulation.powers_kw).sum(axis=0), strict=True))
    due_s = simulation.times_s[-1] + simulation.scenario.interval_s - JOINT_DAYS * DAY_S
    judged = [j for j in simulation.joints if j in warned or (tells[j.meter] and j.start_s <= due_s)]
    check = _share("bad joints", [joint in warned for joint in judged], f"told within {JOINT_DAYS} days", least)
    if left := [joint.meter for joint in simulation.joints if joint not in judged]:
        check = replace(check, text=f"{check.text}; left out, for want of power or time: {', '.join(left)}")
    if sound:
        return replace(check, passed=False, text=f"{check.text}; wrongly named: {', '.join(sorted(sound))}")
    return check


def _left_out(outages: Iterable[Outage]) -> list[Check]:
    def told(outage: Outage) -> str:
        why = f"strength {int(outage.strength)} of {VISIBLE:g}" if outage.heard else "no last gasp"
        return f"{' and '.join(branch.line for branch in outage.branches) or outage.kind} ({why})"

    unseen = [told(outage) for outage in outages if not outage.visible]
    return [Check("left out", None, f"{count(len(unseen), 'outage')} that cannot be seen: {', '.join(unseen)}")] * bool(
        unseen
    )


def judge(simulation: Simulation, events: Sequence[Heard], expect: Expect) -> Verdict:
    findings, false_alarms = findings_of(simulation, events, expect.top)
    visible = [finding for finding in findings if finding.outage.visible]
    place = "named first" if expect.top == 1 else f"among the first {expect.top} candidates"
    marked = [event.fields.get("test") is True for event in events]
    kinds = _share("kind", [finding.kind_right for finding in visible], "called what they were", expect.kind)
    checks = [
        _learning(simulation, events),
        _share("detection", [bool(finding.alerts) for finding in visible], "visible outages", expect.detected),
        *_left_out(simulation.outages),
        _delay(visible, expect.max_delay_steps),
        _share("location", [finding.located for finding in visible], place, expect.located),
        *([kinds] if simulation.scenario.field else []),
        _share("all-clear", [finding.restored for finding in visible], "given in time", expect.restored),
        *([] if simulation.powers_kw is None else [_joints(simulation, events, expect.joints)]),
        Check(
            "false alarms",
            len(false_alarms) <= expect.max_false_alarms,
            f"{len(false_alarms)} (at most {expect.max_false_alarms})",
        ),
        Check("test marks", all(marked), f"on {sum(marked)} of {len(marked)} events"),
    ]
    return Verdict(findings, false_alarms, checks)


def steps(number: float) -> str:
    return count(int(number), "step") if number == int(number) else f"{number:.1f} steps"
