import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.views import view

from edge_agent._report.drawing import graph_of
from edge_agent._report.layout import lay_out
from edge_agent._report.placing import place
from edge_agent._types.views import Edge


@st.composite
def graphs(draw):
    size = draw(st.integers(1, 40))
    node = st.integers(0, size - 1)
    links = [(a, b) for a, b in draw(st.lists(st.tuples(node, node), max_size=60)) if a != b]
    return size, links, draw(st.none() | node)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(graphs(), st.booleans())
def test_no_buses_share_a_place_and_no_tree_lines_cross(graph, ranked):
    size, links, source = graph
    layout = lay_out(size, links, source, ranked=ranked)
    columns, rows = layout.columns, layout.rows
    assert len(set(zip(columns, rows, strict=True))) == size
    assert min(rows) == min(columns) == 0
    tree = [(parent, node) for node, parent in enumerate(layout.parents) if parent >= 0]
    for parent, node in tree:
        assert (parent, node) in links or (node, parent) in links
        assert columns[node] == columns[parent] + 1
        for above, its_child in tree:
            if columns[above] == columns[parent] and rows[above] < rows[parent]:
                assert max(rows[above], rows[its_child]) < min(rows[parent], rows[node])


def test_a_chain_is_straight_but_a_long_one_without_a_source_is_folded():
    chain = [(n, n + 1) for n in range(4999)]
    assert set(lay_out(5000, chain, 0).rows) == {0}
    assert set(lay_out(4, [(2, 0), (0, 1), (1, 3)], None).rows) == {0}
    assert max(lay_out(5000, chain, None).columns) == 2500


def test_branches_that_close_a_loop_are_drawn_side_by_side():
    layout = lay_out(7, [*((0, n) for n in range(1, 7)), (2, 5)], 0)
    assert abs(layout.rows[2] - layout.rows[5]) == 1


def test_the_first_learned_links_make_the_tree():
    assert lay_out(3, [(0, 1), (1, 2), (0, 2)], 0, ranked=True).parents == [-1, 0, 1]
    assert lay_out(3, [(0, 1), (1, 2), (0, 2)], 0).parents == [-1, 0, 0]


def test_phases_share_a_bus_and_buses_and_meters_need_not_match():
    edges = (Edge("source", "n1", "L1"), Edge("n1", "n2", "L2"), Edge("n2", "n1", "L3"), Edge("n2", "x.a", "L4"))
    graph = json.loads(graph_of(view(edges, meters=("n2.a", "n2.B", "x.a", "stray"))).json)
    assert graph["names"] == ["source", "n1", "n2", "x.a", "stray"]
    assert graph["metered"] == [0, 0, 1, 1, 1]
    assert graph["links"] == [[0, 1, "L1"], [1, 2, "L2", "L3"], [2, 3, "L4"]]


def test_a_map_keeps_its_proportions_and_finds_room_for_buses_without_coordinates():
    known = {0: (8.0, 60.0), 1: (8.002, 60.0), 2: (8.002, 60.001), 4: (0.0, 0.0)}
    known |= dict.fromkeys(range(5, 20), (8.002, 60.001))
    points = place(20, [(0, 1), (1, 2), (2, 3), *((2, node) for node in range(4, 20))], known)
    assert math.dist(points[0], points[1]) == pytest.approx(math.dist(points[1], points[2]), abs=0.02)
    assert points[2][1] < points[1][1]  # north is up
    assert all(0 < math.dist(points[2], points[node]) < 0.5 for node in (3, 4))
    assert place(20, [(0, 1)], {0: (1, 1), 1: (2, 2)}) is None
