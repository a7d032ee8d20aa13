"""Incidents and gateways for other programs: JSON, CSV and GeoJSON."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from edge_agent._report.geojson import NOT_WGS_84, are_degrees
from edge_agent._types.events import iso_time

from ..records import Incident, Note
from ..service import Snapshot

Fields = dict[str, Any]
COLUMNS = (
    *("agent", "feeder", "id", "severity", "kind", "what", "line", "between", "probability", "confidence", "meters"),
    *("began", "ended", "outcome", "acknowledged_by", "acknowledged_at", "comment", "closed_by", "closing_comment"),
    *("test", "message"),
)


def incidents(snapshot: Snapshot, *, test: bool) -> list[Fields]:
    """The feeders' own. A gateway's silence is among the `agents`."""
    listed = []
    for each in snapshot.incidents:
        if not each.is_silence and each.event.test == test:
            gateway = snapshot.gateways.get(each.agent)
            own = {"agent": each.agent, "severity": each.severity, "agent_state": gateway.state if gateway else None}
            listed.append(_given(each.event.to_dict() | own | _taken(each.taken)))
    return listed


def agents(snapshot: Snapshot) -> list[Fields]:
    silences = {each.agent: each for each in snapshot.incidents if each.is_silence}
    listed = []
    for name, gateway in sorted(snapshot.gateways.items()):
        alarm = silences.get(name)
        fields = {
            "agent": name,
            "state": gateway.state,
            "heard": iso_time(int(gateway.heard_s)),
            "alarm": alarm and {"id": alarm.event.id, "severity": alarm.severity, **_given(_taken(alarm.taken))},
            "problems": gateway.problems,
            "feeders": gateway.states(),
        }
        listed.append(_given(fields))
    return listed


def to_csv(history: Iterable[Incident]) -> str:
    file = io.StringIO()
    file.write("\ufeff")  # or Excel misreads all but ASCII
    writer = csv.DictWriter(file, COLUMNS)
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in _flat(each).items()} for each in history)
    return file.getvalue()


def to_geojson(history: Iterable[Incident]) -> str:
    """A feature for each incident: a straight line between the ends of its first candidate, if those are known."""
    features, in_degrees = [], True
    for each in history:
        ends = each.ends_xy
        in_degrees &= not ends or are_degrees([ends])
        geometry = {"type": "LineString", "coordinates": ends} if ends else None
        features.append(json.dumps({"type": "Feature", "geometry": geometry, "properties": _flat(each)}))
    warning = "" if in_degrees else f'"warning": {json.dumps(NOT_WGS_84)}, '
    return f'{{"type": "FeatureCollection", {warning}"features": [{", ".join(features)}]}}\n'


def _flat(incident: Incident) -> Fields:
    event, ended = incident.event, incident.ended
    first = event.candidates[0] if event.candidates else None
    fields = {
        **dict(zip(("agent", "feeder", "id"), incident.key, strict=True)),
        "severity": incident.worst,
        "kind": event.kind or event.reason,
        "what": incident.headline,
        "line": first and first.line,
        "between": first and " – ".join(first.between),
        "probability": first and first.probability,
        "confidence": event.confidence,
        "meters": len(event.meters) or None,
        "began": iso_time(incident.began_s),
        "ended": None if incident.ended_s is None else iso_time(incident.ended_s),
        "outcome": incident.outcome or "open",
        "closed_by": ended and ended.by,
        "closing_comment": ended and ended.comment,
        "test": event.test,
        "message": event.message,
    }
    return dict.fromkeys(COLUMNS) | fields | _taken(incident.taken)


def _taken(note: Note | None) -> Fields:
    if not note:
        return {}
    return {"acknowledged_by": note.by, "acknowledged_at": iso_time(note.at_s), "comment": note.comment or None}


def _given(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if value is not None}


def _inert(value: object) -> object:
    """A spreadsheet runs a cell that starts as a formula does."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
