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

from streamfc.config import is_loopback
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.site import Site
from streamfc.errors import NotFoundError, TooLargeError, UserError, kind_for
from streamfc.logs import LimitedLog, log
from streamfc.store.store import UnwritableError
from streamfc.web import alerts, api, history, incidents, lists, metrics, protocols, streams, writes
from streamfc.web.bridge import Bridge, refusal
from streamfc.web.guard import Guard

STATIC = Path(__file__).parent / "static"
MOST_CONNECTIONS = 512
ROUTES = [
    route for part in (api, history, lists, alerts, incidents, streams, metrics) for route in part.ROUTES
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


@contextmanager
def serving(daemon: Site, routes: Sequence[Route] = ROUTES) -> Iterator[None]:
    settings, bridge = daemon.config.http, Bridge(daemon)
    host, _, port = settings.bind.rpartition(":")
    token = settings.read_token()
    listener = _listen(host, int(port), daemon.shares_its_configuration)
    daemon.addresses["http"] = [f"http://{host}:{listener.getsockname()[1]}/"]
    for name in ("uvicorn", "asyncio"):
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [_Forwarder()], False
    app = Guard(
        application(bridge, routes),
        token,
        [*settings.hosts, host] if settings.hosts or is_loopback(host) else None,
    )
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=1,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        bridge.closing = server.should_exit = True
        thread.join(3)


def application(bridge: Bridge, reading: Sequence[Route]) -> Starlette:
    async def page(_: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    async def refuse(_: Request, error: Exception) -> Response:
        status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
        return refusal(status, str(error) or "the daemon did not answer in time")

    routes = [Route("/", page), Mount("/static", StaticFiles(directory=STATIC))]
    routes += reading
    routes += [*writes.ROUTES, *protocols.ROUTES] if bridge.site.intake else []
    app = Starlette(routes=routes, exception_handlers=dict.fromkeys(_STATUSES, refuse))
    app.state.bridge, app.state.incidents = bridge, incidents.Incidents()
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
