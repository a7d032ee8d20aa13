"""Products with the precision matrix, and what it makes of missing readings, against the dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from edge_agent._detection.normal.covariance import Blocks, Covariance


def drawn(rng, groups):
    blocks = Blocks(groups)
    own = blocks.scatter(
        rng.normal(0, 1e-4, (30, len(groups))) + rng.normal(0, 2e-4, (30, groups.max() + 1))[:, groups]
    )
    covariance = Covariance.of_blocks(blocks, own, rng.normal(0, 2e-3, (7, len(groups))))
    return covariance, np.linalg.inv(covariance.dense(np.arange(len(groups))))


@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_missing_readings_get_their_conditional_mean(variant, share):
    """The first by conjugate gradients, and the others directly, which leaves nothing but rounding."""
    rng = np.random.default_rng(0)
    covariance, dense = drawn(rng, rng.integers(200, size=700))
    expected, gone = covariance.draw(1)[0], rng.random(700) < share
    x = np.where(gone, np.nan, expected).astype(np.float32)[None]
    expected[gone] = -np.linalg.solve(dense[np.ix_(gone, gone)], dense[np.ix_(gone, ~gone)] @ expected[~gone])
    scores, errors = covariance.precision.complete(x)[0], x[0] - expected
    assert errors @ dense @ errors < (1e-2 if share < 0.25 else 1e-7)
    assert_allclose(scores * covariance.spreads, dense @ expected * covariance.spreads, atol=0.05)


@pytest.mark.parametrize("groups_span_phases", [False, True])
def test_products_by_phase(groups_span_phases):
    rng = np.random.default_rng(1)
    groups = rng.integers(20, size=60)
    masks = np.arange(3)[:, None] == (np.arange(60) if groups_span_phases else groups) % 3
    (covariance, dense), rows, others = drawn(rng, groups), rng.normal(0, 1e-3, (4, 60)), rng.normal(0, 1e-3, (2, 60))
    left, right = ((each[:, None] * masks).reshape(-1, 60) for each in (rows, others))
    assert_allclose(covariance.products_by_phase(rows, masks), left @ dense @ left.T, atol=1e-8)
    assert_allclose(covariance.products_by_phase(rows, masks, others), left @ dense @ right.T, atol=1e-8)
