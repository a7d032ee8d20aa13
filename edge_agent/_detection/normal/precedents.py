"""The last changes that were weighed, and went by themselves. A load comes back, and a broken line does not mend."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..window import rearranged
from .scores import EPISODE_FRAMES

KEPT = 64
APART_FRAMES = 2  # between the end of one change and the onset of another


@dataclass
class Precedent:
    shift: np.ndarray  # over the table's meters, as it was at its clearest
    evidence: float  # its energy then
    onset: int
    first_frame: int  # in which it was weighed
    last_frame: int
    is_outage: bool = False  # it was told as a sure one, or a switching explains it

    @property
    def frames(self) -> int:
        return self.last_frame + 1 - self.onset


@dataclass
class Precedents:
    kept: list[Precedent] = field(default_factory=list)  # the oldest first

    def rearrange(self, order: Indices) -> None:
        for each in self.kept:
            each.shift = rearranged(each.shift, np.where(order < len(each.shift), order, -1), 0)

    def note(self, shift: Floats, evidence: float, onset: int, frame: int, *, is_outage: bool) -> None:
        """One change is weighed many times."""
        last = self.kept[-1] if self.kept else None
        if last is None or onset > last.last_frame or frame > last.first_frame + EPISODE_FRAMES:
            last = Precedent(shift.astype(np.float32), evidence, onset, frame, frame)
            self.kept = [*(each for each in self.kept if not each.is_outage), last][-KEPT:]
        elif evidence > last.evidence:
            last.shift, last.evidence = shift.astype(np.float32), evidence
        last.onset, last.last_frame = min(last.onset, onset), frame
        last.is_outage |= is_outage

    def before(self, onset: int) -> list[Precedent]:
        return [each for each in self.kept if not each.is_outage and each.last_frame + APART_FRAMES < onset]
