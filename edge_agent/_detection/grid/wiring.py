"""A line list tied to one baseline's meters."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import SOURCE, Line

from ..normal.baseline import Baseline
from ..register import Register

if TYPE_CHECKING:
    from .network import Complex, Network

CHUNK_LINES = 32  # bounds the memory,
REMEMBERED_STRETCHES = 96  # and so does this


class Wiring:
    def __init__(self, network: "Network", baseline: Baseline, register: Register) -> None:
        self.network, self.baseline, self._register = network, baseline, register
        self.listed: Indices = np.array([network.find(register.buses(name)) for name in baseline.meters], np.intp)
        self._shifts: dict[int, Complex] = {}
        # Each stretch's factor from `openings`, and the squared Mahalanobis length of its shift on each phase.
        self._sizes: tuple[Complex, Floats] | None = None

    def tied_to(self, baseline: Baseline) -> "Wiring":
        return Wiring(self.network, baseline, self._register)

    @cached_property
    def is_usable(self) -> bool:
        return len(np.unique(self.listed[self.listed >= 0])) > 1

    @cached_property
    def buses(self) -> Indices:
        """Each meter's bus; for one that the list lacks, that of its nearest neighbour that it has."""
        around = np.column_stack([self.listed, self.listed[self.baseline.neighbours]])
        buses = around[np.arange(len(around)), np.argmax(around >= 0, axis=1)]
        return np.where(buses >= 0, buses, self.network.source)

    @cached_property
    def stretches(self) -> list[Indices]:
        return self.network.stretches(self.buses)

    @cached_property
    def leading(self) -> Indices:
        """The line that stands for each stretch."""
        return np.array([stretch[0] for stretch in self.stretches], np.intp)

    def shifts(self, stretches: Indices) -> "Complex":
        """Stretches by meters, for a unit voltage across the gap. The real part is for the usual power factor.

        One placing follows another, so the last are remembered. Each is solved alone, or its rounding would depend on
        which others were.
        """
        known, rows = self._shifts, []
        for stretch in stretches.tolist():
            rows.append(known.pop(stretch) if stretch in known else self._solved(stretch))
            known[stretch] = rows[-1]
        for stretch in list(known)[:-REMEMBERED_STRETCHES]:
            del known[stretch]
        return np.array(rows)

    def _solved(self, stretch: int) -> "Complex":
        u, turns = self.network.openings(self.leading[[stretch]])
        return u[0, self.buses] * turns

    def switching_shapes(self, line: Line) -> Floats:
        """Rows that span what opening or closing it does: a current across it on each phase, at any angle.

        They are the normal network's, so each line has its own, and together they span any switch state.
        """
        network, masks = self.network.normal, self.baseline.phase_masks
        buses = [network.find([self.network.buses[bus], SOURCE]) for bus in self.buses]
        currents = np.zeros((1, len(network.buses) + 1))
        currents[0, [network.find([line.from_bus]), network.find([line.to_bus])]] = 1, -1
        u = network.solve(currents[:, :-1])[0, buses]
        return np.vstack([u.real * masks, u.imag * masks]) + 1e-30

    def sum_over_stretches(self, values: Floats) -> Floats:
        """From rows over the lines, rows over the stretches."""
        lines, firsts = self._laid_out
        return np.add.reduceat(values[:, lines], firsts, axis=1)

    @cached_property
    def _laid_out(self) -> tuple[Indices, Indices]:
        return np.concatenate(self.stretches), np.cumsum([0, *map(len, self.stretches[:-1])])

    def prepare(self, stretches: Indices) -> Floats:
        """Works out what a first location would, so that no alarm waits for it. Returns these ones' real shifts."""
        shifts, masks = np.empty((len(stretches), len(self.buses))), self.baseline.phase_masks
        turns, norms = np.zeros(len(self.leading), complex), np.zeros((len(self.leading), len(masks)))
        for first in range(0, len(turns), CHUNK_LINES):
            chunk = slice(first, first + CHUNK_LINES)
            u, turns[chunk] = self.network.openings(self.leading[chunk])
            own = np.ascontiguousarray((u.T[self.buses] * turns[chunk]).real.T)
            products = self.baseline.guarded.products_by_phase(own, masks)
            norms[chunk] = np.maximum(products.diagonal(), 0).reshape(len(own), -1)
            wanted = (stretches >= first) & (stretches < first + CHUNK_LINES)
            shifts[wanted] = own[stretches[wanted] - first]
        self._sizes, _ = (turns, norms + 1e-9 * norms.max(initial=1)), self._laid_out
        return shifts

    def energies(self, scores: Floats) -> Floats:
        """Stretches by phases: how much an opening explains of the shifts x whose rows Px are given."""
        assert self._sizes, "the hypotheses prepare it"
        network, (turns, norms) = self.network, self._sizes
        energies = np.zeros(norms.shape)
        for phase, mask in enumerate(self.baseline.phase_masks):
            currents = [np.bincount(self.buses[mask], row[mask], len(network.buses)) for row in scores]
            volts = network.solve(np.array(currents))
            across = volts[:, network.one[self.leading]] - volts[:, network.other[self.leading]]
            energies[:, phase] = np.sum((across * turns).real ** 2, axis=0) / norms[:, phase]
        return energies
