"""Where the meters are on the network that outages are rehearsed on: the line list's, or else a sketch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from edge_agent._types.frame import Indices
from edge_agent._types.grid import Line

from ..grid.network import Network
from ..grid.wiring import Wiring
from ..location.loops import IMPEDANCE_ERROR
from ..normal.baseline import Baseline
from ..register import Register
from .sketch import sketch


@dataclass(frozen=True, eq=False)
class Layout:
    wiring: Wiring
    is_sketch: bool

    @classmethod
    def of(cls, baseline: Baseline, levels: np.ndarray, grid: Sequence[Line], register: Register) -> "Layout":
        """`levels` are healthy. A list that holds none of the meters is no better than none."""
        if grid and (wiring := Wiring(Network(grid), baseline, register)).is_usable:
            return cls(wiring, is_sketch=False)
        return cls(Wiring(Network(sketch(baseline, levels)), baseline, Register()), is_sketch=True)

    @property
    def network(self) -> Network:
        return self.wiring.network

    @property
    def meters(self) -> tuple[str, ...]:
        return self.wiring.baseline.meters

    @cached_property
    def phases(self) -> Indices:
        """Each meter's, counted from 0 among those that there are."""
        return self.wiring.baseline.phase_masks.argmax(axis=0)

    @cached_property
    def devices(self) -> np.ndarray:
        """For each meter's channel, the name of that meter."""
        return np.array([Register.device(name) for name in self.meters])

    @property
    def phase_count(self) -> int:
        return len(self.wiring.baseline.phase_masks)

    def built(self, rng: Generator) -> Network:
        """The network as it may really be. An outage that fitted the list exactly would be too easy to place."""
        errors = np.exp(IMPEDANCE_ERROR * rng.normal(size=len(self.network.lines))).tolist()
        lines = zip(self.network.lines, errors, strict=True)
        return Network([replace(x, r_ohm=x.r_ohm * error, x_ohm=x.x_ohm * error) for x, error in lines])
