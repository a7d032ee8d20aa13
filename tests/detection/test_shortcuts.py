"""What is remembered to save time must not change an answer."""

import numpy as np

from edge_agent._detection.meters.table import MeterTable
from edge_agent._detection.normal.history import ROWS, History
from edge_agent._detection.window import no_powers


def test_a_set_of_meters_keeps_its_names_when_its_marks_are_changed_or_the_table_is():
    table = MeterTable()
    table.rearrange(["c", "a", "b"])
    marks = np.array([True, True, False])
    names = table.named(marks)
    marks[:] = table.marks(names)[:] = False
    assert (names, table.marks(names).tolist()) == (("a", "c"), [True, True, False])
    table.rearrange(["b", "a", "c"])
    assert table.marks(names).tolist() == [False, True, True]
    assert table.named(np.array([True, True, False])) == ("a", "b")


def test_a_history_that_grows_in_place_keeps_its_rows_through_new_meters_and_a_new_start():
    history, rows = History(), np.arange(3.0 * (ROWS + 100), dtype=np.float32).reshape(-1, 3)
    history.rearrange(np.full(3, -1))
    for number, part in enumerate(np.array_split(rows, 40)):
        if number == 20:
            history.rearrange(np.array([2, 1, 0]))
        history.append(part[:, ::-1] if number >= 20 else part, no_powers())
        assert np.isnan(history.levels[history.rows :]).all()
    assert np.array_equal(history.ordered(), rows[-ROWS:, ::-1])
    History(history.levels[:0]).append(rows[:50], no_powers())
    assert np.array_equal(history.ordered(), rows[-ROWS:, ::-1])
