"""How the voltages would move if a line in a loop opened: a fixed shape, times the voltage across the gap."""

import numpy as np
from numpy.random import Generator

from edge_agent._detection.grid.wiring import CHUNK_LINES
from edge_agent._types.frame import Floats, Indices

from .layout import Layout
from .loads import Loads

SKETCHED_SIZE = 0.45  # a sketch's loops are longer and busier than those of simulated feeders, so its shifts are cut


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
        self._shares *= SKETCHED_SIZE if layout.is_sketch else 1

    def gaps(self, rows: Indices | slice, stretches: Indices | slice) -> Floats:
        """Frames by stretches by phases."""
        loads, phases = self._loads.at(rows), self._loads.phases
        on_each = (phases == phase for phase in range(self._layout.phase_count))
        return np.stack([loads[:, on] @ self._shares[stretches][:, on].T for on in on_each], axis=-1)

    def open_gaps(self, gaps: Floats, phase: int | None) -> Floats:
        """If only this phase opens, or all.

        A sketch's line may have only one phase, as the voltages do not say which of the others run beside it. That one
        then stands for them all.
        """
        count = self._layout.phase_count
        if self._layout.is_sketch and len(set(self._layout.devices)) > len(self._layout.meters) / 2:
            return gaps * (np.sqrt(count) if phase is None else 1)
        return gaps if phase is None else gaps * (np.arange(count) == phase)

    def shift(self, stretch: int, gaps: Floats) -> Floats:
        """Frames by meters, from frames by phases. A phase that stays closed has no gap."""
        return gaps[:, self._layout.phases] * self.shapes[stretch, : len(self._layout.meters)]
