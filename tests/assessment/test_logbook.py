from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent import Candidate, Event
from edge_agent._assessment.history import History
from edge_agent._assessment.logbook import compare
from edge_agent._types.logged import Logged
from edge_agent._types.views import Edge

HOUR_S = 3600.0


def incident(hour, end, *lines, onset=None):
    candidates = tuple(Candidate(between=("a", "b"), probability=0.9, line=line) for line in lines)
    fields = {"id": f"{hour}", "feeder": "f", "message": "", "kind": "mesh", "candidates": candidates}
    return [
        Event(event="outage", time_s=hour * HOUR_S, onset_s=(onset or hour) * HOUR_S, **fields),
        Event(event="restored", time_s=end * HOUR_S, **fields),
    ]


def compared(entries, *incidents):
    """Watched from the tenth hour to the hundredth."""
    times_s = np.arange(0, 100 * HOUR_S, 900)
    history = History(
        times_s=times_s,
        interval_s=900,
        events=[event for each in incidents for event in each],
        is_watched=times_s >= 10 * HOUR_S,
        is_calm=times_s >= 0,
        strictest=np.full(len(times_s), np.inf),
        view=SimpleNamespace(edges=[Edge("a", "b", f"L{n}") for n in range(4)]),
    )
    return compare([Logged(start * HOUR_S, end and end * HOUR_S, *rest) for start, end, *rest in entries], history)


@pytest.mark.parametrize(
    ("entries", "incidents", "verdicts", "unexplained"),
    [
        ([(20, 25)], [incident(21, 25)], ["found"], 0),
        ([(20, 25)], [incident(40, 45)], ["missed"], 1),
        ([(20, 25)], [incident(17, 19)], ["missed"], 1),
        ([(20, 25)], [incident(15, 25)], ["found"], 0),  # the log begins when somebody noticed
        ([(20, 25)], [incident(40, 45, onset=21)], ["late"], 0),
        ([(20, 25)], [incident(21, 22), incident(23, 25)], ["found"], 0),
        ([(20, None)], [incident(21, 25), incident(60, 65)], ["found"], 1),
        ([(20, 25), (25, 30)], [incident(24.75, 25)], ["found", "missed"], 0),
        ([(20, 25, "L1"), (20, 25, "L2")], [incident(21, 25, "L1", "L2")], ["found", "found"], 0),
        ([(20, 25, "L1"), (20.5, 25, "L2")], [incident(21, 25, "L1")], ["found", "missed"], 0),
        ([(2, 5), (200, 205)], [], ["unwatched", "unwatched"], 0),
        ([], [incident(21, 25)], [], 1),
    ],
)
def test_each_entry_and_alarm_is_accounted_for(entries, incidents, verdicts, unexplained):
    log = compared(entries, *incidents)
    assert ([match.verdict for match in log.matches], len(log.unexplained)) == (verdicts, unexplained)


def test_kind_and_line_are_judged_only_where_they_can_be():
    entries = [(20, 25, "l1", "mesh"), (40, 45, "L2", "dead"), (60, 65, "High Street", "digger")]
    log = compared(entries, *(incident(start + 1, end, "L1") for start, end, *_ in entries))
    assert [(x.delay_s, x.is_right_kind, x.is_right_line) for x in log.matches] == [
        (HOUR_S, True, True),
        (HOUR_S, False, False),
        (HOUR_S, None, None),
    ]
