"""Readiness and watchdog messages to systemd, as in sd_notify(3)."""

import contextlib
import os
import socket

from .log import Throttle

_throttle = Throttle(1.0)


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def report_progress() -> None:
    """Call this only from work that has really advanced. It also stretches a slow start or stop."""
    if _throttle.allows("progress"):
        notify("WATCHDOG=1\nEXTEND_TIMEOUT_USEC=120000000")
