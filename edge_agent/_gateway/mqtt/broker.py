"""Where a broker is and how to log in to it."""

import argparse
import os
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from edge_agent._errors import InputError
from edge_agent._toml import count, flag, one_of, read_table, text

PASSWORD_VARIABLE = "EDGE_AGENT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FLAGS = {
    "username": (str, "NAME", f"log in as this user; the password is in --password-file or ${PASSWORD_VARIABLE}"),
    "password_file": (Path, "FILE", "a file that holds the password"),
    "ca_file": (Path, "FILE", "trust these certificates (PEM) instead of the system's"),
    "cert_file": (Path, "FILE", "a client certificate (PEM)"),
    "key_file": (Path, "FILE", "its private key, if that is a file of its own"),
}


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Holds no secret, so it is safe to print."""

    url: str = ""
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    verify: bool = True
    client_id: str | None = None
    mqtt_version: str = "auto"
    keepalive_s: int = 30

    @cached_property
    def _address(self) -> tuple[str, str, int]:
        # The URL is not quoted in these messages: it may hold a password.
        if not self.url:
            raise InputError("no broker is named; give --broker mqtt://HOST:PORT, or url under [broker]")
        if "@" in self.url:
            raise InputError("the broker's URL must not hold a login; give a user name and a password file instead")
        try:
            parts = urlsplit(self.url.strip())
            host = (parts.hostname or "").encode("idna").decode()
            if parts.scheme in _PORTS and host and not (parts.path.strip("/") or parts.query):
                return parts.scheme, host, parts.port or _PORTS[parts.scheme]
        except ValueError:
            pass
        raise InputError("the broker's URL must look like mqtt://HOST:PORT or, with TLS, mqtts://HOST:PORT")

    @property
    def host(self) -> str:
        return self._address[1]

    @property
    def port(self) -> int:
        return self._address[2]

    def client(self, client_id: str, *, version5: bool = False, **options: Any) -> Client:
        """An unconnected client. Files are read anew each time, so a renewed certificate needs no restart."""
        protocol = MQTTProtocolVersion.MQTTv5 if version5 else MQTTProtocolVersion.MQTTv311
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, **options)
        if self._address[0] == "mqtts":
            client.tls_set_context(self._tls_context())
        elif self.ca_file or self.cert_file or self.key_file:
            raise InputError("certificates are given, but mqtt:// is not encrypted; write the broker as mqtts://")
        if self.username:
            client.username_pw_set(self.username, self._password())
        elif self.password_file:
            raise InputError("a password file is given without a user name")
        # Nagle's algorithm would hold each small packet back for tens of milliseconds.
        client.on_socket_open = _send_at_once
        return client

    def _password(self) -> str | None:
        if not self.password_file:
            return os.environ.get(PASSWORD_VARIABLE)
        try:
            return self.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError(f"{self.password_file}: save the password file as UTF-8") from None

    def _tls_context(self) -> ssl.SSLContext:
        if self.key_file and not self.cert_file:
            raise InputError("a private key is given without its client certificate")
        for path in filter(None, (self.ca_file, self.cert_file, self.key_file)):
            path.open().close()  # the errors of ssl name no file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise InputError(f"{self.ca_file} holds no certificate in PEM format") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password="")  # never prompt
            except ssl.SSLError:
                key = self.key_file or "the same file"
                raise InputError(f"{self.cert_file} needs to be PEM, with its unencrypted key in {key}") from None
        if not self.verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        return context


def _send_at_once(_client: Client, _userdata: object, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def read_broker(table: Any, path: Callable[[Any], Path]) -> Broker:
    """From a [broker] table. `path` reads a file's name."""
    readers = {
        **dict.fromkeys(("url", "username", "client_id"), text),
        **dict.fromkeys(("password_file", "ca_file", "cert_file", "key_file"), path),
        "verify": flag,
        "mqtt_version": one_of("auto", "5", "3.1.1"),
        "keepalive_s": lambda value: count(value, 65535),
    }
    return Broker(**read_table(table, readers))


def add_broker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("broker")
    group.add_argument("--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    for name, (kind, metavar, words) in _FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar=metavar, help=words)


def broker_from_args(args: argparse.Namespace, base: Broker | None = None) -> Broker:
    """`base` with the given flags laid over it. Raises InputError if it could never connect."""
    given = {"url": args.broker} | {name: getattr(args, name) for name in _FLAGS}
    broker = replace(base or Broker(), **{name: value for name, value in given.items() if value is not None})
    broker.client("check")
    return broker
