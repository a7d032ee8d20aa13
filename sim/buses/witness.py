"""The truth about an outage on a feeder with its meters on buses: how strong it is, and which meters are its ends."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress, product

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import SOURCE

from ..network import Network
from ..scenario import Happening
from ..truth import HEALTHY_SAMPLES, STRENGTH_STEPS, Branch, Outage, Sides, Yardstick
from .meters import Metering

TOLD_APART = 3.0  # standard errors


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
