"""What every request must pass: its Host, its Origin and its token."""

import base64
import hmac
from collections.abc import Callable
from contextlib import suppress

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamfc.config import is_loopback
from streamfc.web.loop_proxy import refusal

# These hold no data. The dashboard asks its user for the token.
OPEN = ("/", "/livez", "/healthz", "/readyz", "/ping")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    """`hosts` of None lets any name through; the token then stops a site that points its name at us."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: list[str] | None) -> None:
        self._app, self._token = app, token
        self.on_refusal: Callable[[Request, int, str], None] = lambda request, status, reason: None
        self._hosts = None if hosts is None else {_without_port(host) for host in hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if objection := self._objection(request := Request(scope)):
            self.on_refusal(request, *objection)
        await (refusal(*objection) if objection else self._app)(scope, receive, send_with_headers)

    def _objection(self, request: Request) -> tuple[int, str] | None:
        headers, path = request.headers, request.scope["path"]
        host = headers.get("host", "")
        if (
            self._hosts is not None
            and not is_loopback(_without_port(host))
            and _without_port(host) not in self._hosts
        ):
            return 403, "this Host is not one of ours; add it to http.hosts"
        if "origin" in headers and headers["origin"].lower() not in (
            f"http://{host.lower()}",
            f"https://{host.lower()}",
        ):
            return 403, "requests from other sites are refused"
        if path in OPEN or path.startswith("/static/"):
            return None
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return 403, "requests from other sites are refused"
        if self._token and not hmac.compare_digest(_offered(request).encode(), self._token.encode()):
            return 401, "this needs the token: Authorization: Bearer …"
        return None


def _without_port(host: str) -> str:
    return (host if host.endswith("]") else host.rsplit(":", 1)[0]).lower()


def _offered(request: Request) -> str:
    """InfluxDB's clients send a token as `Token …`, or as a password."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).decode().partition(":")[2]
    if not scheme and request.scope["path"] in ("/write", "/query"):
        return request.query_params.get("p", "")
    return credentials.strip() if scheme.lower() in ("bearer", "token") else ""
