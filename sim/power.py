"""What the meters make of the power that they pass."""

from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import bus_and_phase

from .chance import stream
from .instruments import gains, rounded
from .network import Phasors
from .recording import Simulation


def with_powers(simulation: Simulation, exact_kva: Phasors | None) -> Simulation:
    """`exact_kva` is laid out like the volts, and a power is missing where its voltage is."""
    spec = simulation.scenario.power
    if spec is None or exact_kva is None:
        return simulation
    rng = stream(simulation.scenario.seed, "power")
    meters, owners = np.unique([bus_and_phase(channel)[0] for channel in simulation.meters], return_inverse=True)
    gain = gains(rng, spec.gain_percent, len(owners))
    tells = (rng.permutation(len(meters)) < max(1, round(spec.coverage * len(meters))))[owners]
    sent = tells & ~np.isnan(simulation.volts)

    def reported(exact: Floats) -> Floats:
        return np.where(sent, rounded(exact * gain, spec.resolution_kw) + 0.0, np.nan)  # the sum turns -0 into 0

    kvar = reported(exact_kva.imag) if spec.kvar else None
    return replace(simulation, powers_kw=reported(exact_kva.real), powers_kvar=kvar)
