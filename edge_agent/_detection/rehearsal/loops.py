"""How the voltages would move if a line in a loop opened: a fixed shape, times the voltage across the gap."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from edge_agent._types.frame import Floats, Indices

from ..grid.wiring import CHUNK_LINES
from ..location.loops import FUSE_SHARE
from .layout import Layout
from .loads import NEUTRAL, Loads
from .outage import LEAST_FIRST_SHARE, Outage

# A sketch's loops run to the ends of its mains. Those of simulated feeders carry this much of that, give or take so
# many e-folds.
SKETCHED_SIZE, SKETCHED_SPREAD = 0.65, 1.0


class Loops:
    """No meter can tell the lines of a stretch apart, so one stands for all."""

    def __init__(self, layout: Layout, loads: Loads, rng: Generator) -> None:
        self._layout, self._loads = layout, loads
        network, built, leading = layout.network, layout.built(rng), layout.wiring.leading
        self.shapes = np.zeros((len(leading), len(loads.buses)))  # at the loads' places, for a unit across the gap
        self._shares = np.zeros(self.shapes.shape)  # of the gap's voltage, that a unit of each load makes
        for first in range(0, len(leading), CHUNK_LINES):
            chunk, lines = slice(first, first + CHUNK_LINES), leading[first : first + CHUNK_LINES]
            u, turns = built.openings(lines)
            self.shapes[chunk] = (u[:, loads.buses] * turns[:, None]).real
            u, rows, z_ohm = network.openings(lines)[0], np.arange(len(lines)), network.z_ohm[lines]
            across = u[rows, network.one[lines]] - u[rows, network.other[lines]]
            gains = np.abs(across) / np.maximum(np.abs(1 - across / z_ohm), 1e-12)
            self._shares[chunk] = -(u[:, loads.buses] / z_ohm[:, None]).real * gains[:, None]
        if layout.is_sketch:  # its lines hold the neutral too, which stays closed
            sizes = np.exp(SKETCHED_SPREAD * ndtri((rng.permutation(len(leading)) + 0.5) / len(leading)))
            self._shares *= SKETCHED_SIZE * sizes[:, None] / (1 + NEUTRAL * (layout.phase_count > 1))

    def outages(self, spans: Iterator[slice], count: int, rng: Generator) -> list[Outage]:
        """One on every stretch if there are enough, and the rest in proportion to the stretches' lines."""
        layout, stretches = self._layout, self._layout.wiring.stretches
        if not stretches:
            return []
        sizes = np.array([len(each) for each in stretches])
        each_once = np.full(len(sizes), min(1.0, count / len(sizes)))
        expected = each_once + (count - each_once.sum()) * sizes / sizes.sum()
        drawn = np.searchsorted(np.cumsum(expected), np.arange(count) + 0.5).clip(max=len(sizes) - 1)
        weights, outages = sizes / np.maximum(np.bincount(drawn, minlength=len(sizes)), 1), []
        for number, (stretch, rows) in enumerate(zip(drawn.tolist(), spans, strict=False)):
            is_fuse = layout.phase_count > 1 and int((number + 1) * FUSE_SHARE) > int(number * FUSE_SHARE)
            phase = int(rng.integers(layout.phase_count)) if is_fuse else None
            outages.append(
                Outage(
                    kind="mesh",
                    rows=rows,
                    factors=partial(self._factors, stretch, phase, rows),
                    first_share=rng.uniform(LEAST_FIRST_SHARE, 1),
                    lines=frozenset(layout.network.lines[x].name for x in stretches[stretch] if not layout.is_sketch),
                    sides=self._sides(stretch) if layout.is_sketch else (),
                    weight=float(weights[stretch]),
                    stretch=stretch,
                    phase=phase,
                )
            )
        return outages

    def gaps(self, rows: Indices | slice, stretches: Indices | slice) -> Floats:
        """Frames by stretches by phases."""
        loads, phases = self._loads.at(rows), self._loads.phases
        on_each = (phases == phase for phase in range(self._layout.phase_count))
        return np.stack([loads[:, on] @ self._shares[stretches][:, on].T for on in on_each], axis=-1)

    def open_gaps(self, gaps: Floats, phase: int | None) -> Floats:
        """If only this phase opens, or all.

        A sketch's line has one phase, as the voltages do not say which of the others run beside it. That one then
        stands for them all.
        """
        count = self._layout.phase_count
        if self._layout.is_sketch:
            return gaps * (np.sqrt(count) if phase is None else 1)
        return gaps if phase is None else gaps * (np.arange(count) == phase)

    def shift(self, stretch: int, gaps: Floats) -> Floats:
        """Frames by meters, from frames by phases. A phase that stays closed has no gap."""
        return gaps[:, self._layout.phases] * self.shapes[stretch, : len(self._layout.meters)]

    def _factors(self, stretch: int, phase: int | None, rows: slice) -> Floats:
        return np.exp(self.shift(stretch, self.open_gaps(self.gaps(rows, np.array([stretch]))[:, 0], phase)))

    def _sides(self, stretch: int) -> tuple[frozenset[str], ...]:
        """The meters that tap the loop next to the break are those that it moves furthest, up and down."""
        phases, shape = self._layout.phases, self.shapes[stretch, : len(self._layout.meters)]
        on_phase = phases == phases[np.abs(shape).argmax()]
        ends = (on_phase & np.isclose(shape, end, atol=1e-4) for end in (shape[on_phase].min(), shape[on_phase].max()))
        return tuple(frozenset(self._layout.devices[end].tolist()) for end in ends)
