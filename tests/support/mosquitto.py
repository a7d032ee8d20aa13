"""A real Mosquitto on loopback, and a client to talk to it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as mqtt
import pytest

LOSS_FREE = "max_queued_messages 1000000\nset_tcp_nodelay true"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=30, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value


def program(name):
    """The path of a program. Skips the test if it is missing."""
    path = shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


class Mosquitto:
    """`with Mosquitto(folder) as broker`. `extra` is further configuration. Sessions survive stop() and start()."""

    def __init__(self, folder, extra=LOSS_FREE, *, anonymous=True):
        self._program = program("mosquitto")
        self.folder = folder / "mosquitto"
        self.folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = self.folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous {str(anonymous).lower()}\n{extra}\n"
        )
        self._process = None
        self._clients = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.kill()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("a") as log:
            self._process = subprocess.Popen([self._program, "-c", self.config], stdout=log, stderr=log)
        wait_for(self._listening, what="Mosquitto to listen")

    def _listening(self):
        assert self._process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        """Shut down in order, which saves sessions and retained messages."""
        self._process.terminate()
        self._process.wait()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def client(self, *topics, **options):
        """A connected Client, subscribed to `topics`. It is closed with the broker."""
        self._clients.append(Client(self.port, *topics, **options))
        return self._clients[-1]


class Client:
    """Publishes at QoS 1 and collects what it hears. With a `name`, the broker keeps its session."""

    def __init__(self, port, *topics, name="", login=None, tls=None):
        self.messages = []
        self._ready = threading.Event()
        self._published = self._confirmed = 0
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name, clean_session=not name)
        self.paho.reconnect_delay_set(0.05, 0.2)
        if login:
            self.paho.username_pw_set(*login)
        if tls:
            self.paho.tls_set_context(tls)

        def on_connect(client, _data, _flags, reason, _properties):
            if topics:
                client.subscribe([(topic, 1) for topic in topics])
            elif not reason.is_failure:
                self._ready.set()

        self.paho.on_socket_open = lambda _c, _d, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.on_connect = on_connect
        self.paho.on_publish = self._confirm
        self.paho.on_subscribe = lambda *_: self._ready.set()
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert self._ready.wait(10), "the broker did not accept the client"

    def _confirm(self, *_):
        self._confirmed += 1

    def publish(self, topic, payload, retain=False):
        """Dicts and lists go as JSON."""
        payload = json.dumps(payload) if isinstance(payload, dict | list) else payload
        if self._published - self._confirmed > 30_000:  # packet ids run out at 65,535
            self.flush()
        self._published += 1
        self.paho.publish(topic, payload, qos=1, retain=retain)

    def flush(self):
        """Wait until the broker has everything published so far."""
        wait_for(lambda: self._confirmed == self._published, 60, "the broker to confirm")

    def payloads(self, topic="#"):
        """The JSON heard on topics that match. An empty payload is None."""
        heard = (message for message in list(self.messages) if mqtt.topic_matches_sub(topic, message.topic))
        return [json.loads(message.payload) if message.payload else None for message in heard]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()
