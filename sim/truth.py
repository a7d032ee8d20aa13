"""What really happened, in the terms that an alert is judged by."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from edge_agent._types.frame import Floats
from edge_agent._types.grid import SOURCE

from .meters import Metering
from .network import Network
from .scenario import Happening

VISIBLE = 25.0  # the least strength: a shift of five standard deviations
STRENGTH_STEPS = 16  # at the start of an outage, over which its strength is taken
HEALTHY_SAMPLES = 1500  # at most, evenly spaced, for the healthy covariance
LEAST_VARIANCE = 1e-3  # in units of the meters' own; an axis with less is as good as noise alone
FINEST_PU = 1e-6  # stands in for the error of exact meters

Sides = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, slots=True)
class Branch:
    line: str
    buses: tuple[str, str]
    ends: Sides  # the nearest meters on its two sides
    near: Sides  # those, and the next ones
    same: tuple[str, ...] = ()  # on a field feeder, the lines that no meter can tell from it, itself too

    def is_line(self, line: str | None) -> bool:
        return line == self.line or line in self.same

    def named_by(self, between: Sequence[str], *, nearly: bool = False) -> bool:
        (one, other), (a, b) = self.near if nearly else self.ends, between
        return a != b and ((a in one and b in other) or (b in one and a in other))


@dataclass(frozen=True, slots=True, kw_only=True)
class Outage:
    kind: str
    start_s: float
    end_s: float | None  # of the first frame after the repair
    strength: float
    branches: tuple[Branch, ...]
    meters: tuple[str, ...]  # cut off from the source
    phases: tuple[str, ...]  # of a short circuit, a fuse or an open phase
    cause: str | None = None  # on a field feeder; `kind` is then what an alert should call it
    heard: bool = True  # not if meters fell silent without one last gasp
    shift_pu: Floats = field(repr=False, compare=False)  # what it did to each channel in its first steps

    @property
    def visible(self) -> bool:
        return self.heard and self.strength >= VISIBLE

    @property
    def cuts_off(self) -> bool:
        """Whether it is on a field feeder, and so placed by the set of its meters: behind a break, all look alike."""
        return self.cause is not None and self.kind not in ("mesh", "double", "short_circuit")


@dataclass(frozen=True, slots=True)
class Joint:
    """A bad joint in the service of one channel."""

    meter: str
    start_s: float
    ohm: float  # what it adds once it has grown


class Yardstick:
    """Measures shifts against the true per-unit magnitudes of the healthy feeder, and the meters' error."""

    def __init__(self, healthy_pu: Floats, error_pu: Floats) -> None:
        self._error_pu = np.maximum(error_pu, FINEST_PU)
        sample = healthy_pu[:: math.ceil(len(healthy_pu) / HEALTHY_SAMPLES)] / self._error_pu
        sample = (sample - sample.mean(axis=0)) / np.sqrt(len(sample))
        # In units of the meters' error the covariance is 1 + S'S. Decompose S on its shorter side.
        if len(sample) >= sample.shape[1]:
            variances, self._axes = eigh(sample.T @ sample)
        else:
            variances, weights = eigh(sample @ sample.T, subset_by_value=(LEAST_VARIANCE, np.inf))
            self._axes = sample.T @ (weights / np.sqrt(variances))
        self._variances = variances.clip(min=0)

    def strength(self, shift_pu: Floats) -> float:
        """The median squared Mahalanobis length of a shift's first steps, against healthy readings."""
        shift = shift_pu[:STRENGTH_STEPS] / self._error_pu
        along = shift @ self._axes
        across = shift - along @ self._axes.T
        return float(np.median((along**2 / (1 + self._variances)).sum(axis=1) + (across**2).sum(axis=1)))


class Witness(Yardstick):
    """Describes the outages of a feeder with its meters on buses."""

    def __init__(self, network: Network, metering: Metering, healthy_pu: Floats) -> None:
        super().__init__(healthy_pu, metering.error_pu)
        self._network, self._metering = network, metering

    def describe(
        self, event: Happening, start_s: float, end_s: float | None, shift_pu: Floats, opened: Collection[str] = ()
    ) -> Outage:
        network, metering = self._network, self._metering
        if event.kind in ("island", "dead"):
            cut = set().union(*network.sections([*opened, *event.lines])) - set().union(*network.sections(opened))
        else:
            cut = set(range(len(network.buses)) if event.kind == "blackout" else ())
        return Outage(
            kind=event.kind,
            start_s=start_s,
            end_s=end_s,
            strength=self.strength(shift_pu),
            shift_pu=shift_pu,
            branches=tuple(self._branch(line) for line in event.lines),
            meters=tuple(name for name, bus in zip(metering.names, metering.buses, strict=True) if bus in cut),
            phases=tuple(event.phases or ""),
        )

    def _branch(self, line: str) -> Branch:
        branch = self._network.branch[line]
        ends = [self._nearest([bus], line) for bus in (branch.one, branch.other)]
        graph = self._network.without([line])
        near = [self._nearest([*side, *(bus for end in side for bus in graph[end])], line) for side in ends]
        return Branch(line, (branch.one, branch.other), self._channels(*ends), self._channels(*near))

    def _nearest(self, starts: list[str], line: str) -> set[str]:
        """The first metered bus on every path from `starts` that avoids the line. The source counts as metered."""
        graph = self._network.without([line])
        seen, found, todo = set(starts), set(), list(starts)
        while todo:
            bus = todo.pop()
            if bus == SOURCE or bus in self._metering.at_bus:
                found.add(bus)
            else:
                todo += graph[bus].keys() - seen
                seen.update(graph[bus])
        return found

    def _channels(self, one: set[str], other: set[str]) -> Sides:
        def names(buses: set[str]) -> tuple[str, ...]:
            meters = (self._metering.names[i] for bus in buses - {SOURCE} for i in self._metering.at_bus[bus])
            return (*sorted(meters), *(buses & {SOURCE}))

        return names(one), names(other)
