"""Meters that are wild, stuck, silent or replaced: each is kept out of the evidence, and reported as meter trouble."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.events import Event, Trouble
from edge_agent._types.frame import Indices

from .herald import Herald
from .meters import MeterTable
from .tape import Tape

STUCK_FRAMES = 6
REPLACED_FRAMES = 32  # longer than most sessions of a charger, which also moves one meter alone
ERRATIC_FRAMES = 48
CALM_FRAMES = 16
WILD_LEVEL = 0.02


@dataclass
class Case:
    meter: int
    reason: Trouble
    event: Event
    frame: int
    level: float = 0.0  # at which it is stuck


class Troubles:
    def __init__(self, cases: list[Case], tape: Tape, table: MeterTable, herald: Herald) -> None:
        self.cases, self._tape, self._table, self._herald = cases, tape, table, herald

    def review(self, wild: Indices, spared: Indices, calm: bool) -> list[Event]:
        """`wild` are known to be so, and an incident explains the `spared`. `calm` is that none is open."""
        tape, table = self._tape, self._table
        events = self._open("silent", np.setdiff1d(np.flatnonzero(table.silence == table.patience), spared))
        events += self._open("wild", wild)
        left_out = tape.left_out(tape.now)
        drift = np.abs(table.drift) / table.drift_limit
        drift[spared] = left_out[spared] = 0
        suspects = np.flatnonzero(left_out).tolist()
        if drift.max() > 1 and (worst := int(drift.argmax())) not in suspects:  # it drags its neighbours along
            suspects.append(worst)
        for meter in suspects:
            events += self._examine(meter, calm)
        return events

    @property
    def events(self) -> tuple[Event, ...]:
        """For those still in trouble."""
        meters: dict[Event, list[int]] = {}
        for case in self.cases:
            meters.setdefault(case.event, []).append(case.meter)
        return tuple(replace(event, meters=self._table.named(own)) for event, own in meters.items())

    def close(self) -> list[Event]:
        tape, well = self._tape, []
        for case in self.cases:
            level = tape.raw[tape.now, case.meter]
            if np.isnan(level):
                continue
            if case.reason == "wild":
                rows = tape.last(CALM_FRAMES)
                off = np.isnan(tape.clean[rows, case.meter]) & ~np.isnan(tape.raw[rows, case.meter])
                if tape.count - case.frame <= CALM_FRAMES or off.any():
                    continue
            if case.reason != "stuck" or level != case.level:
                well.append(case.meter)
        if not well:
            return []
        self._drop(well)
        return [self._herald.meters_ok(self._table.named(well))]

    def _examine(self, meter: int, calm: bool) -> list[Event]:
        tape, table, only = self._tape, self._table, np.array([meter])
        rows = tape.last(REPLACED_FRAMES)
        rows = rows[np.isfinite(tape.deviations[rows, meter])]
        if not len(rows):
            return []
        levels, deviations, spread = tape.raw[rows, meter], tape.deviations[rows, meter], table.spread[meter]
        repeats = np.argmax(np.append(levels[::-1] != levels[-1], True))
        if repeats >= STUCK_FRAMES and np.ptp(deviations[-repeats:]) > 6 * spread:
            events = self._open("stuck", only)
            table.held[meter], table.drift[meter] = True, 0
            return events

        offset = float(np.median(deviations))
        strays = np.abs(deviations - offset) > max(3.5 * spread, 0.1 * abs(offset))
        if calm and 2 * len(rows) > REPLACED_FRAMES and abs(offset) > table.drift_limit[meter] and strays.sum() <= 1:
            table.gain[meter] += offset
            table.drift[meter] = 0
            tape.clean[rows, meter] = tape.deviations[:, meter] = np.nan
            self._drop([meter])
            return [self._herald.replaced(table.names[meter], offset)]

        erratic = calm and tape.left_out(tape.last(ERRATIC_FRAMES))[:, meter].mean() > 0.8
        if erratic or (abs(deviations[-1]) > WILD_LEVEL and repeats == 1):
            return self._open("wild", only)
        return []

    def _open(self, reason: Trouble, meters: Indices) -> list[Event]:
        if not len(meters):
            return []
        known = {case.meter for case in self.cases if reason in (case.reason, "wild")}
        new = [meter for meter in meters.tolist() if meter not in known]
        if not new:
            return []
        self._drop(new)
        event = self._herald.trouble(reason, self._table.named(new))
        levels = np.nan_to_num(self._tape.raw[self._tape.now])
        self.cases += [Case(meter, reason, event, self._tape.count, float(levels[meter])) for meter in new]
        return [event]

    def _drop(self, meters: list[int]) -> None:
        gone = set(meters)
        self.cases[:] = [case for case in self.cases if case.meter not in gone]
        self._table.held[meters] = False
