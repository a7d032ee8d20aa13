"""An outage that can be laid over frames, and what counts as its place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from edge_agent._types.events import Event, Kind
from edge_agent._types.frame import Floats, Frame, Indices

from ..register import Register

SAME_METERS = 0.8  # shared over all
LEAST_FIRST_SHARE = 0.1  # of its first interval, that an outage fills


@dataclass(frozen=True, kw_only=True)
class Outage:
    kind: Kind
    rows: slice  # of the stage's frames
    factors: Callable[[], Floats]  # on the readings, frames by meters. NaN is silence
    first_share: float = 1.0  # it began within an interval, whose mean holds this much of it
    lines: frozenset[str] = frozenset()  # any of which is the right place
    meters: frozenset[str] = frozenset()  # without a line list: the devices behind it,
    sides: tuple[frozenset[str], ...] = ()  # or those next to it. With none of the three, the kind is the place
    weight: float = 1.0  # the lines that it stands for
    stretch: int = -1
    phase: int | None = None  # if only one is open

    def factors_at(self, columns: Indices) -> Floats:
        """Frames by these of its meters. Another meter is -1, and stays as it is."""
        factors = self.factors()
        factors[0] = 1 + self.first_share * (factors[0] - 1)
        return np.column_stack([factors, np.ones(len(factors))])[:, columns]

    def over(self, frames: Sequence[Frame], columns: Callable[[tuple[str, ...]], Indices]) -> Iterator[Frame]:
        """`frames` are its own, and `columns` finds their meters among its."""
        factors_of = cache(lambda meters: self.factors_at(columns(meters)))
        for row, frame in enumerate(frames):
            factors = factors_of(frame.meters)[row]
            powers_kw = None if frame.powers_kw is None else np.where(factors > 0, frame.powers_kw, np.nan)
            yield replace(frame, volts=frame.volts * factors, powers_kw=powers_kw)

    def is_placed_by(self, event: Event) -> bool:
        firsts = event.candidates[:1]
        if self.lines:
            return any(self.lines & {first.line, *first.lines} for first in firsts)
        if self.sides:
            named = {Register.device(name) for first in firsts for name in first.between}
            return all(named & side for side in self.sides)
        if self.meters:
            named = set(map(Register.device, event.meters))
            return len(named & self.meters) >= SAME_METERS * len(named | self.meters)
        return event.kind == self.kind
