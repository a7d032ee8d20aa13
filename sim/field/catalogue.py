"""From a feeder's name or path to its circuit."""

from functools import lru_cache
from pathlib import Path

from edge_agent._errors import InputError

from ..feeders import is_opendss, load_feeder
from ..feeders.reshape import with_loops
from .circuit import Circuit
from .networks import FIXED, SIZED, wired
from .one_line import looped
from .opendss import read_model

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


def load_circuit(feeder: str, loops: int = 0, ieee123: Path | None = None) -> Circuit:
    """A field feeder, an OpenDSS model, or any one-line feeder wired in full."""
    if feeder.partition(":")[0] in (*FIXED, *SIZED):
        return looped(_built_in(feeder), loops)
    if is_opendss(feeder):
        return looped(read_model(Path(feeder)), loops)
    return wired(with_loops(load_feeder(feeder, ieee123), loops))
