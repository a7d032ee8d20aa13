"""Gives each channel one name, however its readings spell it."""

import re
from collections.abc import Collection, Iterable
from pathlib import PurePath

from edge_agent._types.grid import PHASES, bus_and_phase

from .tags import ENTITY

_MOST_WORDS = 16  # of a name that is searched for a meter's


class Spelling:
    """Letter case does not count, and the first spelling stays.

    A device with one voltage may or may not call it phase a, so a model's `x` and `x.a` stand for each other.
    """

    def __init__(self, model_meters: Iterable[str] = (), others: Collection[str] = ()) -> None:
        of_model = {name.casefold(): name for name in model_meters}
        self._names = dict(of_model)
        for name in others:
            self._names.setdefault(name.casefold(), name)
        in_use = {name.casefold() for name in others}
        for key, name in of_model.items():
            meter, phase = bus_and_phase(key)
            alone = phase in ("", PHASES[0]) and not any(f"{meter}.{other}" in of_model for other in PHASES[1:])
            twin = meter if phase else f"{meter}.{PHASES[0]}"
            if alone and twin not in of_model and not {key, twin} <= in_use:  # else they are two channels
                self._names[twin] = name

    def __len__(self) -> int:
        return len(self._names)

    def of(self, name: str, remember: bool = True) -> str:
        if known := self._names.get(name.casefold()):
            return known
        meter, phase = bus_and_phase(name)
        name = f"{meter}.{phase}" if phase else name
        if remember:
            self._names[name.casefold()] = name
        return name

    def channels(self, name: str) -> list[str]:
        """What a last gasp under this name is a 0 on."""
        keys = [name.casefold(), *(f"{name.casefold()}.{phase}" for phase in PHASES)]
        return list(dict.fromkeys(self._names[key] for key in keys if key in self._names)) or [name]


class Meters:
    """Finds the voltages' meters within other names."""

    def __init__(self, channels: Iterable[str]) -> None:
        meters = [bus_and_phase(channel)[0] for channel in channels]
        self._names = {meter.lstrip("0"): meter for meter in meters if meter.isdecimal()}  # as a spreadsheet has them
        self._names |= {meter.casefold(): meter for meter in meters}

    def split(self, text: str) -> tuple[str, str] | None:
        """The meter, and the rest of the text."""
        if meter := self.named(text):
            return meter, ""
        text = text[entity.end() :] if (entity := ENTITY.match(text)) else text
        found = list(re.finditer(r"[^\W_]+", text))[:_MOST_WORDS]
        spans = [(first.start(), last.end()) for place, first in enumerate(found) for last in found[place:]]
        for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
            if meter := self.named(text[start:end]):
                return meter, re.sub(r"\(\)|\[\]", " ", text[:start] + text[end:]).strip(" _.:/-")
        return None

    def of_file(self, origin: str, stem: str) -> tuple[str, str] | None:
        """By its name, less any date, or else by its folder's."""
        names = [stem, re.sub(r"20\d\d[_.-]?\d\d([_.-]?\d\d)?", "", stem), *PurePath(origin).parts[-2:-4:-1]]
        if meter := self.named(stem):
            return meter, ""
        return next(((found[0], "") for name in names[1:] if (found := self.split(name))), None)

    def named(self, text: str) -> str | None:
        return self._names.get(text.casefold()) or (self._names.get(text.lstrip("0")) if text.isdecimal() else None)
