"""Starting and stopping the HTTP server."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from streamfc.config import Http, is_loopback
from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.mailbox import BusyError
from streamfc.errors import NotFoundError, TooLargeError, UserError, kind_for
from streamfc.logs import LimitedLog, log
from streamfc.store.store import UnwritableError
from streamfc.web import (
    alerts,
    api,
    history,
    incidents,
    lists,
    metrics,
    openapi,
    operations,
    otlp,
    problems,
    protocols,
    scorecards,
    streams,
    writes,
)
from streamfc.web.guard import Guard
from streamfc.web.loop_proxy import LoopProxy, refusal

STATIC = Path(__file__).parent / "static"
MOST_CONNECTIONS = 512
ROUTES = [
    route
    for part in (api, history, lists, alerts, incidents, problems, scorecards, operations, streams, metrics)
    for route in part.ROUTES
]
_STATUSES = {NotFoundError: 404, TooLargeError: 413, UserError: 400, ClientDisconnect: 400}
_STATUSES |= dict.fromkeys((UnwritableError, BusyError, TimeoutError), 503)


class _Forwarder(logging.Handler):
    """Puts uvicorn's complaints, which any stranger can cause, in our log at a limited rate."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._log = LimitedLog("http")

    def emit(self, record: logging.LogRecord) -> None:
        self._log(problem=record.getMessage(), **({"exc_info": record.exc_info} if record.exc_info else {}))


class HttpServer:
    """It can start before there is a loop to serve. Until then it answers only for health and readiness."""

    def __init__(self, settings: Http, may_move: bool = False) -> None:
        host, _, port = settings.bind.rpartition(":")
        token, listener = settings.read_token(), _listen(host, int(port), may_move)
        self.address = f"http://{host}:{listener.getsockname()[1]}/"
        self.starting = "starting"  # why it is not ready
        self.app: ASGIApp = self._answer_while_starting
        for name in ("uvicorn", "asyncio"):
            logging.getLogger(name).handlers, logging.getLogger(name).propagate = [_Forwarder()], False
        hosts = [*settings.hosts, host] if settings.hosts or is_loopback(host) else None
        self.guard = Guard(self._answer, token, hosts)
        self._server = uvicorn.Server(
            uvicorn.Config(
                self.guard,
                log_config=None,
                access_log=False,
                lifespan="off",
                ws="none",
                server_header=False,
                limit_concurrency=MOST_CONNECTIONS,
                timeout_graceful_shutdown=1,
            )
        )
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(3)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.app(scope, receive, send)

    async def _answer_while_starting(self, scope: Scope, receive: Receive, send: Send) -> None:
        health = {"/livez": "", "/healthz": "", "/readyz": self.starting}.get(scope["path"])
        await (refusal(503, self.starting) if health is None else api.health_reply(health))(
            scope, receive, send
        )


@contextmanager
def serving(
    daemon: EventLoop, routes: Sequence[Route] = ROUTES, server: HttpServer | None = None
) -> Iterator[None]:
    """Serve a loop's routes, on a server that has started already, or else on a new one."""
    server, proxy = (
        server or HttpServer(daemon.config.http, daemon.shares_its_configuration),
        LoopProxy(daemon),
    )
    daemon.addresses["http"], server.app = [server.address], application(proxy, routes)
    server.guard.on_refusal = proxy.refused_writes.note
    try:
        yield
    finally:
        proxy.closing = True
        server.close()


def application(proxy: LoopProxy, reading: Sequence[Route]) -> Starlette:
    async def page(_: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    async def refuse(request: Request, error: Exception) -> Response:
        status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
        reason = str(error) or "the daemon did not answer in time"
        if not isinstance(error, ClientDisconnect):
            proxy.refused_writes.note(request, status, reason)
        return refusal(status, reason)

    routes = [Route("/", page), Mount("/static", StaticFiles(directory=STATIC))]
    routes += [*reading, *openapi.ROUTES]
    routes += [*writes.ROUTES, *protocols.ROUTES, *otlp.ROUTES] if proxy.event_loop.sink else []
    app = Starlette(routes=routes, exception_handlers=dict.fromkeys(_STATUSES, refuse))
    app.state.proxy, app.state.incidents = proxy, incidents.Incidents()
    return app


def _listen(host: str, port: int, may_move: bool) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        if may_move and port and error.errno == errno.EADDRINUSE:
            log.warning("http.bind is in use, so a free port is taken instead", bind=f"{host}:{port}")
            return _listen(host, 0, may_move)
        cause = (error.strerror or "").split(" (while")[0].lower()
        raise kind_for(error.errno)(f"cannot use {host}:{port} (http.bind): {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
