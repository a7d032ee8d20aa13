"""What drawing.js needs to draw a feeder: the placed graph, and the marks on it."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from edge_agent import _words as words
from edge_agent._types.events import Event
from edge_agent._types.grid import PHASES, SOURCE, bus_and_phase
from edge_agent._types.views import Edge, FeederView, Site

from .layout import lay_out
from .markup import Html, card, tag, to_json
from .placing import place

MARKED_CANDIDATES = 5
LEAST_MARKED_PROBABILITY = 0.05  # of a candidate that is no suspect


@dataclass(frozen=True, slots=True)
class Graph:
    json: Html
    key: str  # changes when the graph does
    nodes: Mapping[str, str]  # for each meter, the node that it is drawn as
    learned: bool
    is_map: bool
    unmetered: bool
    phases: frozenset[str]  # that have a colour
    uncoloured: bool  # some meter has none

    def named(self, names: Iterable[str]) -> list[str]:
        return [self.nodes.get(name, name) for name in names]


def graph_of(view: FeederView) -> Graph:
    return _graph_of(view.edges, view.meters, view.sites, _normally_open(view))


def _normally_open(view: FeederView) -> frozenset[str]:
    plan = {each.line: each.state for each in view.status.switched}
    return frozenset(
        e.line for e in view.edges if e.line and (plan[e.line] == "closed" if e.line in plan else e.is_open)
    )


def inline_graph(view: FeederView) -> Html:
    """For a file, which has no agent to fetch the graph from."""
    return tag("script", graph_of(view).json, type="application/json", id="graph")


@lru_cache(maxsize=4)
def _graph_of(edges: tuple[Edge, ...], meters: tuple[str, ...], sites: tuple[Site, ...], ties: frozenset[str]) -> Graph:
    listed = frozenset(end for edge in edges if edge.line is not None for end in (edge.one, edge.other))
    # The phases of a bus are drawn as one, unless the line list has a bus of the meter's full name.
    nodes = {name: name if name in listed else bus_and_phase(name)[0] for name in meters}
    nodes |= {site.meter: site.bus for site in sites if site.bus}
    index: dict[str, int] = {}
    lines: dict[tuple[int, int], list[str]] = {}
    for edge in edges:
        ends = (end if listed else bus_and_phase(end)[0] for end in (edge.one, edge.other))
        a, b = sorted(index.setdefault(end, len(index)) for end in ends)
        if a != b:
            lines.setdefault((a, b), []).extend([edge.line] if edge.line else [])
    known = {index[end]: xy for e in edges for end, xy in ((e.one, e.one_xy), (e.other, e.other_xy)) if xy}
    points = place(len(index), list(lines), known)
    is_map = points is not None
    # A meter that the list lacks has no place on a map.
    metered = {index.setdefault(node, len(index)) for node in nodes.values() if node in index or not is_map}
    source = index.get(SOURCE)
    if points:
        places: dict[str, Any] = dict(zip(("columns", "rows"), zip(*points, strict=True), strict=True))
    else:
        carrying = [link for link, names in lines.items() if not (names and ties.issuperset(names))]
        layout = lay_out(len(index), carrying, source, ranked=not listed)
        places = {"columns": layout.columns, "rows": layout.rows, "parents": layout.parents}
    phases = _phases(sites, nodes, index)
    text = to_json(
        {
            "names": list(index),
            **places,
            "metered": [int(node in metered) for node in range(len(index))],
            "phases": phases,
            "aliases": {meter: node for meter, node in nodes.items() if node not in (meter, bus_and_phase(meter)[0])},
            "links": [[*link, *names] for link, names in lines.items()],
            "source": source,
            "learned": not listed,
        }
    )
    key, unmetered = hashlib.sha256(text.encode()).hexdigest()[:16], len(metered | {source} - {None}) < len(index)
    colours, uncoloured = frozenset(phases) & frozenset(PHASES), any(phases[node] == " " for node in metered)
    return Graph(text, key, nodes, not listed, is_map, unmetered, colours, uncoloured)


def _phases(sites: Sequence[Site], nodes: Mapping[str, str], index: Mapping[str, int]) -> str:
    """A letter for each node whose meters are all on one phase, and a space for any other."""
    found: dict[str, set[str]] = {}
    for site in sites:
        found.setdefault(nodes.get(site.meter, ""), set()).add(site.phase or " ")
    return "".join(min(found[name]) if len(found.get(name, ())) == 1 else " " for name in index)


def drawing(view: FeederView, event: Event | None, *, is_now: bool) -> Html:
    """The feeder with an incident marked and, if `is_now`, what is in trouble or switched by plan."""
    if not view.edges:
        return card("map", "Feeder", tag("p.empty", "There is a drawing once the feeder has been learned."))
    graph = graph_of(view)
    suspects = words.suspects(event) if event else []
    others = event.candidates[len(suspects) : MARKED_CANDIDATES] if event else ()
    rivals = [candidate for candidate in others if candidate.probability >= LEAST_MARKED_PROBABILITY]
    lines = {edge.line for edge in view.edges}
    switched = [each for each in view.status.switched if is_now and each.line in lines]
    joints = [event for event in view.status.warnings if is_now and event.reason == "bad_joint"]
    marks = {
        "incident": event and event.id,
        "candidates": [
            {
                "sides": graph.named(candidate.between),
                "line": candidate.line,
                "lines": candidate.lines,
                "suspect": candidate in suspects,
                "label": f"{candidate.line or ''} {words.percent(candidate.probability)}".strip(),
            }
            for candidate in suspects + rivals
        ],
        "affected": sorted(set(graph.named(event.meters if event else ()))),
        "trouble": sorted(set(graph.named(m for e in view.status.troubles if is_now for m in e.meters))),
        "joints": sorted(set(graph.named(meter for event in joints for meter in event.meters))),
        "ties": sorted(_normally_open(view) - {each.line for each in switched}),
        "switched": [
            {"line": each.line, "state": each.state, "label": f"{each.line} {each.state} since {_day(each.since_s)}"}
            for each in switched
        ],
    }
    legend = (
        ("suspect", "suspect branch", suspects),
        ("rival", "other candidate", rivals),
        ("affected", "affected meter", marks["affected"]),
        ("trouble", "meter in trouble", marks["trouble"]),
        ("joint", "bad joint", marks["joints"]),
        ("tie", "normally open", marks["ties"]),
        *((f"plan-{s}", f"{s} by plan", any(each.state == s for each in switched)) for s in ("open", "closed")),
    )
    return marked_drawing(view, marks, legend)


def _day(time_s: float) -> str:
    return words.when(time_s // 60 * 60, "%d %b %H:%M")


def survey_drawing(view: FeederView, faint_lines: Sequence[str], doubtful_meters: Sequence[str]) -> Html:
    trouble = sorted(set(graph_of(view).named(doubtful_meters)))
    ties = sorted(_normally_open(view))
    legend = (
        ("faint", "blind spot", faint_lines),
        ("trouble", "doubtful phase", trouble),
        ("tie", "normally open", ties),
    )
    marks = {"candidates": [], "affected": [], "trouble": trouble, "faint": faint_lines, "ties": ties}
    return marked_drawing(view, marks, legend)


def marked_drawing(view: FeederView, marks: Mapping[str, object], keys: Sequence[tuple[str, str, object]]) -> Html:
    graph = graph_of(view)
    legend = (
        *keys,
        *((f"phase-{phase}", f"phase {phase}", phase in graph.phases) for phase in PHASES),
        ("meter", "meter on several phases" if graph.phases else "meter", graph.uncoloured),
        ("bus", "bus without a meter", graph.unmetered and not graph.is_map),
    )
    origin = "as it lies" if graph.is_map else "as learned from the voltages" if graph.learned else "from the line list"
    return card(
        "map",
        f"Feeder, {origin}",
        tag("div.drawing", data_graph=graph.key, data_marks=to_json(marks), data_feeder=view.feeder),
        tag("noscript", tag("p.empty", "The drawing needs JavaScript.")),
        tag("p.legend", (tag(f"span.key.{kind}", text) for kind, text, shown in legend if shown)),
        note="Links join meters that are electrically close. They need not be real lines." if graph.learned else None,
    )
