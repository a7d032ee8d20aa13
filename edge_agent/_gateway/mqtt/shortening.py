"""Cuts a message down to what a broker takes."""

import json
from typing import Any

NOTE = " (Shortened to fit the broker.)"
LEAST_WORDS = 80  # characters of a message

Place = tuple[str, dict[str, Any], str]  # a field's path, the object that holds it, and its key there


def shortened(payload: str, most_bytes: int) -> str | None:
    """The longest list is halved until it fits, and the words last. `shortened` gives each cut field's full length."""
    if len(payload.encode()) <= most_bytes:
        return payload
    if not payload.startswith("{"):
        return None
    fields = json.loads(payload)
    if len(text := json.dumps(fields, separators=(",", ":"))) <= most_bytes:
        return text
    words, lengths = fields.pop("message", None), dict[str, int]()
    while True:
        said = {} if words is None else {"message": words + NOTE}
        text = json.dumps(fields | said | {"shortened": lengths}, separators=(",", ":"))
        if len(text) <= most_bytes:
            return text
        if places := _places(fields):
            path, holder, key = max(places, key=lambda place: len(json.dumps(place[1][place[2]])))
            whole = holder[key]
            lengths.setdefault(path, len(whole))
            kept = list(whole)[: len(whole) // 2]
            holder[key] = {name: whole[name] for name in kept} if isinstance(whole, dict) else kept
        elif words and len(words) > LEAST_WORDS:
            lengths.setdefault("message", len(words))
            words = words[: len(words) // 2] + "…"
        else:
            return None


def _places(fields: dict[str, Any]) -> list[Place]:
    """The candidates say where to go, so they are cut only after the lists of meters and lines."""
    candidates = fields.get("candidates", [])
    places = [(key, fields, key) for key in ("meters", "feeders", "problems")]
    places += [(f"candidates.{rank}.lines", each, "lines") for rank, each in enumerate(candidates)]
    if long := [(path, holder, key) for path, holder, key in places if len(holder.get(key, ())) > 1]:
        return long
    return [("candidates", fields, "candidates")] if len(candidates) > 1 else []
