"""Settles all that a scenario leaves to chance: which line, which bus, how much and when."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from edge_agent._errors import InputError

from ..chance import stream
from ..happenings import OUTAGE_STEPS, disturbance_count, random_outage, regular_chargers, require_lines, size_of
from ..network import Network
from ..scenario import FIELD_KINDS, ON_LOADS, ON_METERS, OUTAGES, Happening, Scenario, opened_lines
from ..switching import Opened, Schedule
from ..tables import require
from .meters import Metering
from .plant import pv_peaks_kw

DISTURBANCES = tuple(k for k in (*ON_LOADS, *ON_METERS) if k not in ("tap", *FIELD_KINDS))  # taps come from [source]
# How long a random disturbance lasts, as for outages. The other kinds stay for good.
STEPS = {"meter_wild": (1, 2), "meter_stuck": (12, 97), "meter_silent": (12, 97), "feed_gap": (2, 13)}
_NEEDS = {
    "mesh": "a line in a loop; raise loops",
    "double": "two lines that can be out with everyone supplied; raise loops",
    "island": "a metered section with PV that one line can cut off; raise count under [pv]",
    "dead": "a metered section that one line can cut off",
    "short_circuit": "a line with those phases",
}


class Script:
    def __init__(
        self, scenario: Scenario, network: Network, metering: Metering, schedule: Schedule | None = None
    ) -> None:
        self._scenario, self._network, self._metering = scenario, network, metering
        self._rng = stream(scenario.seed, "events")
        self._schedule = schedule or Schedule(scenario, network, [])
        self._eligible: dict[Opened, dict[str, list[str]]] = {}

    def events(self) -> list[Happening]:
        """The scenario's own and its random ones, in order of time."""
        events = [*self._scenario.events, *self._random_outages(), *self._random_disturbances()]
        events += regular_chargers(self._scenario)
        settled: list[Happening] = []
        for event in sorted(events, key=lambda event: event.at_step):
            now = self._scenario.span(event)[0]
            in_force = [earlier for earlier in settled if self._scenario.span(earlier)[1] > now]
            settled.append(self.settle(event, [*self._planned(event), *opened_lines(in_force)]))
        return settled

    def settle(self, event: Happening, opened: Collection[str] = ()) -> Happening:
        """The event with its blanks filled in, given the lines that are already open."""
        if event.kind in OUTAGES:
            return self._settle_outage(event, opened)
        rng = self._rng
        size = size_of(event, self._scenario, rng)
        if event.kind in ("tap", "feed_gap"):
            return replace(event, size=size)
        if event.kind in ON_LOADS:
            buses, what = [bus.name for bus in self._network.buses[1:] if bus.load_kw], "bus with a load"
        else:
            buses, what = list(self._metering.at_bus), "bus with a meter"
        if event.bus is not None:
            require(event.bus, buses, what)
        steps = event.steps or (1 if event.kind == "meter_wild" else None)
        return replace(event, size=size, steps=steps, bus=event.bus or str(rng.choice(buses)))

    def _planned(self, event: Happening) -> Opened:
        return self._schedule.opened(self._scenario.span(event)[0])

    def eligible(self, kind: str, planned: Opened = frozenset()) -> list[str]:
        """The lines whose loss, alone, makes an outage of this kind while these are open by plan."""
        if planned not in self._eligible:
            self._eligible[planned] = self._by_kind(self._schedule.network(planned))
        return self._eligible[planned][kind]

    def _by_kind(self, network: Network) -> dict[str, list[str]]:
        lines = [branch.name for branch in network.lines]
        metered = set(self._metering.buses.tolist())
        generating = set(np.flatnonzero(pv_peaks_kw(self._scenario, network)).tolist())
        behind = {line: network.sections([line])[0] for line in lines if line in network.bridges}
        dead = [line for line, section in behind.items() if not metered.isdisjoint(section)]
        looped = [line for line in lines if line not in behind]
        two_fit = any(not network.sections([looped[0], line]) for line in looped[1:])
        return {
            "mesh": looped,
            "double": looped if two_fit else [],
            "island": [line for line in dead if not generating.isdisjoint(behind[line])],
            "dead": dead,
            "short_circuit": lines,
        }

    def _settle_outage(self, event: Happening, opened: Collection[str]) -> Happening:
        if event.kind == "blackout":
            return event
        require_lines(event, self._network.branch)
        lines = event.lines or self._draw_lines(event, opened)
        problem = self._misfit(event, lines, opened)
        if problem:
            raise InputError(problem)
        if event.kind == "short_circuit" and event.phases is None:
            drawn = self._rng.permutation(list(self._phases(lines[0])))[: event.phase_count]
            event = replace(event, phases="".join(sorted(drawn)))
        return replace(event, lines=lines)

    def _draw_lines(self, event: Happening, opened: Collection[str]) -> tuple[str, ...]:
        lines: tuple[str, ...] = ()
        for line in self._rng.permutation(self.eligible(event.kind, self._planned(event))).tolist():
            if not self._misfit(event, (*lines, line), opened):
                lines = (*lines, line)
                if event.kind != "double" or len(lines) == 2:
                    return lines
        raise InputError(f'an event of the kind "{event.kind}" needs {_NEEDS[event.kind]}')

    def _misfit(self, event: Happening, lines: tuple[str, ...], opened: Collection[str]) -> str | None:
        names = " and ".join(lines)
        if not set(opened).isdisjoint(lines):
            return f"{names} is still out at step {event.at_step}; give the earlier event fewer steps"
        if event.kind == "short_circuit":
            wires = self._phases(lines[0])
            fits = len(wires) >= event.phase_count and set(event.phases or "") <= set(wires)
            return None if fits else f"{names} has only the phases {wires}; choose another line or fault"
        cuts = len(self._network.sections([*opened, *lines])) > len(self._network.sections(opened))
        if cuts and event.kind in ("mesh", "double"):
            return f'opening {names} cuts buses off; make the kind "dead" or "island", or choose a line in a loop'
        if not cuts and event.kind in ("island", "dead"):
            return f'opening {names} cuts no bus off; make the kind "mesh", or choose another line'
        return None

    def _phases(self, line: str) -> str:
        return self._network.shared_phases(self._network.branch[line])

    def _random_outages(self) -> list[Happening]:
        """One in each of equal spans of time, of the kinds that the feeder allows."""
        scenario, rng, wanted = self._scenario, self._rng, self._scenario.random
        if not wanted.outages:
            return []

        def allowed(planned: Opened) -> list[str]:
            return [kind for kind in wanted.kinds if kind == "blackout" or self.eligible(kind, planned)]

        anywhere = {kind for _, _, planned in self._schedule.spans() for kind in allowed(planned)}
        kinds = [kind for kind in wanted.kinds if kind in anywhere]
        if not kinds:
            needs = "; or ".join(_NEEDS[kind] for kind in dict.fromkeys(wanted.kinds)) or "at least one of kinds"
            raise InputError(f"random outages need {needs}")
        outages = []
        for number in range(wanted.outages):
            steps, kind = int(rng.integers(*OUTAGE_STEPS)), str(rng.choice(kinds))
            outage = random_outage(scenario, rng, number, kind, steps)
            if outage and (now := allowed(self._planned(outage))):
                kind = kind if kind in now else str(rng.choice(now))
                outages.append(replace(outage, kind=kind, last_gasp=kind == "dead" and bool(rng.integers(2))))
        return outages

    def _random_disturbances(self) -> list[Happening]:
        scenario, rng = self._scenario, self._rng
        return [
            Happening(
                kind=kind,
                at_step=int(rng.integers(scenario.watched_steps)),
                steps=int(rng.integers(*STEPS[kind])) if kind in STEPS else None,
            )
            for kind in np.resize(rng.permutation(DISTURBANCES), disturbance_count(scenario)).tolist()
        ]
