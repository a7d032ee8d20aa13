"""A change that is taken to be an open line, with all that placing it needs."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from edge_agent._types.events import Candidate, Kind
from edge_agent._types.frame import Floats

from ..evidence.change import Change, Shift, mean_variance
from ..evidence.monitor import Hypotheses
from ..location.features import correlations_since
from ..location.finding import Correlations, Finding
from ..normal.covariance import Covariance

LEAST_SWING = 0.05  # of the mean's energy, and
LEAST_SWING_ENERGY = 50.0  # so much, that a further term needs to count with a line list
ACTIVE_SHARE = 0.1  # of the leading zone's energy


class Scene:
    def __init__(self, hypotheses: Hypotheses, change: Change, zones: tuple[int, ...], covariance: Covariance) -> None:
        """`covariance` leaves room for the other incidents."""
        self.hypotheses, self.baseline, self.change, self.covariance = hypotheses, change.baseline, change, covariance
        self.zones = sorted(zones, key=lambda number: -change.shift(number).excess)
        self.wiring = hypotheses.wiring if hypotheses.wiring and hypotheses.wiring.is_usable else None
        self.mean_variance = mean_variance(change.frames)

    @property
    def shifts(self) -> list[Shift]:
        """One for each phase, the largest first."""
        return [self.change.shift(number) for number in self.zones]

    @property
    def active_zones(self) -> list[int]:
        least = ACTIVE_SHARE * self.shifts[0].excess
        return [number for number, shift in zip(self.zones, self.shifts, strict=True) if shift.excess >= least]

    @cached_property
    def directions(self) -> Floats:
        """Over the whole feeder, the mean first."""
        return self.change.along(self.shifts[0].courses)

    @cached_property
    def data(self) -> Floats:
        """Those that count, each scaled so that its error is about that of one healthy frame."""
        energies = self.shifts[0].energies
        counts = energies > max(LEAST_SWING * energies[0], LEAST_SWING_ENERGY)
        counts[0] = True
        return self.directions[counts] / np.sqrt(self.mean_variance)

    @cached_property
    def links(self) -> Floats:
        """For each zone that has moved, the shape of the learned link that fits it best."""
        shapes = np.zeros((len(self.active_zones), len(self.baseline.meters)))
        for shape, number in zip(shapes, self.active_zones, strict=True):
            zone = self.baseline.zones[number]
            link = np.subtract(*zone.impedances[self.best_link(number)])
            shape[zone.members] = link - np.median(link)
        return shapes

    def best_link(self, number: int) -> list[int]:
        """Its two ends, among this zone's members."""
        zone = self.baseline.zones[number]
        scores = zone.impedances @ (zone.precision @ self.change.shift(number).directions[0])
        best = np.argmax((scores[zone.graph.one] - scores[zone.graph.other]) ** 2 / zone.link_energies)
        return [zone.graph.one[best], zone.graph.other[best]]

    def correlations(self, candidates: tuple[Candidate, ...]) -> list[Correlations]:
        """Of the zone that owns the first candidate's first meter."""
        sides = [self.baseline.index[name] for name in candidates[0].between if name in self.baseline.index]
        if not sides or self.baseline.home[sides[0]] < 0:
            return []
        shift = self.change.shift(int(self.baseline.home[sides[0]]))
        return [Correlations(shift.zone.members, shift.zone.correlations, correlations_since(shift))]


class ShiftKind(ABC):
    """The kinds in which all meters stay near their normal voltage. One network tells them apart, in scoring/cause.py,
    and they are cleared alike, by their footprints.
    """

    name: ClassVar[Kind]

    @abstractmethod
    def place(self, scene: Scene) -> tuple[Finding, Floats]:
        """Also returns rows that span what the likeliest break would do to the levels."""

    @abstractmethod
    def describe(self, finding: Finding) -> str: ...
