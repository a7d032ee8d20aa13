"""A section that is cut off, but held up by its own generation. It moves as one block."""

import math

import numpy as np

from edge_agent._types.events import Candidate
from edge_agent._types.frame import Floats
from edge_agent._words import listed

from ...evidence.block import fit_block
from ...location import cuts, pairs
from ...location.finding import Finding
from ..evidence import with_evidence
from ..scene import Scene, ShiftKind

LEAST_SHARE = 0.005  # of the leading phase's energy makes a block on another phase part of it, on top of
CHANCE_ENERGY = 3.0  # so many times the noise of that phase, in which some block can always be found
LEAST_STEP = 0.3  # of the leading block's: one generator holds up all of an island's phases
LEAST_FIT = 0.6  # of the block's energy, that a listed section must explain, or else the list is wrong
LARGE_SHARE = 0.3  # a block this large may as well be the rest of the feeder


class Island(ShiftKind):
    name = "island"

    def place(self, scene: Scene) -> tuple[Finding, Floats]:
        baseline, inside = scene.baseline, self._inside(scene)
        candidates: tuple[Candidate, ...] = ()
        shapes = inside * baseline.phase_masks * 1.0
        if scene.wiring:
            candidates, fed, listed_shapes = cuts.locate_island(scene.wiring, scene.covariance, scene.data, inside)
            if _explained(scene, listed_shapes) < LEAST_FIT * _explained(scene, shapes):
                candidates, fed = (), inside
            inside, shapes = fed if fed.any() else inside, listed_shapes if candidates else shapes
        off_list = scene.wiring is not None and not candidates
        if candidates:
            maps = scene.correlations(candidates)
        else:
            candidates, maps = pairs.locate_shift(baseline, scene.shifts)
        meters = tuple(baseline.meters[i] for i in np.flatnonzero(inside))
        return with_evidence(Finding(self.name, candidates, meters, off_list=off_list), scene, maps), shapes

    def describe(self, finding: Finding) -> str:
        return f"An island of {listed(finding.meters)} is cut off, but live on local generation."

    @staticmethod
    def _inside(scene: Scene) -> np.ndarray:
        baseline, covariance = scene.baseline, scene.covariance
        inside, most = np.zeros(len(baseline.meters), bool), 0.0
        steps: list[float] = []
        for shift in scene.shifts:
            on_phase = baseline.phases == shift.zone.phase
            directions = scene.change.along(shift.courses) * on_phase
            block = fit_block(covariance, directions, np.flatnonzero(on_phase))
            most = max(most, block.energy)
            unit = block.inside[None] * 1.0
            steps.append(math.sqrt(block.energy / (covariance.energies(unit)[0] + 1e-300)))
            chance = CHANCE_ENERGY * on_phase.sum() * (scene.mean_variance + (len(shift.energies) - 1) / shift.frames)
            is_alike = block.energy > LEAST_SHARE * most + chance and steps[-1] > LEAST_STEP * steps[0]
            if shift is scene.shifts[0] or is_alike:
                exposure = np.where(on_phase, np.sum(baseline.covariance.loadings**2, axis=0), np.inf)
                is_rest = LARGE_SHARE < block.inside[on_phase].mean() < 1 and block.inside[exposure.argmin()]
                inside |= on_phase & (block.inside != is_rest)
        if not inside.any():  # a phase with a single meter has no block
            inside[np.argmax(np.abs(covariance.weigh(scene.data[:1])[0]) * covariance.spreads)] = True
        devices = baseline.devices
        return inside | (np.isin(devices, devices[inside]) & (len(set(baseline.phases[inside])) > 1))


def _explained(scene: Scene, steps: Floats) -> float:
    """The energy that a step of these meters explains, with a row for each phase."""
    scores = scene.covariance.weigh(steps) @ scene.data.T
    return float(np.sum(np.sum(scores**2, axis=1) / (scene.covariance.energies(steps) + 1e-30))) if len(steps) else 0.0
