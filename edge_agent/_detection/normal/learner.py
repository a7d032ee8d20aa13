"""Decides when to learn: first before the detector is armed, and then again and again to follow the season."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from edge_agent._types.frame import Indices

from ..window import Window
from .baseline import JOINING_FRAMES, LEAST_FRAMES
from .history import ROWS, History

ROUND_FRAMES = 32  # history is filed this often and this late, so that an outage not yet found stays out of it
RELEARN_S = 10 * 86400
RELEARN_SHARE = 1 / 3  # of the history that is new
QUIET_RELEARN_S = 28 * 86400  # for a full history's baseline, if nothing has even looked like a change against it

Learned = TypeVar("Learned")


@dataclass
class Learning:
    until_s: float | None = None
    from_s: float | None = None
    history: History = field(default_factory=History)
    learned_s: float = 0.0
    learned_rows: int = 0
    has_strayed: bool = False  # a frame has raised a suspicion since then
    is_running: bool = False  # the history is being learned from, and the result is due at the end of this round


class Learner(Generic[Learned]):
    """`task_for` gives what learns from a history. It may run on the executor, and takes effect at a fixed frame."""

    def __init__(
        self,
        state: Learning,
        window: Window,
        task_for: Callable[[np.ndarray, np.ndarray], Callable[[], Learned]],
        least_frames: int,
        executor: Executor | None,
    ) -> None:
        self._least_frames = least_frames
        self._state, self._window, self._task_for, self._executor = state, window, task_for, executor
        self._job: Future[Learned] | None = None
        self._first_job: Future[Learned] | None = None

    @property
    def progress(self) -> float:
        """Of the first learning."""
        state = self._state
        if state.from_s is None or state.until_s is None:
            return 0.0
        span_s = state.until_s - state.from_s
        waited = (self._window.time_s - state.from_s) / span_s if span_s > 0 else 1
        return min(waited, self._unlearned / self._least_frames, 0.99)

    @property
    def is_busy(self) -> bool:
        """Whether the executor has yet to finish a relearning."""
        return self._job is not None and not self._job.done()

    def start_over(self, until_s: float | None) -> None:
        state = self._state
        state.history = History(state.history.levels[:0], next_frame=self._window.count)
        state.until_s, state.from_s, state.is_running = until_s, None, False

    def start_from(self, levels: np.ndarray, powers: np.ndarray, stride: int, until_s: float) -> None:
        self._state.history.append(levels, powers)
        self._state.history.stride, self._state.until_s = stride, until_s

    def listen(self, learn_days: float) -> None:
        """After each frame before the detector is armed."""
        state, window = self._state, self._window
        if state.from_s is None:
            state.from_s = window.time_s
        if state.until_s is None:
            state.until_s = window.time_s + 86400 * learn_days
        window.log_odds[window.now] = -np.inf

    def file_first(self) -> None:
        """And then this."""
        if not self._window.count % ROUND_FRAMES:
            self._state.history.take(self._window, self._window.count)

    def is_ready(self, time_s: float) -> bool:
        """Whether a frame at this time is past the end of the first learning, with enough to learn from."""
        is_due = self._state.until_s is not None and time_s >= self._state.until_s
        return self._first_job is not None or (is_due and self._unlearned >= self._least_frames)

    def learn_ahead(self) -> Future[Learned] | None:
        """Begins what `learn_now` will return."""
        if self._executor:
            self._state.history.take(self._window, self._window.count)
            self._first_job = self._executor.submit(self._task())
        return self._first_job

    def learn_now(self, time_s: float) -> Learned:
        self._state.history.take(self._window, self._window.count)
        self._note(time_s)
        job, self._first_job = self._first_job, None
        return job.result() if job else self._task(is_at_once=True)()

    def collect(self, is_wanted: bool) -> Callable[[], Learned] | None:
        """At the end of a round, what gives the result that was begun in the last one."""
        state, job = self._state, self._job
        is_due, state.is_running, self._job = state.is_running and is_wanted, False, None
        if not is_due:
            return None
        self._note(self._window.time_s)
        return job.result if job and not job.cancel() else self._task()  # it may be queued behind another feeder's

    def file(self, is_calm: bool, is_waiting: bool, mend: Callable[[Indices], np.ndarray] | None = None) -> None:
        """Once a round. `is_waiting` is that a new meter or an accepted change is yet to be learned."""
        state = self._state
        state.history.take(self._window, self._window.count - ROUND_FRAMES, mend)
        fresh = state.history.fresh
        is_old = fresh >= RELEARN_SHARE * state.learned_rows or self._window.time_s - state.learned_s >= RELEARN_S
        if state.learned_rows == ROWS and not state.has_strayed:
            is_old &= self._window.time_s - state.learned_s >= QUIET_RELEARN_S
        if is_calm and fresh >= LEAST_FRAMES // 2 and (is_old or (is_waiting and fresh >= JOINING_FRAMES)):
            state.is_running = True
            self._job = self._executor.submit(self._task()) if self._executor else None

    def forget(self, meters: np.ndarray, frames: float) -> None:
        """These meters' readings in so many of the newest frames."""
        state = self._state
        filed = frames - (self._window.count - state.history.next_frame)
        if filed > 0:
            state.history.forget(meters, filed)
            state.is_running = False

    @property
    def _unlearned(self) -> int:
        return self._state.history.fresh + self._window.count - self._state.history.next_frame

    def _task(self, *, is_at_once: bool = False) -> Callable[[], Learned]:
        """One that runs before the next frame needs no copy of a history that is in order."""
        history = self._state.history
        is_shared = is_at_once and history.next_row == history.rows
        return self._task_for(
            history.levels[: history.rows] if is_shared else history.ordered(), history.ordered_powers()
        )

    def _note(self, time_s: float) -> None:
        state = self._state
        state.learned_s, state.learned_rows, state.history.fresh = time_s, state.history.rows, 0
        state.has_strayed = False
