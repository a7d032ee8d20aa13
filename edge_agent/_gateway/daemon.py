"""Puts the agent together, and takes it apart again."""

import ctypes
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError
from edge_agent._words import some

from . import health
from .agent import Agent
from .host import control
from .host.calls import Calls
from .host.log import log
from .host.systemd import notify
from .host.web import DEFAULT_ADDRESS, WebServer
from .settings.config import Config
from .storage.store import Store


def serve(config: Config, folder: Path) -> None:
    """Run until SIGTERM or SIGINT. Until the state is recovered these just end the process, which loses nothing."""
    _keep_memory_low()
    sys.setswitchinterval(0.0002)  # or each read from the socket may wait 5 ms for a relearning thread
    with closing(Store(folder)) as store:
        executor = ThreadPoolExecutor(1, "relearn")
        agent = Agent(config, store, executor, Calls())

        def stop(*_: object) -> None:
            agent.stopping = True
            agent.calls.wake()
            notify("STOPPING=1")

        signal.signal(signal.SIGTERM, stop)
        signal.signal(signal.SIGINT, stop)
        log.info("Agent %s is listening for %s, with its state in %s.", config.name, some(config.filters(), 6), folder)
        if not config.broker.verify:
            log.warning("verify = false: anyone on the way to the broker can pose as it.")
        _serve_http(agent)
        with control.serve_control(folder, partial(_answer, agent)):
            notify("READY=1")
            agent.run()
        executor.shutdown(cancel_futures=True)
        log.info("Stopped. %d messages wait in the outbox.", agent.outbox.waiting)


def _keep_memory_low() -> None:
    """glibc learns to keep the large blocks that relearning frees, some 10 MB. A fixed threshold hands them back."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mmap_threshold = -3
        mallopt(mmap_threshold, 512 << 10)


def _serve_http(agent: Agent) -> None:
    address = agent.config.http
    if address == "off":
        return
    try:
        server = WebServer(address or DEFAULT_ADDRESS, partial(health.answer_http, agent))
    except InputError as error:
        if address:
            raise
        log.warning("Going on without a status page: %s.", error)  # most likely a second agent on this machine
    else:
        agent.presence.page = server.url
        log.info("The status page is at %s", server.url)


def _answer(agent: Agent, request: Any) -> control.Json:
    if request == {"command": "status"}:
        return agent.calls.call(partial(health.report, agent), control.TIMEOUT_S)
    return {"answer": agent.calls.call(partial(agent.command, request), control.TIMEOUT_S)}
