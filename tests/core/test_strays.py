import numpy as np
import pytest

from edge_agent._core.strays import count_strays


def test_the_counts_match_numpy():
    rng = np.random.default_rng(0)
    deviations = rng.choice([np.nan, -np.inf, 0, 1, -1, 2.5, -2.5, 4, -4], (12, 7)).astype(np.float32)
    rows, aside, far = np.array([10, 11, 0, 1, 2]), rng.uniform(0.5, 3, 7), rng.uniform(0.5, 3, 7)
    aside[3] = far[3] = np.nan  # a meter that is not watched
    seen = deviations[rows]
    wanted = [~np.isnan(seen), seen > aside, seen < -aside, np.abs(seen) > far]
    assert np.array_equal(count_strays(deviations, rows, aside, far), np.sum(wanted, axis=1))


def test_a_row_that_does_not_exist_is_refused():
    with pytest.raises(IndexError):
        count_strays(np.zeros((2, 1), np.float32), np.array([2]), np.ones(1), np.ones(1))
