"""A TCP link on loopback that a test can cut."""

import contextlib
import socket
import threading


class Relay:
    """While `deaf`, bytes vanish and both ends think that they are connected, as on a failed radio link."""

    def __init__(self, port):
        self.deaf = False
        self.dropping = 0  # so many more connections are closed at once
        self._port = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._server)
        self.cut()

    def cut(self):
        """Break the connections. New ones work."""
        sockets, self._sockets = self._sockets, []
        for sock in sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
        self.deaf = False

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._server.accept()[0]
                if self.dropping:
                    self.dropping -= 1
                    client.close()
                    continue
                pair = client, socket.create_connection(("127.0.0.1", self._port))
                self._sockets += pair
                for ends in (pair, pair[::-1]):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if not self.deaf:
                    target.sendall(data)
            target.shutdown(socket.SHUT_WR)
