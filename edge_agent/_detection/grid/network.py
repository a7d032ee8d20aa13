"""What a line list says about voltages.

Opening line (a, b) is a rank-one change of the impedance matrix Z. The voltages move by u I / (1 - (u[a] - u[b]) / z),
where u = Z (e_a - e_b), z is the line's impedance and I the current that it would have carried. The divisor is zero
for a line that is in no loop; u then marks the buses that it feeds.
"""

from collections import deque
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import SOURCE, Line

LOAD_ANGLE_RAD = 0.3  # a power factor of 0.95
SWITCH_SHARE = 1e-3  # of the median line's impedance. None has less, or a switch would make the matrix singular
PRIOR_RANGE = (0.01, 4.0)  # of the impedances, against the median, over which a longer line is likelier to fail
CHUNK_LOADS = 32  # bounds the memory

Complex = NDArray[np.complex128]


def _sparse(values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> Any:
    """With 32-bit indices, which are all that the graph routines of older SciPy take."""
    return coo_array((values, (np.asarray(rows, np.int32), np.asarray(columns, np.int32))), shape)


class Network:
    """The part of a line list that is closed, and connected to the source."""

    def __init__(self, lines: Sequence[Line], open_lines: Collection[str] | None = None) -> None:
        self.named = {line.name: line for line in lines}
        self.open_lines = frozenset(x.name for x in lines if x.normally_open) if open_lines is None else open_lines
        lines = [line for line in lines if line.name not in self.open_lines]
        names = sorted({bus for line in lines for bus in (line.from_bus, line.to_bus)})
        if SOURCE not in names:
            raise InputError(f'the line list has no bus named "{SOURCE}"; give the supply bus that name')
        index = {name: i for i, name in enumerate(names)}
        ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines]).T
        parts = connected_components(_sparse(np.ones(len(lines)), ends[0], ends[1], (len(names), len(names))))[1]
        supplied = parts == parts[index[SOURCE]]
        self.lines = [
            line for line, bus in zip(lines, ends[0], strict=True) if supplied[bus] and line.from_bus != line.to_bus
        ]
        self.unsupplied = [line.name for line, bus in zip(lines, ends[0], strict=True) if not supplied[bus]]
        self.buses = [name for name in names if supplied[index[name]]]
        self._index = {name: i for i, name in enumerate(self.buses)}
        self._folded = {name.casefold(): i for name, i in self._index.items()}
        self.one = np.array([self._index[line.from_bus] for line in self.lines], np.intp)
        self.other = np.array([self._index[line.to_bus] for line in self.lines], np.intp)

        z = np.array([complex(line.r_ohm, line.x_ohm) for line in self.lines])
        if not np.isfinite(z).all() or not np.any(z):
            raise InputError("the line list needs finite impedances, and not all of them zero")
        typical = np.median(np.abs(z[z != 0]))
        least = SWITCH_SHARE * typical
        self.z_ohm = np.where(np.abs(z) < least, least, z)
        self.priors: Floats = np.sqrt(np.clip(np.abs(self.z_ohm) / typical, *PRIOR_RANGE))
        count, size = len(z), len(self.buses)
        rows, columns = np.concatenate([self.one, self.other]), np.tile(np.arange(count), 2)
        incidence = _sparse(np.repeat([1.0, -1.0], count), rows, columns, (size, count)).tocsc()
        self.source = self._index[SOURCE]
        admittance = (incidence * (1 / self.z_ohm)) @ incidence.T
        admittance += _sparse([1 / least], [self.source], [self.source], (size, size))
        self._factor = splu(admittance.tocsc())
        self._links = _sparse(np.ones(count), self.one, self.other, (size, size)).tocsr()
        self._adjacent: list[list[tuple[int, int]]] = [[] for _ in self.buses]
        for line, (one, other) in enumerate(zip(self.one.tolist(), self.other.tolist(), strict=True)):
            self._adjacent[one].append((line, other))
            self._adjacent[other].append((line, one))
        self._order, self._fed = self._walk()
        self.radial = self._fed[:, 1] > self._fed[:, 0]  # in no loop

    @cached_property
    def normal(self) -> "Network":
        """With no line switched."""
        return Network(list(self.named.values()))

    def find(self, names: Iterable[str]) -> int:
        """The first of these buses that the list has, in any letter case, or -1."""
        for name in names:
            if (bus := self._index.get(name, self._folded.get(name.casefold(), -1))) >= 0:
                return bus
        return -1

    def places(self, name: str | None) -> list[int]:
        """Among `lines`. None has the name of one that is open."""
        return [place for place, line in enumerate(self.lines) if line.name == name]

    def nearest(self, buses: Indices) -> Indices:
        """For every bus, the one of `buses` that is the fewest lines away."""
        return dijkstra(self._links, False, np.unique(buses[buses >= 0]), True, min_only=True)[2].astype(np.intp)

    def solve(self, currents: np.ndarray) -> Complex:
        """The buses' voltages for each row of currents into them."""
        return self._factor.solve(np.asarray(currents, complex).T).T

    def openings(self, lines: Indices) -> tuple[Complex, Complex]:
        """For lines in loops, each u, and the factor that makes its real part the shift at the usual power factor.

        That shift is for a unit voltage across the gap.
        """
        currents, rows = np.zeros((len(lines), len(self.buses)), complex), np.arange(len(lines))
        currents[rows, self.one[lines]], currents[rows, self.other[lines]] = 1, -1
        u = self.solve(currents)
        across = u[rows, self.one[lines]] - u[rows, self.other[lines]]
        return u, np.exp(-1j * (LOAD_ANGLE_RAD + np.angle(1 - across / self.z_ohm[lines]))) / np.abs(across)

    def load_shifts(self, loaded: Indices, buses: Indices) -> Complex:
        """Row i: how `buses` rise when loaded[i] draws less. The real part is for the usual power factor."""
        shifts = np.empty((len(loaded), len(buses)), complex)
        for first in range(0, len(loaded), CHUNK_LOADS):
            loads = loaded[first : first + CHUNK_LOADS, None] == np.arange(len(self.buses))
            shifts[first : first + CHUNK_LOADS] = np.exp(-1j * LOAD_ANGLE_RAD) * self.solve(loads)[:, buses]
        return shifts

    def stretches(self, metered: Indices) -> list[Indices]:
        """The lines in loops, with those in a row and no meter between them together, each stretch's longest first."""
        looped, feeding = np.flatnonzero(~self.radial), self.count_fed(metered) > 0
        ends = np.concatenate([self.one[looped], self.other[looped]])
        passing = np.bincount(ends, minlength=len(self.buses)) == 2
        passing[np.concatenate([metered, self.one[feeding], self.other[feeding], [self.source]])] = False
        size, through = len(looped) + len(self.buses), passing[ends]
        rows, columns = np.tile(np.arange(len(looped)), 2)[through], len(looped) + ends[through]
        labels = connected_components(_sparse(np.ones(len(rows)), rows, columns, (size, size)))[1][: len(looped)]
        order = np.lexsort((-np.abs(self.z_ohm[looped]), labels))
        return np.split(looped[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(looped) else []

    def sum_fed(self, buses: Indices, values: np.ndarray) -> np.ndarray:
        """For each line, the sum of the rows of `values` whose bus it alone supplies."""
        order = np.argsort(self._order[buses], kind="stable")
        sums = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values[order], axis=0)])
        first, stop = np.searchsorted(self._order[buses][order], self._fed.T)
        return sums[stop] - sums[first]

    def count_fed(self, buses: Indices) -> Indices:
        """For each line, how many of `buses` it alone supplies."""
        listed = buses[buses >= 0]
        return self.sum_fed(listed, np.ones(len(listed))).astype(np.intp)

    def feeds(self, line: int, buses: Indices) -> NDArray[np.bool_]:
        """Which of `buses` this line alone supplies."""
        return (buses >= 0) & (self._order[buses] >= self._fed[line, 0]) & (self._order[buses] < self._fed[line, 1])

    def sides(self, line: int, metered: Collection[int]) -> tuple[int, int]:
        """The nearest metered bus on each side of a line, or else that end's own bus or the source."""
        one, other = int(self.one[line]), int(self.other[line])
        first = self._side(one, line, {other}, metered)
        return first, self._side(other, line, {one, first}, metered)

    def _side(self, start: int, line: int, barred: set[int], metered: Collection[int]) -> int:
        seen, queue = {start} | barred, deque([start])
        while queue:
            bus = queue.popleft()
            if bus in metered:
                return bus
            for other_line, neighbour in self._adjacent[bus]:
                if other_line != line and neighbour not in seen:
                    seen.add(neighbour)
                    queue.append(neighbour)
        return self.source if self.source in seen - barred else start

    def _walk(self) -> tuple[Indices, Indices]:
        """Numbers the buses depth first, so that those behind a bridge have a range of numbers (Tarjan)."""
        source = self.source
        order, reach, fed = {source: 0}, {source: 0}, np.zeros((len(self.lines), 2), np.intp)
        path = [(source, -1, iter(self._adjacent[source]))]
        while path:
            bus, arrival, onward = path[-1]
            for line, neighbour in onward:
                if neighbour not in order:
                    order[neighbour] = reach[neighbour] = len(order)
                    path.append((neighbour, line, iter(self._adjacent[neighbour])))
                    break
                if line != arrival:
                    reach[bus] = min(reach[bus], order[neighbour])
            else:
                path.pop()
                if path:
                    reach[path[-1][0]] = min(reach[path[-1][0]], reach[bus])
                    if reach[bus] == order[bus]:
                        fed[arrival] = order[bus], len(order)
        return np.array([order[bus] for bus in range(len(self.buses))], np.intp), fed
