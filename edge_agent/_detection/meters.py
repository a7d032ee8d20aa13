"""What is known of each meter. The arrays share one order, and the compiled engine works on them in place."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from .tape import widen

NO_METERS: Indices = np.empty(0, np.intp)
SAG_PU = 0.8  # below this, a voltage is no longer a matter of load


_floats = partial(np.empty, 0)


@dataclass
class MeterTable:
    names: tuple[str, ...] = ()
    gain: Floats = field(default_factory=_floats)  # taken off each level, to match a replacement to the old meter
    usual: Floats = field(default_factory=_floats)  # level; NaN for a meter that is not watched
    floor: Floats = field(default_factory=_floats)  # the level of a sag
    spread: Floats = field(default_factory=_floats)  # of a healthy deviation
    loss: Floats = field(default_factory=_floats)  # the share of readings that go missing
    drift: Floats = field(default_factory=_floats)  # a running mean of the deviation
    drift_limit: Floats = field(default_factory=_floats)
    doubt: Floats = field(default_factory=_floats)  # the log likelihood ratio that its supply is lost
    silence: np.ndarray = field(default_factory=partial(np.empty, 0, np.int32))  # frames since the last reading
    patience: np.ndarray = field(default_factory=partial(np.empty, 0, np.int32))  # a silence this long is trouble
    held: np.ndarray = field(default_factory=partial(np.empty, 0, np.bool_))  # stuck: its readings are ignored

    def add(self, names: Iterable[str]) -> None:
        self.names += tuple(names)
        known = len(self.gain)
        for name, array in vars(self).items():
            if name != "names":
                setattr(self, name, widen(array, len(self.names), 0))
        self.unwatch(slice(known, None))

    def unwatch(self, meters: Indices | slice) -> None:
        self.usual[meters], self.floor[meters], self.patience[meters] = np.nan, -np.inf, -1
        self.drift[meters], self.drift_limit[meters], self.held[meters] = 0, np.inf, False
        self.doubt[meters] = 0

    def watch(self, meters: Indices, usual: Floats, spread: Floats, loss: Floats) -> None:
        self.usual[meters], self.floor[meters] = usual, usual + np.log(SAG_PU)
        self.spread[meters], self.loss[meters] = spread, np.clip(loss, 0.01, 0.99)
        self.drift_limit[meters] = np.maximum(0.0015, 2 * spread)
        self.patience[meters] = np.maximum(6, np.ceil(np.log(1e-8) / np.log(self.loss[meters])))

    @property
    def watched(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.usual))

    def named(self, meters: Iterable[int]) -> tuple[str, ...]:
        return tuple(sorted(self.names[i] for i in meters))

    def buses(self, meters: Iterable[int]) -> set[str]:
        return {bus_and_phase(self.names[i])[0] for i in meters}


def phase_masks(names: Iterable[str]) -> np.ndarray:
    """A row for each phase, which marks its meters."""
    phases = np.array([bus_and_phase(name)[1] for name in names])
    return np.unique(phases)[:, None] == phases
