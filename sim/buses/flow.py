"""AC power flow for many steps at once, by power-grid-model.

Every node is rated 1 kV there, so that with a base of 1 MVA an ohm is one per unit.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    WindingType,
    initialize_array,
)
from power_grid_model.errors import PowerGridError

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from ..network import BASE_VA, Network, Phasors

BASE_V, HERTZ = 1e3, 50.0
STIFF_VA = 1e16  # short-circuit power of a source
BATCH_VALUES = 1 << 19  # voltages solved in one call, which bounds its memory
MOST_ITERATIONS = 200


def grid_model(
    network: Network, loaded: Indices, phases: int, opened: Collection[str] = (), formers: Sequence[int] = ()
) -> dict[Any, Any]:
    """power-grid-model's input. `formers` are the buses that hold up islands."""
    data: dict[Any, Any] = {}

    def add(component: ComponentType, count: int, **columns: Any) -> None:
        table = initialize_array(DatasetType.input, component, count)
        table["id"] = np.arange(count) + sum(map(len, data.values()))
        for name, values in columns.items():
            table[name] = values
        data[component] = table

    def add_branches(component: ComponentType, branches: list[Any], **columns: Any) -> None:
        one, other = [network.index[b.one] for b in branches], [network.index[b.other] for b in branches]
        add(component, len(branches), from_node=one, to_node=other, from_status=1, to_status=1, **columns)

    add(ComponentType.node, len(network.buses), u_rated=BASE_V)
    closed = [branch for branch in network.branches if branch.name not in opened]
    lines = [branch for branch in closed if branch.ratio is None]
    z, z0, y = np.array([(b.z_pu, b.z0_pu, b.charging_pu) for b in lines], complex).reshape(-1, 3).T
    farad, loss = y.imag / (2 * np.pi * HERTZ), y.real / np.where(y.imag, y.imag, np.inf)
    add_branches(
        ComponentType.line,
        lines,
        **{"r1": z.real, "x1": z.imag, "c1": farad, "tan1": loss},
        **{"r0": z0.real, "x0": z0.imag, "c0": farad, "tan0": loss},
    )
    units = [branch for branch in closed if branch.ratio is not None]
    z, ratio = np.array([b.z_pu for b in units], complex), np.array([b.ratio for b in units], float)
    add_branches(
        ComponentType.transformer,
        units,
        **{"u1": ratio * BASE_V, "u2": BASE_V, "sn": BASE_VA, "uk": abs(z), "pk": z.real * BASE_VA, "i0": 0, "p0": 0},
        **dict.fromkeys(("winding_from", "winding_to"), WindingType.wye_n),
        **dict.fromkeys(("clock", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
    )
    shunted = [i for i, bus in enumerate(network.buses) if bus.shunt_pu]
    y = np.array([network.buses[i].shunt_pu for i in shunted], complex)
    add(ComponentType.shunt, len(shunted), node=shunted, status=1, g1=y.real, b1=y.imag, g0=y.real, b0=y.imag)
    add(ComponentType.source, 1 + len(formers), node=[0, *formers], status=1, u_ref=1.0, sk=STIFF_VA)
    load = ComponentType.sym_load if phases == 1 else ComponentType.asym_load
    add(load, len(loaded), node=loaded, status=1, type=LoadGenType.const_power, p_specified=0, q_specified=0)
    return data


def solve(
    network: Network,
    loaded: Indices,
    demand_kva: Phasors,
    sources_pu: Floats,
    opened: Collection[str] = (),
    formers: Sequence[int] = (),
) -> Phasors:
    """Per-unit voltages, as steps by buses by phases; 0 where there is no supply.

    `demand_kva` is steps by `loaded` buses by phases, of which there are three or, for a balanced flow, one.
    `sources_pu` is steps by sources: the supply, then the `formers`.
    """
    steps, _, phases = demand_kva.shape
    model = PowerGridModel(grid_model(network, loaded, phases, opened, formers), HERTZ)
    voltages = np.empty((steps, len(network.buses), phases), complex)
    size = max(1, BATCH_VALUES // voltages[0].size)
    for first in range(0, steps, size):
        batch = slice(first, first + size)
        demand_va = 1e3 * (demand_kva[batch, :, 0] if phases == 1 else demand_kva[batch])
        update: Any = {
            ComponentType.source: {"u_ref": np.ascontiguousarray(sources_pu[batch])},
            ComponentType.sym_load if phases == 1 else ComponentType.asym_load: {
                "p_specified": np.ascontiguousarray(demand_va.real),
                "q_specified": np.ascontiguousarray(demand_va.imag),
            },
        }
        try:
            nodes = model.calculate_power_flow(
                symmetric=phases == 1,
                calculation_method=CalculationMethod.iterative_current,
                max_iterations=MOST_ITERATIONS,
                update_data=update,
                output_component_types={ComponentType.node: ["u_pu", "u_angle"]},
            )[ComponentType.node]
        except PowerGridError as error:
            state = f" with {', '.join(opened)} open" if opened else ""
            raise InputError(
                f"the power flow has no solution{state}: the feeder cannot carry this much. "
                "Lower scale under [loads], or size under [pv]"
            ) from error
        voltages[batch] = (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).reshape(-1, len(network.buses), phases)
    return voltages
