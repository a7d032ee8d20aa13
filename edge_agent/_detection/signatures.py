"""How each line's outage and each load would move a zone's meters: rows of level shifts, of any size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge_agent._types.frame import Floats, Indices

from .baseline import Baseline
from .learning import Knowledge
from .neighbours import electrical_distances
from .network import Network, Responses

LINKS_A_METER = 2  # the graph's weaker links add nothing
LINK = np.dtype([("one", "i4"), ("other", "i4"), ("one_weight", "f4"), ("other_weight", "f4")])  # ea_link


def by_phase(shifts: Floats, phases: np.ndarray) -> Floats:
    """Each row split into one for each phase, since each phase has its own current."""
    return (shifts[:, None] * phases).reshape(-1, phases.shape[1])


def normalised(shifts: Floats, baseline: Baseline) -> tuple[Floats, Floats]:
    """In units of noise and with s'Ps = 1, and each row's former size. A row that the modes hide becomes zero."""
    x = shifts / baseline.noise
    lengths = np.einsum("ij,ij->i", x, x)
    norms = lengths - np.sum((x @ baseline.gains.T) ** 2, axis=1)
    sizes = np.sqrt(np.where(norms > 1e-6 * lengths, norms, np.inf))
    return x / sizes[:, None], sizes


def learned_signatures(known: Knowledge, baseline: Baseline) -> tuple[np.ndarray, Floats]:
    """Of lines and of loads, from the neighbour graph. They are rough, but they owe nothing to a list.

    A line's signature is the difference between those of loads at its ends, so it is given as a LINK between them.
    """
    graph = known.graph
    z = graph.impedances(len(known.members))
    loads, load_sizes = normalised(z, baseline)
    load_sizes[np.isinf(load_sizes)] = 0
    own = np.flatnonzero(graph.one[: LINKS_A_METER * len(z)] < known.owned)
    one, other = graph.one[own], graph.other[own]
    weighted = loads - loads @ baseline.gains.T @ baseline.gains
    gram = (weighted @ loads.T) * np.outer(load_sizes, load_sizes)
    norms = gram[one, one] + gram[other, other] - 2 * gram[one, other]
    sizes = np.sqrt(np.where(norms > 1e-7 * (gram[one, one] + gram[other, other]), norms, np.inf))
    links = np.empty(len(one), LINK)
    links["one"], links["other"] = one, other
    links["one_weight"], links["other_weight"] = load_sizes[one] / sizes, -load_sizes[other] / sizes
    return links, loads


def joined(links: Any, values: np.ndarray) -> Floats:
    """The links' values, from those of the shapes along the last axis."""
    return links["one_weight"] * values[..., links["one"]] + links["other_weight"] * values[..., links["other"]]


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
