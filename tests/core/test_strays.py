import numpy as np
import pytest

from edge_agent._core.strays import has_strays


@pytest.mark.parametrize("meters", [1, 7, 600])
def test_the_verdict_matches_numpy(meters):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(60):
        deviations = rng.choice([np.nan, 0, 1, -1], (12, meters)).astype(np.float32)
        deviations[:, rng.integers(meters)] = rng.choice([np.nan, -np.inf, 0, 1, 4, -4], 12)
        spreads = np.where(rng.random(meters) < 0.1, np.nan, rng.uniform(0.6, 3, meters))  # some are not watched
        seen = deviations[[10, 11, 0, 1, 2]]
        beyond, known = np.sum(np.abs(seen) >= 2 * spreads, axis=0), np.sum(~np.isnan(seen), axis=0)
        verdicts.append(has_strays(deviations, 22, 27, spreads, 2))
        assert verdicts[-1] == np.any((beyond > 0) & (2 * beyond >= known))
    assert set(verdicts) == {False, True}


def test_sizes_are_checked():
    with pytest.raises(ValueError, match="sizes"):
        has_strays(np.zeros((2, 1), np.float32), 0, 2, np.ones(2), 1)
