"""From a feeder's name or path to its circuit."""

from functools import lru_cache
from pathlib import Path

from edge_agent._errors import InputError

from ..circuits.circuit import Circuit
from ..circuits.networks import FIXED, SIZED, wired
from ..circuits.one_line import looped, one_line, tied
from ..circuits.opendss import read_model
from ..feeders import is_opendss, network_of
from ..reshape import with_ties
from ..scenario import Scenario
from ..switching import named_ties

CUSTOMERS = range(3, 20_001)


@lru_cache(maxsize=8)
def _built_in(feeder: str) -> Circuit:
    name, sized, size = feeder.partition(":")
    if name in FIXED:
        if sized:
            raise InputError(f"{name} has one size; only {', '.join(SIZED)} take a number of customers")
        return FIXED[name]().circuit()
    build, usual = SIZED[name]
    if sized and not (size.isdecimal() and int(size) in CUSTOMERS):
        raise InputError(f"{feeder}: the number of customers must be from {CUSTOMERS[0]} to {CUSTOMERS[-1]:,}")
    return build(int(size or usual)).circuit()


def load_circuit(scenario: Scenario) -> tuple[Circuit, list[str]]:
    """A field feeder, an OpenDSS model, or any one-line feeder wired in full; and the ties closed to be switched."""
    feeder = scenario.feeder
    if (built_in := feeder.partition(":")[0] in (*FIXED, *SIZED)) or is_opendss(feeder):
        circuit = looped(_built_in(feeder) if built_in else read_model(Path(feeder)), scenario.loops)
        ties = named_ties(scenario, one_line(circuit))
        return tied(circuit, ties), ties
    network = network_of(scenario)
    ties = named_ties(scenario, network)
    return wired(with_ties(network, ties)), ties
