"""A small read-only HTTP server for the metrics and the status page."""

import contextlib
import ipaddress
import socket
import socketserver
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from edge_agent._errors import InputError

from .log import Throttle, log

DEFAULT_ADDRESS = "127.0.0.1:8470"
MAX_CONNECTIONS = 32
_PLAIN = {"Content-Type": "text/plain; charset=utf-8"}

Reply = tuple[int, dict[str, str], bytes]


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT; a port alone is on loopback."""
    host, _, port = text.strip().rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"the status page's address must be HOST:PORT, as in {DEFAULT_ADDRESS}, or off; not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class _Handler(BaseHTTPRequestHandler):
    server: "WebServer"
    server_version, sys_version = "edge-agent", ""
    timeout = 10

    def do_GET(self) -> None:
        self.server.mark(self.request, is_waiting=True)
        status, headers, body = self._reply()
        self.server.mark(self.request, is_waiting=False)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _reply(self) -> Reply:
        host = None
        with contextlib.suppress(ValueError):
            host = urlsplit("//" + self.headers.get("Host", "localhost")).hostname
        # Otherwise any web site could point its own name at loopback and read the page through a browser.
        if is_loopback(str(self.server.server_address[0])) and not is_loopback(host):
            return 403, _PLAIN, b"Ask for this page as localhost or 127.0.0.1.\n"
        try:
            return self.server.respond(self.path)
        except TimeoutError:
            return 503, _PLAIN, b"The agent is busy.\n"
        except Exception:
            if self.server.throttle.allows("failure"):
                log.exception("The page %r failed.", self.path)
            return 500, _PLAIN, b"This page failed; see the agent's log.\n"

    def log_message(self, format: str, *args: Any) -> None:
        """Polling would fill the log."""


class WebServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, address: str, respond: Callable[[str], Reply]) -> None:
        host, port = parse_address(address)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.respond, self.throttle = respond, Throttle()
        self._clients: dict[socket.socket, bool] = {}  # the oldest first, and whether it waits for the agent
        self._lock = threading.Lock()
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve the status page on {address}: {error.strerror}; change --http") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(None,), daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """When all places are taken, the client that has dawdled longest loses its own."""
        with self._lock:
            if len(self._clients) >= MAX_CONNECTIONS:
                slowest = next((each for each, is_waiting in self._clients.items() if not is_waiting), None)
                if slowest is None:
                    return False
                del self._clients[slowest]
                with contextlib.suppress(OSError):
                    slowest.shutdown(socket.SHUT_RDWR)
            self._clients[request] = False
        return True

    def mark(self, request: socket.socket, *, is_waiting: bool) -> None:
        with self._lock:
            if self._clients.pop(request, None) is not None:
                self._clients[request] = is_waiting

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._clients.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """What is left to fail here is a client that went away."""
