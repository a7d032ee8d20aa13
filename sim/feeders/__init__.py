"""The built-in feeders, and the user's own."""

import logging
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import networkx as nx

from edge_agent._errors import InputError
from edge_agent._types.grid import SOURCE

from ..network import ZERO_SEQUENCE_RATIO, Branch, Bus, Network
from ..reshape import only, renumbered, with_loops
from ..scenario import FIELD_FEEDERS, Scenario
from .cgmes import is_cgmes, read_cgmes
from .ieee123 import read_ieee123

# The sizes of the two large grids that stand in for the paper's.
URBAN_BRANCHES = 3237
LV_LARGE_BRANCHES, LV_LARGE_LOOPS = 4030, 465


def _eight_bus(loops: bool) -> Network:
    """The paper gives neither its drawing nor its data: this has its size, and the lines that it names."""
    kv = 12.47
    load_kw = {2: 500, 3: 700, 4: 900, 5: 600, 6: 800, 7: 500, 8: 700}
    length_km = {(1, 2): 1.5, (2, 3): 2.0, (3, 4): 1.6, (4, 5): 2.2, (2, 6): 1.8, (6, 7): 2.4, (7, 8): 2.0}
    if loops:
        length_km |= {(3, 7): 2.0, (5, 8): 2.0}
    name = {1: SOURCE} | {i: f"b{i}" for i in load_kw}
    z_pu = {ends: km * (0.19 + 0.39j) / kv**2 for ends, km in length_km.items()}
    return Network(
        tuple(Bus(name[i], kv, load_kw.get(i, 0)) for i in name),
        tuple(Branch(f"L{i}-{j}", name[i], name[j], z, ZERO_SEQUENCE_RATIO * z) for (i, j), z in z_pu.items()),
        source_pu=1.02,
    )


def _simbench(grid: str) -> Network:
    from .simbench import read_simbench

    return renumbered(read_simbench(grid))


def _outgoing(grid: str, first_buses: list[str]) -> Network:
    """A grid's transformers and busbars, with only the feeders that start at these buses."""
    network = _simbench(grid)
    busbars = set(network.graph[SOURCE])
    feeders = network.graph.subgraph(set(network.index) - busbars - {SOURCE})
    return renumbered(only(network, busbars.union(*(nx.node_connected_component(feeders, bus) for bus in first_buses))))


def _town(medium: str, branches: int) -> Network:
    """A medium-voltage grid, with as many of its low-voltage grids as fit in this many branches."""
    from .simbench import low_voltage_grids, read_simbench

    room = branches - len(read_simbench(medium).branches)
    below = []
    for grid, size in sorted(low_voltage_grids(medium).items(), key=lambda item: item[0][-2:]):
        if size <= room:
            below.append(grid)
            room -= size
    return renumbered(read_simbench(medium, below))


def _pandapower(name: str) -> Network:
    import pandapower.networks

    from .from_pandapower import convert

    logging.getLogger("pandapower").setLevel(logging.ERROR)  # its advice on numba does not apply here
    with warnings.catch_warnings(action="ignore"):
        net = getattr(pandapower.networks, name)()
    return renumbered(convert(net)[0])


_BUILT_IN: dict[str, Callable[[], Network]] = {
    "eight_bus": lambda: _eight_bus(loops=False),
    "eight_bus_loops": lambda: _eight_bus(loops=True),
    "lv_village": lambda: _simbench("LV4.101"),
    "lv_rural": lambda: _simbench("LV2.101"),
    "lv_suburban": lambda: _simbench("LV5.201"),
    "lv_suburban_mesh": lambda: with_loops(_simbench("LV5.201"), 15),
    "mv_cigre": lambda: _pandapower("create_cigre_network_mv"),
    "mv_urban": lambda: _outgoing("MV3.101", ["b13", "b66"]),
    "mv_two_stations": lambda: _outgoing("MV3.101", ["b2", "b40", "b56", "b86"]),
    "mv_rural": lambda: _simbench("MV1.101"),
    "mv_commercial": lambda: _simbench("MV4.101"),
    "mv_oberrhein": lambda: _pandapower("mv_oberrhein"),
    "urban_large": lambda: _town("MV3.101", URBAN_BRANCHES),
    "lv_large": lambda: with_loops(_town("MV2.101", LV_LARGE_BRANCHES - LV_LARGE_LOOPS), LV_LARGE_LOOPS),
}
IEEE123 = ("ieee123", "ieee123_loops")
FEEDERS = (*_BUILT_IN, *IEEE123, *FIELD_FEEDERS)


@cache
def _built_in(name: str) -> Network:
    return _BUILT_IN[name]()


def is_opendss(feeder: str | Path) -> bool:
    return Path(feeder).suffix.lower() == ".dss"


def network_of(scenario: Scenario) -> Network:
    ieee123 = Path(scenario.ieee123) if scenario.ieee123 else None
    return with_loops(load_feeder(scenario.feeder, ieee123), scenario.loops)


def load_feeder(feeder: str, ieee123: Path | None = None) -> Network:
    """A built-in feeder by its name, or a pandapower or OpenDSS file by its path, as a one-line network."""
    if feeder in _BUILT_IN:
        return _built_in(feeder)
    if feeder in IEEE123:
        return read_ieee123(ieee123, loops=feeder == "ieee123_loops")
    if not Path(feeder).is_file():
        raise InputError(
            f"{feeder} is neither a pandapower or OpenDSS file nor a built-in feeder ({', '.join(FEEDERS)})"
        )
    if is_opendss(feeder):
        from ..circuits.one_line import one_line
        from ..circuits.opendss import read_model

        return one_line(read_model(Path(feeder)))
    if is_cgmes(Path(feeder)):
        return read_cgmes(Path(feeder))[0]
    from .from_pandapower import convert, read_net

    return convert(read_net(Path(feeder)))[0]
