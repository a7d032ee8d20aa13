"""What is known of each meter. The arrays share one order, in which the baseline's meters come first."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..normal.baseline import Baseline
from ..register import Register
from ..window import rearranged

LEAST_BAND = 0.06  # within this of its usual level, or
BAND_SIGMAS = 5.0  # so many of its standard deviations, a reading is a matter of load
CHANCE_SILENCE = 1e-8  # a run of lost readings that is this unlikely is no chance
LEAST_PATIENCE = 6
REMEMBERED_SETS = 8
LOSS_RANGE = (0.01, 0.99)

_floats = partial(np.empty, 0)
_UNWATCHED = {
    "usual": np.nan,
    "band": np.inf,
    "spread": np.nan,
    "loss": 0.5,
    "patience": -1,
    "offset": 0,
    "steady_s": 0,
}


@dataclass
class MeterTable:
    names: tuple[str, ...] = ()
    gain: Floats = field(default_factory=_floats)  # taken off each level, to match a replacement to the old meter
    usual: Floats = field(default_factory=_floats)  # level; NaN for a meter that is not watched
    band: Floats = field(default_factory=_floats)
    spread: Floats = field(default_factory=_floats)  # of a healthy deviation from what the others predict
    loss: Floats = field(default_factory=_floats)  # the share of readings that go missing
    offset: Floats = field(default_factory=_floats)  # a deviation that has not changed
    steady_s: Floats = field(default_factory=_floats)  # and for how long
    silence: np.ndarray = field(default_factory=partial(np.empty, 0, np.int32))  # frames since the last reading
    patience: np.ndarray = field(default_factory=partial(np.empty, 0, np.int32))  # a silence this long is no chance
    held: np.ndarray = field(default_factory=partial(np.empty, 0, np.bool_))  # its readings are left out

    def order_for(self, names: Sequence[str]) -> Indices:
        return np.array([self.index.get(name, -1) for name in names], np.intp)

    def rearrange(self, names: Sequence[str]) -> None:
        order = self.order_for(names)
        for name in ("gain", "silence", "held", *_UNWATCHED):
            setattr(self, name, rearranged(getattr(self, name), order, _UNWATCHED.get(name, 0)))
        self.names = tuple(names)
        for derived in ("index", "devices", "_named"):
            vars(self).pop(derived, None)

    def unwatch(self, meters: Indices | slice) -> None:
        for name, value in _UNWATCHED.items():
            getattr(self, name)[meters] = value

    def watch(self, baseline: Baseline) -> None:
        """By the baseline that is in use. The bands are for the levels as they are read."""
        plain = baseline.plain or baseline
        meters, covariance = slice(len(baseline.meters)), plain.covariance
        apart = covariance.loadings - covariance.loadings.mean(axis=1, keepdims=True)
        self.usual[meters], self.spread[meters] = plain.mean, baseline.covariance.spreads
        self.band[meters] = np.maximum(
            LEAST_BAND, BAND_SIGMAS * np.sqrt(np.sum(apart**2, axis=0) + covariance.noise**2)
        )
        self.loss[meters] = np.clip(baseline.loss, *LOSS_RANGE)
        self.patience[meters] = np.maximum(LEAST_PATIENCE, np.ceil(np.log(CHANCE_SILENCE) / np.log(self.loss[meters])))

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def devices(self) -> Indices:
        """A number for each channel, which those of one meter share."""
        return Register.devices(self.names)

    @property
    def watched(self) -> np.ndarray:
        return ~np.isnan(self.usual)

    def marks(self, names: Iterable[str]) -> np.ndarray:
        for known, marks in self._named:
            if known is names:
                return marks.copy()
        marks = np.zeros(len(self.names), bool)
        marks[[self.index[name] for name in names if name in self.index]] = True
        return marks

    def named(self, marks: np.ndarray) -> tuple[str, ...]:
        if not len(meters := np.flatnonzero(marks)):
            return ()
        (own := np.zeros(len(self.names), bool))[meters] = True
        found = next((place for place, (_, known) in enumerate(self._named) if (known == own).all()), None)
        if found is None:
            names = tuple(sorted(map(self.names.__getitem__, meters.tolist())))
        else:
            names = self._named[found][0]
            del self._named[found]
        self._named.appendleft((names, own))
        return names

    @cached_property
    def _named(self) -> deque[tuple[tuple[str, ...], np.ndarray]]:
        """The last sets of meters, both ways. An incident turns its own to and fro in every frame."""
        return deque(maxlen=REMEMBERED_SETS)
