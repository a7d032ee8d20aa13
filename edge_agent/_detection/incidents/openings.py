"""Follows the incidents in which a line is open but every meter stays near its normal voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._types.events import Event, Kind
from edge_agent._types.frame import Floats
from edge_agent._words import suspects

from ..decision.verdict import Verdict
from ..evidence.monitor import ROOM, Monitor
from ..evidence.suspicion import Suspicion, change_of_days, change_since, leading_zones
from ..location.finding import Finding
from ..normal.baseline import Baseline
from ..normal.covariance import Covariance
from ..normal.normal import Normal
from ..register import Register
from . import news
from .footprint import Footprint, learn_footprint
from .kinds.island import Island
from .kinds.mesh import Mesh
from .record import Record
from .repair import Gauge, Repair
from .scene import Scene, ShiftKind
from .standing import SHOWN_ENERGY, YOUNG_FRAMES, Standing

KINDS: dict[str, ShiftKind] = {kind.name: kind for kind in (Mesh(), Island())}
PLACING_AGES = (1, 2, 3, 5, 8, 12, 16, 32)
SLOW_PLACING_AGES = (65, 129)  # just after a round has added its block means
SETTLING_FRAMES = 8  # until its footprint is learned, an incident explains every further change in its zones
CORRECTING_LOG_ODDS = 2.5  # against the kind said so far
TREE_LOG_ODDS = 1.5  # for an island, if the line list has no loop. Lists often lack the ties that are closed
LEAK = 0.03  # the share of an incident's energy that its footprint may miss,
VAGUE_LEAK = 0.08  # and that is still taken for such, if it points to no place of its own
KNOWN_LEAK = 0.002  # the same of a change that has stood for long
NEWS_GROWTH = 9.0  # a change that has three times the size of a known one is news, even in the same place
MOST_SHIFTS = 16


@dataclass(eq=False)
class Opening:
    record: Record
    kind: Kind
    footprint: Footprint
    zones: tuple[str, ...] = ()  # the first meter of each zone that it has moved
    repair: Repair = field(default_factory=Repair)
    accepted_frame: int | None = None  # its footprint is ignored until the baseline has learned it
    is_warned: bool = False
    confidence: float | None = None  # the highest so far
    is_slow: bool = False  # it was found in days of block means
    other_places: tuple[tuple[str, ...], ...] = ()  # of the incidents that were open beside it
    plan: Standing | None = None  # once it stands. Without one, what is accepted is learned as a load would be
    reopens: str | None = None  # a line that was closed by plan. It has no footprint: that closing's shift has gone

    @property
    def is_shown(self) -> bool:
        """In single frames, or well enough to have been an incident."""
        return self.footprint.energy > SHOWN_ENERGY or bool(self.record.view and self.record.latest.kind)

    @property
    def is_known(self) -> bool:
        """Its shapes are, from days of frames rather than from its first ones."""
        return self.plan is not None and self.plan.frames > YOUNG_FRAMES

    @property
    def energy(self) -> float:
        return max(self.footprint.energy, self.repair.energy, 1e-9)


def stacked(openings: Sequence[Opening], baseline: Baseline) -> Floats:
    count = len(baseline.meters)
    return np.vstack([np.empty((0, count)), *(each.footprint.shifts[:, :count] for each in openings)])


def _room_for(others: Sequence[Opening], baseline: Baseline) -> Covariance:
    return baseline.guarded.widened(ROOM * stacked(others, baseline)) if others else baseline.guarded


def unseen(record: Record, baseline: Baseline) -> Opening:
    nothing = np.zeros((1, len(baseline.meters)))
    return Opening(record, "mesh", Footprint(nothing, nothing, nothing[0], 0.0))


def begin(
    monitor: Monitor, suspicion: Suspicion, verdict: Verdict, record: Record, others: Sequence[Opening]
) -> tuple[Opening, Finding]:
    opening = replace(unseen(record, suspicion.change.baseline), is_slow=suspicion.change.is_slow)
    return opening, place(opening, monitor, suspicion, verdict, others)


def grown(opening: Opening, monitor: Monitor, normal: Normal, others: Sequence[Opening]) -> Suspicion | None:
    """Its change as it stands now, if that is worth placing again."""
    hypotheses, baseline, record = monitor.hypotheses, monitor.hypotheses.baseline, opening.record
    if record.age(monitor.window) not in (SLOW_PLACING_AGES if opening.is_slow else PLACING_AGES):
        return None
    explained = hypotheses.explained(stacked(others, baseline))
    if opening.is_slow:
        change = change_of_days(normal.means, baseline, explained, record.onset_frame)
    else:
        change = change_since(monitor, record.onset_frame, normal.interval_s, explained)
    if change is None:
        return None
    own = [int(baseline.home[baseline.index[name]]) for name in opening.zones if name in baseline.index]
    return Suspicion(change, leading_zones(change, hypotheses.learned, own[0] if own else None), record.trace[0])


def place(
    opening: Opening, monitor: Monitor, suspicion: Suspicion, verdict: Verdict, others: Sequence[Opening]
) -> Finding:
    change = suspicion.change
    scene = Scene(monitor.hypotheses, change, suspicion.zones, _room_for(others, change.baseline))
    opening.kind = _kind(scene, opening.kind if opening.zones else None, verdict.island_log_odds)
    opening.confidence = max(opening.confidence or 0, verdict.confidence)
    finding, window = _learn(opening, scene, others), monitor.window
    explained = monitor.hypotheses.explained(stacked([*others, opening], change.baseline))
    gauge = Gauge(opening.footprint, change.baseline, scene.covariance)
    samples = gauge.read(window.net(window.since(opening.record.onset_frame)), explained)
    opening.repair = Repair(samples if len(samples) else np.zeros((1, samples.shape[1])))
    rows = change.rows[0][-window.count :]
    sigmas = gauge.sizes(rows - opening.footprint.offset * (not change.is_slow))
    opening.record.signature = list(zip(change.source.times_s[-len(rows) :].tolist(), sigmas.tolist(), strict=True))
    return finding


def _kind(scene: Scene, earlier: Kind | None, island_log_odds: float) -> Kind:
    island_log_odds += TREE_LOG_ODDS * bool(scene.wiring and not len(scene.wiring.leading))
    if earlier and abs(island_log_odds) < CORRECTING_LOG_ODDS:
        return earlier
    return "island" if island_log_odds > 0 else "mesh"


def _learn(opening: Opening, scene: Scene, others: Sequence[Opening]) -> Finding:
    finding, shapes = KINDS[opening.kind].place(scene)
    is_doubtful = finding.off_list and opening.kind == "island" and scene.wiring and len(scene.wiring.leading)
    if is_doubtful and not (looped := KINDS["mesh"].place(scene))[0].off_list:
        opening.kind, (finding, shapes) = "mesh", looped
    baseline, footprint = scene.baseline, learn_footprint(scene.change, scene.active_zones, shapes)
    opening.footprint = replace(footprint, shifts=_apart(footprint.shifts, others, baseline))
    opening.zones = tuple(baseline.meters[baseline.zones[number].members[0]] for number in scene.active_zones)
    return _without_other_places(opening, finding, others)


def _without_other_places(opening: Opening, finding: Finding, others: Sequence[Opening]) -> Finding:
    """A later shift also jumps at the earlier breaks, even in the frames from before their repair."""
    sure = (each for other in others if other.accepted_frame is None for each in suspects(other.record.latest))
    places = {tuple(sorted(news.place(each))) for each in sure if each.probability > 0.5}
    opening.other_places = tuple(sorted({*opening.other_places, *places}))
    first, rest = finding.candidates[:1], finding.candidates[1:]
    own = (each for each in rest if tuple(sorted(news.place(each))) not in opening.other_places)
    return replace(finding, candidates=(*first, *own))


def _apart(shifts: Floats, others: Sequence[Opening], baseline: Baseline) -> Floats:
    """A later shift is known only up to multiples of earlier ones. Takes the one with no jump at their breaks."""
    for other in others:
        sides = [[baseline.index.get(name, -1) for name in each.between] for each in suspects(other.record.latest)]
        if sides := [pair for pair in sides if min(pair) >= 0]:
            (one, another), own = np.array(sides).T, stacked([other], baseline)
            jumps = (own[:, one] - own[:, another]).T, (shifts[:, one] - shifts[:, another]).T
            shifts = shifts - np.linalg.lstsq(*jumps, rcond=0.05)[0].T @ own
    return shifts


def is_settling(opening: Opening, monitor: Monitor, scan: int) -> bool:
    """Whether this scan can say nothing new yet."""
    baseline = monitor.hypotheses.baseline
    is_own = scan >= len(baseline.zones) or baseline.meters[baseline.zones[scan].members[0]] in opening.zones
    is_own |= opening.plan is not None and opening.plan.is_logged
    return (
        is_own and (opening.plan is None or opening.is_shown) and opening.record.age(monitor.window) <= SETTLING_FRAMES
    )


def echo_of(new: Opening, finding: Finding, earlier: Sequence[Opening], repaired: Event | None) -> Opening | None:
    """The incident of which a new alarm is only the part that its footprint had missed.

    A line that was `repaired` just now changes the shapes of the others that are out, most of all at its own ends.
    """

    def around(found: Finding | Event, least: float = news.CREDIBLE) -> set[str]:
        credible = [each for rank, each in enumerate(found.candidates) if not rank or each.probability >= least]
        return set(map(Register.device, (*found.meters, *(name for each in credible for name in each.between))))

    def surest(found: Finding | Event) -> float:
        return max((each.probability for each in found.candidates), default=0)

    for other in earlier:
        share = new.footprint.energy / other.energy
        if other.is_known or (other.plan and not other.is_shown):
            if share < KNOWN_LEAK:
                return other
            continue
        # What outgrows an incident is not its echo, although that break is sure to show in it too.
        is_same_place = bool(around(finding, 1 if share > 1 else news.CREDIBLE) & around(other.record.latest))
        is_vague = bool(set(new.zones) & set(other.zones)) and surest(finding) < news.CREDIBLE
        is_same_place |= is_vague and surest(other.record.latest) < 0.5  # nothing tells the two apart
        is_same_place &= share < NEWS_GROWTH
        if is_same_place or share < (VAGUE_LEAK if is_vague else LEAK):
            return other
    return earlier[-1] if earlier and repaired and around(finding) & around(repaired) else None


def absorb(opening: Opening, more: Floats, baseline: Baseline) -> None:
    shifts = np.vstack([stacked([opening], baseline), more])
    turn = np.linalg.eigh(baseline.guarded.weigh(shifts) @ shifts.T)[1][:, -MOST_SHIFTS:]
    opening.footprint = replace(opening.footprint, shifts=turn.T @ shifts)


def gauge_of(opening: Opening, others: Sequence[Opening], baseline: Baseline) -> Gauge:
    return Gauge(opening.footprint, baseline, _room_for(others, baseline))
