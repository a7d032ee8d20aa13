"""A zone at work: the signatures of everything that could happen in it, and its compiled posterior over them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_agent._core import kernels
from edge_agent._core.bank import Bank

from .baseline import Baseline
from .frame import Floats, Indices
from .grid import bus_and_phase
from .learning import Knowledge
from .location.geometry import Geometry
from .meters import phase_groups
from .neighbours import electrical_distances
from .network import Network, Responses

T=lambda n,d: float(os.environ.get(n,d))
INFLATION = T('INF',3.0)
TUNING = {"misfit": T('MIS',1.5), "tail_dof": T('DOF',60.0), "first_size": 8.0, "off_energy": 25.0, "absurd": T("ABS",0.1), "steady_frames": T("STEADY",6), "tracking": 1 / 200}


def families(meters, lines, loads, rho):
    cost = T('LC',1.5) + T('LB',0.7) * np.log(meters / 7)

    def family(first, count, entry, **more):
        return dict(first=first, count=count, entry=entry / count, outage=0, meter=0, exit=0.0, cost=cost, most=np.inf, memory=1.0, unrest=1.0, wander=T('WAN',0.25), gain=0.7) | more
    return [
        family(meters, lines, rho * 0.7, outage=1),
        family(0, meters, rho * 0.1, outage=1, cost=cost+T('SC',0.2)),
        family(0, meters, T('WE',1e-3), meter=1, exit=0.3, memory=0.0, unrest=9.0, wander=1.0, gain=1.0),
        family(0, meters, T('OE',1e-4), meter=1, exit=0.01, unrest=0.0, wander=0.0, gain=0.0),
        family(meters + lines, loads, T('LE',1e-4), exit=0.05, most=T('MOST',100), cost=T('RC',1.0)),
    ]


def guard(baseline: Baseline, phases: np.ndarray) -> Baseline:
    """With room for more than history showed: heavy tails, the next season, and a tap change on any phase."""
    return baseline.widened(0.01 * phases, INFLATION)


@dataclass
class ZoneState:
    knowledge: Knowledge
    mean: Floats
    previous: Floats
    beliefs: Floats = field(default_factory=lambda: np.empty(0))
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    ages: Floats = field(default_factory=lambda: np.empty(0))


class Zone:
    def __init__(self, state: ZoneState, names: Sequence[str], network: Network | None, rho: float) -> None:
        """`rho` is this zone's share of the prior chance of an outage."""
        self.state, known = state, state.knowledge
        self.members, self.baseline = known.members, known.baseline
        self.names = [names[i] for i in known.members]
        self.phases = phase_groups(self.names)
        self.masks = np.array([np.isin(np.arange(len(self.members)), phase) for phase in self.phases])
        self.guarded = guard(self.baseline, self.masks)

        lines, loads = self._learned_signatures()
        self.responses: Responses | None = None
        if network is not None and np.sum((buses := network.bus_of(self.names)) >= 0) >= 2:
            self.responses, listed_lines, listed_loads = self._listed_signatures(network, names, buses)
            lines, loads = np.vstack([lines, listed_lines]), np.vstack([loads, listed_loads])
        lines, loads = self._normalised(lines), self._normalised(loads)
        self._signatures = kernels.padded(np.vstack([lines, loads]))
        kinds = families(len(self.members), len(lines), len(loads), rho)
        self._outages = len(lines) + len(self.members)
        size = sum(kind["count"] for kind in kinds)
        if len(state.sizes) != size:
            state.beliefs, state.sizes, state.ages = np.zeros(size + 2), np.zeros(size), np.zeros(size + 1)
            self.reset()
        self.bank = Bank(
            members=known.members,
            owned=known.owned,
            shapes=self._signatures,
            noise=self.baseline.noise,
            buses=np.unique([bus_and_phase(name)[0] for name in self.names], return_inverse=True)[1],
            families=kinds,
            tuning=TUNING | {'shapeless_entry': 0.2 * rho, 'shapeless_cost': T('GC',-1.5) + kinds[0]['cost']},
            state=state,
        )
        self.ignore(np.empty((0, len(names))))

    def reset(self) -> None:
        """Start again from certainty that all is well."""
        self.state.beliefs[:] = 0
        self.state.beliefs[-1] = 1

    def ignore(self, directions: Floats) -> None:
        """From now on, shifts along these rows, which are over the whole feeder, are no news."""
        gains = self.guarded.widened(self.by_phase(directions[:, self.members])).gains
        signatures = self._signatures[:, : len(self.members)].astype(np.float64)
        gains = np.hstack([gains, gains @ signatures.T])
        lengths = np.concatenate([np.ones(len(self.members)), np.einsum("ij,ij->i", signatures, signatures)])
        norms = lengths - np.einsum("ij,ij->j", gains, gains)
        shaped = norms[len(self.members) :]
        shaped[shaped < T('SAME',0.5)] = 0  # mostly the shift that is ignored, so what is left of it is no news either
        self.bank.set_precision(gains, norms)

    def by_phase(self, shifts: Floats) -> Floats:
        """Each row split into one for each phase, since each phase has its own current."""
        return (shifts[:, None] * self.masks).reshape(-1, len(self.members))

    @property
    def onset_age(self) -> int:
        """Frames since the likeliest line went out, that frame included."""
        outages = np.append(np.arange(self._outages), len(self.state.sizes))
        return round(self.state.ages[outages[np.argmax(self.state.beliefs[outages])]])

    @cached_property
    def geometries(self) -> list[Geometry]:
        if len(self.phases) == 1:
            return [Geometry(self.phases[0], self.baseline, self.state.knowledge.graph)]
        return [Geometry(phase, self.baseline.subset(phase)) for phase in self.phases if len(phase) > 1]

    def _learned_signatures(self) -> tuple[Floats, Floats]:
        graph = self.state.knowledge.graph
        z = graph.impedances(len(self.members))
        own = graph.one < self.state.knowledge.owned
        return z[graph.one[own]] - z[graph.other[own]], z

    def _listed_signatures(
        self, network: Network, names: Sequence[str], buses: Indices
    ) -> tuple[Responses, Floats, Floats]:
        if (buses < 0).any():  # an unlisted meter moves like the listed one nearest to it
            distances = electrical_distances(self.baseline) + np.where(buses < 0, np.inf, 0)
            buses = np.where(buses < 0, buses[distances.argmin(axis=1)], buses)
        nearest = network.nearest(network.bus_of(names))
        inside, owned = np.isin(nearest, buses), np.isin(nearest, buses[: self.state.knowledge.owned])
        responses = network.responses(np.flatnonzero(inside[network.one] & inside[network.other]), buses)
        shifts = responses.shifts.real[(owned[network.one] | owned[network.other])[responses.lines]]
        return responses, self.by_phase(shifts), network.load_shifts(buses) * (self.masks.T @ self.masks)

    def _normalised(self, shifts: Floats) -> Floats:
        """In units of noise, with s'Ps = 1. What the modes hide entirely is dropped."""
        x = shifts / self.baseline.noise
        lengths = np.einsum("ij,ij->i", x, x)
        norms = lengths - np.sum((x @ self.guarded.gains.T) ** 2, axis=1)
        visible = norms > 1e-6 * lengths
        visible[np.argmax(norms)] = True
        return x[visible] / np.sqrt(np.maximum(norms[visible], 1e-300))[:, None]
