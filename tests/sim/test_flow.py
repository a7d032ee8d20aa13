"""The physics, against pandapower's power flows and power-grid-model's fault calculation."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench
from power_grid_model import ComponentType, FaultPhase, FaultType, PowerGridModel, initialize_array

from edge_agent import InputError
from edge_agent._sim.buses.faults import faulted
from edge_agent._sim.buses.flow import grid_model, solve
from edge_agent._sim.feeders import load_feeder
from edge_agent._sim.feeders.from_pandapower import convert
from edge_agent._sim.feeders.simbench import read_simbench

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def at_peak(network, opened=(), phases=1):
    """With every load at its peak, a third as much reactive power, and PV at its peak."""
    demand = np.array([bus.load_kw * (1 + 1j / 3) - bus.pv_kw for bus in network.buses[1:]])
    demand = np.repeat(demand[None, :, None] / phases, phases, axis=2)
    return solve(network, np.arange(1, len(network.buses)), demand, np.array([[network.source_pu]]), opened)[0]


def runpp(net):
    net.load["q_mvar"] = net.load.p_mw / 3
    net.sgen["q_mvar"] = 0.0
    pp.runpp(net, numba=False, calculate_voltage_angles=False, init="flat")
    return net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))


def largest_error(network, voltages, expected):
    return max(abs(voltages[i, 0] - expected[int(bus.name[3:])]) for i, bus in enumerate(network.buses) if i)


@pytest.mark.parametrize("opened", [(), (9,), (9, 20)])
def test_agrees_with_runpp_on_a_mesh_with_lines_out(opened):
    net = pn.case33bw()
    net.line["in_service"] = True
    network, _ = convert(net, by_index=True)
    net.line.loc[list(opened), "in_service"] = False
    assert largest_error(network, at_peak(network, [f"line{i}" for i in opened]), runpp(net)) < 1e-7


def test_agrees_with_runpp_through_tapped_transformers_and_charged_cables():
    net = pn.mv_oberrhein(scenario="generation")
    net.switch["closed"] = True
    net.trafo["tap_pos"] = [-2, 1]
    network, _ = convert(net, by_index=True)
    assert largest_error(network, at_peak(network), runpp(net)) < 1e-6


def test_agrees_with_runpp_through_a_three_winding_transformer_and_a_shunt():
    net = pp.create_empty_network(sn_mva=40)
    high, middle, low, far = (pp.create_bus(net, kv) for kv in (110, 20, 10, 20))
    pp.create_ext_grid(net, high, vm_pu=1.03)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_line(net, middle, far, 4, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=2)
    pp.create_shunt(net, far, q_mvar=-0.8)
    pp.create_loads(net, [low, far], [6, 3])
    network, _ = convert(net, by_index=True)
    voltages, expected = at_peak(network), runpp(net)
    for bus in (middle, low, far):
        assert voltages[network.index[f"bus{bus}"], 0] == pytest.approx(expected[bus], abs=1e-6)


def test_simbench_tables_give_the_grid_that_its_own_reader_does():
    net = simbench.get_simbench_net("1-MV-urban--0-sw")
    net.sgen["in_service"] = False
    net.trafo["tap_pos"] = 0
    expected = dict(zip(net.bus.name, abs(runpp(net)), strict=True))
    network = read_simbench("MV3.101")
    assert (network.loops, len(network.ties)) == (0, 11)
    assert sum(bus.load_kw for bus in network.buses) == pytest.approx(1000 * net.load.p_mw.sum())
    ours = {
        bus.name: volts for bus, volts in zip(network.buses, abs(at_peak(network)[:, 0]), strict=True) if bus.load_kw
    }
    # Left out here: the transformers' iron, and the charging of open ties.
    assert ours == pytest.approx({name: expected[name] for name in ours}, abs=3e-4)


def test_three_phase_flow_of_balanced_loads_is_the_balanced_flow():
    network = load_feeder("mv_urban")
    assert abs(at_peak(network, phases=3)) == pytest.approx(abs(at_peak(network)).repeat(3, axis=1), abs=1e-7)


def test_too_much_load_is_refused_with_a_way_out():
    with pytest.raises(InputError, match="Lower scale"):
        solve(load_feeder("eight_bus"), np.array([7]), np.full((1, 1, 1), 1e6 + 0j), np.ones((1, 1)))


@pytest.mark.parametrize(
    ("fault", "phases", "kind", "struck"),
    [
        ("LG", "b", FaultType.single_phase_to_ground, FaultPhase.b),
        ("LL", "ab", FaultType.two_phase, FaultPhase.ab),
        ("LLG", "ac", FaultType.two_phase_to_ground, FaultPhase.ac),
        ("LLL", "abc", FaultType.three_phase, FaultPhase.abc),
        ("LLLG", "abc", FaultType.three_phase, FaultPhase.abc),
    ],
)
def test_short_circuits_agree_with_power_grid_model(fault, phases, kind, struck):
    network = load_feeder("eight_bus_loops")
    ours = faulted(network, np.ones((1, 8, 1), complex), "L3-4", fault, phases, ohm=0)[0]

    data = grid_model(network, np.array([], int), 3)
    lines, middle = data[ComponentType.line], np.array(data[ComponentType.node][:1])
    row = list(network.branch).index("L3-4")
    for key in ("r1", "x1", "r0", "x0"):
        lines[key][row] /= 2
    second_half = np.array(lines[row : row + 1])
    second_half["id"], second_half["from_node"], lines["to_node"][row], middle["id"] = 101, 100, 100, 100
    short = initialize_array("input", "fault", 1)
    short[["id", "status", "fault_type", "fault_phase", "fault_object"]] = (102, 1, kind, struck, 100)
    data |= {
        ComponentType.node: np.concatenate([data[ComponentType.node], middle], dtype=middle.dtype),
        ComponentType.line: np.concatenate([lines, second_half], dtype=lines.dtype),
        ComponentType.fault: short,
    }
    theirs = PowerGridModel(data).calculate_short_circuit()[ComponentType.node]["u_pu"][:8]
    assert abs(ours) == pytest.approx(theirs / theirs[0], abs=1e-5)  # IEC 60909 raises the source by a factor
    assert abs(ours).min() < 0.6
