"""What an engineer can check a candidate against: how its two sides have moved, and their conditional correlation."""

from dataclasses import replace

import numpy as np

from edge_agent._types.events import Candidate

from ..location.finding import Correlations, Finding
from .scene import Scene


def with_evidence(finding: Finding, scene: Scene, maps: list[Correlations]) -> Finding:
    candidates = tuple(_measured(each, scene, maps) for each in finding.candidates)
    correlations = _holding(maps, candidates[0], scene) if candidates else None
    return replace(finding, candidates=candidates, correlations=correlations, sides=_sides(candidates, scene))


def _sides(candidates: tuple[Candidate, ...], scene: Scene) -> tuple[str, ...]:
    """The first candidate's, if they are on a phase that has moved. Meters on different phases show no step."""
    baseline, zone = scene.baseline, scene.baseline.zones[scene.zones[0]]
    named = [name for each in candidates[:1] for name in each.between if name in baseline.index]
    phases = {int(baseline.phases[baseline.index[name]]) for name in named}
    if len(named) == 2 and len(phases) == 1 and phases <= {baseline.zones[each].phase for each in scene.active_zones}:
        return tuple(named)
    return tuple(baseline.meters[meter] for meter in zone.members[scene.best_link(scene.zones[0])])


def _holding(maps: list[Correlations], candidate: Candidate, scene: Scene) -> Correlations | None:
    sides = [scene.baseline.index.get(name, -1) for name in candidate.between]
    return next((each for each in maps if all(side in each.meters for side in sides)), None)


def _measured(candidate: Candidate, scene: Scene, maps: list[Correlations]) -> Candidate:
    if (found := _holding(maps, candidate, scene)) is None:
        return candidate
    i, j = (int(np.argmax(found.meters == scene.baseline.index[name])) for name in candidate.between)
    moved = 100 * scene.directions[0, found.meters] / scene.change.source.gain
    moved -= np.median(moved)  # the supply wanders too
    return replace(
        candidate,
        shift_percent=(round(float(moved[i]), 2), round(float(moved[j]), 2)),
        correlation=(round(float(found.before[i, j]), 3), round(float(found.after[i, j]), 3)),
    )
