"""Views of a feeder built by hand, so that the page can be tested on any shape and state."""

import random
from dataclasses import replace

import numpy as np

from edge_agent._types.events import Candidate, Event, Signature
from edge_agent._types.views import Edge, FeederView, IncidentView, Status, Switched

ONSET_S = 1_731_403_800.0  # 2024-11-12 09:30 UTC
STEP_S = 900.0


def grid(buses, loops=0):
    """A branching feeder with the buses source, m1, m2 ... and the lines L1, L2 ..."""
    rng = random.Random(0)
    names = ["source", *(f"m{n}" for n in range(1, buses + 1))]
    pairs = [(n - 1 if rng.random() < 0.7 else rng.randrange(n), n) for n in range(1, buses + 1)]
    pairs += [rng.sample(range(1, buses + 1), 2) for _ in range(loops)]
    return tuple(Edge(names[a], names[b], f"L{n}") for n, (a, b) in enumerate(pairs, 1))


def incident(*edges, number=1, closed=None, kind="mesh", meters=(), around=()):
    """An outage whose candidates are `edges`. It starts `number - 1` days after ONSET_S."""
    onset_s = ONSET_S + (number - 1) * 86400
    common = {"id": f"i{number}", "feeder": "f1"}
    candidates = tuple(
        Candidate(
            between=(edge.one, edge.other),
            line=edge.line,
            probability=0.93 * 0.05**rank,
            shift_percent=(0.21, -0.48),
            correlation=(0.62, 0.04),
        )
        for rank, edge in enumerate(edges)
    )
    opened = Event(
        event="outage",
        time_s=onset_s + STEP_S,
        onset_s=onset_s,
        kind=kind,
        posterior=0.999997,
        confidence=0.96,
        candidates=candidates,
        meters=tuple(meters),
        message=f"Outage number {number} began.",
        **common,
    )
    names = tuple(name for name in (edges[0].one, edges[0].other, *around) if name != "source")
    rng, steps = np.random.default_rng(number), np.arange(-24, 32)
    out = (steps >= 0) & (steps < (24 if closed else 99))
    volts = 230 + rng.normal(0, 0.2, len(steps)).cumsum()[:, None] + rng.normal(0, 0.05, (len(steps), len(names)))
    volts[out, min(1, len(names) - 1)] *= 0 if kind == "dead" else 0.995
    before, after = (np.corrcoef(rng.normal(size=(len(names), 20))) for _ in range(2))
    return IncidentView(
        opened=opened,
        latest=opened,
        closed=closed and Event(event=closed, time_s=onset_s + 24 * STEP_S, message="Over.", **common),
        times_s=onset_s + steps * STEP_S,
        log_odds=np.where(out, 5.0 + 9 * steps, rng.normal(-9, 1, len(steps))),
        meters=names,
        volts=volts,
        correlation_before=None if kind == "dead" else before,
        correlation_after=None if kind == "dead" else after,
        signature=None if kind == "dead" else np.column_stack([onset_s + steps * STEP_S, rng.normal(9 * out)]),
    )


def trouble(meter):
    return Event(
        event="meter_trouble",
        id=f"t-{meter}",
        feeder="f1",
        time_s=ONSET_S,
        meters=(meter,),
        reason="stuck",
        message=f"{meter} repeats one value.",
    )


def view(edges, *incidents, feeder="f1", meters=None, troubles=(), progress=1.0):
    if meters is None:
        meters = sorted({end for edge in edges for end in (edge.one, edge.other)} - {"source"})
    still_open = tuple(each.latest for each in incidents if not each.closed)
    status = Status(
        state="incident" if still_open else "watching" if progress == 1 else "learning",
        progress=progress,
        time_s=max((each.times_s[-1] for each in incidents), default=ONSET_S),
        interval_s=STEP_S,
        meters=len(meters),
        posterior=0.0,
        incidents=still_open,
        troubles=tuple(map(trouble, troubles)),
    )
    return FeederView(feeder=feeder, status=status, alpha=1e-5, meters=tuple(meters), edges=edges, incidents=incidents)


def operated():
    """A feeder with planned switching, a tie, a bad joint, an acknowledged danger and an outage with power."""
    edges = (*grid(14), Edge("m3", "m12", "T1", is_open=True), Edge("m5", "m14", "T2"))
    edges = tuple(replace(edge, is_open=True) if edge.line == "L11" else edge for edge in edges)
    loop, danger = incident(edges[3], number=2), incident(edges[6], kind="broken_neutral", meters=("m7",))
    expected = loop.volts + np.random.default_rng(0).normal(0, 0.04, loop.volts.shape)
    expected[loop.times_s >= loop.opened.onset_s, 1] /= 0.995
    danger = replace(
        danger, latest=replace(danger.latest, signature=Signature(ONSET_S + 1800, "Ana", "Crew <4> is out"))
    )
    whole = view(edges, danger, replace(loop, expected_volts=expected))
    joint = replace(trouble("m9"), event="warning", reason="bad_joint", ohms=(0.052, 0.41), message="A joint is bad.")
    switched = Switched("L11", "open", ONSET_S - 86400), Switched("T2", "closed", ONSET_S - 87000)
    return replace(whole, status=replace(whole.status, warnings=(joint,), switched=switched))
