"""How each line's outage and each load would move a zone's meters: rows of level shifts, of any size."""

from collections.abc import Sequence

import numpy as np

from .frame import Floats, Indices
from .learning import Knowledge
from .neighbours import electrical_distances
from .network import Network, Responses


def by_phase(shifts: Floats, phases: np.ndarray) -> Floats:
    """Each row split into one for each phase, since each phase has its own current."""
    return (shifts[:, None] * phases).reshape(-1, phases.shape[1])


def learned_signatures(known: Knowledge) -> tuple[Floats, Floats]:
    """Of lines and of loads, from the neighbour graph. They are rough, but they owe nothing to a list."""
    graph = known.graph
    z = graph.impedances(len(known.members))
    own = graph.one < known.owned
    return z[graph.one[own]] - z[graph.other[own]], z


def listed_buses(known: Knowledge, network: Network, names: Sequence[str]) -> Indices | None:
    """Each member's bus; for an unlisted one, that of the listed one nearest to it. None if too few are listed."""
    buses = network.bus_of([names[i] for i in known.members])
    if len(np.unique(buses[buses >= 0])) < 2:
        return None
    if (buses >= 0).all():
        return buses
    distances = electrical_distances(known.baseline) + np.where(buses < 0, np.inf, 0)
    return np.where(buses < 0, buses[distances.argmin(axis=1)], buses)


def listed_signatures(
    known: Knowledge, network: Network, names: Sequence[str], buses: Indices, phases: np.ndarray
) -> tuple[Responses, Floats, Floats]:
    """The responses of all the zone's lines, and the signatures of the lines that it owns and of its loads."""
    nearest = network.nearest(np.concatenate([buses, network.bus_of(names)]))
    inside, owned = np.isin(nearest, buses), np.isin(nearest, buses[: known.owned])
    responses = network.responses(np.flatnonzero(inside[network.one] & inside[network.other]), buses)
    lines = responses.shifts.real[(owned[network.one] | owned[network.other])[responses.lines]]
    return responses, by_phase(lines, phases), network.load_shifts(buses) * (phases.T @ phases)
