"""Puts a detector through a bench's healthy stream, for its false alarms, and through its outages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from edge_agent import Candidate, Detector, Event, Frame, Settings
from edge_agent._paper.detector import PaperDetector

from ..chance import stream
from ..live.verdict import SETTLE_STEPS
from ..truth import Outage
from .bench import HORIZON_STEPS, Bench, Run

PAPER_RHO = 0.04  # its prior chance of an outage at each step
DENSE_METERS = 1000  # with more, the paper's method is given a short watch and is not asked to locate
DENSE_WATCH_STEPS = 100


@dataclass(frozen=True, kw_only=True)
class Method:
    paper: bool = False
    phasors: bool = False  # these two are for the paper's method
    known: bool = False
    grid: bool = False  # for the default one
    alpha: float = 1e-5

    @property
    def label(self) -> str:
        notes = (("phasors", self.phasors), ("f known", self.known), ("line list", self.grid))
        return ", ".join(["paper" if self.paper else "default", *(note for note, applies in notes if applies)])


@dataclass(frozen=True)
class Outcome:
    lines: tuple[str, ...]
    visible: bool
    delay_steps: int | None  # None: missed
    located: float | None = None  # the share of its lines that were named; None: missed, or not asked
    phases_right: bool | None = None


@dataclass(frozen=True)
class Trial:
    outcomes: list[Outcome]
    false_alarms: int
    healthy_steps: int
    interval_s: float


def try_method(method: Method, bench: Bench, runs: Sequence[Run]) -> Trial:
    return (_try_paper if method.paper else _try_default)(method, bench, runs)


def located(candidates: Iterable[Candidate], truth: Outage, by_line: bool) -> float:
    """The share of an outage's n lines that are among the n likeliest candidates."""
    first = sorted(candidates, key=lambda candidate: -candidate.probability)[: len(truth.branches)]
    named = [any(c.line == b.line if by_line else b.named_by(c.between) for c in first) for b in truth.branches]
    return sum(named) / len(named)


def _try_default(method: Method, bench: Bench, runs: Sequence[Run]) -> Trial:
    """The detector lives through the healthy stream, and a copy of it meets each outage.

    It meets an outage that is repaired by itself, since on a large grid a copy takes seconds.
    """
    scenario, settings, grid = bench.scenario, Settings(alpha=method.alpha), bench.lines if method.grid else ()
    detector = Detector(settings=settings, grid=grid, learn_until_s=float(bench.times_s[scenario.learn_steps]))
    outcomes: list[Outcome] = []
    false_alarms = healthy_steps = step = 0
    while step < scenario.steps:
        run = runs[len(outcomes)] if len(outcomes) < len(runs) else None
        if run and run.first == step:
            repaired = run.event.steps
            meeting = detector if repaired else Detector.from_bytes(detector.to_bytes(), settings=settings, grid=grid)
            outcomes.append(_follow(meeting, bench, run, method.grid))
            step += repaired or 0
            continue
        events = detector.step(Frame(float(bench.times_s[step]), bench.meters, bench.healthy.volts[step]))
        false_alarms += sum(event.event == "outage" for event in events)
        healthy_steps += step >= scenario.learn_steps
        step += 1
    return Trial(outcomes, false_alarms, healthy_steps, scenario.interval_s)


def _follow(detector: Detector, bench: Bench, run: Run, by_line: bool) -> Outcome:
    newest: dict[str, Event] = {}
    delay_steps, last = None, HORIZON_STEPS - 1
    for age, volts in enumerate(islice(bench.during(run), run.event.steps)):
        for event in detector.step(Frame(float(bench.times_s[run.first + age]), bench.meters, volts.real)):
            if age <= last and (event.event == "outage" or (event.event == "update" and event.id in newest)):
                newest[event.id] = event
        if newest and delay_steps is None:
            delay_steps, last = age, age + SETTLE_STEPS
        if age >= last and not run.event.steps:
            break
    truth = run.truth
    if delay_steps is None:
        return Outcome(run.event.lines, truth.visible, None)
    candidates = [candidate for event in newest.values() for candidate in event.candidates]
    phases = tuple(sorted({phase for event in newest.values() for phase in event.phases}))
    phases_right = phases == tuple(sorted(truth.phases)) if truth.phases else None
    return Outcome(run.event.lines, truth.visible, delay_steps, located(candidates, truth, by_line), phases_right)


def _try_paper(method: Method, bench: Bench, runs: Sequence[Run]) -> Trial:
    """As in the paper, each run starts a geometric time before its outage. A false alarm starts the test again."""
    scenario, healthy = bench.scenario, bench.healthy.values(method.phasors)
    after = bench.learned(runs[0].event, phasors=method.phasors) if method.known else None
    settings = Settings(alpha=method.alpha, rho=PAPER_RHO)
    detector = PaperDetector(bench.meters, bench.learned(phasors=method.phasors), after, settings=settings)
    dense = len(bench.meters) > DENSE_METERS
    watched = healthy[scenario.learn_steps - 1 :][: DENSE_WATCH_STEPS + 1 if dense else None]
    false_alarms = _watch(detector, watched)

    outcomes = []
    leads = stream(scenario.seed, "leads").geometric(PAPER_RHO, len(runs))
    for run, lead in zip(runs, leads.tolist(), strict=True):
        _watch(detector, healthy[max(run.first - lead, 0) : run.first])
        rows = bench.during(run, method.phasors)
        delay_steps = share = None
        for age, row in enumerate(islice(rows, HORIZON_STEPS)):
            detector.scan(row[None])
            if detector.alarmed:
                delay_steps = age
                break
        if delay_steps is not None and not dense:
            detector.scan(np.array(list(islice(rows, SETTLE_STEPS))), stop=False)
            share = located(detector.locate(), run.truth, by_line=False)
        outcomes.append(Outcome(run.event.lines, run.truth.visible, delay_steps, share))
    return Trial(outcomes, false_alarms, len(watched) - 1, scenario.interval_s)


def _watch(detector: PaperDetector, rows: np.ndarray) -> int:
    """Starts afresh, feeds healthy rows, and returns the number of alarms."""
    alarms, first = 0, 0
    while True:
        detector.reset()
        first += len(detector.scan(rows[first:])) - 1  # the row that alarmed sets the next test's level
        if not detector.alarmed:
            return alarms
        alarms += 1
