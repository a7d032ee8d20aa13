"""What the compiled posterior suspects: since when, and in which zones."""

from dataclasses import dataclass

import numpy as np

from edge_agent._core.scan import FRAMES

from .change import Change
from .monitor import Monitor
from .signatures import Signatures


@dataclass(frozen=True)
class Suspicion:
    change: Change
    signatures: Signatures  # those that raised it
    hypothesis: int
    zones: tuple[int, ...]  # the one that has changed the most, and then that of each other phase


def suspect(monitor: Monitor, raised: int) -> Suspicion:
    """`raised` is the number of a scan whose log ratio is finite."""
    hypotheses, window = monitor.hypotheses, monitor.window
    signatures = hypotheses.all[raised]
    scan = signatures.scan
    change = Change(
        window, hypotheses.baseline, monitor.explained, window.count - min(2 * FRAMES[scan.best_span], window.count)
    )
    sums = np.cumsum(change.read(signatures, scan.best)[: -change.frames - 1 : -1])
    age = 1 + int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))
    change = change.since(window.count - age)
    first = raised if raised < len(hypotheses.learned) else None
    return Suspicion(change, signatures, scan.best, leading_zones(change, hypotheses.learned, first))


def leading_zones(change: Change, learned: list[Signatures], first: int | None = None) -> tuple[int, ...]:
    """For each phase the zone in which one link explains the most, the strongest first."""
    mean = change.mean.astype(np.float32)
    energies = [each.scan.link_energy(mean) for each in learned]
    order = [*([] if first is None else [first]), *np.argsort(energies)[::-1].tolist()]
    by_phase: dict[int, int] = {}
    for number in order:
        by_phase.setdefault(change.baseline.zones[number].phase, number)
    return tuple(by_phase.values())
