"""Learns what each incident does to the voltages, and has the zones ignore it.

The same posterior then goes on to watch for the next outage, while the footprint serves to locate this one and to
see it end.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats, Indices
from edge_agent._words import suspects

from . import repair
from .baseline import Baseline, impute
from .hypotheses import TUNING
from .incident import Incident
from .location.finding import Finding, explain_shift
from .network import Network
from .shift import Shift, estimate_shift
from .state import Habit, State
from .zone import Zone

WINDOW_FRAMES = 96


class Footprints:
    def __init__(self, state: State, network: Network | None) -> None:
        self._state, self._tape, self._table, self._network = state, state.tape, state.table, network
        self.zones: list[Zone] = []

    def learn(self, incident: Incident) -> Shift:
        tape, home = self._tape, self.zones[incident.zone]
        first = max(incident.window_frame, tape.count - WINDOW_FRAMES, 0)
        levels, lead = self._levels(incident, tape.since(first)), max(0, incident.onset_frame - first)
        shift = estimate_shift(self._guarded(incident), _window(levels, home), lead)
        incident.directions = np.zeros((shift.courses.shape[1], len(self._table.names)))
        for zone in self.zones:
            if zone is not home:
                window, noise = _window(levels, zone), zone.baseline.noise
                window = impute(window / noise, np.isnan(window), zone.guarded.factors) * noise
                moved = shift.courses.T @ window[:, : zone.owned] / shift.frames
                incident.directions[:, zone.members[: zone.owned]] = moved
        incident.directions[:, home.members] = shift.courses.T @ shift.window / shift.frames
        if incident.supply or not incident.energy:
            incident.energy = float(shift.energies.sum())
        self.ignore_all()
        return shift

    def rehome(self, incident: Incident) -> bool:
        """Moves an incident to the zone that its shift fits least. The others feel it only as a change of load."""
        misfits = [
            np.sum(zone.guarded.whiten(incident.directions[:, zone.members]) ** 2, axis=0)[: zone.owned].max()
            for zone in self.zones
        ]
        home, incident.zone = incident.zone, int(np.argmax(misfits))
        return incident.zone != home

    def ignore_all(self) -> None:
        directions = self._stacked(self._state.shifts)
        for zone in self.zones:
            zone.ignore(directions)

    def locate(self, incident: Incident, shift: Shift) -> Finding:
        zone = self.zones[incident.zone]
        others = [other for other in self._state.incidents if other is not incident]
        shift = replace(shift, directions=self._apart(shift.directions, others, zone))
        finding = explain_shift(zone, self._guarded(incident), shift, self._table.names, self._network)
        sides = [name for each in finding.candidates if each.probability > 0.2 for name in each.between]
        at_break = zone.members[[zone.position[name] for name in sides if name in zone.position]]
        incident.involved = np.union1d(incident.involved, at_break)
        return finding

    def repair_log_ratio(self, incident: Incident) -> float:
        zone = self.zones[incident.zone]
        rows = self._tape.since(max(incident.onset_frame, self._tape.count - repair.FRAMES))
        directions, window = incident.directions[:, zone.members], _window(self._levels(incident, rows), zone)
        peak = incident.peak_energy = max(incident.peak_energy, incident.energy)
        log_ratio, incident.energy = repair.weigh_repair(self._guarded(incident), directions, window, peak)
        return log_ratio

    def _levels(self, incident: Incident, rows: Indices) -> np.ndarray:
        """The readings that this incident believes, over the whole feeder."""
        levels = self._tape.clean[rows]
        if len(incident.involved):
            block = np.ix_(rows, incident.involved)
            believed = np.abs(self._tape.deviations[block]) < TUNING["absurd"] / 2
            levels[:, incident.involved] = np.where(believed, self._tape.raw[block], self._tape.clean[block])
        levels[:, incident.distrusted] = np.nan
        return levels

    def _guarded(self, incident: Incident) -> Baseline:
        """Its zone's baseline, with room for the other incidents' shifts."""
        zone, incidents = self.zones[incident.zone], self._state.incidents
        if len(incidents) == 1:
            return zone.guarded
        position = incidents.index(incident)
        earlier = self._stacked(incidents[:position])[:, zone.members]
        later = self._stacked(incidents[position + 1 :])[:, zone.members]
        return zone.guarded.widened(np.vstack([earlier, self._apart(later, [incident], zone)]))

    def _apart(self, directions: Floats, others: list[Incident], zone: Zone) -> Floats:
        """A later shift is known only up to multiples of earlier ones. Takes the one with no jump at their breaks."""
        if not len(directions):
            return directions
        for other in others:
            breaks = [candidate.between for candidate in suspects(other.latest)]
            sides = [[zone.position[name] for name in pair] for pair in breaks if zone.position.keys() >= set(pair)]
            if sides and not other.supply:
                one, another = np.array(sides).T
                own = other.directions[:, zone.members]
                jumps = (own[:, one] - own[:, another]).T, (directions[:, one] - directions[:, another]).T
                directions = directions - np.linalg.lstsq(*jumps, rcond=0.05)[0].T @ own
        return directions

    def _stacked(self, incidents: Sequence[Incident | Habit]) -> Floats:
        return np.vstack([np.empty((0, len(self._table.names))), *(incident.directions for incident in incidents)])


def _window(levels: np.ndarray, zone: Zone) -> Floats:
    return levels[:, zone.members] - zone.state.mean
