"""Short circuits, by superposition on the loaded network.

With Z the columns of the impedance matrix for the fault's point k, and Y the fault's own admittance
between phases and earth, the fault draws I = (1 + Y Z_kk)^-1 Y V_k and every voltage falls by Z I.
Loads keep their currents, and every transformer is an earthed star on both sides.
"""

from collections.abc import Collection

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from ..network import Network, Phasors

BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))  # the unit phasors of a, b and c
BOLTED_PU = 1e-9  # stands in for a fault resistance of zero


def faulted(
    network: Network, before: Phasors, line: str, fault: str, phases: str, ohm: float, opened: Collection[str] = ()
) -> Phasors:
    """Three-phase voltages with a fault halfway along a line, given those without it."""
    branch = network.branch[line]
    ends = [network.index[branch.one], network.index[branch.other]]
    positive, zero = (_impedances(network, ends, sequence, opened) for sequence in ("z_pu", "z0_pu"))
    transfer = _phase_frame(positive, zero)
    own = transfer[ends].mean(axis=0) + _phase_frame(np.array(branch.z_pu), np.array(branch.z0_pu)) / 4

    struck = np.array([phase in phases for phase in "abc"], float)
    star = np.diag(struck) if fault.endswith("G") else np.diag(struck) - np.outer(struck, struck) / struck.sum()
    admittance = star / max(ohm / network.buses[ends[1]].kv ** 2, BOLTED_PU)
    before = before * BALANCED if before.shape[2] == 1 else before
    current = np.linalg.solve(np.eye(3) + admittance @ own, admittance) @ before[:, ends].mean(axis=1).T
    return before - np.einsum("bpq,qt->tbp", transfer, current)


def _phase_frame(positive: Phasors, zero: Phasors) -> Phasors:
    return positive[..., None, None] * np.eye(3) + (zero - positive)[..., None, None] / 3


def _impedances(network: Network, ends: list[int], sequence: str, opened: Collection[str]) -> Phasors:
    """Each bus's voltage for a unit current that enters half at either end."""
    count = len(network.buses)
    earthed = {0}.union(*network.sections(opened))  # held by a source, or apart from the fault
    entries: list[tuple[complex, int, int]] = [(1, i, i) for i in earthed]
    for branch in network.branches:
        if branch.name not in opened:
            i, j = network.index[branch.one], network.index[branch.other]
            y, ratio = 1 / getattr(branch, sequence), branch.ratio or 1
            stamp = ((y / ratio**2, i, i), (y, j, j), (-y / ratio, i, j), (-y / ratio, j, i))
            entries += [entry for entry in stamp if earthed.isdisjoint(entry[1:])]
    values, rows, columns = zip(*entries, strict=True)
    injection = np.zeros(count, complex)
    injection[[end for end in ends if end not in earthed]] = 0.5
    return splu(coo_array((values, (rows, columns)), (count, count), dtype=complex).tocsc()).solve(injection)
