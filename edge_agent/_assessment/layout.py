"""Where the meters are on the network that outages are rehearsed on: the line list's, or else a sketch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import shortest_path

from edge_agent._core.graphs import spanning_tree
from edge_agent._detection.grid.network import Network
from edge_agent._detection.grid.wiring import Wiring
from edge_agent._detection.location.loops import IMPEDANCE_ERROR
from edge_agent._detection.normal.baseline import Baseline
from edge_agent._detection.normal.zone import distances
from edge_agent._detection.register import Register
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import SOURCE, Line

METERS_A_TIE = 12  # in a sketch
MOST_TIES = 8  # on one phase
APART = 1e6  # times the longest distance, for meters that share no phase


@dataclass(frozen=True, eq=False)
class Layout:
    wiring: Wiring
    is_sketch: bool

    @classmethod
    def of(cls, baseline: Baseline, grid: Sequence[Line], register: Register) -> "Layout":
        """A list that holds none of the meters is no better than none."""
        if grid and (wiring := Wiring(Network(grid), baseline, register)).is_usable:
            return cls(wiring, is_sketch=False)
        return cls(Wiring(Network(sketch(baseline)), baseline, Register()), is_sketch=True)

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


def sketch(baseline: Baseline) -> list[Line]:
    """The shortest tree over the meters' electrical distances, and ties between those that it leaves furthest apart.

    The voltages do not say whether there are loops, or where. These are loops that such a feeder could have.
    """
    apart, heads = _distances(baseline)
    names = {int(device): Register.device(name) for device, name in zip(baseline.devices, baseline.meters, strict=True)}
    is_near = np.isfinite(apart)
    tree = spanning_tree(np.where(is_near, apart, APART * apart[is_near].max()))
    linked = (tree | tree.T) & is_near
    paths = shortest_path(np.where(linked, apart, 0), directed=False)
    for mask in baseline.phase_masks[: len(heads := _one_to_a_tree(heads, paths))]:
        members = np.unique(baseline.devices[mask])
        own = np.ix_(members, members)
        for one, other in _ties(paths[own], apart[own], min(len(members) // METERS_A_TIE + 1, MOST_TIES)):
            linked[members[one], members[other]] = linked[members[other], members[one]] = True
    links = [(names[one], names[other], apart[one, other]) for one, other in np.argwhere(np.triu(linked, 1)).tolist()]
    typical = float(np.median(apart[linked])) if linked.any() else 1.0
    links += [(SOURCE, names[head], typical) for head in heads]
    return [Line(f"{one} – {other}", one, other, float(ohms) / typical, 0.0) for one, other, ohms in links]


def _distances(baseline: Baseline) -> tuple[Floats, list[int]]:
    """Between devices, on the phases that they share; and on each phase the device that loads move least."""
    devices, covariance = baseline.devices, baseline.covariance
    sums, counts = np.zeros((2, devices.max() + 1, devices.max() + 1))
    heads = []
    for mask in baseline.phase_masks:
        loadings, pairs = covariance.loadings[:, mask] / np.median(covariance.noise), np.ix_(*[devices[mask]] * 2)
        sums[pairs] += distances(loadings, baseline.frames) + 1e-9
        counts[pairs] += 1
        heads.append(int(devices[mask][np.argmin(np.sum(loadings**2, axis=0))]))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.inf), heads


def _one_to_a_tree(heads: list[int], paths: Floats) -> list[int]:
    """Meters with several phases join the phases' trees into one."""
    return [head for number, head in enumerate(heads) if np.isinf(paths[head, heads[:number]]).all()]


def _ties(paths: Floats, apart: Floats, count: int) -> list[tuple[int, int]]:
    ties = []
    for _ in range(count):
        one, other = np.unravel_index(np.argmax(paths - apart), paths.shape)
        if paths[one, other] <= apart[one, other] * (1 + 1e-6):
            break
        ties.append((int(one), int(other)))
        through = paths[:, [one]] + apart[one, other] + paths[[other]]
        paths = np.minimum(paths, np.minimum(through, through.T))
    return ties
