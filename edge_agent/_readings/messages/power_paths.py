"""Where a source's messages have their power, and how that becomes each channel's kW and kvar."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from edge_agent._errors import InputError

from .json_paths import JsonPath, JsonPaths, by_phase, numbers_in, value_at

KW, KVAR, EXPORT_KW = FLOWS = "kw", "kvar", "export_kw"  # the last only where it comes in a message of its own
KW_A_UNIT = {"W": 1e-3, "kW": 1.0}
MAX_KW = 1e6

ByPhase = Mapping[str, JsonPaths]  # "" is the meter's total
Flows = dict[str, dict[str, float]]  # flow, then channel


@dataclass(frozen=True, kw_only=True)
class PowerPaths:
    """deploy/edge-agent.toml explains the fields."""

    power: ByPhase = field(default_factory=dict)
    power_export: ByPhase = field(default_factory=dict)
    reactive_power: ByPhase = field(default_factory=dict)
    reactive_power_export: ByPhase = field(default_factory=dict)
    powers: JsonPath | None = None
    reactive_powers: JsonPath | None = None
    power_unit: str | None = None
    power_scale: float = 1.0
    skip_power_alone: bool = False

    def __post_init__(self) -> None:
        if self.power_unit is None:
            raise InputError('say what the power is in, with power_unit = "W" or "kW"')
        if self.reactive_power_export and not self.reactive_power:
            raise InputError("reactive_power_export is subtracted from reactive_power, so give that too")
        if not (self.is_batched or self.is_single):
            raise InputError("say where the power is, with power or powers")

    @cached_property
    def is_batched(self) -> bool:
        return self.powers is not None or self.reactive_powers is not None

    @cached_property
    def is_single(self) -> bool:
        return bool(self.power or self.power_export or self.reactive_power)

    @cached_property
    def _first_keys(self) -> frozenset[str] | None:
        """None if the payload itself may be the value."""
        tables = self.power, self.power_export, self.reactive_power
        paths = [path for table in tables for paths in table.values() for path in paths]
        paths += [path for path in (self.powers, self.reactive_powers) if path is not None]
        return frozenset(path[0] for path in paths) if all(paths) else None

    def may_be_in(self, document: Any) -> bool:
        """Quick, for the messages that have none."""
        return self._first_keys is None or type(document) is not dict or not self._first_keys.isdisjoint(document)

    def of_batch(self, document: Any) -> tuple[Flows, list[Any]]:
        """By device, and the values that are no power."""
        flows, bad = {}, list[Any]()
        for flow, path in ((KW, self.powers), (KVAR, self.reactive_powers)):
            if isinstance(values := value_at(document, path), dict):
                flows[flow] = self._in_kw(values, bad)
            elif values is not None:
                bad.append(values)
        return flows, bad

    def of_meter(self, document: Any, topic_phase: str, volts: Mapping[str, float]) -> tuple[Flows, list[Any]]:
        """By phase, as `volts` are, and the values that are no power."""
        flows, bad = {}, list[Any]()
        for flow, drawn, fed in (
            (KW, self.power, self.power_export) if self.power else (EXPORT_KW, self.power_export, {}),
            (KVAR, self.reactive_power, self.reactive_power_export),
        ):
            if values := self._in_kw(by_phase(document, drawn, topic_phase), bad):
                exports = by_phase(document, fed, topic_phase)
                exported = self._in_kw(exports, bad)
                for phase in exports.keys() & values.keys():
                    values[phase] = round(
                        values[phase] - math.copysign(exported.get(phase, math.nan), self.power_scale), 9
                    )
                flows[flow] = _fitted(values, volts)
        return flows, bad

    def _in_kw(self, values: dict[str, Any], bad: list[Any]) -> dict[str, float]:
        scale = self.power_scale * KW_A_UNIT[self.power_unit or ""]
        numbers, unusable = numbers_in(values, -MAX_KW / abs(scale), MAX_KW / abs(scale))
        bad += unusable
        return numbers if scale == 1 else {name: round(number * scale, 9) for name, number in numbers.items()}


def _fitted(values: dict[str, float], volts: Mapping[str, float]) -> dict[str, float]:
    """To the meter's channels: a lone one gets the phases' sum, and several share a total evenly."""
    total = values.pop("", None)
    if "" in volts or not (volts or values):
        values = {"": sum(values.values()) if total is None else total}
    elif total is not None and not values:
        live = [phase for phase, reading in volts.items() if reading]
        values = {phase: total / len(live) for phase in live}
    return {phase: value for phase, value in values.items() if not math.isnan(value)}
