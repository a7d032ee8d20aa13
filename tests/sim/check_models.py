"""Holds the simulator to OpenDSS on every model in a folder: python tests/sim/check_models.py FOLDER"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from edge_agent import read_lines, read_meters
from edge_agent._cli.main import main as command
from edge_agent._detection.grid.network import Network
from edge_agent._sim.circuits.opendss import circuit_in, engine
from edge_agent._sim.field.nodal import Flow, State
from edge_agent._sim.scenario import Field, Random, Scenario, load_scenario
from edge_agent._sim.simulation import simulate

TOLERANCE_PU = 1e-5


def solved_by_opendss(dss, load_model=1):
    """The engine's circuit, and the voltages that it finds across the ports. Model 1 is constant power."""
    dss.Text.Commands(f"batchedit load..* model={load_model} vminpu=0.01 vlowpu=0.001 vmaxpu=3")
    dss.Text.Commands("set tolerance=1e-9 maxiterations=500 maxcontroliter=100\nsolve mode=snapshot")
    model, volts = dss.ActiveCircuit, {}
    assert model.Solution.Converged
    for load in model.Loads:
        at = np.array(model.ActiveCktElement.Voltages).view(complex)
        against = np.roll(at, -1) if load.IsDelta else at[-1]
        volts[load.Name] = list((at - against)[: load.Phases])
    circuit = circuit_in(dss)
    return circuit, np.array([volts[port.name].pop(0) for port in circuit.ports])


def worst_error_pu(commands):
    """The largest difference between the phasors across any load, at the model's own powers."""
    with engine(commands, "the model") as dss:
        circuit, theirs_v = solved_by_opendss(dss)
    drawn_kva = np.array([[port.rated_kva for port in circuit.ports]])
    ours_v = Flow(circuit, State()).at_power(drawn_kva, np.ones((1, 4)))[0]
    return float((abs(ours_v - theirs_v) / circuit.port_idle_v).max())


def check_line_list(master):
    """The agent takes what `lines` writes, and finds every meter's bus in it."""
    with tempfile.TemporaryDirectory() as folder:
        lines, meters = f"{folder}/lines.csv", f"{folder}/meters.csv"
        assert command(["lines", str(master), "--out", lines, "--meters", meters]) == 0
        network = Network(read_lines(lines))
        assert not network.unsupplied
        assert {meter.bus for meter in read_meters(meters)} <= set(network.buses)


def main(folder):
    masters = sorted(path for path in Path(folder).rglob("*") if path.match("*[Mm]aster*.[Dd][Ss][Ss]"))
    if not masters:
        sys.exit(f"{folder} holds no master file")
    files, worst_pu = set(Path(folder).rglob("*")), 0.0
    kinds = tuple(dict.fromkeys(load_scenario("field").random.kinds))
    for master in masters:
        began_s = time.monotonic()
        error_pu = worst_error_pu([f'redirect "{master.resolve()}"'])
        events = Random(outages=len(kinds), kinds=kinds)
        stream = simulate(Scenario(feeder=str(master), days=11, learn_days=2, field=Field(), random=events))
        check_line_list(master)
        causes = ", ".join(dict.fromkeys(outage.cause for outage in stream.outages))
        print(
            f"{master.relative_to(folder)}: within {error_pu:.1e} pu, {len(stream.meters)} channels, {causes}", end=""
        )
        print(f" ({time.monotonic() - began_s:.1f} s)")
        worst_pu = max(worst_pu, error_pu)
    if left := set(Path(folder).rglob("*")) - files:
        sys.exit(f"files were left behind: {sorted(left)}")
    if worst_pu > TOLERANCE_PU:
        sys.exit(f"the voltages differ from OpenDSS's by more than {TOLERANCE_PU:g} pu")


if __name__ == "__main__":
    main(*sys.argv[1:])
