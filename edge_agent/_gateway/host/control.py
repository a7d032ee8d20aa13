"""The socket in the state folder through which commands such as `status` reach a running agent.

One line of JSON goes each way. Only the agent's own user and root can open it.
"""

import json
import os
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError

TIMEOUT_S = 30.0
MAX_REQUEST_BYTES = 32 << 20  # a whole switching log
_NAME = "control.sock"
_MAX_ADDRESS_BYTES = 100

Json = dict[str, Any]


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path must be short, so a long one goes by way of a descriptor."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        path = str(folder / _NAME)
        yield path if len(os.fsencode(path)) < _MAX_ADDRESS_BYTES else f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


@contextmanager
def serve_control(folder: Path, answer: Callable[[Any], Json]) -> Iterator[None]:
    """The caller must hold the folder's lock."""

    class Handler(socketserver.StreamRequestHandler):
        timeout = 5

        def handle(self) -> None:
            try:
                reply = answer(json.loads(self.rfile.readline(MAX_REQUEST_BYTES)))
            except ValueError as error:
                reply = {"error": str(error)}
            except TimeoutError:
                reply = {"error": "the agent is too busy to answer, and did nothing; try again"}
            self.wfile.write(json.dumps(reply).encode() + b"\n")

    (folder / _NAME).unlink(missing_ok=True)
    with _address(folder) as address:
        server = socketserver.UnixStreamServer(address, Handler, bind_and_activate=False)
        server.server_bind()
    (folder / _NAME).chmod(0o600)
    server.server_activate()
    threading.Thread(target=server.serve_forever, args=(None,), daemon=True).start()
    try:
        yield
    finally:
        (folder / _NAME).unlink(missing_ok=True)


def ask(folder: Path, request: Json) -> Json:
    try:
        with _address(folder) as address, socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(2 * TIMEOUT_S)
            sock.connect(address)
            sock.sendall(json.dumps(request).encode() + b"\n")
            reply = json.loads(sock.makefile("rb").readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise InputError(f"no agent is running on {folder}; start it, or name its folder with --state") from None
    except PermissionError:
        raise InputError(f"only the agent's own user and root may use {folder}; try sudo") from None
    except (OSError, ValueError):
        raise InputError(f"the agent on {folder} gave no answer; see its log") from None
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
