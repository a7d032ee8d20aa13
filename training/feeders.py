"""Random feeders with linearised power flow: quick enough to make tens of thousands of labelled changes.

Each phase and the neutral are separate conductors along the same routes. A customer's voltage falls along the main,
along the neutral, in its group's transformer and in its own service. Nothing here is shared with the simulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from loads import between, draw_loads, persistent
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import SOURCE, Line

STYLES = {"balanced": 0.42, "street": 0.28, "city": 0.08, "downtown": 0.06, "overhead": 0.10, "spur": 0.06}
TEST_FRAMES = 900
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Opening:
    lines: tuple[int, ...]
    phases: tuple[int, ...]


class Feeder:
    """Bus 0 is the busbar behind the transformer. Every customer has one channel, but not all are metered."""

    def __init__(
        self,
        rng: Generator,
        style: str | None = None,
        *,
        is_tidy: bool = False,
        buses: int = 0,
        frames: int = 0,
        tested: int = TEST_FRAMES,
        interval_s: float = 0,
    ) -> None:
        """A tidy one has smooth loads and a long history, and its meters lose nothing. What is 0 is drawn."""
        self.rng, self.style = rng, style or str(rng.choice(list(STYLES), p=list(STYLES.values())))
        self.has_substations, self.tested = self.style == "substations", tested
        self.three_phase = self.style in ("downtown", "substations", "continental")
        # A substation's meter is behind a transformer, and a continental street's homes have all three phases.
        self.style = {"substations": "balanced", "continental": "street"}.get(self.style, self.style)
        self._draw_network(buses)
        self._draw_customers()
        self.interval_s = float(interval_s or rng.choice([300, 600, 900, 900, 900, 1800, 3600]))
        self.frames = int(np.clip(rng.choice([4, 7, 14, 14, 14, 14, 28]) * 86400 / self.interval_s, 192, 1344))
        self.homely = self.style != "balanced" or rng.random() < 0.45  # or else each load is a whole street's
        if is_tidy:
            self.interval_s, self.frames, self.homely = (
                self.interval_s if buses else 900.0,
                int(rng.choice([336, 672, 1344, 1344])),
                False,
            )
        self.frames = frames or self.frames
        self.currents = draw_loads(rng, self.frames, tested, len(self.bus), self.interval_s, self.homely)
        if self.has_substations:  # most of whose load is on all three phases
            self.currents += rng.uniform(0.6, 0.95) * (np.repeat(self.currents[:, ::3], 3, axis=1) - self.currents)
        self._healthy = self._impedances(())
        self._scale_impedances()
        self.supply = self._draw_supply()
        self.healthy = self.supply - self.drops(self.currents)
        self._draw_meters()
        if is_tidy:
            self.loss, self.deadband, self.resolution = rng.choice([0, 0.02]), np.zeros(1), self.resolution / 10
        self._last_hops: tuple[object, Floats] = None, np.empty(0)

    def drops(self, currents: np.ndarray, opening: Opening | None = None, cut: np.ndarray | None = None) -> Floats:
        """Frames by customers. A section that is `cut` off is held up at one of its buses."""
        altered = self._impedances(opening.lines, cut) if opening else self._healthy
        drops = currents * self.service_z
        if self.group_z.any():
            drops += (currents @ self._members * self.group_z) @ self._members.T
        for phase in np.unique(self.phase):
            z, own = altered if opening and phase in opening.phases else self._healthy, self.phase == phase
            drops[:, own] += currents[:, own] @ z[np.ix_(self.bus[own], self.bus[own])]
        if self.neutral:
            z = (altered if opening and len(opening.phases) == 3 else self._healthy)[np.ix_(self.bus, self.bus)]
            drops += self.neutral * (currents * TURNS[self.phase]) @ (z - z.real.min()) * TURNS[self.phase].conj()
        return drops.real

    def reactances(self, bus: int) -> Floats:
        """How a capacitor at this bus raises each customer."""
        return self._healthy[bus, self.bus].imag

    def measured(self, levels: Floats) -> np.ndarray:
        """Consecutive frames of all customers, as the meters report them."""
        rng, is_dark = self.rng, np.isneginf(levels[:, self.metered])
        levels = np.where(is_dark, np.nan, levels[:, self.metered])
        steps = np.nan_to_num(np.diff(levels, axis=0, prepend=levels[:1]))
        levels = levels - self.lateness * (steps - 0.8 * np.median(steps, axis=1, keepdims=True))  # polled in turn
        levels += self.noise * rng.normal(size=levels.shape)
        for row in range(1, len(levels)) if self.deadband.any() else ():
            np.copyto(levels[row], levels[row - 1], where=np.abs(levels[row] - levels[row - 1]) < self.deadband)
        if self.resolution:
            levels = np.round(levels / self.resolution) * self.resolution
        levels[is_dark] = -np.inf
        return np.where(rng.random(levels.shape) < self.loss, np.nan, levels).astype(np.float32)

    def names(self) -> list[str]:
        suffixes = np.array([".a", ".b", ".c"])[self.phase] if self.three_phase else [""] * len(self.bus)
        return [f"m{self.device[i]:04}{suffixes[i]}" for i in self.metered]

    def line_list(self) -> list[Line]:
        """With impedances that are off, as a utility's records have them."""
        rows = [(f"n{a}", f"n{b}", z) for (a, b), z in zip(self.ends.tolist(), self.z, strict=True)]
        rows += [(SOURCE, f"n{bus}", z) for bus, z in self.transformers.items()]
        for device, i in zip(*np.unique(self.device, return_index=True), strict=True):
            rows.append((f"g{self.group[i]}", f"m{device:04}", self.service_z[i]))
        for group, i in zip(*np.unique(self.group, return_index=True), strict=True):
            rows.append((f"n{self.bus[i]}", f"g{group}", self.group_z[group]))
        errors = self.rng.uniform(0.8, 1.2, (len(rows), 2))
        return [Line(f"L{i}", a, b, z.real * errors[i, 0], z.imag * errors[i, 1]) for i, (a, b, z) in enumerate(rows)]

    def cut_off(self, lines: tuple[int, ...]) -> np.ndarray:
        """Which buses these lines leave without a path to a transformer."""
        parts = connected_components(self._links(lines), directed=False)[1]
        return ~np.isin(parts, parts[list(self.transformers)])

    def sides(self, line: int, opening: Opening, channels: Indices) -> tuple[Indices, Indices]:
        """Of these metered channels, those that tap the route nearest to the break on its two sides."""
        at = self.bus[self.metered[channels]]
        if self._last_hops[0] != (line, opening):
            self._last_hops = (
                (line, opening),
                shortest_path(self._links(opening.lines), "D", False, indices=self.ends[line]),
            )
        hops = self._last_hops[1]
        reach = hops[:, self._taps(opening)[at]] if self.style != "balanced" else hops[:, at]
        one, other = (channels[(away == away.min()) & np.isfinite(away)] for away in reach)
        return one, np.setdiff1d(other, one)

    def _taps(self, opening: Opening) -> Indices:
        """For each bus, the nearest that is in a loop; or the bus itself, if the opening is in none."""
        return self._loop_taps if opening.lines[0] in self.looped else np.arange(self.buses)

    @cached_property
    def _loop_taps(self) -> Indices:
        looped = np.unique(self.ends[self.looped])
        return looped[shortest_path(self._links(()), directed=False, indices=looped).argmin(axis=0)]

    def _draw_network(self, buses: int) -> None:
        rng, style = self.rng, self.style
        sizes = {"balanced": (6, 160), "street": (15, 90), "city": (90, 200), "overhead": (60, 200), "spur": (4, 16)}
        self.buses = buses or round(between(rng, *sizes.get(style, (30, 110))))
        self.ends = self._lattice() if style == "downtown" else self._branches()
        typical = between(rng, 0.15, 0.8) if style in ("street", "city", "spur") else between(rng, 0.3, 5)
        ratio = typical * rng.lognormal(0, rng.uniform(0, 0.4), len(self.ends))
        self.z = rng.lognormal(0, rng.uniform(0.3, 1.2), len(self.ends)) * (1 + 1j * ratio) / np.hypot(1, ratio)
        transformer_z = between(rng, 0.5, 12) * (0.15 + 1j)
        fed = {"city": rng.integers(2, 7), "downtown": self.buses // rng.integers(2, 6)}.get(style, 0)
        self.transformers = dict.fromkeys([0, *rng.integers(self.buses, size=fed).tolist()], transformer_z)
        if style == "balanced" and rng.random() < 0.2:  # each feeder has a transformer of its own
            self.z[self.ends[:, 0] == 0], self.transformers = transformer_z, {0: 0.05j}
        self.neutral = rng.uniform(0.3, 1) if style in ("street", "city", "spur") else 0.0
        across = self._impedances(())
        a, b = self.ends.T
        self.looped = np.flatnonzero(np.abs(1 - (across[a, a] + across[b, b] - 2 * across[a, b]) / self.z) > 1e-6)

    def _lattice(self) -> Indices:
        width = int(self.rng.integers(4, 9))
        ends = [(bus - 1 if bus % width else bus - width, bus) for bus in range(1, self.buses)]
        across = [(bus - width, bus) for bus in range(width, self.buses) if bus % width and self.rng.random() < 0.6]
        return np.array(ends + across)

    def _branches(self) -> Indices:
        rng = self.rng
        most = 8 if self.style in ("balanced", "city") else 3
        feeders, branching = int(rng.integers(1, min(most, self.buses // 4) + 1)), rng.uniform(0.03, 0.3)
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
        for _ in range(int(rng.integers(1, 3 + min(7, self.buses // 6))) * (rng.random() < 0.9)):
            one, other = (int(rng.choice(tips if rng.random() < 0.6 else mains)) for _ in range(2))
            if one != other and (one, other) not in ends and (other, one) not in ends:
                ends.append((one, other))
        return np.array(ends)

    def _draw_customers(self) -> None:
        rng, style = self.rng, self.style
        self.three_phase |= style == "balanced" and self.buses < 70 and rng.random() < 0.2
        if style == "balanced" or self.three_phase:
            wires = 3 if self.three_phase else 1
            self.bus = np.repeat(np.arange(self.buses), wires)
            self.phase, self.device = np.tile(np.arange(wires), self.buses), self.bus
            self.group = np.arange(len(self.bus)) // wires
        else:
            groups = max(5, round(self.buses * rng.uniform(0.6, 1.6)))
            homes = rng.integers(1, rng.choice([2, 2, 4, 7]), groups) if style == "overhead" else np.ones(groups, int)
            self.group = np.repeat(np.arange(groups), homes)
            self.bus, self.phase = (
                rng.integers(1, self.buses, groups)[self.group],
                rng.integers(3, size=groups)[self.group],
            )
            self.device = np.arange(len(self.bus))
        shared = np.unique(self.group * 3 + self.phase, return_inverse=True)[1]
        self._members = np.eye(shared.max() + 1)[shared] if style == "overhead" else np.zeros((len(self.bus), 1))
        self.service_z, self.group_z = np.zeros(len(self.bus), complex), np.zeros(1, complex)

    def _scale_impedances(self) -> None:
        rng, style, count = self.rng, self.style, len(self.bus)
        deepest = np.sqrt(np.mean(self.drops(self.currents[: self.frames : 4]) ** 2, axis=0)).max()
        wanted = {
            "balanced": (0.004, 0.04),
            "downtown": (0.002, 0.01),
            "overhead": (0.004, 0.025),
            "city": (0.003, 0.015),
        }
        scale = between(rng, *wanted.get(style, (0.007, 0.035))) / deepest
        self.z, self._healthy = scale * self.z, scale * self._healthy
        self.transformers = {bus: scale * z for bus, z in self.transformers.items()}
        own = {"balanced": (1e-9, 2e-9), "downtown": (1e-5, 3e-4), "spur": (5e-4, 5e-3)}.get(style, (1e-4, 9e-4))
        own = (3e-4, 3e-3) if self.has_substations else own
        swing = np.median(self.currents.real.std(axis=0)) + 1e-3
        self.service_z = between(rng, *own) / swing * rng.lognormal(0, 0.5, count) * (1 + 0.15j)
        self.group_z = np.zeros(self._members.shape[1], complex)
        if style == "overhead":
            self.group_z += between(rng, 3e-4, 15e-4) / swing * rng.lognormal(0, 0.4, len(self.group_z)) * (0.7 + 1j)
        if style != "overhead":
            self._members, self.group_z = (
                np.zeros((count, self.group.max() + 1)),
                np.zeros(self.group.max() + 1, complex),
            )

    def _draw_supply(self) -> Floats:
        rng, frames = self.rng, len(self.currents)
        memory = np.exp(-self.interval_s / between(rng, 3600, 30000))
        taps = np.cumsum(rng.random(frames) < self.interval_s / 86400 * rng.uniform(0, 3)) % 2
        common = between(rng, 0.002, 0.008) * persistent(rng.normal(size=frames), memory) + 0.0125 * taps
        unbalance = 0 if self.style == "balanced" else between(rng, 5e-4, 3e-3)
        return common[:, None] + unbalance * persistent(rng.normal(size=(frames, 3)), memory)[:, self.phase]

    def _draw_meters(self) -> None:
        rng, devices = self.rng, np.unique(self.device)
        coverage = 1 if rng.random() < 0.7 else rng.uniform(0.5, 1)
        self.metered = np.flatnonzero(
            np.isin(self.device, rng.permutation(devices)[: max(5, round(coverage * len(devices)))])
        )
        self.noise = between(rng, 1e-4, 3e-4) if rng.random() < 0.75 else between(rng, 5e-5, 12e-4)
        self.resolution = rng.choice([0, 4.3e-4, 4.3e-3], p=[0.35, 0.6, 0.05])
        self.loss = rng.choice([0, 0.02, 0.15], p=[0.35, 0.58, 0.07])
        late = rng.choice([0, 0.15, 1], p=[0.45, 0.42, 0.13]) if self.style != "balanced" or self.has_substations else 0
        self.lateness = late * (rng.random(len(self.metered)) < (0.5 if late == 1 else 0.2))
        hubs = rng.spawn(1)[0]  # some repeat a value until it has moved
        self.deadband = (
            (hubs.random() < 0.07) * between(hubs, 0.001, 0.005) * hubs.choice([0.5, 1, 2], len(self.metered))
        )

    def _links(self, without: tuple[int, ...]) -> coo_array:
        ends = np.delete(self.ends, without, axis=0).astype(np.int32)
        return coo_array((np.ones(len(ends)), tuple(ends.T)), (self.buses, self.buses)).tocsr()

    def _impedances(self, without: tuple[int, ...], cut: np.ndarray | None = None) -> np.ndarray:
        y = 1 / self.z
        y[list(without)] = 0
        admittance = np.zeros((self.buses, self.buses), complex)
        for one, other in (self.ends.T, self.ends.T[::-1]):
            np.add.at(admittance, (one, one), y)
            np.add.at(admittance, (one, other), -y)
        for bus, z in self.transformers.items():
            admittance[bus, bus] += 1 / z
        if cut is not None and cut.any():
            generator = self.rng.choice(np.flatnonzero(cut))
            admittance[generator, generator] += 1 / (np.median(self.z) * between(self.rng, 0.01, 30))
        return np.linalg.inv(admittance)
