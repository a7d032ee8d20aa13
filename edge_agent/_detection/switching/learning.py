"""While the detector learns, the history is to hold one switch state: that which lasts the longest."""

import math
from collections.abc import Callable

from ..normal.learner import Learning
from ..window import Window
from .log import SLACK_S, Log, longest_states, open_lines, steady_lines, up_to


def choose_states(
    log: Log, learning: Learning, window: Window, forget: Callable[[float], None], changed_s: float
) -> None:
    """After the log has changed from this time on. `forget` takes so many of the newest frames out of the history."""
    assert learning.from_s is not None and learning.until_s is not None
    earlier, end_s = open_lines(log.learned), max(learning.until_s, window.time_s) + 1
    for entry in longest_states(up_to(log.entries, end_s), learning.from_s, end_s):
        log.learn(entry)
    since_s = changed_s - SLACK_S if open_lines(log.learned) == earlier else learning.from_s
    if since_s < window.time_s and (interval_s := window.interval_s):
        frames = (window.time_s - since_s) / interval_s + 2
        forget(frames)
        learning.history.leave_out(window.count - math.ceil(frames), window.newest)


def leave_out_if_switched(log: Log, learning: Learning, window: Window) -> None:
    """The newest frame."""
    entries = up_to(log.entries, learning.until_s or 0.0)
    named = {each.line for each in entries}
    if steady_lines(entries, window.time_s, window.interval_s or 0) != open_lines(log.learned) & named:
        learning.history.leave_out(window.newest, window.newest)
