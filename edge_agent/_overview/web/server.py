"""HTTP, and who may do what. With logins, everything needs one. Without, only this machine can change anything."""

import base64
import contextlib
import hmac
from collections.abc import Mapping
from email.message import Message
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from edge_agent._gateway.host.log import log
from edge_agent._gateway.host.web import Reply, WebServer, is_loopback, parse_address

from .site import Site, Visitor, plain

MAX_BODY_BYTES = 8192
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


class Server(WebServer):
    def __init__(self, address: str, logins: Mapping[str, str], site: Site) -> None:
        self.logins, self.site = logins, site
        self.is_local = is_loopback(parse_address(address)[0])
        super().__init__(address, lambda _: plain(404, ""))  # its own handler takes no POST, and is not used

    def finish_request(self, request: Any, client_address: Any) -> None:
        _Handler(request, client_address, self)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    server_version, sys_version = "edge-agent", ""
    timeout = 10

    def do_GET(self) -> None:
        length = self.headers.get("Content-Length", "0")
        is_small = length.isdecimal() and len(length) < 9 and int(length) <= MAX_BODY_BYTES
        body = self.rfile.read(int(length)) if is_small else None
        self.server.mark(self.request, is_waiting=True)
        status, headers, content = self._reply(body)
        self.server.mark(self.request, is_waiting=False)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(content))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_HEAD = do_POST = do_GET

    def _reply(self, body: bytes | None) -> Reply:
        server, headers = self.server, self.headers
        name = _logged_in(headers.get("Authorization", ""), server.logins)
        if server.logins and not name:
            if "Authorization" in headers and server.throttle.allows("login"):
                log.warning("A login from %s was refused.", self.client_address[0])
            status, more, content = plain(401, "Log in, or send a token.")
            return status, more | {"WWW-Authenticate": 'Basic realm="edge-agent", charset="UTF-8"'}, content
        # Otherwise any web site could point its own name at loopback, and use the overview through a browser.
        if not name and server.is_local and not is_loopback(_host(headers.get("Host", "localhost"))):
            return plain(403, "Ask for this page as localhost or 127.0.0.1, or set up [logins].")
        is_here = server.is_local and not any(header in headers for header in _PROXY_HEADERS)
        visitor = Visitor(name, may_change=bool(name) or is_here)
        if self.command == "POST" and (refusal := _refusal(visitor, headers, body)):
            return refusal
        try:
            if self.command == "POST":
                return server.site.post(self.path, body or b"", visitor)
            return server.site.get(self.path, visitor)
        except TimeoutError:
            return plain(503, "The overview is busy.")
        except Exception:
            if server.throttle.allows("failure"):
                log.exception("The request for %r failed.", self.path)
            return plain(500, "This failed; see the overview's log.")

    def log_message(self, format: str, *args: Any) -> None:
        """Polling would fill the log."""


def _host(authority: str) -> str | None:
    with contextlib.suppress(ValueError):
        return urlsplit("//" + authority).hostname
    return None


def _logged_in(authorization: str, logins: Mapping[str, str]) -> str | None:
    """Whose password or token this is."""
    scheme, _, given = authorization.partition(" ")
    claimed, secret = None, given.strip().encode(errors="replace")
    if scheme.lower() == "basic":
        try:
            claimed, _, secret = base64.b64decode(secret).partition(b":")
        except ValueError:
            return None
    elif scheme.lower() != "bearer":
        return None
    owners = [name for name, own in logins.items() if hmac.compare_digest(own.encode(), secret)]
    return next((name for name in owners if claimed in (None, name.encode())), None)


def _refusal(visitor: Visitor, headers: Message, body: bytes | None) -> Reply | None:
    if not visitor.may_change:
        return plain(403, "From another machine, this needs a login: add [logins] to the overview's configuration.")
    # A browser sends its login with another site's requests too. It says where they come from, and sends JSON
    # across sites only to a server that has agreed to it, which this one never does.
    if "Sec-Fetch-Site" in headers:
        is_ours = headers["Sec-Fetch-Site"] == "same-origin"
    else:
        is_ours = "Origin" not in headers or headers["Origin"].partition("://")[2] == headers["Host"]
    if not is_ours:
        return plain(403, "This request came from another site.")
    if headers.get_content_type() != "application/json":
        return plain(415, "Send a JSON object, with Content-Type: application/json.")
    return plain(413, f"Send at most {MAX_BODY_BYTES} bytes.") if body is None else None
