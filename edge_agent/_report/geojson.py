"""A feeder's incidents as GeoJSON: a feature for each candidate, with the lines of its stretch."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from edge_agent._types.events import iso_time
from edge_agent._types.grid import Point
from edge_agent._types.views import Edge, FeederView, IncidentView

from .incident import state_of

NOT_WGS_84 = (
    "the line list's coordinates are not longitude and latitude (WGS 84), as GeoJSON's should be; "
    "tell your GIS their system, or it will put the lines in the wrong place"
)
_LONGEST_TYPICAL_LINE_DEG = 0.2  # about 20 km


def geojson(view: FeederView) -> str:
    edges = {edge.line: edge for edge in view.edges if edge.line and edge.one_xy and edge.other_xy}
    features = [feature for incident in view.incidents for feature in _features(incident, edges)]
    warning = {} if is_wgs_84(view) else {"warning": NOT_WGS_84}
    return json.dumps({"type": "FeatureCollection", **warning, "features": features}) + "\n"


def is_wgs_84(view: FeederView) -> bool:
    return are_degrees([(e.one_xy, e.other_xy) for e in view.edges if e.line and e.one_xy and e.other_xy])


def are_degrees(lines: Sequence[tuple[Point, Point]]) -> bool:
    """Whether the lines' ends can be longitude and latitude. A drawing's may be in range, but give too long lines."""
    if not all(abs(x) <= 180 and abs(y) <= 90 for ends in lines for x, y in ends):
        return False
    return median([math.dist(*ends) for ends in lines if ends[0] != ends[1]] or [0]) < _LONGEST_TYPICAL_LINE_DEG


def _features(incident: IncidentView, edges: Mapping[str, Edge]) -> Iterator[dict[str, Any]]:
    """An incident that has no place on the map, such as a blackout, is a feature without a geometry."""
    event = incident.latest
    about = {
        "incident": event.id,
        "feeder": event.feeder,
        "kind": event.kind,
        "state": state_of(incident),
        "onset": iso_time(event.onset_s or event.time_s),
        "closed": iso_time(incident.closed.time_s) if incident.closed else None,
        "test": event.test,
        "message": event.message,
    }
    if not event.candidates:
        yield {"type": "Feature", "geometry": None, "properties": about}
    for rank, candidate in enumerate(event.candidates, 1):
        stretch = [edges[line] for line in candidate.lines or [candidate.line or ""] if line in edges]
        lines = {"type": "MultiLineString", "coordinates": [[edge.one_xy, edge.other_xy] for edge in stretch]}
        own = {
            "rank": rank,
            "probability": candidate.probability,
            "line": candidate.line,
            "length_m": candidate.length_m,
        }
        own |= {"between": " – ".join(candidate.between), "ends": " – ".join(candidate.ends) or None}
        yield {"type": "Feature", "geometry": lines if stretch else None, "properties": about | own}
