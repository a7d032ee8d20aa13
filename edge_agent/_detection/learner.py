"""Decides when to learn: first before the detector is armed, and then again and again to follow the season."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np

from edge_agent._types.settings import Settings

from .history import History
from .learning import JOINING_FRAMES, MIN_FRAMES
from .network import Network
from .state import State
from .zone import Zone, learn_zones

ROUND_FRAMES = 32  # history is filed this often and this late, so that an outage not yet found stays out of it
RELEARN_S = 10 * 86400
ABSORBING_FRAMES = 288  # an accepted change is part of the baseline once history has this many frames of it


class Learner:
    def __init__(self, state: State, settings: Settings, network: Network | None, executor: Executor | None) -> None:
        self._state, self._settings, self._network, self._executor = state, settings, network, executor
        self._job: Future[list[Zone]] | None = None

    @property
    def progress(self) -> float:
        """Of the first learning."""
        state = self._state
        if state.learn_from_s is None or state.learn_until_s is None:
            return 0.0
        span_s = state.learn_until_s - state.learn_from_s
        waited = (state.tape.time_s - state.learn_from_s) / span_s if span_s > 0 else 1
        return min(waited, self._unlearned / MIN_FRAMES, 0.99)

    def forget(self) -> None:
        state = self._state
        state.history = History(next_frame=state.tape.count)
        state.history.widen(len(state.table.names))
        state.learn_until_s = state.learn_from_s = None
        state.relearning = False

    def first_zones(self, time_s: float) -> list[Zone]:
        """None until a frame at this time is past the end of learning, and there is enough to learn from."""
        state = self._state
        if state.learn_until_s is None or time_s < state.learn_until_s or self._unlearned < MIN_FRAMES:
            return []
        state.history.take(state.tape, state.tape.count)
        return self._note(self._task()(), time_s)

    def listen(self) -> None:
        """After each frame before the detector is armed."""
        state, tape = self._state, self._state.tape
        if state.learn_from_s is None:
            state.learn_from_s = tape.time_s
        if state.learn_until_s is None:
            state.learn_until_s = tape.time_s + 86400 * self._settings.learn_days
        if not tape.count % ROUND_FRAMES:
            state.history.take(tape, tape.count)

    def next_zones(self, calm: bool) -> list[Zone]:
        """At the start of a round: what was begun in the last one, unless an outage is open or suspected."""
        state, job = self._state, self._job
        wanted, state.relearning, self._job = state.relearning and calm, False, None
        zones = (job.result() if job else self._task()()) if wanted else []
        if zones:
            state.habits = [habit for habit in state.habits if habit.until_s > state.tape.time_s]
            absorbed = state.tape.count - 2 * ROUND_FRAMES - ABSORBING_FRAMES * state.history.stride
            state.incidents = [each for each in state.incidents if (each.accepted_frame or 0) > absorbed]
        return self._note(zones, state.tape.time_s) if wanted else []

    def file(self, calm: bool) -> None:
        """Once a round, with no incident open. Relearning takes effect a round later, however fast it runs."""
        state = self._state
        state.history.take(state.tape, state.tape.count - ROUND_FRAMES)
        if calm and self._is_stale():
            state.relearning = True
            self._job = self._executor.submit(self._task()) if self._executor else None

    @property
    def _unlearned(self) -> int:
        return self._state.history.fresh + self._state.tape.count - self._state.history.next_frame

    def _task(self) -> Callable[[], list[Zone]]:
        state = self._state
        return partial(learn_zones, state.history.ordered(), state.table.names, self._network, self._settings.rho)

    def _note(self, zones: list[Zone], time_s: float) -> list[Zone]:
        state = self._state
        state.learned_s, state.learned_rows, state.history.fresh = time_s, state.history.rows, 0
        return zones

    def _is_stale(self) -> bool:
        state = self._state
        fresh = state.history.fresh
        if fresh < MIN_FRAMES // 2:
            return False
        if fresh >= state.learned_rows / 3 or state.tape.time_s - state.learned_s >= RELEARN_S:
            return True
        if fresh < JOINING_FRAMES:
            return False
        unwatched = np.isnan(state.table.usual)
        return bool(
            state.incidents or (unwatched.any() and np.isfinite(state.tape.clean[state.tape.now, unwatched]).any())
        )
