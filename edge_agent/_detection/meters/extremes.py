"""Readings far from normal that no incident accounts for: the supply, a house's fault, a new scale, a wild meter."""

import math
from typing import Literal

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats

from ..window import Window
from .cases import WILD, Casework
from .table import MeterTable
from .voltages import ABSURD_PU, DARK_PU, SAG_PU, SWELL_PU, TENTH, Voltages

FAR_ALONE = 0.08  # from usual, for a meter whose neighbours are normal
LASTING_READINGS = 3


class Extremes:
    def __init__(self, work: Casework, window: Window, table: MeterTable) -> None:
        self._work, self._window, self._table = work, window, table

    def screen(self, volts: Voltages, claimed: np.ndarray) -> list[Event]:
        """Before the newest frame is scored: readings that no load explains, and that no incident has claimed."""
        now, off = volts.now, volts.off & ~claimed
        alone = (
            off & (np.abs(now - 1) > FAR_ALONE) & ~volts.beside(off, np.abs(now - 1) > FAR_ALONE / 2, ~np.isnan(now))
        )
        trusted = off & ~self._table.held
        swinging = off & (trusted & (now > 1)).any() & (trusted & (now < 1)).any()
        far = ((now < SAG_PU) | (now > SWELL_PU) | alone | swinging) & ~claimed
        self._window.clean[self._window.now, far | (np.isnan(now) & self._table.watched)] = np.nan
        self._work.drop(claimed)
        self._work.doubt(far)
        events = self._judge_supply(volts)
        doubts = [
            case for case in self._work.cases.open if case.reason == "doubted" and far[self._table.index[case.meter]]
        ]
        if doubts and self._window.newest - (since := min(case.frame for case in doubts)) >= LASTING_READINGS - 1:
            events += self._judge_lasting(volts, self._table.marks(case.meter for case in doubts), since)
        return events

    def _judge_supply(self, volts: Voltages) -> list[Event]:
        reason, cases = sag_or_swell(volts.supply_pu), self._work.cases
        if abs(volts.supply_pu - 1) < TENTH or cases.meters(reason):
            return []
        meters = self._table.watched & ~self._table.marks(case.meter for case in cases.open)
        message = f"The supply is {how_far(volts.supply_pu)} at {{}} alike, so the cause lies above this feeder."
        return self._work.open(reason, meters, message, onset_s=self._window.time_s)

    def _judge_lasting(self, volts: Voltages, meters: np.ndarray, since: int) -> list[Event]:
        per_unit = volts.since(since)
        recent = per_unit[-2 * LASTING_READINGS :]
        low, high = (
            np.sum(side, axis=0) for side in ((recent > DARK_PU) & (recent < 1 - FAR_ALONE), recent > 1 + FAR_ALONE)
        )
        scaled = np.sum(np.abs(recent / 10**volts.decades - 1) < 2 * FAR_ALONE, axis=0) >= LASTING_READINGS
        events = self._rescale(volts, meters & volts.rescaled & scaled)
        meters = meters & ~volts.rescaled & ~volts.dark
        wild = meters & (low + high >= LASTING_READINGS) & (((low > 0) & (high > 0)) | (volts.now >= ABSURD_PU))
        events += self._work.open("erratic", wild, WILD)
        for side in (low, high):
            events += self.warn(meters & ~wild & (side >= LASTING_READINGS), volts.now - 1, since)
        return events

    def warn(self, meters: np.ndarray, deviations: Floats, since: int) -> list[Event]:
        if not meters.any():
            return []
        window, worst = self._window, float(max(deviations[meters], key=abs))
        onset_s = window.time_of(max(since, window.oldest))
        if worst < 0:
            message = f"The voltage at {{}} stays {-worst:.0%} below normal. Check the service, and its neutral."
            return self._work.open("undervoltage", meters, message, onset_s=onset_s)
        peak = peak_volts(window, self._table, meters, since)
        message = f"The voltage at {{}} stays {worst:.0%} above normal, at up to {peak:g}. "
        message += "That is a danger: check the neutral."
        return self._work.open("overvoltage", meters, message, onset_s=onset_s, peak_volts=peak)

    def _rescale(self, volts: Voltages, meters: np.ndarray) -> list[Event]:
        events = []
        for decades in np.unique(volts.decades[meters]):
            alike = meters & (volts.decades == decades)
            self._table.gain[alike] += decades * math.log(10)
            self._window.raw[:, alike] = np.nan
            message = f"The scale of {{}} has changed by a factor of {10**decades:g}. That is allowed for."
            events += self._work.tell_once("rescaled", alike, message)
        return events


def sag_or_swell(per_unit: float) -> Literal["sag", "swell"]:
    return "sag" if per_unit < 1 else "swell"


def how_far(per_unit: float) -> str:
    return f"{abs(per_unit - 1):.0%} {'below' if per_unit < 1 else 'above'} normal"


def peak_volts(window: Window, table: MeterTable, meters: np.ndarray, since_frame: int) -> float:
    """The reading that is highest for its meter, in that meter's unit. One that no fault could give does not count."""
    levels = window.raw[np.ix_(window.since(since_frame), meters)].astype(float)
    rises = np.where(levels - table.usual[meters] < math.log(ABSURD_PU), levels - table.usual[meters], -np.inf)
    row, column = divmod(int(np.argmax(rises)), rises.shape[1])
    return float(f"{np.nan_to_num(np.exp(levels[row, column] + table.gain[meters][column])):.4g}")
