"""What really happened, in the terms that an alert is judged by."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, product

import numpy as np
from scipy.linalg import eigh

from edge_agent._types.frame import Floats
from edge_agent._types.grid import SOURCE

from .buses.meters import Metering
from .network import Network
from .scenario import Happening

VISIBLE = 25.0  # the least strength: a shift of five standard deviations
STRENGTH_STEPS = 16  # at the start of an outage, over which its strength is taken
HEALTHY_SAMPLES = 1500  # at most, evenly spaced, for the healthy covariance
LEAST_VARIANCE = 1e-3  # in units of the meters' own; an axis with less is as good as noise alone
FINEST_PU = 1e-6  # stands in for the error of exact meters
TOLD_APART = 3.0  # standard errors

Sides = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, slots=True)
class Branch:
    line: str
    buses: tuple[str, str]
    ends: Sides  # the nearest meters on its two sides
    near: Sides  # those, and the next ones
    same: tuple[str, ...] = ()  # on a field feeder, the lines that no meter can tell from it, itself too
    alike: Sides | None = None  # on a one-line feeder, the ends and the meters that noise hides from them

    def is_line(self, line: str | None) -> bool:
        return line == self.line or line in self.same

    def named_by(self, between: Sequence[str], *, nearly: bool = False) -> bool:
        return _spans(between, self.near if nearly else self.ends)

    def could_be(self, between: Sequence[str]) -> bool:
        """Whether these two are its ends, for all that the readings tell."""
        return _spans(between, self.alike or self.ends)


def _spans(between: Sequence[str], sides: Sides) -> bool:
    (one, other), (a, b) = sides, between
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
        self._network, self._metering, self._healthy_pu = network, metering, healthy_pu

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

    def blurred(self, outage: Outage, learn_steps: int) -> Outage:
        """With each branch's `alike`."""
        return replace(
            outage, branches=tuple(replace(b, alike=self._alike(b, outage, learn_steps)) for b in outage.branches)
        )

    def _alike(self, branch: Branch, outage: Outage, learn_steps: int) -> Sides:
        """Without a line list, all that says which meters are neighbours is how little their difference varies.

        So a meter passes for an end if learning cannot show that it is further from the other end, and if the outage
        does the same to both.
        """
        names, error_pu = self._metering.names, self._error_pu
        healthy_pu = self._healthy_pu[:: math.ceil(len(self._healthy_pu) / HEALTHY_SAMPLES)]
        shift_pu = np.isin(names, outage.meters) * 1.0 if outage.meters else outage.shift_pu.mean(axis=0)
        one, other = ([names.index(name) for name in side if name != SOURCE] for side in branch.ends)

        def passing(ends: list[int], facing: list[int]) -> Iterator[str]:
            for end, far in product(ends, facing):
                if self._metering.phases[end] != self._metering.phases[far] and self._metering.per_phase:
                    continue
                apart = (healthy_pu - healthy_pu[:, [far]]).var(axis=0)
                doubt = (error_pu**2 + error_pu[far] ** 2) * math.sqrt(2 / max(learn_steps, 1))
                unlike_pu = abs(shift_pu - shift_pu[end])
                moved_alike = unlike_pu < TOLD_APART * np.hypot(error_pu, error_pu[end]) / math.sqrt(STRENGTH_STEPS)
                on_its_side = unlike_pu < abs(shift_pu - shift_pu[far])
                yield from compress(names, (apart < apart[end] + TOLD_APART * doubt) & moved_alike & on_its_side)

        return (
            tuple(sorted({*branch.ends[0], *passing(one, other)})),
            tuple(sorted({*branch.ends[1], *passing(other, one)})),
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
