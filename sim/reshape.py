"""Makes one network from another: smaller, meshed or plainly named."""

from collections.abc import Collection
from dataclasses import replace

import networkx as nx
import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE

from .network import Branch, Network, assemble

LOOP_HOPS = range(5, 17)  # how far apart the ends of a new cable were
CABLE_SPANS = 3  # its length, in typical lines


def only(network: Network, names: Collection[str]) -> Network:
    """The part of the network on these buses."""
    kept = {SOURCE, *names}
    return assemble(
        (bus for bus in network.buses if bus.name in kept),
        (branch for branch in network.branches if branch.one in kept and branch.other in kept),
        ties=(tie for tie in network.ties if tie.one in kept and tie.other in kept),
        sources=[SOURCE],
        source_pu=network.source_pu,
    )


def renumbered(network: Network) -> Network:
    """With buses b1, b2, ... and lines L1, L2, ..., counted from the source along each feeder."""
    order = nx.dfs_preorder_nodes(network.graph, SOURCE)
    number = {name: i for i, name in enumerate(order)}
    names = {name: f"b{i}" if i else SOURCE for name, i in number.items()}
    buses = sorted(network.buses, key=lambda bus: number[bus.name])
    closed = sorted(network.branches, key=lambda branch: max(number[branch.one], number[branch.other]))
    branches = [
        replace(branch, name=f"L{i}", one=names[branch.one], other=names[branch.other])
        for i, branch in enumerate([*closed, *network.ties], 1)
    ]
    return Network(
        tuple(replace(bus, name=names[bus.name]) for bus in buses),
        tuple(branches[: len(closed)]),
        tuple(branches[len(closed) :]),
        network.source_pu,
    )


def with_ties(network: Network, names: Collection[str]) -> Network:
    """With these of its ties closed."""
    closing = [tie for tie in network.ties if tie.name in names]
    left = tuple(tie for tie in network.ties if tie.name not in names)
    return replace(network, branches=(*network.branches, *closing), ties=left) if closing else network


def with_loops(network: Network, count: int) -> Network:
    """With more loops: the network's own ties are closed first, then cables join buses a few lines apart.

    The cables depend on the network alone, so a feeder is the same under every seed.
    """
    if not count:
        return network
    closing = network.ties[:count]
    branches = [*network.branches, *closing]
    kv = {bus.name: bus.kv for bus in network.buses if bus.phases == "abc" and bus.name != SOURCE}
    taken = {name for tie in closing for name in (tie.one, tie.other)}
    wanted = len(network.branches) + count
    rng = np.random.default_rng(0)
    for one in rng.permutation(list(kv)).tolist():
        if len(branches) == wanted:
            break
        if one in taken:
            continue
        hops = nx.single_source_shortest_path_length(network.graph, one, cutoff=LOOP_HOPS[-1])
        reach = [bus for bus, n in hops.items() if n in LOOP_HOPS and kv.get(bus) == kv[one] and bus not in taken]
        alike = [line for line in network.lines if kv.get(line.one) == kv[one]]
        alike.sort(key=lambda line: abs(line.z_pu))
        if reach and alike:
            other, typical = reach[rng.integers(len(reach))], alike[len(alike) // 2]
            name = f"loop{len(branches) - len(network.buses) + 2}"
            branches.append(Branch(name, one, other, CABLE_SPANS * typical.z_pu, CABLE_SPANS * typical.z0_pu))
            taken |= {one, other}
    if len(branches) < wanted:
        raise InputError(f"this feeder has room for {len(branches) - len(network.branches)} more loops, not {count}")
    return replace(network, branches=tuple(branches), ties=network.ties[len(closing) :])
