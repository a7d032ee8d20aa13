"""What a model's history says of a feeder, as one self-contained HTML file: its blind spots and its doubtful phases."""

from collections.abc import Sequence

from edge_agent import _words as words
from edge_agent._detection.quality import Quality
from edge_agent._types.views import FeederView

from .document import document
from .drawing import inline_graph, survey_drawing
from .markup import Html, card, tag

BLIND_SPOTS = (
    "An outage of these lines would probably go unseen: they carry little current, or have no meter behind them. "
    "More meters near them, or finer readings, would help."
)
DOUBTFUL_PHASES = "These follow another phase nearly as closely as their own. Check them on site, or give more history."


def survey(view: FeederView, quality: Quality, findings: Sequence[tuple[str, str]]) -> str:
    """`findings` are a label and a sentence each."""
    doubtful = [f"{name} ({quality.channels[name].phase})" for name in quality.doubtful_phases]
    facts = (tag("p", tag("b", label), " ", text) for label, text in findings if label != "Warning")
    return document(
        f"{view.feeder}: what can be seen · edge-agent",
        header=tag("span", "What can be seen"),
        banners=(tag("p.banner.warning", text) for label, text in findings if label == "Warning"),
        lead=card("about", view.feeder, facts),
        side=None,
        main=(
            tag(
                "article",
                survey_drawing(view, quality.faint_lines, quality.doubtful_phases),
                _listing("Blind spots", quality.faint_lines, "line", BLIND_SPOTS) if quality.lines else None,
                None if quality.lines else card("names", "Blind spots", tag("p.empty", "These need a line list.")),
                _listing("Doubtful phases", doubtful, "meter", DOUBTFUL_PHASES),
            ),
            inline_graph(view),
        ),
        live=False,
    )


def _listing(title: str, names: Sequence[str], noun: str, meaning: str) -> Html:
    if not names:
        return card("names", title, tag("p.empty", "None."))
    listed = tag("details", tag("summary", words.count(len(names), noun)), tag("p", ", ".join(names)))
    return card("names", title, tag("p", meaning), listed)
