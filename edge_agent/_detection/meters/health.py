"""Keeps bad readings out of the evidence, and says which meter is wild, stuck, replaced or mistimed."""

import math
from collections.abc import Callable

import numpy as np

from edge_agent._core.strays import has_strays
from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._words import duration

from ..normal.baseline import Baseline
from ..normal.fitting import median
from ..stamp import Stamp
from ..window import LEAST_SPIKE, NO_VOLTAGE, Window
from .cases import HELD, WILD, Case, Cases, Casework
from .clocks import find_slip
from .extremes import Extremes
from .steps import CALM_SIGMAS, LARGEST_GAIN_ERROR, STEP_S, STRAYING_SIGMAS, find_step, follow_steps
from .table import MeterTable
from .voltages import SAG_PU, TENTH

REVIEW_FRAMES = 16
STUCK_FRAMES, STUCK_S = 6, 5400.0  # many meters repeat a value until the voltage has moved by a dead band
STUCK_SIGMAS = 6.0  # that the others have moved meanwhile
LEAST_TOLD_STEP = 0.0025  # a household that goes away moves its meter by as much, for days
LOAD_SIGMAS = 20.0  # the furthest that a home's own load pulls its meter from what the others predict
ERRATIC_SIGMAS, ERRATIC_SHARE = 4.0, 0.2  # so many of its readings are that far too high, and as many too low


