"""Each meter's answer to its own load, followed between two learnings. A bad joint makes it grow."""

from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._words import listed

from ..normal.baseline import Baseline
from ..normal.power_check import ohms_per_unit
from ..stamp import Stamp
from ..window import rearranged

MEMORY_S = 8 * 3600.0
LEAST_READINGS = 8
SURE_SIGMAS = 6.0  # of a change in a meter's answer, beyond which it is allowed for
LEAST_RISE_OHMS, LEAST_RISE_SHARE = 0.1, 0.3  # heat, and loads of another power factor, make less
LASTING_S = 8 * 3600.0
UNFIT_SIGMAS, UNFIT_SHARE = 5.0, 0.5  # of a meter's spread with power, and of that without
_floats = partial(np.empty, 0)


@dataclass
class Services:
    """The arrays are over the table's meters. Answers are falls of the level for a kW."""

    sound: Floats = field(default_factory=_floats)  # the service's answer when it was first learned, or 0
    rise: Floats = field(default_factory=_floats)  # over the baseline's, by least squares that forget, from these:
    loads: Floats = field(default_factory=_floats)  # the sum of the loads' squares,
    errors: Floats = field(default_factory=_floats)  # that of the errors',
    readings: Floats = field(default_factory=_floats)  # and their number
    risen_s: Floats = field(default_factory=_floats)  # for how long its resistance has been too high
    unfit: tuple[str, ...] = ()  # their power is not believed until it is learned anew
    joints: list[Event] = field(default_factory=list)  # the warnings that stand

    def rearrange(self, order: Indices) -> None:
        for each in fields(self):
            if isinstance(array := getattr(self, each.name), np.ndarray):
                setattr(self, each.name, rearranged(array, order, 0) if len(array) else np.zeros(len(order)))

    def carry_over(self, earlier: Baseline | None, baseline: Baseline) -> None:
        """To a new baseline, whose meters are the table's first."""
        count, response, self.unfit = len(baseline.meters), baseline.response, ()
        if response is None:
            return
        before = np.full(count, np.nan)
        if earlier and earlier.response:
            places = np.array([earlier.index.get(name, -1) for name in baseline.meters])
            before = np.where((places >= 0) & earlier.response.is_powered[places], earlier.response.own[places], np.nan)
        is_followed = np.isfinite(before) & response.is_powered & (self.loads[:count] > 0)
        self.rise[:count] = np.where(is_followed, self.rise[:count] + before - response.own, 0)
        for sums in (self.loads, self.errors, self.readings):
            sums[:count] *= is_followed
        self.sound[:count] = np.where(self.sound[:count] > 0, self.sound[:count], np.nan_to_num(response.services))

    def sure_rise(self, baseline: Baseline) -> Floats:
        count = len(baseline.meters)
        variances = np.maximum(
            self.errors[:count] / np.maximum(self.readings[:count], 1), baseline.covariance.spreads**2
        )
        is_sure = self.rise[:count] ** 2 * self.loads[:count] > SURE_SIGMAS**2 * variances
        return self.rise[:count] * (is_sure | (self.risen_s[:count] > 0))  # a known joint is the less steady, the worse

    def take(self, baseline: Baseline, deviations: np.ndarray, loads_kw: np.ndarray, span_s: float) -> np.ndarray:
        """Frames by the baseline's meters, with no rise allowed for. Returns the meters whose power no longer fits."""
        count, both = len(baseline.meters), np.isfinite(deviations) & np.isfinite(loads_kw)
        both &= both.sum(axis=0) >= LEAST_READINGS
        readings = both.sum(axis=0)
        y, x = (np.where(both, each, 0).astype(float) for each in (-deviations, loads_kw))
        y, x = (
            both * (each - each.sum(axis=0) / np.maximum(readings, 1)) for each in (y, x)
        )  # a new meter is no joint
        kept, squares = np.exp(-span_s / MEMORY_S), np.sum(x * x, axis=0)
        loads = kept * self.loads[:count]
        self.rise[:count] = (loads * self.rise[:count] + np.sum(x * y, axis=0)) / (loads + squares + 1e-9)
        self.loads[:count] = loads + squares
        self.errors[:count] = kept * self.errors[:count] + np.sum((y - self.rise[:count] * x) ** 2, axis=0)
        self.readings[:count] = kept * self.readings[:count] + readings
        assert baseline.plain and baseline.response
        least = np.maximum(UNFIT_SIGMAS * baseline.covariance.spreads, UNFIT_SHARE * baseline.plain.covariance.spreads)
        # A joint makes the level follow the load more. One that has ceased to follow it is not that load's.
        is_astray = np.sum(np.abs(y) > least / 2, axis=0) > readings / 2
        follows_less = (self.sure_rise(baseline) < -baseline.response.services / 2) | (squares == 0)
        return np.asarray(is_astray & follows_less & baseline.response.is_powered)

    def review(self, baseline: Baseline, span_s: float, stamp: Stamp) -> list[Event]:
        """Warns of the joints that have been bad for long enough, and again when one's resistance has doubled."""
        assert baseline.response
        count, per_unit = len(baseline.meters), ohms_per_unit(baseline.response.usual)
        before, now = self.sound[:count] * per_unit, (baseline.response.services + self.sure_rise(baseline)) * per_unit
        least = np.maximum(LEAST_RISE_OHMS, LEAST_RISE_SHARE * before)
        is_high, is_low = now - before > least, now - before < least / 2
        self.risen_s[:count] = np.clip(self.risen_s[:count] + span_s * (1.0 * is_high - is_low), 0, 3 * LASTING_S)
        told, events = {event.meters[0]: event for event in self.joints}, []
        for meter in np.flatnonzero(is_high & (self.risen_s[:count] >= LASTING_S)).tolist():
            name, ohms = baseline.meters[meter], (round(float(before[meter]), 3), round(float(now[meter]), 3))
            if name not in told or ohms[1] >= 2 * (told[name].ohms or ohms)[1]:
                events.append(stamp("warning", _warning(name, *ohms), reason="bad_joint", meters=(name,), ohms=ohms))
                told[name] = events[-1]
        mended = tuple(name for name in told if name in baseline.index and not self.risen_s[baseline.index[name]])
        if mended:
            events.append(stamp("meter_ok", f"The service of {listed(mended)} has its old resistance.", meters=mended))
        self.joints = [event for name, event in told.items() if name in baseline.index and name not in mended]
        return events


def _warning(meter: str, before_ohm: float, now_ohm: float) -> str:
    return (
        f"The resistance of the service at {meter} has grown from {before_ohm:.2f} to {now_ohm:.2f} ohms, as a bad "
        f"joint's does. At 30 A that is {900 * (now_ohm - before_ohm):.0f} W of heat in one place: have it inspected."
    )
