"""Whether a finding is worth an event. An operator stops reading a detector that repeats itself."""

from edge_agent._types.events import Candidate, Event
from edge_agent._types.grid import bus_and_phase
from edge_agent._words import SURE

from .location.finding import Finding

CREDIBLE = 0.15


def is_update(latest: Event, finding: Finding) -> bool:
    if (latest.kind, latest.meters, latest.phases) != (finding.kind, finding.meters, finding.phases):
        return True
    was, now = (
        {each.line or _buses(each): each.probability for each in candidates}
        for candidates in (latest.candidates, finding.candidates)
    )
    if was and now and max(now.values()) > max(now.get(next(iter(was)), 0) + 0.02, CREDIBLE):
        return True  # another branch leads
    changes = [(was.get(branch, 0.0), now.get(branch, 0.0)) for branch in was.keys() | now.keys()]
    return any(abs(old - new) >= (0.03 if (old < SURE) != (new < SURE) else CREDIBLE) for old, new in changes)


def is_echo(finding: Finding, earlier: list[Event]) -> bool:
    """Whether a new alarm has no place of its own, and so is more of an open incident than was learned so far."""
    places = [_buses(each) for each in finding.candidates if each.probability >= CREDIBLE]
    known = [_buses(each) for event in earlier for each in event.candidates if each.probability >= CREDIBLE]
    return not places or any(place in known for place in places)


def _buses(candidate: Candidate) -> frozenset[str]:
    return frozenset(bus_and_phase(name)[0] for name in candidate.between)
