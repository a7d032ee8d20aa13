"""A zone at work: its signatures, and its compiled posterior over them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_agent._core import kernels
from edge_agent._core.bank import Bank
from edge_agent._core.conditional import conditional_correlations
from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

from .baseline import Baseline, upper_factor
from .hypotheses import INFLATION, hypotheses
from .learning import Knowledge, learn
from .location.geometry import Geometry
from .meters import phase_masks
from .network import Network, Responses
from .signatures import by_phase, joined, learned_signatures, listed_buses, listed_signatures, normalised

TAP_STEP = 0.01


def guard(baseline: Baseline, phases: np.ndarray) -> Baseline:
    """With room for more than history showed: heavy tails, the next season, and a tap change on any phase."""
    return baseline.widened(TAP_STEP * phases, INFLATION)


def _empty() -> Floats:
    return np.empty(0)


@dataclass
class ZoneState:
    """The arrays are those of csrc/bank.h."""

    knowledge: Knowledge
    mean: Floats
    previous: Floats
    offsets: Floats
    deviations: Floats
    beliefs: Floats = field(default_factory=_empty)
    sizes: Floats = field(default_factory=_empty)
    ages: Floats = field(default_factory=_empty)

    @classmethod
    def start(cls, knowledge: Knowledge) -> "ZoneState":
        return cls(knowledge, knowledge.baseline.mean.copy(), *(np.zeros(len(knowledge.members)) for _ in range(3)))


class Zone:
    def __init__(self, state: ZoneState, names: Sequence[str], network: Network | None, rho: float) -> None:
        """`rho` is this zone's share of the prior chance of an outage."""
        self.state, known = state, state.knowledge
        self.members, self.owned, self.baseline = known.members, known.owned, known.baseline
        self.names = [names[i] for i in known.members]
        self.position = {name: i for i, name in enumerate(self.names)}
        self.phases = phase_masks(self.names)
        self.guarded = guard(self.baseline, self.phases)

        self.links, loads = learned_signatures(known, self.guarded)
        self.buses = listed_buses(known, network, names) if network else None
        self.responses: Responses | None = None
        lines = loads[:0]
        if network and self.buses is not None:
            self.responses, *listed = listed_signatures(known, network, names, self.buses, self.phases)
            lines, listed_loads = (normalised(shifts, self.guarded)[0] for shifts in listed)
            lines, loads = lines[lines.any(axis=1)], np.vstack([loads, listed_loads])
            self.links["one"] += len(lines)
            self.links["other"] += len(lines)
        self.shapes = kernels.padded(np.vstack([lines, loads]))

        self.families, self.tuning = hypotheses(len(self.members), len(self.links) + len(lines), len(loads), rho)
        size = sum(family["count"] for family in self.families)
        self._outages = np.append(np.arange(sum(f["count"] for f in self.families if f["outage"])), size)
        if len(state.sizes) != size:  # it is new, or the line list has changed
            state.beliefs, state.sizes, state.ages = np.zeros(size + 2), np.zeros(size), np.zeros(size + 1)
            self.reset()
        self.bank = Bank(
            members=known.members,
            owned=known.owned,
            links=self.links,
            shapes=self.shapes,
            noise=self.baseline.noise,
            buses=np.unique([bus_and_phase(name)[0] for name in self.names], return_inverse=True)[1],
            families=self.families,
            tuning=self.tuning,
            state=state,
        )
        self._gains = self._over_signatures(self.guarded.gains)
        self._norms = self._lengths() - np.sum(self._gains**2, axis=0)
        self.bank.set_precision(self._gains, self._norms)

    def reset(self) -> None:
        """Start again from certainty that all is well."""
        self.state.beliefs[:] = 0
        self.state.beliefs[-1] = 1

    def doubt(self) -> None:
        """Back to even odds at most, but with each hypothesis's size and age kept."""
        self.state.beliefs[-1] += self.state.beliefs[self._outages].sum()

    def ignore(self, directions: Floats) -> None:
        """From now on, shifts along these rows, which are over the whole feeder, are no news."""
        more = self.guarded.further_gains(by_phase(directions[:, self.members], self.phases))
        more = self._over_signatures(more)
        norms = self._norms - np.sum(more**2, axis=0)
        shaped = norms[len(self.members) :]
        shaped[shaped < 0.5] = 0  # mostly the shift that is ignored, so what is left of it is no news either
        self.bank.set_precision(np.vstack([self._gains, more]), norms)

    @property
    def onset_age(self) -> int:
        """Frames since the likeliest outage began, that frame included."""
        return round(self.state.ages[self._outages[np.argmax(self.state.beliefs[self._outages])]])

    @cached_property
    def healthy_correlations(self) -> tuple[Floats, Floats]:
        """The covariance's Cholesky factor, and each pair's correlation given all other meters."""
        factor = upper_factor(self.baseline.covariance)
        return factor, conditional_correlations(factor)

    @cached_property
    def geometries(self) -> list[Geometry]:
        """One for each phase."""
        phases = [np.flatnonzero(phase) for phase in self.phases]
        if len(phases) == 1:
            return [Geometry(phases[0], self.baseline, self.state.knowledge.graph)]
        several = [phase for phase in phases if len(phase) > 1] or [np.arange(len(self.members))]
        return [Geometry(phase, self.baseline.subset(phase)) for phase in several]

    def _over_signatures(self, gains: Floats) -> Floats:
        shaped = gains @ self.shapes[:, : len(self.members)].T.astype(np.float64)
        return np.hstack([gains, joined(self.links, shaped), shaped])

    def _lengths(self) -> Floats:
        """Each signature's squared length, as the rounded shapes have it."""
        links, shapes = self.links, self.shapes
        shaped = np.einsum("ij,ij->i", shapes, shapes, dtype=np.float64)
        across = np.einsum("ij,ij->i", shapes[links["one"]], shapes[links["other"]], dtype=np.float64)
        one, other = links["one_weight"].astype(np.float64), links["other_weight"].astype(np.float64)
        linked = one**2 * shaped[links["one"]] + other**2 * shaped[links["other"]] + 2 * one * other * across
        return np.concatenate([np.ones(len(self.members)), linked, shaped])


def build_zones(states: Sequence[ZoneState], names: Sequence[str], network: Network | None, rho: float) -> list[Zone]:
    """The zones share the prior chance of an outage, and so one budget of false alarms."""
    meters = sum(state.knowledge.owned for state in states)
    return [Zone(state, names, network, rho * state.knowledge.owned / meters) for state in states]


def learn_zones(levels: np.ndarray, names: Sequence[str], network: Network | None, rho: float) -> list[Zone]:
    return build_zones([ZoneState.start(known) for known in learn(levels, names, network)], names, network, rho)
