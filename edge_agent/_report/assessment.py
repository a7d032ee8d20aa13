"""An assessment as one self-contained HTML file."""

import math
from collections.abc import Iterable, Iterator, Sequence

from edge_agent import _words as words
from edge_agent._assessment import summary
from edge_agent._assessment.figures import Assessment, FalseAlarms, Hours, KindFigures, Rehearsal
from edge_agent._types.events import Event

from .document import LOOK, shell
from .drawing import inline_graph, marked_drawing
from .markup import Child, Html, card, tag

SHADES = (("mostly", 0.75, "found 3 times in 4, or more"), ("sometimes", 0.25, "sometimes"), ("seldom", 0, "seldom"))
NAMED_LINES = 6


def page(assessment: Assessment) -> str:
    rehearsal, view, log = assessment.rehearsal, assessment.view, assessment.log
    alarms = log.unexplained if log else assessment.alarms
    cards = (
        _lead(assessment),
        _kinds(rehearsal),
        _map(assessment),
        tag("div.evidence", _hours(rehearsal.hours, str(assessment.zone)), _curve(assessment.false_alarms)),
        card("helps", "What helps", (tag("p", summary.help_text(each)) for each in assessment.helps))
        if assessment.helps
        else None,
        _log(assessment),
        card(
            "alarms",
            "Alarms that the log does not explain" if log else "Alarms in the history",
            _alarms(assessment, alarms),
        ),
        _stretches(rehearsal),
    )
    return shell(
        f"{view.feeder}: assessment · edge-agent",
        LOOK._replace(styles=(*LOOK.styles, "_report/static/assessment.css")),
        header=tag("span", "Assessment"),
        banners=(tag("p.banner.warning", note) for note in assessment.notes),
        body=tag("article.assessment", cards, inline_graph(view)),
        live=False,
    )


def _lead(assessment: Assessment) -> Html:
    loops = assessment.rehearsal.kinds.get("mesh")
    title = f"{summary.ranged(loops.found)} of loop outages would be found" if loops else "No loop to rehearse on"
    return tag(
        "section.card.summary",
        tag("p.eyebrow", f"{assessment.view.feeder} · {summary.history(assessment)}"),
        tag("h2", title),
        (tag("p", text) for text in summary.loop_details(assessment)),
        tag("p", summary.false_alarms(assessment.false_alarms, has_log=assessment.log is not None)),
    )


def _table(header: Sequence[str], rows: Iterable[Iterable[Child]]) -> Html:
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scroll", tag("table", tag("thead", tag("tr", (tag("th", name) for name in header))), body))


def _kinds(rehearsal: Rehearsal) -> Html:
    def row(kind: str, figures: KindFigures) -> tuple[str, ...]:
        return (
            "Line out in a loop" if kind == "mesh" else words.KINDS[kind],
            summary.ranged(figures.found),
            summary.delays(figures.delay_s) if figures.delay_s else "–",
            summary.ranged(figures.placed) if figures.placed else "–",
            f"{figures.only_warned:.0%}",
            f"{figures.trials:,}",
        )

    header = ("Outage", "Found", "Typically", "In the right place", "Only a warning", "Trials")
    table = _table(header, (row(*each) for each in rehearsal.kinds.items()))
    return card(
        "kinds",
        "Rehearsal",
        table,
        (tag("p", text) for text in summary.left_out(rehearsal)),
        note=summary.method(rehearsal),
    )


def _map(assessment: Assessment) -> Html:
    shades: dict[str, list[str]] = {kind: [] for kind, *_ in SHADES}
    for stretch in assessment.rehearsal.stretches:
        shades[next(kind for kind, least, _ in SHADES if stretch.found >= least)] += stretch.lines
    buses = [bus for each in assessment.helps for bus in each.buses if each.gain >= summary.WORTHWHILE]
    legend = [*((kind, text, shades[kind]) for kind, _, text in SHADES), ("trouble", "place for a new meter", buses)]
    return marked_drawing(
        assessment.view, {"candidates": [], "affected": [], "trouble": buses, "shades": shades}, legend
    )


