"""Puts the overview together, and takes it apart again."""

import signal
from contextlib import closing
from pathlib import Path

from edge_agent._gateway.host.log import log
from edge_agent._gateway.host.systemd import notify

from .config import Config
from .notifying.targets import Target
from .service import Service
from .store import History, Store
from .web.server import Server
from .web.site import Site


def serve(config: Config, folder: Path) -> None:
    """Run until SIGTERM or SIGINT."""
    routes = {name: (route, Target(name, route.url)) for name, route in config.notify.items()}
    with closing(Store(folder)) as store:
        service = Service(config, store, routes)

        def stop(*_: object) -> None:
            service.stopping = True
            service.calls.wake()
            notify("STOPPING=1")

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, stop)
        server = Server(config.http, config.logins, Site(service, History(store.path)))
        log.info("The overview is at %s", server.url)
        if not config.logins and not server.is_local:
            log.warning("Whoever reaches that address can read it, and nobody can acknowledge: add [logins].")
        if not routes:
            log.info("Nobody is notified; give --notify for that.")
        notify("READY=1")
        service.run()
        log.info("Stopped.")
