"""Gives each channel one name, however its readings spell it."""

from collections.abc import Collection, Iterable

from edge_agent._types.grid import PHASES, bus_and_phase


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
