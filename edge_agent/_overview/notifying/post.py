"""Routes news to the targets, each with a queue on disk and a pace of its own."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from itertools import count
from typing import NamedTuple

from edge_agent import _words as words
from edge_agent._gateway.host.log import log

from ..config import Route
from ..records import News
from ..store import Store
from .letters import Letter, compose
from .targets import Target

GATHER_S = 0.2  # what comes within this goes in one letter
LEAST_GAP_S = 1.0
BURST = 10  # letters that a target gets at that pace, before it gets one each `group_s`
GROUP_S = 60.0  # for people. A webhook keeps the least gap
CRITICAL_GAP_S = 10.0  # the longest that grouping holds back a critical incident
MAX_RETRY_S = 30.0
MAX_WAITING = 10_000
MAX_IN_LETTER = 1000


class Standing(NamedTuple):
    name: str
    service: str
    waiting: int
    sent: int
    problem: str | None


class _Queue:
    def __init__(self, name: str, route: Route, target: Target) -> None:
        self.name, self.route, self.target = name, route, target
        self.group_s = route.group_s or (LEAST_GAP_S if target.is_webhook else GROUP_S)
        self.waiting: dict[int, News] = {}
        self.sending: tuple[list[int], Future[str | None]] | None = None
        self.failure: str | None = None
        self.failures = self.sent = self.dropped = 0
        self.ready_s = self.tried_s = self.spent_s = -float("inf")

    def is_due(self, now_s: float) -> bool:
        if self.sending or not self.waiting or now_s < max(self.ready_s, self.tried_s + LEAST_GAP_S):
            return False
        # `spent_s` moves on by `group_s` with each letter, so it runs ahead of the clock in a storm.
        if self.spent_s - now_s < (BURST - 1) * self.group_s:
            return True
        urgent = (news.incident.severity == "critical" and news.what != "ended" for news in self.waiting.values())
        return now_s >= self.tried_s + CRITICAL_GAP_S and any(urgent)


class Post:
    """Its times are monotonic. Each letter goes on a thread of its own, which calls `wake` when it is done."""

    def __init__(
        self, store: Store, routes: Mapping[str, tuple[Route, Target]], link: str | None, wake: Callable[[], None]
    ) -> None:
        self._store, self._link, self._wake = store, link, wake
        self._queues = {name: _Queue(name, *pair) for name, pair in routes.items()}
        letters = store.letters()
        self._numbers = count(letters[-1][0] + 1 if letters else 1)
        for number, name, news in letters:
            if name in self._queues:
                self._queues[name].waiting[number] = news
            else:
                store.drop_letter(number)
        for name in {name for _, name, _ in letters} - set(routes):
            log.warning("The target %r is no longer configured, so what waited for it is dropped.", name)

    @property
    def is_sending(self) -> bool:
        return any(queue.sending for queue in self._queues.values())

    def add(self, news: News, now_s: float) -> None:
        for queue in self._queues.values():
            if not queue.route.takes(news.incident):
                continue
            if not queue.waiting:
                queue.ready_s = now_s + GATHER_S
            queue.waiting[number := next(self._numbers)] = news
            self._store.put_letter(number, queue.name, news)
            if len(queue.waiting) > MAX_WAITING:
                self._drop(queue, next(iter(queue.waiting)))
                queue.dropped += 1

    def send(self, now_s: float) -> None:
        """Call after the commit that holds the news."""
        for queue in self._queues.values():
            if queue.is_due(now_s):
                numbers = list(queue.waiting)[:MAX_IN_LETTER]
                letter = compose([queue.waiting[number] for number in numbers], queue.target.most_chars, self._link)
                queue.sending, queue.tried_s = (numbers, Future()), now_s
                arguments = queue.target, letter, queue.sending[1]
                threading.Thread(target=self._deliver, args=arguments, daemon=True).start()

    def _deliver(self, target: Target, letter: Letter, result: Future[str | None]) -> None:
        result.set_result(target.send(letter))
        self._wake()

    def collect(self, now_s: float) -> None:
        """Take in what became of the letters under way."""
        for queue in self._queues.values():
            if not queue.sending or not queue.sending[1].done():
                continue
            (numbers, result), queue.sending = queue.sending, None
            if (failure := result.result()) != queue.failure:
                outcome = f"fail: {failure}. They are kept and tried again" if failure else "work again"
                log.warning("Notifications to %r %s.", queue.name, outcome)
            queue.failure = failure
            if failure:
                queue.ready_s = now_s + min(2.0 ** min(queue.failures, 10), MAX_RETRY_S)
                queue.failures += 1
                continue
            queue.failures, queue.sent = 0, queue.sent + 1
            queue.spent_s = min(max(queue.spent_s, now_s) + queue.group_s, now_s + BURST * queue.group_s)
            for number in numbers:
                self._drop(queue, number)

    def _drop(self, queue: _Queue, number: int) -> None:
        queue.waiting.pop(number, None)
        self._store.drop_letter(number)

    def standings(self) -> list[Standing]:
        return [
            Standing(queue.name, queue.target.service, len(queue.waiting), queue.sent, _problem(queue))
            for queue in self._queues.values()
        ]


def _problem(queue: _Queue) -> str | None:
    if not queue.failure:
        return None
    dropped = f", and {queue.dropped:,} older ones were dropped" if queue.dropped else ""
    return (
        f"Notifications to {queue.name} ({queue.target.service}) fail: {queue.failure}. "
        f"{words.count(len(queue.waiting), 'message')} will be sent when it is back{dropped}."
    )
