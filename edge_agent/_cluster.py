"""Runs independent tasks in this process, in local processes or on a Dask cluster, with the same result."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from edge_agent._errors import InputError

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """`function(task)` for each task, in order. One worker needs no Dask.

    A task whose worker dies is run again, so the function must not mind that. `progress` is told the share done.
    """
    tasks = list(tasks)
    report = progress or (lambda _: None)
    workers = min(workers or _cores(), len(tasks))
    results: dict[int, Result] = {}
    finished: Iterable[tuple[int, Result]]
    if not tasks or (scheduler is None and workers == 1):
        finished = enumerate(map(function, tasks))
    else:
        finished = _on_dask(function, tasks, scheduler, workers)
    for index, result in finished:
        results[index] = result
        report(len(results) / len(tasks))
    return [results[index] for index in range(len(tasks))]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_dask(
    function: Callable[[Task], Result], tasks: list[Task], scheduler: str | None, workers: int
) -> Iterator[tuple[int, Result]]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    with _client(scheduler, workers) as client:
        # Bound in a partial, so that Dask does not search a task's tuples and strings for graph keys.
        futures = {client.submit(partial(function, task), pure=False): index for index, task in enumerate(tasks)}
        try:
            for future in as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()  # or the cluster would compute it again when its worker dies
        except KilledWorker:
            raise InputError("one task killed several workers in turn; give them more memory, or use fewer") from None
        except CancelledError:
            raise InputError("the Dask scheduler went away before the work was done; start it and run again") from None


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    if scheduler is None:
        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # it serves HTTP even without a dashboard
                memory_limit=0,
                silence_logs=logging.ERROR,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
        return
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}); check --scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f'the scheduler has no workers; start some with "dask worker {scheduler}"') from None
        yield client