class MeterHealth:
    """`forget` is told of the meters whose readings since a time have proved wrong."""

    def __init__(
        self, cases: Cases, window: Window, table: MeterTable, stamp: Stamp, forget: Callable[[np.ndarray, float], None]
    ) -> None:
        self._window, self._table, self._forget = window, table, forget
        self.work = Casework(cases, window, table, stamp)
        self.extremes = Extremes(self.work, window, table)

    def hold(self, claimed: np.ndarray, *, from_now: bool = True) -> None:
        """Leaves out the meters in trouble and those that incidents claim, from the newest frame or the next one on."""
        table, cases = self._table, self.work.cases
        table.held[:] = claimed | table.marks([*cases.meters(*HELD), *cases.retired])
        if from_now:
            self._window.clean[self._window.now, table.held] = np.nan

    def strike(self, meters: np.ndarray, since_frame: int) -> None:
        rows = self._window.since(since_frame)
        if np.isfinite(self._window.clean[np.ix_(rows, meters)]).any():
            self._window.clean[np.ix_(rows, meters)] = np.nan
            self._window.edits += 1
            self._forget(meters, float(self._window.times_s[rows[0]]))

    def retire(self, meters: np.ndarray) -> None:
        self._table.unwatch(np.flatnonzero(meters))
        self.work.drop(meters)
        self.work.cases.retired += self._table.named(meters)
        self._forget(meters, -math.inf)

    def take_spike(self, spikes: Floats) -> bool:
        """After scoring: sets aside a reading that has leapt from its neighbours. The next one will show why."""
        window, count = self._window, len(spikes)
        sizes = np.abs(window.deviations[window.last(2), :count]) / spikes
        sigmas = np.where(np.isfinite(window.clean[window.now, :count]) & (sizes[-1] > 1), sizes[-1] * spikes, 0)
        worst = int(np.argmax(np.nan_to_num(sigmas / self._table.spread[:count])))
        if not sigmas[worst] or sizes[0, worst] > 0.5:
            return False
        only = np.arange(len(self._table.names)) == worst
        window.clean[window.now, only] = np.nan
        self.work.doubt(only)
        return True

    def find_stuck(self, interval_s: float) -> list[Event]:
        """Among the readings that scoring has struck as stale."""
        window, table = self._window, self._table
        rows = window.last(STUCK_FRAMES)
        stale = (
            np.isnan(window.clean[window.now]) & ~table.held & (window.raw[rows] == window.raw[window.now]).all(axis=0)
        )
        stale &= np.isfinite(window.raw[window.now]) & (len(rows) == STUCK_FRAMES)
        if not stale.any():
            return []
        moved = np.ptp(window.finite_deviations(window.last(REVIEW_FRAMES)), axis=0) > STUCK_SIGMAS * table.spread
        cases = self.work.cases
        cases.open += [
            Case(name, "still", window.count - STUCK_FRAMES) for name in table.named(stale & ~self.work.marks("still"))
        ]
        old = (c.meter for c in cases.open if c.reason == "still" and (window.count - c.frame) * interval_s >= STUCK_S)
        stale &= table.marks(old)
        return self.work.open(
            "stuck", stale & moved, "The same value keeps coming from {}, and is ignored until it moves."
        )

    def settle_doubts(self, explained: bool) -> list[Event]:
        """After scoring. A doubted reading was wild if the next is normal, unless an incident has `explained` it."""
        window, table = self._window, self._table
        heard = self.work.marks("doubted") & np.isfinite(window.clean[window.now])
        normal = ~(
            np.abs(window.deviations[window.now]) > np.maximum(ERRATIC_SIGMAS * table.spread, LARGEST_GAIN_ERROR / 2)
        )
        is_wild = table.marks(
            case.meter for case in self.work.cases.open if case.reason == "doubted" and self._was_wild(case)
        )
        self.work.drop(heard, "doubted")
        return [] if explained else self.work.open("wild", heard & normal & is_wild, WILD)

    def _was_wild(self, case: Case) -> bool:
        """On a long service, a shower pulls a single reading further down than any band allows.

        Beside an open line a true reading may be far from its usual level, or from its neighbours', but not from both.
        """
        window, table, meter = self._window, self._table, self._table.index[case.meter]
        rows = window.since(case.frame)
        deviations, moved = window.deviations[rows, meter], window.raw[rows[0]] - table.usual
        moved = moved[meter] - median(moved[:, None])[0].clip(NO_VOLTAGE)
        if min(abs(deviations[0]), abs(moved)) < LEAST_SPIKE / 2:
            return False
        deepest = max(math.log(SAG_PU), -LOAD_SIGMAS * table.spread[meter])
        return not deviations[0] < 0 or bool((deviations < deepest).any())

    def blame_clocks(self, baseline: Baseline, onset: int, interval_s: float) -> list[Event] | None:
        """None unless wrong clocks may explain the change since this frame."""
        slip = find_slip(self._window, baseline, onset, interval_s)
        if slip is None or not slip.is_sure:
            return None if slip is None else []
        meters = np.pad(slip.meters, (0, len(self._table.names) - len(slip.meters)))
        self.strike(meters, onset - REVIEW_FRAMES // 2)
        way = "late" if slip.late_s > 0 else "early"
        message = f"The readings of {{}} are stamped {duration(abs(slip.late_s))} too {way}, and are ignored."
        return self.work.open("clock", meters, message)

    def allow_for_step(self, baseline: Baseline, onset: int) -> None:
        """After a change was found to be no outage. Only time tells a new meter from a new load, so nothing is said."""
        if (steps := find_step(self._window, baseline, onset)) is None:
            return
        for meter in np.flatnonzero(steps).tolist():
            if not self.work.marks("stepped")[meter]:
                self._table.offset[meter] = steps[meter]
                self._shift(meter, steps[meter], onset)
                self.work.cases.open.append(Case(self._table.names[meter], "stepped", onset))

    def undo_steps(self, was_there: Callable[[int], bool]) -> int | None:
        """Those since which an outage `was_there` were its first sign. Returns the frame of the first of them."""
        cases = [case for case in self.work.cases.open if case.reason == "stepped" and was_there(case.frame)]
        for case in cases:
            meter = self._table.index[case.meter]
            self._shift(meter, -float(self._table.offset[meter]), case.frame)
            self.work.cases.open.remove(case)
        return min((case.frame for case in cases), default=None)

    def settle_steps(self, interval_s: float, is_calm: bool) -> list[Event]:
        """After scoring. A step that is allowed for may have been undone, or have lasted."""
        window, table, events = self._window, self._table, []
        for case in [case for case in self.work.cases.open if case.reason == "stepped"]:
            meter = table.index[case.meter]
            only, step = np.arange(len(table.names)) == meter, float(table.offset[meter])
            sigmas = self._sigmas(window.now)
            if sigmas[meter] * table.spread[meter] / step < -0.5 and np.abs(sigmas).argmax() == meter and is_calm:
                self._shift(meter, -step, window.newest)
                self.work.drop(only)
            elif (window.newest - case.frame) * interval_s >= STEP_S and is_calm:
                events += self._tell_replaced(only, step)
        return events

    def _sigmas(self, rows: int | Indices) -> Floats:
        """Deviations in units of each meter's spread. Those of held meters are zero."""
        return np.nan_to_num(self._window.finite_deviations(rows) / self._table.spread) * ~self._table.held

    def _shift(self, meter: int, step: float, since: int) -> None:
        rows = self._window.since(since)
        self._table.gain[meter] += step
        self._window.raw[rows, meter] -= step
        self._window.clean[rows, meter] -= step
        self._window.edits += 1

    def review(self, baseline: Baseline, interval_s: float, is_calm: bool) -> list[Event]:
        """Every REVIEW_FRAMES. `is_calm` is that no line is out, so that each meter's deviation is its own."""
        window, table, first = self._window, self._table, max(self._window.count - REVIEW_FRAMES, 0)
        if not is_calm:
            table.steady_s[:] = 0
            return []
        is_following = np.count_nonzero(table.steady_s)
        if not is_following and not has_strays(window.deviations, first, window.count, table.spread, STRAYING_SIGMAS):
            return []
        deviations = np.where(table.held | self.work.marks("stepped"), np.nan, window.deviations[window.since(first)])
        above, below = (np.sum(way * deviations > ERRATIC_SIGMAS * table.spread, axis=0) for way in (1, -1))
        is_erratic = np.minimum(above, below).max() >= ERRATIC_SHARE * REVIEW_FRAMES
        if is_erratic and (events := self._judge_erratic(baseline, interval_s)):
            return events
        if (meter := follow_steps(table, deviations, interval_s)) is None:
            return []
        return self._take_step(meter, window.count - round(table.steady_s[meter] / interval_s) - REVIEW_FRAMES)

    def _judge_erratic(self, baseline: Baseline, interval_s: float) -> list[Event]:
        window, table = self._window, self._table
        if events := self.blame_clocks(baseline, window.count - REVIEW_FRAMES, interval_s):
            return events
        sigmas = self._sigmas(window.last(2 * REVIEW_FRAMES))
        worst = int(np.argmax(np.median(np.abs(sigmas), axis=0)))
        own = sigmas[:, worst]
        if (
            min(np.mean(own > ERRATIC_SIGMAS), np.mean(own < -ERRATIC_SIGMAS)) < ERRATIC_SHARE
            or own[1:] @ own[:-1] > own @ own / 3
        ):
            return []  # a load pulls one way, and stays on for a while
        only = np.arange(len(table.names)) == worst
        self.strike(only, window.count - 3 * REVIEW_FRAMES)
        return self.work.open("erratic", only, WILD)

    def _take_step(self, meter: int, since: int) -> list[Event]:
        table = self._table
        only, offset = np.arange(len(table.names)) == meter, float(table.offset[meter])
        self.strike(only, since)
        self._forget(only, self._window.time_s - 1.5 * table.steady_s[meter])
        table.steady_s[meter] = 0
        if abs(offset) > LARGEST_GAIN_ERROR:
            return self.extremes.warn(only, np.expm1(table.offset), since)
        table.gain[meter] += offset
        self._window.raw[:, meter] = np.nan
        return self._tell_replaced(only, offset)

    def _tell_replaced(self, only: np.ndarray, offset: float) -> list[Event]:
        if abs(offset) < LEAST_TOLD_STEP:
            self.work.drop(only, "stepped")
            return []
        way = "high" if offset > 0 else "low"
        message = (
            f"{{}} now reads {abs(math.expm1(offset)):.2%} {way} by day and night, as if replaced. That is allowed for."
        )
        return self.work.tell_once("replaced", only, message)

    def close_cases(self) -> list[Event]:
        window, table, well = self._window, self._table, []
        if self.work.cases.meters("still"):
            last = window.raw[window.last(STUCK_FRAMES)]
            self.work.drop(np.fmax.reduce(last) > np.fmin.reduce(last), "still")
        for case in self.work.cases.open:
            meter = table.index[case.meter]
            if case.event is None or not np.isfinite(window.raw[window.now, meter]):
                continue
            if case.reason in ("silent", "silence") or self._is_well(meter, case.reason, window.newest - case.frame):
                well.append(case.meter)
        return self.work.close(well)

    def _is_well(self, meter: int, reason: str, age: int) -> bool:
        window, table = self._window, self._table
        if reason == "wild":
            return age >= REVIEW_FRAMES and table.names[meter] not in self.work.cases.meters("doubted")
        rows = window.last(REVIEW_FRAMES if reason in ("erratic", "clock") else STUCK_FRAMES)
        levels = window.raw[rows, meter][~np.isnan(window.raw[rows, meter])]
        if reason in ("sag", "swell"):
            return bool(np.abs(levels - table.usual[meter]).max() < 0.75 * TENTH)
        if reason == "stuck":
            return len(np.unique(levels)) > 2 or (len(np.unique(levels)) == 2 and age > 4 * REVIEW_FRAMES)
        deviations = window.deviations[rows, meter][~np.isnan(window.deviations[rows, meter])]
        if not len(deviations):  # the baseline has dropped it meanwhile
            moved = window.raw[rows] - table.usual
            deviations = (moved[:, meter] - median(moved.T).clip(NO_VOLTAGE))[~np.isnan(window.raw[rows, meter])]
        if reason in ("overvoltage", "undervoltage"):
            return bool(np.abs(deviations).max() < max(0.75 * LARGEST_GAIN_ERROR, CALM_SIGMAS * table.spread[meter]))
        return age >= REVIEW_FRAMES and bool(np.sqrt(np.mean(deviations**2)) < CALM_SIGMAS * table.spread[meter])
