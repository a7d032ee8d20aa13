"""Timing for the benchmarks: one thread, CPU time, rivals interleaved, best of several rounds."""

import time
from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits


def _seconds(call: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        call()
    return time.process_time() - start


def best_seconds(
    calls: Mapping[str, Callable[[], object]], *, rounds: int = 7, round_s: float = 0.02
) -> dict[str, float]:
    """Seconds a call for each rival. They take turns, so that a noisy moment costs them all alike."""
    with threadpool_limits(1):
        repeats = dict.fromkeys(calls, 1)
        for name, call in calls.items():
            while _seconds(call, repeats[name]) < round_s:
                repeats[name] *= 2
        times = [{name: _seconds(call, repeats[name]) for name, call in calls.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) / repeats[name] for name in calls}


def duration(seconds: float) -> str:
    unit, scale = ("s", 1.0) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"
