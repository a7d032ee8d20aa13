"""What drawing.js needs to draw a feeder: the placed graph, and the marks on it."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

from edge_agent import _words as words
from edge_agent._types.events import Event
from edge_agent._types.grid import SOURCE, bus_and_phase
from edge_agent._types.views import Edge, FeederView

from .layout import lay_out
from .markup import Html, card, tag, to_json

MARKED_CANDIDATES = 5


@dataclass(frozen=True, slots=True)
class Graph:
    json: Html
    key: str  # changes when the graph does
    buses: frozenset[str]
    learned: bool
    unmetered: bool


def _bus(name: str, listed: frozenset[str]) -> str:
    """The phases of a bus are drawn as one, unless the line list has a bus of the meter's full name."""
    return name if name in listed else bus_and_phase(name)[0]


@lru_cache(maxsize=4)
def graph_of(edges: tuple[Edge, ...], meters: tuple[str, ...]) -> Graph:
    listed = frozenset(end for edge in edges if edge.line is not None for end in (edge.one, edge.other))
    index: dict[str, int] = {}
    lines: dict[tuple[int, int], list[str]] = {}
    for edge in edges:
        a, b = sorted(index.setdefault(_bus(end, listed), len(index)) for end in (edge.one, edge.other))
        if a != b:
            lines.setdefault((a, b), []).extend([edge.line] if edge.line else [])
    metered = {index.setdefault(_bus(meter, listed), len(index)) for meter in meters}
    source = index.get(SOURCE)
    layout = lay_out(len(index), list(lines), source, ranked=not listed)
    text = to_json(
        {
            "names": list(index),
            "columns": layout.columns,
            "rows": layout.rows,
            "parents": layout.parents,
            "metered": [int(node in metered) for node in range(len(index))],
            "links": [[*link, *names] for link, names in lines.items()],
            "source": source,
            "learned": not listed,
        }
    )
    key = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Graph(text, key, frozenset(index), not listed, len(metered | {source} - {None}) < len(index))


def drawing(view: FeederView, event: Event | None, *, troubles: bool) -> Html:
    """The feeder with an incident marked and, if `troubles`, the meters that are in trouble now."""
    if not view.edges:
        return card("map", "Feeder", tag("p.empty", "There is a drawing once the feeder has been learned."))
    graph = graph_of(view.edges, view.meters)
    suspects = words.suspects(event) if event else []
    rivals = [c for c in event.candidates[len(suspects) : MARKED_CANDIDATES] if c.probability >= 0.05] if event else []
    marks = {
        "candidates": [
            {
                "sides": [_bus(side, graph.buses) for side in candidate.between],
                "line": candidate.line,
                "suspect": candidate in suspects,
                "label": f"{candidate.line or ''} {words.percent(candidate.probability)}".strip(),
            }
            for candidate in suspects + rivals
        ],
        "affected": sorted({_bus(meter, graph.buses) for meter in (event.meters if event else ())}),
        "trouble": sorted({_bus(m, graph.buses) for e in view.status.troubles if troubles for m in e.meters}),
    }
    legend = (
        ("suspect", "suspect branch", suspects),
        ("rival", "other candidate", rivals),
        ("affected", "affected meter", marks["affected"]),
        ("trouble", "meter in trouble", marks["trouble"]),
        ("meter", "meter", True),
        ("bus", "bus without a meter", graph.unmetered),
    )
    return card(
        "map",
        "Feeder, as learned from the voltages" if graph.learned else "Feeder, from the line list",
        tag("div.drawing", data_graph=graph.key, data_marks=to_json(marks), data_feeder=view.feeder),
        tag("noscript", tag("p.empty", "The drawing needs JavaScript.")),
        tag("p.legend", (tag(f"span.key.{kind}", text) for kind, text, shown in legend if shown)),
        note="Links join meters that are electrically close. They need not be real lines." if graph.learned else None,
    )
