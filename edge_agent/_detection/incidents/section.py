"""The meters that a fault has taken far from their normal voltage, and what they have shown since its onset."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from edge_agent._types.events import Candidate, Kind
from edge_agent._types.frame import Floats
from edge_agent._types.grid import PHASES

from ..grid.wiring import Wiring
from ..location import cuts, pairs
from ..location.finding import Finding
from ..meters.voltages import ABSURD_PU, DARK_PU, Voltages
from ..normal.fitting import median
from .record import Record
from .standing import Standing

SEEN_FRAMES = 32
LASTING_S = 60.0  # protection clears a fault, and a recloser gives up, in less


@dataclass(eq=False)
class Fault:
    """An incident in which meters are dark, or at voltages that no load explains."""

    record: Record
    meters: tuple[str, ...]  # that it accounts for now
    kind: Kind | None = None  # None while nothing shows what it is, and then it is no incident
    gasped: tuple[str, ...] = ()  # those of them that have read 0
    changed_frame: int = 0  # when some of them last came back
    well_frames: int = 0  # in a row
    back_s: float = 0.0  # when those began
    peak_volts: float = 0.0
    is_warned: bool = False  # of, for want of a kind
    plan: Standing | None = None  # if it is planned work, and so no incident
    is_back: bool = False  # and that is over

    @property
    def is_shown(self) -> bool:
        return True


class Section:
    """A view of a fault at one frame."""

    def __init__(self, fault: Fault, volts: Voltages, wiring: Wiring | None) -> None:
        self.fault, self.volts, self.wiring = fault, volts, wiring
        self.marks, self.age = volts.table.marks(fault.meters), fault.record.age(volts.window)
        self._first_frame = max(fault.record.onset_frame, volts.window.count - SEEN_FRAMES)

    @cached_property
    def feeder_pu(self) -> Floats:
        """The last frames since the onset, by all meters. NaN is no reading, or an absurd one."""
        per_unit = self.volts.since(self._first_frame)
        return np.where(is_absurd, np.nan, per_unit) if (is_absurd := per_unit >= ABSURD_PU).any() else per_unit

    @cached_property
    def per_unit(self) -> Floats:
        """The same, for its own meters."""
        return self.feeder_pu.compress(self.marks, axis=1)

    @property
    def has_lasted(self) -> bool:
        """A reading stands for its interval."""
        window = self.volts.window
        return window.time_s - window.time_of(max(self.fault.record.onset_frame - 1, window.oldest)) >= LASTING_S

    @cached_property
    def rises(self) -> np.ndarray:
        """As `feeder_pu`: where its own meters are too high."""
        return self.volts.rises(self._first_frame) & (self.feeder_pu > 0) & self.marks

    @cached_property
    def has_risen(self) -> bool:
        volts = self.volts
        highest = np.fmax.reduce(volts.window.raw[volts.window.since(self._first_frame)]) - volts.table.usual
        return bool((highest > volts.table.band / 2)[self.marks].any() and self.rises.any())

    @property
    def is_normal(self) -> bool | None:
        """Whether its meters are in the newest frame; None if too few have reported."""
        volts = self.volts
        heard = ~np.isnan(volts.now) & self.marks
        return not (volts.off | volts.dark)[heard].any() if 2 * heard.sum() >= self.marks.sum() else None

    @cached_property
    def dark_frames(self) -> int:
        """How many of the last frames had none of its meters at any voltage."""
        if (self.marks & (self.volts.now >= DARK_PU) & (self.volts.now < ABSURD_PU)).any():
            return 0
        return int(np.argmax(np.append((self.per_unit[::-1] >= DARK_PU).any(axis=1), True)))

    @cached_property
    def phase_levels(self) -> Floats:
        """Frames by phases: the median of its meters. NaN where it has none."""
        levels = np.full((len(self.feeder_pu), len(PHASES)), np.nan)
        for phase in self.volts.phases_of(self.marks):
            levels[:, phase] = median(self.feeder_pu.compress(self.marks & (self.volts.phases == phase), axis=1).T)
        return levels

    @property
    def heard_phases(self) -> int:
        """On how many its meters have a reading."""
        volts = self.volts
        if len(phases := volts.phases_of(self.marks & (volts.now < ABSURD_PU))) < len(volts.phases_of(self.marks)):
            phases = volts.phases_of(self.marks & ~np.isnan(self.feeder_pu).all(axis=0))
        return len(phases)

    def phase_names(self, marks: np.ndarray) -> tuple[str, ...]:
        """None on a feeder that behaves as one phase."""
        phases = self.volts.phases_of(marks)
        return tuple(PHASES[phase] for phase in phases) if len(self.volts.baseline.phase_masks) > 1 else ()

    @cached_property
    def unexplained_sigmas(self) -> Floats:
        """How far each of its meters strays in health from what the rest of the feeder predicts."""
        covariance, sigmas = self.volts.baseline.covariance, np.full(len(self.marks), np.nan)
        own = self.marks[: len(covariance.groups)]
        sigmas[np.flatnonzero(own)] = covariance.spreads_together(own)
        return sigmas[self.marks]

    def cut(
        self, behind: np.ndarray, before: np.ndarray, *, on_all_phases: bool = False, may_be_main: bool = False
    ) -> tuple[Candidate, ...]:
        """The branches between these two sets of meters. One house alone names no main."""
        known = len(self.volts.baseline.meters)
        behind, before, is_alone = behind[:known], before[:known], self.volts.devices(behind) == 1 and not may_be_main
        if self.wiring and self.wiring.is_usable and (self.wiring.listed[behind] >= 0).any():
            return cuts.locate_cut(self.wiring, behind, before, on_all_phases=on_all_phases, is_alone=is_alone)
        return () if is_alone else pairs.locate_cut(self.volts.baseline, behind)


class FaultKind(ABC):
    name: ClassVar[Kind]
    well_frames: ClassVar[int]  # in a row, that clear it
    is_loss: ClassVar[bool] = False  # its meters leave it as they come back
    is_feeder_wide: ClassVar[bool] = False  # it leaves nothing normal to compare with
    is_upstream: ClassVar[bool] = False  # it moves meters that are far apart, and more of them are no news

    @abstractmethod
    def fits(self, section: Section) -> bool:
        """Whether the readings show this kind, given that they show none before it in the order."""

    @abstractmethod
    def place(self, section: Section) -> Finding: ...

    @abstractmethod
    def describe(self, finding: Finding) -> str: ...

    def gather(self, section: Section, free: np.ndarray) -> np.ndarray:
        """The `free` meters that belong to it, although they are not far from normal."""
        return np.zeros_like(free)

    def takes_over(self, section: Section, new: Fault) -> bool:
        """Whether a new fault is only more of this one."""
        return False

    def note_peak(self, section: Section) -> bool:
        """Keeps the fault's highest voltage, for a kind that tells it. Returns whether that has risen."""
        return False

    def is_well(self, section: Section) -> bool | None:
        """Whether the newest frame is as it would be after a repair; None if it does not say."""
        return section.is_normal
