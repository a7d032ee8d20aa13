"""A real RabbitMQ with its MQTT plugin, on loopback."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from support.mosquitto import Client, free_port, program, wait_for

SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")  # the one on the path would switch to the service's user


class RabbitMQ:
    """`with RabbitMQ(folder) as broker`, used as Mosquitto is. It takes seconds to start, so share one among tests."""

    def __init__(self, folder):
        if not SERVER.exists():
            pytest.skip("rabbitmq-server is not installed")
        self.folder = folder / "rabbitmq"
        self.folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\nmqtt.prefetch = 1000\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        self._environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "LANG": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(free_port()),
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": str(self.folder / "none"),
            "RABBITMQ_CONFIG_FILE": str(self.folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(self.folder / "data"),
            "RABBITMQ_LOG_BASE": str(self.folder),
            "RABBITMQ_LOGS": "-",
            # One scheduler that does not spin, and no listener beyond loopback while it boots.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none "
            "-kernel inet_dist_use_interface {127,0,0,1}",
        }
        self._processes, self._clients = [], []

    def __enter__(self):
        try:
            self._start(program("epmd"), self._environment["ERL_EPMD_PORT"])  # or Erlang would leave one running
            self._start(SERVER, self.port)
            wait_for(lambda: "Server startup complete" in self.log, 180, lambda: self.log)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        for process in reversed(self._processes):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def _start(self, command, port):
        with (self.folder / "log").open("a") as log:
            options = {"env": self._environment, "cwd": self.folder, "start_new_session": True}
            self._processes.append(subprocess.Popen([command], stdout=log, stderr=log, **options))

        def listening():
            assert self._processes[-1].poll() is None, self.log
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", int(port))) == 0

        wait_for(listening, 180, lambda: self.log)

    def client(self, *topics, **options):
        self._clients.append(Client(self.port, *topics, **options))
        return self._clients[-1]
