"""Random feeders with linearised power flow: quick enough to make tens of thousands of labelled outages."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from edge_agent._detection.shift import LEAD_FRAMES
from edge_agent._types.frame import Floats, Indices

DAY_FRAMES = 96
TEST_FRAMES = 7 * DAY_FRAMES
KINDS = {"mesh": 0.5, "double": 0.27, "island": 0.12, "dead": 0.11}


@dataclass(frozen=True)
class Change:
    kind: str
    levels: Floats  # LEAD_FRAMES healthy frames, then the change
    shift: Floats  # what it added to the levels
    lost: np.ndarray  # the meters that are cut off from the source
    sides: list[tuple[Indices, Indices]]  # for each line, the nearest meters on its two sides


def _between(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _persistent(shocks: Floats, memory: float) -> Floats:
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


class Feeder:
    """Bus 0 is the busbar behind the transformer."""

    def __init__(self, rng: Generator) -> None:
        self.rng, self.buses = rng, round(_between(rng, 7, 200))
        self.ends = self._draw_lines()
        ratio = _between(rng, 0.3, 5) * rng.lognormal(0, rng.uniform(0, 0.4), len(self.ends))
        self.z = rng.lognormal(0, rng.uniform(0.3, 1.2), len(self.ends)) * (1 + 1j * ratio) / np.hypot(1, ratio)
        self.transformer_z = _between(rng, 0.5, 12) * (0.15 + 1j)
        if rng.random() < 0.12:  # each feeder has a transformer of its own
            self.z[self.ends[:, 0] == 0], self.transformer_z = self.transformer_z, 0.05j
        self.frames = int(rng.choice([336, 672, 1344, 1344, 2016, 2688]))
        self.currents = self._draw_loads(self.frames + TEST_FRAMES)
        drops = (self.currents @ self._impedances([], 0)).real
        size = _between(rng, 0.004, 0.04) / np.sqrt(np.mean(drops**2, axis=0)).max()
        self.currents *= size
        self.source = 0.006 * _persistent(rng.normal(size=len(drops)), 0.95)
        coverage = 1 if rng.random() < 0.7 else rng.uniform(0.5, 1)
        self.metered = np.sort(rng.permutation(self.buses)[: max(5, round(coverage * self.buses))])
        self.noise = _between(rng, 1e-4, 3e-4) if rng.random() < 0.7 else _between(rng, 6e-5, 13e-4)
        self.healthy = (self.source[:, None] - size * drops)[:, self.metered]

    def history(self) -> Floats:
        return self._measured(self.healthy[: self.frames])

    def outages(self, attempts: int) -> Iterator[Change]:
        rng = self.rng
        cuts = [self._cut_off([line]) for line in range(len(self.ends))]
        looped = [line for line, cut in enumerate(cuts) if not cut.any()]
        radial = [line for line, cut in enumerate(cuts) if 1 < cut[self.metered].sum() < 0.6 * len(self.metered)]
        for kind in rng.choice(list(KINDS), attempts, p=list(KINDS.values())):
            pool, count = (looped, 1 + (kind == "double")) if kind in ("mesh", "double") else (radial, 1)
            if len(pool) < count:
                continue
            lines = rng.choice(pool, count, replace=False).tolist()
            cut = self._cut_off(lines)
            sides = [self._sides(line, lines) for line in lines]
            if cut.any() == (pool is looped) or not all(len(one) and len(other) for one, other in sides):
                continue
            frames = int(rng.choice([1, 2, 3, 5, 9, 17, 17, 17, 20, 33, 64]))
            start = self.frames + int(rng.integers(TEST_FRAMES - frames))
            span = slice(start, start + frames)
            levels = self.source[span, None] - (self.currents[span] @ self._impedances(lines, cut)).real
            own = rng.uniform(-0.02, 0.02) + _between(rng, 3e-4, 4e-3) * _persistent(rng.normal(size=frames), 0.9)
            levels[:, cut] += (own - self.source[span])[:, None]
            levels = levels[:, self.metered]
            window = self._measured(np.vstack([self.healthy[start - LEAD_FRAMES : start], levels]))
            yield Change(str(kind), window, levels - self.healthy[span], cut[self.metered], sides)

    def new_loads(self, attempts: int) -> Iterator[Change]:
        """No outages: a charger, a load that grows, or a PV plant, each far larger than what its bus has had."""
        rng, z = self.rng, self._impedances([], 0)[:, self.metered]
        for _ in range(attempts):
            bus, frames = int(rng.integers(self.buses)), int(rng.choice([1, 2, 3, 5, 9, 17]))
            start = self.frames + int(rng.integers(TEST_FRAMES - frames))
            usual = np.abs(self.currents[start : start + frames, rng.integers(self.buses)]) + 1e-12
            course = rng.choice([np.ones(frames), usual / usual.mean(), -usual / usual.mean()], p=[0.7, 0.2, 0.1])
            shift = -_between(rng, 2, 60) * np.abs(self.currents).mean() * np.outer(course, z[bus].real)
            levels = self.healthy[start - LEAD_FRAMES : start + frames].copy()
            levels[LEAD_FRAMES:] += shift
            yield Change("load", self._measured(levels), shift, np.zeros(len(self.metered), bool), [])

    def _draw_lines(self) -> Indices:
        rng = self.rng
        feeders, branching = int(rng.integers(1, min(8, self.buses // 4) + 1)), rng.uniform(0.03, 0.3)
        services = rng.uniform(0.1, 0.6) if rng.random() < 0.2 else 0  # single buses on a spur of their own
        ends, mains, tips = [], [0], [0] * feeders
        for bus in range(1, self.buses):
            if bus > feeders and rng.random() < services:
                ends.append((rng.choice(mains[1:]), bus))
                continue
            if bus > feeders and rng.random() < branching:
                tips.append(int(rng.choice(mains[1:])))
                tip = len(tips) - 1
            else:
                tip = bus - 1 if bus <= feeders else int(rng.integers(len(tips)))
            ends.append((tips[tip], bus))
            tips[tip] = bus
            mains.append(bus)
        for _ in range(int(rng.integers(1, 3 + min(7, self.buses // 6))) * (rng.random() < 0.92)):
            one, other = (int(rng.choice(tips if rng.random() < 0.6 else mains)) for _ in range(2))
            if one != other and (one, other) not in ends and (other, one) not in ends:
                ends.append((one, other))
        return np.array(ends)

    def _draw_loads(self, frames: int) -> np.ndarray:
        """A few shared daily shapes, each bus's own heavy-tailed part, and PV under one sky."""
        rng, buses = self.rng, self.buses
        day = 2 * np.pi * np.arange(frames)[:, None] / DAY_FRAMES
        kinds = int(rng.integers(2, 12))
        shapes = 0.4 * np.sin(day + rng.normal(0, 0.7, kinds)) + 0.2 * np.sin(2 * day + rng.normal(0, 1, kinds))
        shapes += _between(rng, 0.05, 0.5) * _persistent(rng.normal(size=(frames, kinds)), rng.uniform(0.6, 0.97))
        own = _between(rng, 0.03, 0.9) * _persistent(rng.normal(size=(frames, buses)), rng.uniform(0.5, 0.9))
        sizes = rng.lognormal(0, rng.uniform(0.3, 1), buses) * (rng.random(buses) < rng.uniform(0.6, 1.2))
        sizes[-1] += 0.5
        power = sizes * np.exp(shapes[:, rng.integers(kinds, size=buses)] + own)
        angles = rng.uniform(0.1, 0.5, buses) + rng.uniform(0, 0.15) * rng.normal(size=(frames, buses))
        sun = np.maximum(-np.cos(day), 0) * np.clip(0.6 + 0.3 * _persistent(rng.normal(size=(frames, 1)), 0.95), 0, 1)
        panels = (rng.random(buses) < rng.uniform(0, 0.4)) * rng.lognormal(rng.uniform(-0.5, 1.5), 0.6, buses)
        return power * (1 - 1j * angles) - sun * panels

    def _measured(self, levels: Floats) -> Floats:
        return levels + self.noise * self.rng.normal(size=levels.shape)

    def _links(self, without: list[int]) -> coo_array:
        ends = np.delete(self.ends, without, axis=0)
        return coo_array((np.ones(len(ends)), tuple(ends.T)), (self.buses, self.buses)).tocsr()

    def _cut_off(self, lines: list[int]) -> np.ndarray:
        parts = connected_components(self._links(lines), directed=False)[1]
        return parts != parts[0]

    def _impedances(self, without: list[int], cut: np.ndarray | int) -> np.ndarray:
        """A section that is cut off is held up at one of its buses."""
        incidence = np.zeros((len(self.ends), self.buses))
        np.put_along_axis(incidence, self.ends, np.array([[1.0, -1.0]]), axis=1)
        incidence[without] = 0
        admittance = incidence.T / self.z @ incidence
        admittance[0, 0] += 1 / self.transformer_z
        if np.any(cut):
            generator = self.rng.choice(np.flatnonzero(cut))
            admittance[generator, generator] += 100
        return np.linalg.inv(admittance)

    def _sides(self, line: int, without: list[int]) -> tuple[Indices, Indices]:
        hops = shortest_path(self._links(without), directed=False, indices=self.ends[line])[:, self.metered]
        one, other = (np.flatnonzero((away == away.min()) & np.isfinite(away)) for away in hops)
        return one, np.setdiff1d(other, one)
