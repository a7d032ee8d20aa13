"""What a line list is used for, and what happens when it is wrong."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from support.streams import happening, only, settled, stream, watch

from edge_agent import Detector, InputError, Line
from edge_agent._detection.grid.network import Network
from edge_agent._sim.scenario import Meters

MESH = happening("mesh", 28, 30, "L3")


def renamed(lines, names):
    return [
        replace(line, from_bus=names.get(line.from_bus, line.from_bus), to_bus=names.get(line.to_bus, line.to_bus))
        for line in lines
    ]


def test_radial_lines_and_what_they_feed_match_networkx():
    rng = np.random.default_rng(0)
    names = ["source", *(f"b{i}" for i in range(40))]
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, 41)] + [(3, 30), (12, 39), (0, 1)]
    network = Network([Line(f"L{i}", names[a], names[b], 0.1 * (i != 5), 0) for i, (a, b) in enumerate(ends)])
    for line in range(len(ends)):
        graph = nx.MultiGraph(ends[:line] + ends[line + 1 :])
        graph.add_nodes_from(range(41))
        cut_off = set(range(41)) - nx.node_connected_component(graph, 0)
        assert set(np.flatnonzero(network.feeds(line, np.array([network.find([name]) for name in names])))) == cut_off
        assert network.radial[line] == bool(cut_off)


def test_it_names_the_line_with_few_meters_on_three_phases_and_wrong_impedances():
    sim = stream("MESHED", MESH, meters=Meters(coverage=0.6, per_phase=True), impedance_error_percent=40)
    events = watch(sim, with_lines=True)
    (outage,) = only(events, "outage")
    candidates = settled(events, outage).candidates
    # Lines in a row with no meter between them cannot be told apart, so they are named as one stretch.
    alike = [each for each in candidates if set(each.between) == set(candidates[0].between)]
    assert any("L3" in each.lines for each in alike)
    assert 0.9 <= sum(each.probability for each in alike) <= 1.01


def test_a_list_with_the_wrong_names_gets_a_warning_and_the_meters_locate():
    sim = stream("MESHED", MESH)
    shuffled = dict(zip(sim.meters, np.random.default_rng(0).permutation(sim.meters).tolist(), strict=True))
    events = watch(sim, grid=renamed(sim.lines, shuffled))
    assert "contradict the line list" in only(events, "warning")[0].message
    (outage,) = only(events, "outage")
    assert sim.outages[0].branches[0].named_by(settled(events, outage).candidates[0].between)


def test_a_list_without_the_broken_line_gets_a_warning():
    sim = stream("MESHED", MESH)
    events = watch(sim, grid=[line for line in sim.lines if line.name != "L3"])
    (outage,) = only(events, "outage")
    first = settled(events, outage).candidates[0]
    assert first.line is None
    assert sim.outages[0].branches[0].named_by(first.between)
    assert "No line in the list explains" in only(events, "warning")[-1].message


@pytest.mark.parametrize("fault", ["no ties", "a misspelt bus"])
def test_a_list_that_shows_a_tree_does_not_make_an_island_of_a_loop(fault):
    sim = stream("MESHED", MESH)
    lines = list(sim.lines)
    while len(looped := np.flatnonzero(~Network(lines).radial)):
        tie = lines.pop(looped[-1])
        lines += [replace(tie, to_bus=f"{tie.to_bus} {tie.name}")] * (fault == "a misspelt bus")
    events, plain = watch(sim, grid=lines), watch(sim)
    last, without = (settled(each, only(each, "outage")[0]) for each in (events, plain))
    assert (last.kind, last.candidates) == ("mesh", without.candidates)
    assert any(event.reason == "line_list" and "closed tie" in event.message for event in only(events, "warning"))


def test_unlisted_meters_and_unsupplied_lines_are_named():
    sim = stream("MESHED", MESH)
    events = watch(sim, grid=[*renamed(sim.lines, {sim.meters[30]: "typo"}), Line("stray", "x", "y", 1, 1)])
    unlisted, stray = only(events, "warning")
    assert unlisted.meters == (sim.meters[30],)
    assert "line stray" in stray.message
    assert only(events, "outage")[0].candidates[0].line == "L3"


@pytest.mark.parametrize(
    ("line", "message"), [(Line("L", "a", "b", 1, 1), '"source"'), (Line("L", "source", "a", 0, 0), "impedances")]
)
def test_an_unusable_list_is_refused(line, message):
    with pytest.raises(InputError, match=message):
        Detector(grid=[line])
