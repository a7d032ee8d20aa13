"""What the utility has said of a feeder, and what follows from that together with a baseline."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from edge_agent._types.grid import PHASES, Line, Meter
from edge_agent._types.views import Edge, Site, Switched

from .evidence.monitor import Hypotheses
from .grid import survey
from .grid.wiring import Wiring
from .normal.baseline import Baseline, learn
from .power.learning import given_power
from .register import Register

if TYPE_CHECKING:
    from .grid.network import Network

DRAWN_LINKS_A_METER = 1.2


class NetworkModel:
    def __init__(self, grid: Sequence[Line], meters: Sequence[Meter]) -> None:
        self.register = Register(meters)
        self.lines, self._grid = {line.name: line for line in grid}, grid
        self._wanted = frozenset(line.name for line in grid if line.normally_open)
        self.network: Network | None = None
        if grid:
            from .grid import network  # SciPy's sparse matrices take 10 MB, which a feeder without a list is spared

            self.network = network.Network(grid)

    @property
    def open_lines(self) -> list[str]:
        return sorted(self.network.open_lines) if self.network else []

    def switched(self, states: Iterable[Switched]) -> "NetworkModel":
        """With these lines out of their normal state. Opening one that is in no loop takes nothing from the map."""
        if self.network is None:
            return self
        moved = {each.line for each in states}
        names = frozenset(name for name, line in self.lines.items() if line.normally_open != (name in moved))
        if names == self._wanted:
            return self
        network_model = copy(self)
        network_model._wanted, make = names, type(self.network)
        network_model.network = make(self._grid, frozenset(name for name in names if name not in moved))
        for name in sorted(names & moved):
            network = network_model.network
            if any(
                line.name == name and not is_radial
                for line, is_radial in zip(network.lines, network.radial, strict=True)
            ):
                network_model.network = make(self._grid, {*network.open_lines, name})
        return network_model

    def learn(
        self,
        levels: np.ndarray,
        names: Sequence[str],
        earlier: Baseline | None = None,
        powers: np.ndarray | None = None,
    ) -> Hypotheses | None:
        with np.errstate(over="raise", invalid="ignore"):
            baseline = learn(levels, names, self.register, earlier)
            if baseline and powers is not None and len(powers):
                places = {name: i for i, name in enumerate(names)}
                columns = [places[name] for name in baseline.meters]
                baseline = given_power(baseline, levels.take(columns, axis=1), powers.take(columns, axis=2))
        return self.hypotheses(baseline) if baseline else None

    def hypotheses(self, baseline: Baseline) -> Hypotheses:
        return Hypotheses(baseline, Wiring(self.network, baseline, self.register) if self.network else None)

    def doubts(self, hypotheses: Hypotheses) -> Iterator[tuple[str, str, tuple[str, ...]]]:
        """The reason, the words and the meters of each warning about the network model."""
        if check := hypotheses.baseline.power_check:
            yield from (("power", *doubt) for doubt in check.doubts())
        hypotheses = hypotheses.plain if hypotheses.wiring or self.register.table else hypotheses
        if hypotheses.wiring:
            yield from (("line_list", *doubt) for doubt in survey.list_doubts(hypotheses.wiring))
        yield from (
            ("meter_table", *doubt)
            for doubt in survey.table_doubts(hypotheses.baseline, self.register, hypotheses.wiring)
        )

    @staticmethod
    def sites(hypotheses: Hypotheses) -> tuple[Site, ...]:
        baseline, wiring = hypotheses.baseline, hypotheses.wiring
        return tuple(
            Site(
                name,
                wiring.network.buses[wiring.listed[i]] if wiring and wiring.listed[i] >= 0 else None,
                PHASES[baseline.phases[i]] if len(baseline.phase_masks) > 1 else None,
            )
            for i, name in enumerate(baseline.meters)
        )

    def edges(self, baseline: Baseline | None) -> tuple[Edge, ...]:
        """The list's lines or, without one, the surest learned links."""
        if self.network:
            lines, is_open = self.network.lines, self._wanted.__contains__
            lines = [*lines, *(self.lines[name] for name in self.open_lines)]
            return tuple(Edge(x.from_bus, x.to_bus, x.name, x.from_xy, x.to_xy, is_open(x.name)) for x in lines)
        ranked = []
        for zone in baseline.zones if baseline else ():
            names, graph = [baseline.meters[i] for i in zone.members] if baseline else [], zone.graph
            for rank in np.flatnonzero(graph.one[: round(DRAWN_LINKS_A_METER * len(names))] < zone.owned):
                one, other = sorted((names[graph.one[rank]], names[graph.other[rank]]))
                ranked.append((rank / len(names), one, other))
        return tuple(dict.fromkeys(Edge(one, other) for _, one, other in sorted(ranked)))
