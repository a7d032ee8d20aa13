"""SimBench's grids (Meinecke et al. 2020; ODbL), read from the tables that its package ships.

`simbench.get_simbench_net` takes five seconds a grid, as it parses a year of profiles each time.
"""

from collections.abc import Collection
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ..network import BASE_KW, ZERO_SEQUENCE_RATIO, Branch, Bus, Network, assemble


def data_file(table: str) -> Path:
    spec = find_spec("simbench")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name="simbench")
    return Path(spec.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw" / f"{table}.csv"


@cache
def _table(name: str) -> pd.DataFrame:
    table = pd.read_csv(data_file(name), sep=";", low_memory=False).set_index("id", drop=False)
    if "subnet" in table:
        table["grid"] = [subnet.partition("_")[0] for subnet in table.subnet]
    return table


def _rows(name: str, grids: Collection[str]) -> pd.DataFrame:
    return _table(name)[_table(name).grid.isin(grids)]


def low_voltage_grids(medium: str) -> dict[str, int]:
    """The grids that hang on a medium-voltage one, and how many branches each has."""
    transformers = _table("Transformer")
    below = transformers[transformers.id.str.startswith(f"{medium}-LV")].grid
    lines = _table("Line").grid.value_counts()
    return {grid: int(lines[grid]) + 1 for grid in below}


def read_simbench(top: str, below: Collection[str] = ()) -> Network:
    """A grid such as "MV3.101", without its generators. Lower grids are lumped loads unless named in `below`."""
    grids = [top, *below]
    switches, loads = _rows("Switch", grids), _rows("Load", grids)
    lines, transformers = _rows("Line", grids), _rows("Transformer", grids)
    loads = loads[~loads.subnet.isin([f"{top}_{grid}_eq" for grid in below])]
    load_kw = (loads.groupby("node").pLoad.sum() * BASE_KW).to_dict()
    columns = (lines.nodeA, lines.nodeB, switches.nodeA, switches.nodeB, transformers.nodeHV, transformers.nodeLV)
    kv = _table("Node").vmR[pd.concat(columns).unique()].to_dict()

    # An open switch leaves a line's end on a node of its own. Join that too, and keep the line as a tie.
    opened = switches[switches.cond == 0]
    loose = {*lines.nodeA, *lines.nodeB} & {*opened.nodeB} - {*switches[switches.cond == 1].nodeA}
    joined = switches[(switches.cond == 1) | switches.nodeB.isin(loose)]

    branches: list[Branch] = []
    ties: list[Branch] = []
    for line in lines.join(_table("LineType")[["r", "x", "b"]], on="type").itertuples():
        base_ohm = kv[line.nodeA] ** 2
        z_pu = complex(line.r, line.x) * line.length / base_ohm
        charging_pu = 1e-6j * line.b * line.length * base_ohm
        branch = Branch(line.id, line.nodeA, line.nodeB, z_pu, ZERO_SEQUENCE_RATIO * z_pu, charging_pu)
        (ties if line.nodeA in loose or line.nodeB in loose else branches).append(branch)
    for unit in transformers.join(_table("TransformerType").drop(columns="id"), on="type").itertuples():
        r_pu = unit.pCu / BASE_KW / unit.sR
        z_pu = complex(r_pu, ((unit.vmImp / 100) ** 2 - r_pu**2) ** 0.5) / unit.sR
        branches.append(Branch(unit.id, unit.nodeHV, unit.nodeLV, z_pu, z_pu, ratio=1.0))
    return assemble(
        (Bus(name, level, load_kw.get(name, 0.0)) for name, level in kv.items()),
        branches,
        ties=ties,
        joined=zip(joined.nodeA, joined.nodeB, strict=True),
        sources=list(transformers[transformers.grid == top].nodeHV),
        source_pu=1.025,
    )