def _chart(title: str, labels: Iterable[tuple[float, str]], marks: Iterable[Html]) -> Html:
    """Shares from 0 to 1, upwards. Places are percentages."""

    def axes() -> Iterator[Html]:
        for share in (0, 0.25, 0.5, 0.75, 1):
            yield tag("line.grid", x2="100%", y1=_up(share), y2=_up(share))
            yield tag("text.y", f"{share:.0%}", x=-6, y=_up(share))
        yield from (tag("text.x", label, x=f"{x:.1f}%", y="100%", dy=17) for x, label in labels)

    return tag("div.chart", tag("svg", axes(), marks, role="img", aria_label=title))


def _up(share: float) -> str:
    return f"{100 * (1 - share):.1f}%"


def _hours(hours: Sequence[Hours], zone: str) -> Html | None:
    def marks() -> Iterator[Html]:
        for each in hours:
            left, width, found = 100 * each.first / 24, 100 * (each.last + 1 - each.first) / 24, each.found
            told = summary.ranged(found) + ("" if each.delay_s is None else f", {summary.delay(each.delay_s)}")
            box = {"x": f"{left + 0.5:.1f}%", "width": f"{width - 1:.1f}%", "height": f"{found.value:.1%}"}
            yield tag("rect.column", tag("title", told), y=_up(found.value), **box)
            middle = f"{left + width / 2:.1f}%"
            yield tag("line.whisker", x1=middle, x2=middle, y1=_up(found.low), y2=_up(found.high))

    title, labels = (
        "Loop outages found, by when they begin",
        ((100 * hour / 24, f"{hour} h") for hour in range(0, 25, 6)),
    )
    return card("hours", title, _chart(title, labels, marks()), note=f"Hours are in {zone}.") if hours else None


def _curve(figures: FalseAlarms) -> Html | None:
    points = [(each, each.loops_found) for each in figures.curve if each.loops_found is not None]
    if not points:
        return None
    logs = [math.log(each.false_alarms_a_year) for each, _ in points]
    xs = [100 * (log - logs[0]) / (logs[-1] - logs[0]) for log in logs]

    def marks() -> Iterator[Html]:
        path = "M" + "L".join(f"{x:.1f} {100 * (1 - found):.1f}" for x, (_, found) in zip(xs, points, strict=True))
        yield tag("svg", tag("path.series", d=path), viewBox="0 0 100 100", preserveAspectRatio="none")
        for x, (each, found) in zip(xs, points, strict=True):
            told = (
                f"{each.false_alarms_a_year:g}: {found:.0%} found, {words.count(each.alarms, 'alarm')} in the history"
            )
            kind = "circle.dot.chosen" if each.false_alarms_a_year == figures.setting else "circle.dot"
            yield tag(kind, tag("title", told), cx=f"{x:.1f}%", cy=_up(found), r=3)

    title, (first, _), (last, _) = "Loop outages found, against false alarms a year", points[0], points[-1]
    labels = ((x, f"{each.false_alarms_a_year:g}") for x, (each, _) in zip(xs, points, strict=True))
    note = (
        f"--false-alarms-a-year picks the point, now {figures.setting:g}. Unexplained alarms of open lines in this "
        f"history: {first.alarms:,} at the strictest point, {last.alarms:,} at the loosest."
    )
    return card("curve", title, _chart(title, labels, marks()), note=note)


def _log(assessment: Assessment) -> Html | None:
    if (log := assessment.log) is None:
        return None
    rows = ((summary.local(assessment, match.entry.start_s), summary.match_text(match)) for match in log.matches)
    table = _table((f"Logged start, {assessment.zone}", "Outcome"), rows) if log.matches else None
    return card("log", "Against the log", tag("p", summary.log_text(log)), table)


def _alarms(assessment: Assessment, alarms: Sequence[Event]) -> Html:
    rows = (
        (
            summary.local(assessment, each.time_s),
            words.headline(each),
            words.percent(each.confidence) if each.confidence else "–",
        )
        for each in alarms
    )
    return _table((f"Time, {assessment.zone}", "Alarm", "Confidence"), rows) if alarms else tag("p.empty", "None.")


def _stretches(rehearsal: Rehearsal) -> Html | None:
    rows = ((f"{x.found:.0%}", f"{x.trials:,}", words.some(x.lines, NAMED_LINES)) for x in rehearsal.stretches)
    table = _table(("Found", "Trials", "Lines in a row, with no meter between them"), rows)
    return card("stretches", "The loops, line by line", table) if rehearsal.stretches else None
