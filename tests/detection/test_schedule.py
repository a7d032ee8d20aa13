"""When a suspicion that was dismissed is weighed again."""

from types import SimpleNamespace

from edge_agent._detection.decision.schedule import Dismissal, Schedule


def due(dismissal, *log_ratios):
    """The scan that is due in each frame, on a feeder with one scan, whose log ratio takes this course."""
    schedule = Schedule([dismissal])
    scans = (SimpleNamespace(all=[SimpleNamespace(scan=SimpleNamespace(log_ratio=each))]) for each in log_ratios)
    return [schedule.due(hypotheses, frame, lambda _: False) for frame, hypotheses in enumerate(scans)]


def test_a_load_is_weighed_again_when_its_time_has_come_or_it_has_grown():
    assert due(Dismissal(0, 3, 3000, -9), 3000, 4000, 2000, 3000) == [None, None, None, 0]
    assert due(Dismissal(0, 30, 3000, -9), 3000, 9000) == [None, 0]


def test_a_large_load_that_has_ended_hides_no_smaller_outage():
    assert due(Dismissal(0, 30, 3000, -9), 3000, 1000, 300, 10, 200) == [None, None, None, None, 0]


def test_a_dismissal_of_a_line_list_that_is_gone_is_dropped():
    assert due(Dismissal(1, 30, 3000, -9), 50) == [0]
