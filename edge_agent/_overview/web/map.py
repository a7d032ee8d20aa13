"""Where the open incidents lie. There is no base map: the page loads nothing from elsewhere."""

import math
from collections.abc import Iterator, Sequence

from edge_agent._report.geojson import are_degrees
from edge_agent._report.markup import Html, card, tag
from edge_agent._types.grid import Point

from ..records import Incident

WIDTH, HEIGHT, MARGIN = 360, 260, 34
METRES_A_DEGREE = 111_200
LEAST_SPAN_M = 300.0
PIN_RADIUS = 11

Pin = tuple[int, Incident, tuple[Point, Point]]  # its number in the list, and its ends


def middle(ends: tuple[Point, Point]) -> Point:
    return (ends[0][0] + ends[1][0]) / 2, (ends[0][1] + ends[1][1]) / 2


def maps(incidents: Sequence[Incident]) -> Iterator[Html]:
    """One for longitude and latitude, and one for other coordinates."""
    pins = [(number, each, ends) for number, each in enumerate(incidents, 1) if (ends := each.ends_xy)]
    for in_degrees in (True, False):
        if chosen := [pin for pin in pins if are_degrees([pin[2]]) == in_degrees]:
            yield _map(chosen, in_degrees)


def _map(pins: Sequence[Pin], in_degrees: bool) -> Html:
    xs, ys = zip(*(end for _, _, ends in pins for end in ends), strict=True)
    centre = middle(((min(xs), min(ys)), (max(xs), max(ys))))
    units = (METRES_A_DEGREE * math.cos(math.radians(centre[1])), METRES_A_DEGREE) if in_degrees else (1, 1)
    least = LEAST_SPAN_M if in_degrees else 1e-6
    spans = [max((max(each) - min(each)) * unit, least) for each, unit in zip((xs, ys), units, strict=True)]
    scale = min((WIDTH - 2 * MARGIN) / spans[0], (HEIGHT - 2 * MARGIN) / spans[1])

    def placed(point: Point) -> Point:
        x, y = ((point[axis] - centre[axis]) * units[axis] * scale for axis in (0, 1))
        return round(WIDTH / 2 + x, 1), round(HEIGHT / 2 - y, 1)

    marks = []
    for number, incident, ends in reversed(pins):  # the most urgent comes to lie on top
        (x1, y1), (x2, y2), (x, y) = placed(ends[0]), placed(ends[1]), placed(middle(ends))
        parts = (
            tag("title", f"{incident.where}: {incident.headline}"),
            tag("line", x1=x1, y1=y1, x2=x2, y2=y2),
            tag("circle", cx=x, cy=y, r=PIN_RADIUS),
            tag("text", str(number), x=x, y=y),
        )
        marks.append(tag(f"a.{incident.severity}.{'taken' * bool(incident.taken)}", parts, href=f"#n{number}"))
    svg = tag("svg", _scale_bar(scale) if in_degrees else None, marks, viewBox=f"0 0 {WIDTH} {HEIGHT}")
    note = "North is up." if in_degrees else "In the line lists' own coordinates, which may differ between feeders."
    return card("places", "Map", svg, note=note)


def _scale_bar(pixels_a_metre: float) -> Html:
    length_m = 10 ** math.floor(math.log10(WIDTH / 2.5 / pixels_a_metre))
    label = f"{length_m / 1000:,.0f} km" if length_m >= 1000 else f"{length_m} m"
    end = round(10 + length_m * pixels_a_metre, 1)
    return tag("g.scale", tag("path", d=f"M10 {HEIGHT - 14}v5H{end}v-5"), tag("text", label, x=end + 5, y=HEIGHT - 8))
