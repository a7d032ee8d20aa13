"""What a line list says about voltages.

Opening line (a, b) is a rank-one change of the impedance matrix Z. The voltages move by u I / (1 - (u[a] - u[b]) / z),
where u = Z (e_a - e_b), z is the line's impedance and I the current that it would have carried. The divisor is zero
for a line that is in no loop; u then marks the buses that it feeds.
"""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import SOURCE, Line, bus_and_phase

LOAD_ANGLE_RAD = 0.3  # a power factor of 0.95


@dataclass(frozen=True)
class Responses:
    """How some lines' outages would move some meters."""

    lines: Indices
    shifts: NDArray[np.complex128]  # lines by meters; the real part is for a current at the usual power factor
    across_ohm: Floats  # the network's impedance between its ends
    jumps: Floats  # the voltage across it once it is open, over the drop along it before
    drops: Floats  # lines by lines: the drop along the second for a unit of the first's shift


class Network:
    """The part of a line list that is connected to the source."""

    def __init__(self, lines: Sequence[Line]) -> None:
        names = sorted({bus for line in lines for bus in (line.from_bus, line.to_bus)})
        if SOURCE not in names:
            raise InputError(f'the line list has no bus named "{SOURCE}"; give the supply bus that name')
        index = {name: i for i, name in enumerate(names)}
        ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines]).T
        parts = connected_components(coo_array((np.ones(len(lines)), tuple(ends)), (len(names),) * 2))[1]
        supplied = parts == parts[index[SOURCE]]
        self.lines = [
            line for line, bus in zip(lines, ends[0], strict=True) if supplied[bus] and line.from_bus != line.to_bus
        ]
        self.unsupplied = [line.name for line, bus in zip(lines, ends[0], strict=True) if not supplied[bus]]
        self.buses = [name for name in names if supplied[index[name]]]
        self._index = {name: i for i, name in enumerate(self.buses)}
        self.one = np.array([self._index[line.from_bus] for line in self.lines], np.intp)
        self.other = np.array([self._index[line.to_bus] for line in self.lines], np.intp)

        z = np.array([complex(line.r_ohm, line.x_ohm) for line in self.lines])
        if not np.isfinite(z).all() or not np.any(z):
            raise InputError("the line list needs finite impedances, and not all of them zero")
        least = 1e-3 * np.median(np.abs(z[z != 0]))  # a switch must not make the matrix singular
        self.z_ohm = np.where(np.abs(z) < least, least, z)
        # A long line fails more often than a short one or a switch.
        self.log_priors = 0.5 * np.log(np.clip(np.abs(self.z_ohm) / (1e3 * least), 0.01, 4))
        count, size = len(z), len(self.buses)
        rows, columns = np.concatenate([self.one, self.other]), np.tile(np.arange(count), 2)
        self._incidence = coo_array((np.repeat([1.0, -1.0], count), (rows, columns)), (size, count)).tocsc()
        ground = np.where(np.arange(size) == self._index[SOURCE], 1 / least, 0)
        admittance = self._incidence @ diags_array(1 / self.z_ohm) @ self._incidence.T + diags_array(ground)
        self._factor = splu(admittance.tocsc())
        self._links = coo_array((np.ones(count), (self.one, self.other)), (size, size)).tocsr()
        self._adjacent: list[list[tuple[int, int]]] = [[] for _ in self.buses]
        for line, (one, other) in enumerate(zip(self.one.tolist(), self.other.tolist(), strict=True)):
            self._adjacent[one].append((line, other))
            self._adjacent[other].append((line, one))
        self._order, self._fed = self._walk()
        self.radial = self._fed[:, 1] > self._fed[:, 0]  # in no loop

    def bus_of(self, meters: Sequence[str]) -> Indices:
        """Each meter's bus, or -1 if the list does not have it."""
        return np.array([self._index.get(m if m in self._index else bus_and_phase(m)[0], -1) for m in meters], np.intp)

    def nearest(self, buses: Indices) -> Indices:
        """For every bus, the one of `buses` that is the fewest lines away."""
        return dijkstra(self._links, False, np.unique(buses[buses >= 0]), True, min_only=True)[2].astype(np.intp)

    def responses(self, lines: Indices, buses: Indices) -> Responses:
        u = self._factor.solve(self._incidence[:, lines].toarray().astype(complex)).T
        rows = np.arange(len(lines))
        across = u[rows, self.one[lines]] - u[rows, self.other[lines]]
        rest = 1 - across / self.z_ohm[lines]
        radial = self.radial[lines]
        turn = np.exp(-1j * (LOAD_ANGLE_RAD + np.angle(rest))) / np.abs(across)
        u = np.where(radial[:, None], np.abs(u) > 0.5 * np.abs(across)[:, None], u * turn[:, None])
        jumps, drops = 1 / np.maximum(np.abs(rest), 1e-12), np.abs(u[:, self.one[lines]] - u[:, self.other[lines]])
        return Responses(lines, u[:, buses], np.abs(across), jumps, drops)

    def load_shifts(self, buses: Indices) -> Floats:
        """Row i: how a load at buses[i] moves `buses`."""
        loads = np.zeros((len(self.buses), len(buses)), complex)
        loads[buses, np.arange(len(buses))] = np.exp(-1j * LOAD_ANGLE_RAD)
        return self._factor.solve(loads)[buses].real.T

    def count_fed(self, buses: Indices) -> Indices:
        """For each line, how many of `buses` it alone supplies."""
        places = np.sort(self._order[buses[buses >= 0]])
        return np.searchsorted(places, self._fed[:, 1]) - np.searchsorted(places, self._fed[:, 0])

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
        source = self._index[SOURCE]
        return source if source in seen - barred else start

    def _walk(self) -> tuple[Indices, Indices]:
        """Numbers the buses depth first, so that those behind a bridge have a range of numbers (Tarjan)."""
        source = self._index[SOURCE]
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
