"""Takes the loads' drops out of the window's frames, for as long as the powers come and fit."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._core.drops import load_factors
from edge_agent._types.events import Event
from edge_agent._words import listed

from ..meters.health import REVIEW_FRAMES
from ..normal.baseline import Baseline
from ..normal.history import History
from ..normal.power_check import ohms_per_unit
from ..stamp import Stamp
from ..window import FRAMES, Window
from .services import LEAST_RISE_OHMS, Services

RECENT_FRAMES = 32
MOST_FAILED = 2  # of those, that are skipped for want of power. With more, the voltages are watched alone
UNSTEADY_SHARE = 0.2  # of the rise in a resistance


@dataclass
class Power:
    is_used: bool = True  # if the baseline has learned it
    failed: list[int] = field(default_factory=list)  # the recent frames whose powers were missing or did not fit
    services: Services = field(default_factory=Services)


def redo_drops(state: Power, window: Window, baseline: Baseline) -> None:
    """Of all the window's frames."""
    window.drops = np.zeros((FRAMES * state.is_used, window.clean.shape[1]), np.float32)
    if state.is_used:
        extra = _extra(state.services, baseline, state.services.sure_rise(baseline))
        baseline.drops.explain(window.clean, window.powers, extra, window.drops, 0, FRAMES)


def _extra(services: Services, baseline: Baseline, rise: np.ndarray) -> np.ndarray:
    """Each meter's further answer to its own load. NaN for one whose power is left out."""
    extra = -rise.astype(np.float32)
    extra[[baseline.index[name] for name in services.unfit]] = np.nan
    return extra


class Conditioner:
    """It owns the window's `drops`. `baseline` is one that has learned the power."""

    def __init__(self, state: Power, window: Window, baseline: Baseline, stamp: Stamp) -> None:
        self._state, self._window, self._baseline, self._stamp = state, window, baseline, stamp
        self._scratch = np.empty((0, 0), np.float32)
        self._allow_for_services()

    def take(self, is_calm: bool) -> bool:
        """The newest frame. Returns whether the power has just come into use, or gone out of it."""
        state, window = self._state, self._window
        row, frame = window.now, window.count - 1
        drops = window.drops if state.is_used else self._spare_drops()
        if self._baseline.drops.explain(window.clean, window.powers, self._extra, drops, row, row + 1):
            state.failed.append(frame)
        elif state.is_used:
            self._leave_out_unsteady()
            return False
        state.failed = [each for each in state.failed if each > frame - RECENT_FRAMES]
        is_usable = len(state.failed) <= MOST_FAILED if state.is_used else is_calm and not state.failed
        if is_usable == state.is_used:
            return False
        state.is_used = is_usable
        redo_drops(state, window, self._baseline)
        return True

    def tell(self) -> Event:
        if self._state.is_used:
            return self._stamp("info", "The meters' power is in use again.", reason="power")
        message = "The meters' power is missing, late, or does not fit the voltages. They are watched alone meanwhile."
        return self._stamp("warning", message, reason="power")

    def review(self, interval_s: float, history: History, is_held: np.ndarray) -> list[Event]:
        """Every REVIEW_FRAMES. `is_held` marks the meters whose readings are left out."""
        span_s = REVIEW_FRAMES * interval_s
        window, baseline, services = self._window, self._baseline, self._state.services
        assert baseline.response
        rows, count = window.last(REVIEW_FRAMES), len(baseline.meters)
        loads_kw = window.powers[rows, 0, :count] * baseline.response.factors[:count]
        loads_kw *= load_factors(window.raw[rows], baseline.response.usual)
        loads_kw[np.isnan(window.clean[rows, :count]) & ~(self._is_joint & ~is_held[:count])] = np.nan
        unfit = services.take(baseline, window.deviations[rows, :count] + self._extra * loads_kw, loads_kw, span_s)
        events = services.review(baseline, span_s, self._stamp)
        if names := tuple(baseline.meters[i] for i in np.flatnonzero(unfit)):
            services.unfit += names
            history.forget_powers(np.flatnonzero(unfit))
            message = f"The power of {listed(names)} no longer fits the voltage, and is left out."
            events.append(self._stamp("warning", message, reason="power", meters=names))
        self._allow_for_services()
        return events

    def _leave_out_unsteady(self) -> None:
        """A bad joint's resistance comes and goes, so its meter is trusted only while it draws little."""
        if len(self._joints):
            window = self._window
            is_loaded = np.abs(window.powers[window.now, 0, self._joints]) > self._trusted_powers
            window.clean[window.now, self._joints[is_loaded]] = np.nan

    def _allow_for_services(self) -> None:
        baseline, services = self._baseline, self._state.services
        assert baseline.response
        rise, response = services.sure_rise(baseline), baseline.response
        grown = response.services + rise - services.sound[: len(rise)]
        per_unit = ohms_per_unit(response.usual)
        grown = np.where(services.risen_s[: len(rise)] > 0, np.maximum(grown, LEAST_RISE_OHMS / per_unit), grown)
        self._is_joint = grown * per_unit > LEAST_RISE_OHMS / 2
        self._joints = np.flatnonzero(self._is_joint)
        doubts = UNSTEADY_SHARE * grown * np.abs(response.factors[: len(rise)])
        self._trusted_powers = baseline.covariance.spreads[self._joints] / doubts[self._joints]
        self._extra = _extra(services, baseline, rise)

    def _spare_drops(self) -> np.ndarray:
        if self._scratch.shape != self._window.clean.shape:
            self._scratch = np.empty_like(self._window.clean)
        return self._scratch
