"""Gathers what the profiles of a CGMES model say of each thing.

Classes and properties go by their local names, which the versions share, so no file's profile needs to be known.
"""

import math
from pathlib import Path
from xml.etree.ElementTree import ParseError, iterparse

from edge_agent._errors import InputError
from edge_agent._readings.formats.unpack import Stream, open_streams

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


class Thing(dict[str, str]):
    """Its properties, without their class: r, not ACLineSegment.r. One that it lacks is empty."""

    id = kind = ""

    def __missing__(self, key: str) -> str:
        return ""

    def number(self, key: str, default: float = math.nan) -> float:
        try:
            return float(self[key] or default)
        except ValueError:
            raise InputError(
                f'the {key} of the {self.kind} "{self["name"]}" is {self[key][:40]!r}, no number'
            ) from None


class Things(dict[str, Thing]):
    """By id. One that is referred to but is in no file, as in a boundary set that was left out, is empty."""

    def __missing__(self, key: str) -> Thing:
        return Thing()

    def of(self, *kinds: str) -> list[Thing]:
        return [thing for thing in self.values() if thing.kind in kinds]


def read_things(path: Path) -> Things:
    """An archive, or a folder of profiles. A single XML file is taken with the others beside it."""
    path.stat()  # for the usual message about a missing file
    folder = path if path.is_dir() else path.parent
    profiles = sorted(each for each in folder.iterdir() if each.suffix.lower() in (".xml", ".zip"))
    things = Things()
    for file in [path] if path.suffix.lower() == ".zip" else profiles:
        for stream in open_streams(file):
            if stream.format == "xml":
                _add(things, stream)
    return things


def _add(things: Things, stream: Stream) -> None:
    try:
        for _, element in iterparse(stream.file):
            if not (name := element.get(f"{_RDF}ID") or element.get(f"{_RDF}about")):
                continue
            thing = things.setdefault(_id(name), Thing())
            if thing.kind in ("", "Equipment") or element.get(f"{_RDF}ID"):  # other profiles may give a base class
                thing.id, thing.kind = _id(name), element.tag.rpartition("}")[2]
            for part in element:
                value = _id(part.get(f"{_RDF}resource", "")) or (part.text or "").strip()
                thing[part.tag.rpartition(".")[2]] = value
            element.clear()
    except (ParseError, LookupError, ValueError) as error:  # the last two are about its encoding
        raise InputError(f"{stream.origin} is not well-formed XML ({error}); export it again") from None


def _id(reference: str) -> str:
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").lstrip("_")
