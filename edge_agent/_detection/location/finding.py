"""What is known of an incident at one moment, and the branches that may be out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.events import Candidate, Kind
from edge_agent._types.frame import Floats, Indices

MOST_CANDIDATES = 5
MOST_PROBABILITY = 0.99  # no list is sure to be right, and no meter sure to be where it is said to be


@dataclass(frozen=True)
class Correlations:
    """Of each pair of some meters, given the others."""

    meters: Indices
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Finding:
    kind: Kind
    candidates: tuple[Candidate, ...] = ()
    meters: tuple[str, ...] = ()
    phases: tuple[str, ...] = ()
    peak_volts: float | None = None
    correlations: Correlations | None = None
    off_list: bool = False  # no line in the list explains it
    sides: tuple[str, ...] = ()  # two meters on one phase, between which it shows best
    confidence: float | None = None  # that it is an outage at all
    breaks: int = 1  # how many of the first candidates are out together


def shares_of(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def shortlist(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
    """The likeliest, with rounded probabilities."""
    ranked = sorted(candidates, key=lambda candidate: -candidate.probability)[:MOST_CANDIDATES]
    rounded = [replace(each, probability=round(min(float(each.probability), MOST_PROBABILITY), 2)) for each in ranked]
    return (*rounded[:1], *(each for each in rounded[1:] if each.probability > 0))
