"""The routes, and the guards round them."""

import ipaddress
import re
import socket
import threading
from collections.abc import Awaitable, Callable
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import anyio
from sqlalchemy import Engine
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from topostore.errors import InputError, NotFoundError, TopostoreError
from topostore.store.reading import web
from topostore.store.reading.queries import Reader, as_id
from topostore.store.terrains import Connection, all_terrains, terrain_info
from topostore.web.answers import ANSWERS, Question, summary
from topostore.web.relief import Relief

CONNECTIONS = 4
_KEPT_RELIEFS = 8
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (
        b"content-security-policy",
        b"default-src 'self'; img-src 'self' data: blob:; worker-src blob:",
    ),
]


class Routes:
    def __init__(self, engine: Engine, timeout: float, first: str | None) -> None:
        self.engine, self.timeout, self.first = engine, timeout, first
        self.turns = anyio.Semaphore(CONNECTIONS)
        self.reliefs: dict[tuple[Any, ...], Relief] = {}
        self.making_relief = threading.Lock()
        library = Path(str(distribution("maplibre").locate_file("maplibre/srcjs")))
        files = [*Path(__file__).with_name("page").iterdir(), *library.glob("maplibre-gl.*")]
        self.files = {file.name: file for file in files}

    async def file(self, request: Request) -> Response:
        if not (file := self.files.get(request.path_params.get("file", "index.html"))):
            raise HTTPException(404)
        return FileResponse(file, media_type=_MEDIA_TYPES.get(file.suffix))

    async def terrains(self, request: Request) -> Response:
        def listed(connection: Connection) -> Response:
            terrains = sorted(all_terrains(connection), key=lambda t: t.name != self.first)
            return JSONResponse([summary(terrain) for terrain in terrains])

        return await self._read(request, listed)

    async def answer(self, request: Request) -> Response:
        if not (answer := ANSWERS.get(request.path_params["answer"])):
            raise HTTPException(404)
        return await self._ask(request, lambda question: JSONResponse(answer(question)))

    async def vector_tile(self, request: Request) -> Response:
        def draw(question: Question) -> Response:
            shown = question.query.get("layers", ""), question.optional("min_area")
            tile = web.tile(question.reader, question.place, _tile_number(request), *shown)
            return Response(tile, media_type="application/vnd.mapbox-vector-tile")

        return await self._ask(request, draw)

    async def relief_tile(self, request: Request) -> Response:
        def draw(question: Question) -> Response:
            tile = self._relief(question).tile(question.reader, *_tile_number(request))
            return Response(tile, media_type="image/webp")

        return await self._ask(request, draw)

    def _relief(self, question: Question) -> Relief:
        key = question.reader.terrain.id, question.reader.terrain.loaded_at
        with self.making_relief:
            relief = self.reliefs.pop(key, None) or Relief(question.reader, question.place)
            self.reliefs = dict([*self.reliefs.items(), (key, relief)][-_KEPT_RELIEFS:])
        return relief

    async def _ask(self, request: Request, work: Callable[[Question], Response]) -> Response:
        def ask(connection: Connection) -> Response:
            reader = Reader(connection, terrain_info(connection, request.path_params["name"]))
            return work(Question(reader, web.place_of(reader), request.query_params))

        if any("\0" in value for value in request.query_params.values()):
            raise InputError("The request holds a NUL character. Leave it out.")
        return await self._read(request, ask)

    async def _read(self, request: Request, work: Callable[[Connection], Response]) -> Response:
        def read() -> Response:
            with web.limited_reading(self.engine, self.timeout) as connection:
                return work(connection)

        async with self.turns:
            if await request.is_disconnected():  # as when the map has moved on
                return Response(status_code=204)
            return await anyio.to_thread.run_sync(read)


def _tile_number(request: Request) -> list[int]:
    z, x, y = (as_id(request.path_params[name], name, bits=31) for name in "zxy")
    if not (0 <= z <= 30 and 0 <= x < 2**z and 0 <= y < 2**z):
        raise InputError(f"There is no tile {z}/{x}/{y}. z runs to 30, and x and y to 2^z − 1.")
    return [z, x, y]


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, text = error.status_code, f"{error.detail}: {request.method} {request.url.path}"
    elif isinstance(error, TopostoreError):
        status, text = {InputError: 400, NotFoundError: 404}.get(type(error), 503), str(error)
    else:
        status, text = 500, "The map's server failed. Its terminal shows why."
    return JSONResponse({"error": text}, status)


def is_own_host(header: str, host: str, is_loopback: bool) -> bool:
    """Another site could point a name of its own at this server, and then read its answers."""
    name = re.sub(r":\d+$", "", header).strip("[]").lower()
    try:
        return ipaddress.ip_address(name).is_loopback or not is_loopback
    except ValueError:
        own = () if is_loopback else (socket.gethostname().lower(),)
        return name in ("localhost", host.lower(), *own)


def make_app(
    engine: Engine, host: str, is_loopback: bool, timeout: float, first: str | None
) -> Callable[[Scope, Receive, Send], Awaitable[None]]:
    """The ASGI application for a server that listens on `host`. It lists `first` first."""
    routes = Routes(engine, timeout, first)
    app: ASGIApp = Starlette(
        routes=[
            Route("/", routes.file),
            Route("/page/{file}", routes.file),
            Route("/api/terrains", routes.terrains),
            Route("/api/terrains/{name:path}/{answer}", routes.answer),
            Route("/tiles/{name:path}/{z}/{x}/{y}.pbf", routes.vector_tile),
            Route("/tiles/{name:path}/{z}/{x}/{y}.webp", routes.relief_tile),
        ],
        exception_handlers=dict.fromkeys((HTTPException, TopostoreError, Exception), _explain),
    )
    if not is_loopback:
        app = GZipMiddleware(app, compresslevel=1)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        is_own = is_own_host(Headers(scope=scope).get("host", ""), host, is_loopback)
        refusal = {"error": "That Host is not this server's. Use the URL that it printed."}
        await (app if is_own else JSONResponse(refusal, 403))(scope, receive, send_with_headers)

    return guarded
