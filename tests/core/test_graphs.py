import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from edge_agent._core.graphs import Circuit, keep_strongest, least_of_rows, spanning_tree


def distances_of(nodes):
    points = np.random.default_rng(nodes).normal(size=(nodes, 3))
    return cdist(points, points)


@pytest.mark.parametrize("nodes", [1, 2, 9, 120])
def test_the_tree_is_the_shortest(nodes):
    distances = distances_of(nodes)
    shortest = minimum_spanning_tree(distances).toarray() > 0
    assert np.array_equal(spanning_tree(distances), shortest | shortest.T)


@pytest.mark.parametrize("reach", [0, 0.8, 99])  # a tree, a mesh, and all pairs
@pytest.mark.parametrize("nodes", [2, 9, 120])
def test_resistances_match_the_pseudoinverse(nodes, reach):
    distances = distances_of(nodes)
    one, other = np.nonzero(np.triu(spanning_tree(distances) | (distances < reach), 1))
    conductances = np.random.default_rng(0).lognormal(0, 2, len(one))
    incidence = np.eye(nodes)[one] - np.eye(nodes)[other]
    z = np.linalg.pinv(incidence.T * conductances @ incidence, 1e-12)
    wanted = np.sum(incidence @ z * incidence, axis=1)
    assert Circuit(nodes, one, other).resistances(conductances) == pytest.approx(wanted, rel=1e-7)


def test_a_graph_in_pieces_is_refused():
    with pytest.raises(ValueError, match="not connected"):
        Circuit(4, np.array([0, 2]), np.array([1, 3]))
    with pytest.raises(np.linalg.LinAlgError):
        Circuit(3, np.array([0, 1]), np.array([1, 2])).resistances(np.array([1.0, 0.0]))
    with pytest.raises(ValueError, match="finite"):
        spanning_tree(np.full((2, 2), np.nan))


@pytest.mark.parametrize("count", [1, 5, 30])
def test_the_least_of_each_row_are_those_of_a_stable_sort(count):
    values = np.random.default_rng(count).integers(8, size=(40, 20)).astype(float)
    assert np.array_equal(least_of_rows(values, count), np.argsort(values, axis=1, kind="stable")[:, :count])


def test_the_strongest_links_are_kept_from_the_upper_triangle_in_chunks():
    upper = np.triu(np.random.default_rng(0).random((30, 30), np.float32), 1)
    matrix, strengths, partners = upper + upper.T, np.full((30, 4), 0.85, np.float32), np.full((30, 4), -1, np.intp)
    for first in range(0, 30, 8):
        keep_strongest(
            (matrix + np.eye(30, dtype=np.float32))[first : first + 8, first:].copy(), first, strengths, partners
        )
    best = np.argsort(-matrix, axis=1)[:, :4]
    assert np.array_equal(partners, np.where(np.take_along_axis(matrix, best, 1) > 0.85, best, -1))
    assert 0 < np.mean(partners < 0) < 0.5
