"""Follows the incidents in which a line is open but every meter stays near its normal voltage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._core.posterior import advance
from edge_agent._types.events import Event, Kind
from edge_agent._types.frame import Floats
from edge_agent._words import suspects

from ..baseline.baseline import Baseline
from ..baseline.covariance import Covariance
from ..grid.register import Register
from ..location.finding import Finding
from ..scoring.cause import weigh_cause
from ..scoring.change import Change
from ..scoring.monitor import ROOM, Monitor
from ..scoring.suspicion import leading_zones
from . import news
from .footprint import KEPT_SIZES, REPAIR_RHO, Footprint, learn_footprint, readers_of, weigh_repair
from .island import Island
from .mesh import Mesh
from .record import Record
from .scene import Scene, ShiftKind

KINDS: dict[str, ShiftKind] = {kind.name: kind for kind in (Mesh(), Island())}
PLACING_AGES = (1, 2, 3, 5, 8, 12, 16, 32)
SETTLING_FRAMES = 8  # until its footprint is learned, an incident explains every further change in its zones
CORRECTING_LOG_ODDS = {"mesh": 1.0, "island": 3.0}  # against the kind said so far. An island is the safer word
LEAK = 0.03  # the share of an incident's energy that its footprint may miss,
VAGUE_LEAK = 0.08  # and that is still taken for such, if it points to no place of its own
ACCEPTED_GROWTH = 9.0  # a change that has three times the size of an accepted one is news, even in the same place
MOST_SHIFTS = 16
OFF_SIGMAS = 5.0  # a meter that has gone off since, away from the break, must not keep an incident open
MOST_LEVERAGE = 0.3


@dataclass(eq=False)
class Opening:
    record: Record
    kind: Kind
    footprint: Footprint
    zones: tuple[str, ...] = ()  # the first meter of each zone that it has moved
    sizes: Floats = field(default_factory=lambda: np.empty((0, 1)))  # of its shift in the last frames that it was out
    last_size: Floats = field(default_factory=lambda: np.zeros(1))
    back_log_odds: float = -math.inf
    back_s: float = 0.0  # the likeliest time of the repair
    accepted_frame: int | None = None  # its footprint is ignored until the baseline has learned it
    is_warned: bool = False
    other_places: tuple[tuple[str, ...], ...] = ()  # of the incidents that were open beside it


def stacked(openings: Sequence[Opening], baseline: Baseline) -> Floats:
    count = len(baseline.meters)
    return np.vstack([np.empty((0, count)), *(each.footprint.shifts[:, :count] for each in openings)])


def _room_for(others: Sequence[Opening], baseline: Baseline) -> Covariance:
    return baseline.guarded.widened(ROOM * stacked(others, baseline)) if others else baseline.guarded


def scene_of(monitor: Monitor, change: Change, zones: tuple[int, ...], others: Sequence[Opening]) -> Scene:
    return Scene(monitor.hypotheses, change, zones, _room_for(others, change.baseline))


def begin(scene: Scene, record: Record, island_log_odds: float, others: Sequence[Opening]) -> tuple[Opening, Finding]:
    opening = Opening(
        record, _kind(scene, None, island_log_odds), Footprint(scene.data, scene.data, scene.data[0], 0.0)
    )
    return opening, _learn(opening, scene, others)


def look_again(opening: Opening, monitor: Monitor, others: Sequence[Opening], interval_s: float) -> Finding:
    hypotheses, baseline = monitor.hypotheses, monitor.hypotheses.baseline
    explained = hypotheses.explained(stacked(others, baseline))
    change = Change(monitor.window, baseline, explained, opening.record.onset_frame)
    own = [int(baseline.home[baseline.index[name]]) for name in opening.zones if name in baseline.index]
    scene = scene_of(monitor, change, leading_zones(change, hypotheses.learned, own[0] if own else None), others)
    opening.kind = _kind(
        scene, opening.kind, weigh_cause(hypotheses, change, tuple(scene.zones), interval_s).island_log_odds
    )
    return _learn(opening, scene, others)


def _kind(scene: Scene, earlier: Kind | None, island_log_odds: float) -> Kind:
    if scene.wiring and not len(scene.wiring.leading):
        return "island"
    if earlier and abs(island_log_odds) < CORRECTING_LOG_ODDS[earlier]:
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
    sizes = (scene.change.after - footprint.offset) @ readers_of(footprint.marks, scene.covariance).T
    opening.sizes, opening.last_size = sizes[-KEPT_SIZES:], sizes[-1]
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
    return is_own and opening.record.age(monitor.window) <= SETTLING_FRAMES


def echo_of(new: Opening, finding: Finding, earlier: Sequence[Opening], repaired: Event | None) -> Opening | None:
    """The incident of which a new alarm is only the part that its footprint had missed.

    A line that was `repaired` just now changes the shapes of the others that are out, most of all at its own ends.
    """

    def around(found: Finding | Event, least: float = news.CREDIBLE) -> set[str]:
        credible = [each for rank, each in enumerate(found.candidates) if not rank or each.probability >= least]
        return set(map(Register.device, (*found.meters, *(name for each in credible for name in each.between))))

    for other in earlier:
        share = new.footprint.energy / max(other.footprint.energy, float(other.last_size @ other.last_size), 1e-9)
        # What outgrows an incident is not its echo, although that break is sure to show in it too.
        is_same_place = bool(around(finding, 1 if share > 1 else news.CREDIBLE) & around(other.record.latest))
        is_same_place &= other.accepted_frame is None or share < ACCEPTED_GROWTH
        is_vague = bool(set(new.zones) & set(other.zones)) and all(
            c.probability < news.CREDIBLE for c in finding.candidates
        )
        if is_same_place or share < (VAGUE_LEAK if is_vague else LEAK):
            return other
    return earlier[-1] if earlier and repaired and around(finding) & around(repaired) else None


def absorb(opening: Opening, echo: Opening, baseline: Baseline) -> None:
    shifts = np.vstack([stacked([opening], baseline), stacked([echo], baseline)])
    turn = np.linalg.eigh(baseline.guarded.weigh(shifts) @ shifts.T)[1][:, -MOST_SHIFTS:]
    opening.footprint = replace(opening.footprint, shifts=turn.T @ shifts)


class Gauge:
    """Reads the size of an opening's shift, beside the others'. Slow to make, it serves until one is relearned."""

    def __init__(self, opening: Opening, others: Sequence[Opening], baseline: Baseline) -> None:
        covariance = _room_for(others, baseline)
        self.readers = readers_of(opening.footprint.marks[:, : len(baseline.meters)], covariance)
        self.spreads, self.leverage = covariance.spreads, (self.readers[0] * covariance.spreads) ** 2
        self._baseline, self._footprints = baseline, [each.footprint for each in (opening, *others)]

    def serves(self, opening: Opening, others: Sequence[Opening], baseline: Baseline) -> bool:
        return baseline is self._baseline and [each.footprint for each in (opening, *others)] == self._footprints


def follow_repair(opening: Opening, monitor: Monitor, gauge: Gauge) -> None:
    window, baseline = monitor.window, monitor.hypotheses.baseline
    count, leverage = len(baseline.meters), gauge.leverage
    x = (window.clean[[window.now], :count] - baseline.mean).astype(np.float32)
    missing = np.isnan(x[0])
    sigmas = np.abs(monitor.explained.precision.complete(x)[0]) * gauge.spreads
    if leverage[missing].max(initial=0) > 0.5 or leverage[missing].sum() > 0.6 * leverage.sum():
        return  # the meters that would tell are silent
    if sigmas.max() > OFF_SIGMAS and leverage[sigmas.argmax()] < MOST_LEVERAGE:
        x[0, missing | (sigmas == sigmas.max())] = np.nan
        monitor.explained.precision.fill_in(x)
    size = gauge.readers @ (x[0] - opening.footprint.offset[:count])
    if opening.back_log_odds < math.log(REPAIR_RHO):
        opening.back_s = window.time_s
    log_ratio = weigh_repair(opening.sizes, size, opening.last_size)
    opening.back_log_odds, opening.last_size = advance(opening.back_log_odds, REPAIR_RHO, log_ratio), size
    if log_ratio < 0:
        opening.sizes = np.vstack([opening.sizes, size])[-KEPT_SIZES:]
