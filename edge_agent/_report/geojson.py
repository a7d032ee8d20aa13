"""A feeder's incidents as GeoJSON: a feature for each candidate, with the lines of its stretch."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from edge_agent._types.events import iso_time
from edge_agent._types.views import Edge, FeederView, IncidentView

from .incident import state_of


def geojson(view: FeederView) -> str:
    edges = {edge.line: edge for edge in view.edges if edge.line and edge.one_xy and edge.other_xy}
    features = [feature for incident in view.incidents for feature in _features(incident, edges)]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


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
