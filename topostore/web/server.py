"""Listening for the map's requests, in the foreground or beside a notebook."""

import errno
import ipaddress
import os
import socket
import threading
from dataclasses import dataclass
from html import escape
from urllib.parse import urlencode

import uvicorn
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.web.app import make_app

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642
TIMEOUT_SECONDS = 20.0


class MapServer:
    """It listens as soon as it is made, and answers once it runs."""

    def __init__(
        self,
        engine: Engine,
        host: str = LOOPBACK,
        port: int | None = None,
        timeout: float = TIMEOUT_SECONDS,
        first: str | None = None,
    ) -> None:
        if not 0 < timeout <= 1e6:
            raise InputError(f"--timeout must be a number of seconds above 0, not {timeout}.")
        self._socket = _listen(host, port)
        bound, self.port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        self.is_loopback = address.is_loopback
        self._host = "localhost" if address.is_unspecified else f"[{host}]" if ":" in host else host
        app = make_app(engine, host, self.is_loopback, timeout, first)
        self._server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none")
        )
        self._thread = threading.Thread(target=self.run, name="topostore map", daemon=True)

    def url(self, terrain: str | None = None) -> str:
        view = f"#{urlencode({'terrain': terrain})}" if terrain else ""
        return f"http://{self._host}:{self.port}/{view}"

    def run(self) -> None:
        """Answer until interrupted or stopped."""
        self._server.run([self._socket])

    def start(self) -> None:
        """Answer in the background, until stopped or until the program ends."""
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()


def _listen(host: str, port: int | None) -> socket.socket:
    """With no port: the usual one, so that bookmarks last, or any other if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        if port is None and number == errno.EADDRINUSE:
            return _listen(host, 0)
        cause = os.strerror(number) if number > 0 else "There is no such host or port"
        place = host if port is None else f"{host}, port {port}"
        raise InputError(
            f"Cannot listen on {place}: {cause}. Give another --port or --host."
        ) from None
    # Connections inherit this. Without it, each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@dataclass(frozen=True)
class MapView:
    """The map at `url`, which a notebook shows in a frame."""

    url: str
    height: int
    _server: MapServer

    def close(self) -> None:
        """Stop the server, which the store's other maps share."""
        self._server.stop()

    def __repr__(self) -> str:
        return f"<Map at {self.url}>"

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {self.height}px; border: 0"
        return f'<iframe title="Map" src="{escape(self.url)}" style="{style}"></iframe>'


_SERVERS: dict[tuple[object, int | None], MapServer] = {}


def explore(engine: Engine, terrain: str, height: int, port: int | None) -> MapView:
    """A database has one server in this process, however often a notebook's cell is run."""
    server = _SERVERS.get((engine.url, port))
    if server is None or not server.is_running:
        server = _SERVERS[engine.url, port] = MapServer(engine, port=port or 0)
        server.start()
    return MapView(server.url(terrain), height, server)
