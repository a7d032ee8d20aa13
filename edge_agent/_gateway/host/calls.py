"""Lets other threads and signals get work done on the agent's loop, which alone touches its state."""

import contextlib
import os
import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


class Calls:
    def __init__(self) -> None:
        self.wake_fd, self._write_fd = os.pipe()
        os.set_blocking(self.wake_fd, False)
        os.set_blocking(self._write_fd, False)
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):  # then the pipe is full of wake-ups already
            os.write(self._write_fd, b".")

    def call(self, function: Callable[[], Result], timeout_s: float) -> Result:
        """From another thread. After a TimeoutError the function has not run, and never will."""
        future: Future[Result] = Future()
        self._waiting.put((function, future))
        self.wake()
        try:
            return future.result(timeout_s)
        except TimeoutError:
            if future.cancel():
                raise
            return future.result()

    def serve(self) -> None:
        """From the loop."""
        with contextlib.suppress(BlockingIOError):
            os.read(self.wake_fd, 4096)
        for _ in range(self._waiting.qsize()):
            function, future = self._waiting.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except Exception as error:
                    future.set_exception(error)
