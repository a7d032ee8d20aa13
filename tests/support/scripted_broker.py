"""Just enough of an MQTT 5 broker on loopback to state the limits, and give the answers, that Mosquitto cannot."""

import contextlib
import socket
import threading

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP, DISCONNECT = 1, 2, 3, 4, 8, 9, 12, 13, 14


class ScriptedBroker:
    """`terms` go into its CONNACK. `verdict(topic)` is a reason code; for a message, None is to hang up."""

    def __init__(self, **terms):
        self._terms = Properties(PacketTypes.CONNACK)
        for name, value in terms.items():
            setattr(self._terms, name, value)
        self.verdict = lambda _topic: 0
        self.objection = None, 0, None  # a kind of packet that ends the connection, with this code and properties
        self.is_answering = True
        self.published, self.subscribed, self._answers = [], [], []
        self.connections = self.pings = 0
        self._lock = threading.RLock()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def answer_all(self):
        with self._lock:
            self.is_answering = True
            while self._answers:
                self._send(PUBACK, self._answers.pop(0))

    def hang_up(self):
        self._client.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                self._client = self._server.accept()[0]
                self.connections += 1
                with contextlib.suppress(OSError, IndexError), self._client, self._client.makefile("rb") as stream:
                    while self._take(*_packet(stream)):
                        pass

    def _take(self, kind, body):
        if kind == self.objection[0]:
            words = bytes([self.objection[1]]) + self.objection[2].pack()
            self._send(*((CONNACK, b"\0" + words) if kind == CONNECT else (DISCONNECT, words)))
            return False
        if kind == CONNECT:
            self._send(CONNACK, b"\0\0" + self._terms.pack())
        elif kind == PINGREQ:
            self.pings += 1
            self._send(PINGRESP, b"")
        elif kind == SUBSCRIBE:
            topics, rest = [], body[3:]
            while rest:
                topic, rest = _text(rest)
                topics, rest = [*topics, topic], rest[1:]
            self.subscribed.append(topics)
            self._send(SUBACK, body[:3] + bytes(self.verdict(topic) or 1 for topic in topics))
        elif kind == PUBLISH:
            return self._publish(*_text(body))
        return kind != DISCONNECT

    def _publish(self, topic, rest):
        if (verdict := self.verdict(topic)) is None:
            return False
        with self._lock:
            self.published += [(topic, rest[3:])] * (not verdict)
            self._answers.append(rest[:2] + bytes([verdict]))
            if self.is_answering:
                self.answer_all()
        return True

    def _send(self, kind, body):
        self._client.sendall(bytes([kind << 4, len(body)]) + body)


def _packet(stream):
    kind, length, shift = stream.read(1)[0] >> 4, 0, 0
    while True:
        byte = stream.read(1)[0]
        length, shift = length | (byte & 127) << shift, shift + 7
        if byte < 128:
            return kind, stream.read(length)


def _text(data):
    end = 2 + int.from_bytes(data[:2])
    return data[2:end].decode(), data[end:]
