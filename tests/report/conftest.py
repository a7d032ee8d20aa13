import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support.browser import browser, tab  # noqa: F401

from edge_agent._report.page import Snapshot, respond


class Agent:
    """Serves the page for whatever views a test shows it."""

    def __init__(self):
        self.reachable = True
        self.show()

    def show(self, *views, connected=True, **more):
        by_name = {view.feeder: view for view in views}
        feeders = {name: view.status for name, view in by_name.items()}
        self.snapshot = Snapshot(
            agent="gw1", broker="mqtt://broker:1883", connected=connected, feeders=feeders, view=by_name.get, **more
        )


@pytest.fixture
def agent():
    agent = Agent()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if agent.reachable:
                response = respond(self.path, agent.snapshot)
                self.send_response_only(response.status)
                for header in response.headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(response.body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        agent.url = f"http://127.0.0.1:{server.server_port}/"
        yield agent
        server.shutdown()
