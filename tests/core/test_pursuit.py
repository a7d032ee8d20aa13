"""The compiled pursuit against greedy least squares on the shapes themselves."""

import numpy as np
import pytest

from edge_agent._core import kernels
from edge_agent._core.pursuit import FALLING, LINK, LOAD, OWN, RISING, RIVALS, Pursuit
from edge_agent._core.scan import FRAMES, Scan
from edge_agent._core.scan import LINK as LINK_TYPE
from edge_agent._detection.normal.covariance import Blocks, Covariance

METERS, SHAPES, LOADS, LINKS = 40, 12, 8, 9


def drawn(seed):
    """A pursuit over all the meters in another order, the unit shapes that it stands for, and the mean, both white."""
    rng, blocks = np.random.default_rng(seed), Blocks(np.arange(METERS) // 3)
    covariance = Covariance.of_blocks(
        blocks, blocks.scatter(rng.normal(size=(9, METERS))), rng.normal(size=(3, METERS))
    )
    dense, members = covariance.weigh(np.eye(METERS)), rng.permutation(METERS)
    shapes = rng.normal(size=(SHAPES, METERS))
    shapes /= np.sqrt(covariance.energies(shapes))[:, None]
    links = np.empty(LINKS, LINK_TYPE)
    links["one"], links["other"] = np.arange(LINKS), np.arange(LINKS) + 3
    lines = shapes[links["one"]] - shapes[links["other"]]
    links["one_weight"] = weights = covariance.energies(lines) ** -0.5
    links["other_weight"] = -weights
    width, spans, place = SHAPES + METERS, len(FRAMES), np.arange(SHAPES + METERS)
    scan = Scan(
        members=members,
        channel=0,
        filters=kernels.padded((shapes @ dense)[:, members]),
        gram=(shapes @ dense @ shapes.T).astype(np.float32),
        links=links,
        spreads=covariance.spreads[members],
        is_rival=(place < LOADS) | (place >= SHAPES),
        link_weights=np.ones((spans, LINKS), np.float32),
        score_weights=np.ones((spans, width), np.float32),
        limits=np.zeros((spans, 2, width), np.float32),
        log_share=0,
        rival_cost=0,
        shape_error=0,
    )
    mean, root = 5 * rng.normal(size=METERS), np.linalg.cholesky(dense)
    atoms = np.vstack([shapes, np.diag(covariance.spreads)[members], lines * weights[:, None]])
    return Pursuit(scan, covariance.precision, mean, dense @ mean * covariance.spreads), atoms @ root, mean @ root


@pytest.mark.parametrize("seed", range(4))
def test_each_step_takes_what_least_squares_would(variant, seed):
    pursuit, units, mean = drawn(seed)
    place, is_falling = np.arange(len(units)), units @ mean < 0
    is_load, is_link = place < LOADS, place >= SHAPES + METERS
    is_own = (place >= SHAPES) & ~is_link
    for turns in ([RIVALS, LINK, RIVALS, LOAD | RISING, OWN | FALLING, LOAD | OWN], [LINK, LINK, RIVALS]):
        pursuit.restart()
        atoms = units.copy()
        for among in turns:
            left, norms = atoms @ mean, np.sum(atoms**2, axis=1)
            allowed = {
                RIVALS: is_own | (is_load & (left < 0)),
                LINK: is_link,
                LOAD | RISING: is_load & ~is_falling,
                OWN | FALLING: is_own & is_falling,
                LOAD | OWN: is_load | is_own,
            }[among]
            gains = left**2 / np.maximum(norms, 0.02) * (norms > 0.02) * allowed
            assert pursuit.left == pytest.approx(left, abs=1e-4)
            assert pursuit.best(among) == (gains.argmax(), pytest.approx(gains.max(), rel=1e-4))
            assert pursuit.take(among) == pytest.approx(gains.max(), rel=1e-4)
            taken = atoms[gains.argmax()] / np.sqrt(norms[gains.argmax()])
            atoms -= np.outer(atoms @ taken, taken)
            if among == turns[0] and (norms > 0.999).all():
                assert pursuit.coupling(5) == pytest.approx(units[5] @ taken, abs=1e-5)


def test_it_takes_no_more_than_it_has_room_for():
    pursuit = drawn(0)[0]
    assert all(pursuit.take(OWN) > 0 for _ in range(8))
    with pytest.raises(ValueError, match="no more"):
        pursuit.take(OWN)
