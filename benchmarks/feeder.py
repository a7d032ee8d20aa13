"""A meshed low-voltage grid of any size, by linear voltage drop: quick to make, for timing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from edge_agent import Frame, Line

Floats = NDArray[np.float64]  # other checkouts, which this also drives, may keep that name elsewhere

START_S = 1_704_067_200
INTERVAL_S = 900
DISTRICT = 200  # meters on one transformer
HOMES, TRANSFORMER_OHM, SERVICE_OHM, UNBALANCE_V = 5, 0.03, 0.03, 0.3


@dataclass
class Feeder:
    meters: tuple[str, ...]
    lines: list[Line]
    rng: np.random.Generator

    @classmethod
    def draw(cls, meters: int) -> "Feeder":
        """Each district has four chains with a few branches, tied in pairs and to the next district."""
        rng, names, links = np.random.default_rng(0), tuple(f"m{i:04}" for i in range(meters)), []
        for first in range(0, meters, DISTRICT):
            last = min(first + DISTRICT, meters) - 1
            links.append(("source", names[first]))
            for meter in range(first + 1, last + 1):
                back = 4 * int(rng.choice([1, 1, 1, 1, 2, 3]))
                links.append((names[max(meter - back, first)], names[meter]))
            links += [(names[last], names[last - 1]), (names[last - 2], names[last - 3])]
            if first:
                links.append((names[first - 20], names[last - 20]))
        ohms = rng.uniform(0.5, 2, len(links)) * 0.2 / min(meters, DISTRICT)
        return cls(names, [Line(f"L{i}", *link, ohms[i], 0.6 * ohms[i]) for i, link in enumerate(links)], rng)

    def drops(self, amperes: Floats, without: str | None) -> Floats:
        index = {name: i for i, name in enumerate((*self.meters, "source"))}
        lines = [line for line in self.lines if line.name != without]
        ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines])
        roots = np.array([line.r_ohm for line in lines])[:, None] ** -0.5 * [1, -1]
        incidence = coo_array((roots.ravel(), (np.repeat(np.arange(len(lines)), 2), ends.ravel()))).tocsc()[:, :-1]
        return spsolve((incidence.T @ incidence).tocsc(), amperes.T).T.reshape(amperes.shape)

    def amperes(self, start: int, frames: int) -> Floats:
        days = (start + np.arange(frames))[:, None] / 96
        shape = (1 + 0.5 * np.sin(2 * np.pi * days)) * (1 + 0.2 * np.cos(2 * np.pi * days / 365))
        return shape * self.rng.gamma(1.0, 2.0, (frames, len(self.meters)))

    def volts(self, start: int, frames: int, without: str | None = None, amperes: Floats | None = None) -> Floats:
        drops = self.drops(self.amperes(start, frames) if amperes is None else amperes, without)
        source = 235 + self.rng.normal(0, 0.4, (frames, 1))
        return np.ascontiguousarray(np.round(source - drops + self.rng.normal(0, 0.046, drops.shape), 1))

    def frames(self, start: int, frames: int, without: str | None = None) -> list[Frame]:
        return self.as_frames(start, self.volts(start, frames, without))

    def as_frames(self, start: int, volts: Floats) -> list[Frame]:
        return [Frame(float(START_S + INTERVAL_S * frame), self.meters, row) for frame, row in enumerate(volts, start)]


@dataclass
class ServiceFeeder(Feeder):
    """Single-phase homes, five to a service transformer, on a meshed three-phase primary."""

    primary: Feeder

    @classmethod
    def draw(cls, meters: int) -> "ServiceFeeder":
        primary = Feeder.draw(meters // HOMES)
        names = tuple(f"h{i:05}" for i in range(meters))
        lines = [Line(f"T{bus}", bus, f"{bus}s", TRANSFORMER_OHM, TRANSFORMER_OHM) for bus in primary.meters]
        lines += [
            Line(f"S{name}", f"{primary.meters[i // HOMES]}s", name, SERVICE_OHM, 0) for i, name in enumerate(names)
        ]
        return cls(names, [*primary.lines, *lines], primary.rng, primary)

    @property
    def phases(self) -> NDArray[np.int64]:
        """Of each home."""
        return np.repeat(np.random.default_rng(0).integers(3, size=len(self.primary.meters)), HOMES)

    def drops(self, amperes: Floats, without: str | None) -> Floats:
        shared = amperes.reshape(len(amperes), -1, HOMES).sum(axis=2)
        drops = TRANSFORMER_OHM * shared
        for own in np.arange(3)[:, None] == self.phases[::HOMES]:
            drops[:, own] += self.primary.drops(shared * own, without)[:, own] * 3 / HOMES
            drops[:, own] += self.rng.normal(0, UNBALANCE_V, (len(amperes), 1))
        return np.repeat(drops, HOMES, axis=1) + SERVICE_OHM * amperes
