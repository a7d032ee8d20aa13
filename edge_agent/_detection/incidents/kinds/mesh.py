"""A line in a loop that is open, on all its phases or on one. Nobody loses power."""

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import PHASES

from ...location import pairs
from ...location.finding import Finding
from ...location.loops import locate_opening
from ..evidence import with_evidence
from ..scene import Scene, ShiftKind

MOST_LEFT = 0.3  # of a zone's energy, after the list's best lines, and
CLEARLY_LEFT = 8.0  # by so many standard deviations, before the list is taken not to have the line
FUSE_SHARE = 0.06  # the most that the other phases may have of the change, if only one is open
FUSE_FRAMES, FUSE_ENERGY = 4, 30.0


class Mesh(ShiftKind):
    name = "mesh"

    def place(self, scene: Scene) -> tuple[Finding, Floats]:
        wiring, baseline = scene.wiring, scene.baseline
        opening = locate_opening(wiring, scene.covariance, scene.data) if wiring and len(wiring.leading) else None
        if opening and self._is_explained(scene, opening.shifts):
            candidates, shapes, breaks = opening.candidates, opening.shifts, opening.breaks
            phase, maps = opening.phase if scene.change.frames >= FUSE_FRAMES else None, scene.correlations(candidates)
        else:
            opening = None
            (candidates, maps), shapes, phase = pairs.locate_shift(baseline, scene.shifts), scene.links, _fused(scene)
            breaks = 1 + (len({baseline.phases[baseline.index[each.between[0]]] for each in candidates[:2]}) == 1)
        finding = Finding(
            self.name,
            candidates,
            phases=() if phase is None else (PHASES[phase],),
            off_list=wiring is not None and opening is None,
            breaks=breaks,
        )
        return with_evidence(finding, scene, maps), shapes

    def describe(self, finding: Finding) -> str:
        if finding.phases and finding.candidates:
            return (
                "One phase of a line is open, as with a blown fuse, though no customer has lost power. "
                f"It is the phase that {' and '.join(finding.candidates[0].between)} are on."
            )
        return "A line is out, though no customer has lost power."

    @staticmethod
    def _is_explained(scene: Scene, shapes: Floats) -> bool:
        shift = scene.shifts[0]
        zone, rows = shift.zone, shapes[:, shift.zone.members]
        weighted = rows @ zone.precision
        scores = weighted @ shift.directions[0]
        left = shift.energies[0] - scores @ np.linalg.lstsq(weighted @ rows.T, scores, rcond=1e-6)[0]
        noise = len(zone.members) * scene.mean_variance
        return bool(
            left - noise
            < max(MOST_LEFT * shift.energies[0], CLEARLY_LEFT * noise * np.sqrt(2 / len(zone.members)) + 25)
        )


def _fused(scene: Scene) -> int | None:
    excesses = [shift.excess for shift in scene.shifts]
    if len(excesses) < len(PHASES) or scene.change.frames < FUSE_FRAMES or excesses[0] < FUSE_ENERGY:
        return None
    return scene.shifts[0].zone.phase if max(excesses[1:]) < FUSE_SHARE * excesses[0] else None
