"""The live page's HTTP server, on a thread of its own so that no browser can hold up a run.

Browsers ask for the state a few times a second, and nothing is pushed to them. So one that stops
reading costs its connection's buffers and no more.
"""

import asyncio
import concurrent.futures
import functools
import logging
import socket
import threading
from pathlib import Path
from typing import Self

from aiohttp import web
from aiohttp.typedefs import Handler

from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.guard import Guard, refusal, response_headers
from phimesh.deploy.page.orders import MAX_ORDER_BYTES, OrderRoutes
from phimesh.deploy.page.seam import parts_for
from phimesh.deploy.page.settings import PageSettings
from phimesh.deploy.page.snapshots import Snapshots
from phimesh.engine.errors import RunError
from phimesh.engine.mqtt.broker import Broker

STATIC = Path(__file__).parent / "static"
IDLE_SECONDS = 15.0
MAX_CONNECTIONS = 64
# Not left to `mimetypes`, which on Windows may call a script text/plain.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}


class _UnlessMalformed(logging.Filter):
    """A request that is not HTTP has had its 400, and needs no traceback in the run's log."""

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        return not type(error).__module__.endswith("http_exceptions")


logging.getLogger("aiohttp.server").addFilter(_UnlessMalformed())


class LivePage:
    """A context manager. It takes its port at once, so a clash is found before any work starts."""

    def __init__(self, settings: PageSettings) -> None:
        self.settings = settings
        host = settings.host
        port = settings.port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            why = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
            raise RunError(
                f"cannot serve the live page on {host}:{port}: {why}. Choose another --web-port "
                "or --web-host; port 0 takes any that is free."
            ) from error
        self._snapshots: Snapshots | None = None
        self._thread: threading.Thread | None = None
        self._stop: concurrent.futures.Future[None] = concurrent.futures.Future()

    @property
    def url(self) -> str:
        host, port = self._socket.getsockname()[:2]
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname()
        return self.settings.url or f"http://{f'[{host}]' if ':' in host else host}:{port}/"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set_result(None)
        if self._thread is not None:
            self._thread.join(3.0)
        self._socket.close()

    def show(self, watched: Watched, broker: Broker) -> bool:
        """Serve this network from now on, and say if it is the first. Orders go to `broker`."""
        parts = parts_for(watched, self.settings)
        files = _files(STATIC, "")
        for part in parts:
            files |= _files(part.static, f"{part.name}/")
        if self.settings.plan is not None:
            files["plan"] = self.settings.plan.content, self.settings.plan.media_type
        self._files = files
        self._watched = watched
        self._orders = {route: kind for part in parts for route, kind in part.orders.items()}
        self._snapshots = Snapshots(watched, self.settings, parts)
        if self._thread is not None:
            return False
        routes = [
            web.get("/api/state", self._state),
            *OrderRoutes(lambda: self._watched, lambda: self._orders, broker).routes(),
            web.get("/{file:(?!api/).*}", self._file),
        ]

        def serve() -> None:
            # aiomqtt needs the selector loop, which is not the default on Windows.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(self._serve(routes))

        self._thread = threading.Thread(target=serve, name="live page", daemon=True)
        self._thread.start()
        return True

    async def _state(self, request: web.Request) -> web.Response:
        assert self._snapshots is not None
        try:
            since = int(request.query["since"]) if "since" in request.query else None
        except ValueError:
            raise refusal(web.HTTPBadRequest, "since: give a sample's number, or 0.") from None
        return web.Response(body=self._snapshots.as_json(since), content_type="application/json")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["file"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        content, media_type = self._files[name]
        return web.Response(body=content, content_type=media_type)

    def update(self) -> None:
        """Call this often, on the thread that writes the record."""
        if self._snapshots is not None:
            self._snapshots.take()

    async def _serve(self, routes: list[web.RouteDef]) -> None:
        guard = Guard(self.settings)

        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            guard.check(request)
            return await handler(request)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(response_headers(self.settings))

        application = web.Application(middlewares=[guarded], client_max_size=MAX_ORDER_BYTES)
        application.on_response_prepare.append(add_headers)
        application.add_routes(routes)
        runner = web.AppRunner(
            application, access_log=None, keepalive_timeout=IDLE_SECONDS, shutdown_timeout=0.5
        )
        await runner.setup()
        assert runner.server is not None
        accept = functools.partial(_accept, runner.server)
        listener = await asyncio.get_running_loop().create_server(accept, sock=self._socket)
        try:
            await asyncio.wrap_future(self._stop)
        finally:
            listener.close()
            await runner.cleanup()


def _accept(server: web.Server) -> asyncio.Protocol:
    """The oldest connections make room, or the run could find no descriptor for its files."""
    for handler in server.connections[:-MAX_CONNECTIONS]:
        if handler.transport is not None:
            handler.transport.abort()
    return server()


def _files(folder: Path, prefix: str) -> dict[str, tuple[bytes, str]]:
    """Each file's content and media type. They are read now, so no request can name a path."""
    return {
        prefix + path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in folder.iterdir()
        if path.suffix in _MEDIA_TYPES
    }
