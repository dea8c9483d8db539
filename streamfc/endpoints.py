"""Making requests of another party's HTTP server: a receiver of alerts, or a Prometheus."""

import json
import re
import ssl
import time
from base64 import b64encode
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from streamfc.config import Endpoint, read_secret
from streamfc.errors import UserError

# Of a refusal's body, this many bytes are read.
REFUSAL_BYTES, LONGEST_REASON = 2000, 300
# A `Retry-After` is followed for up to this many seconds.
LONGEST_WAIT = 3600.0


class RequestError(Exception):
    """Its text names no address, since the path of a webhook is often its secret."""

    def __init__(self, reason: str, status: int = 0, body: bytes = b"", retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.status, self.body, self.retry_after = status, body, retry_after

    @property
    def said(self) -> str:
        """The server's own reason, on one line: a field of its JSON, or else its text."""
        text = self.body.decode(errors="replace")
        with suppress(ValueError, TypeError, StopIteration):
            document = json.loads(text)
            text = next(str(document[key]) for key in ("error", "message") if key in document)
        return " ".join(text.split())[:LONGEST_REASON]

    @property
    def in_full(self) -> str:
        return f"{self}: {self.said}" if self.said else str(self)

    @property
    def may_pass(self) -> bool:
        return not self.status or self.status >= 500 or self.status in (408, 429)


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would turn a POST into a GET, and might hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


class Caller:
    """Making one reads the files that the settings name, and says which cannot be used."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self.url, self._timeout = endpoint.url.get_secret_value(), timeout
        self.host = urlsplit(self.url).hostname
        self._headers = {"User-Agent": "streamfc", **_authorization(endpoint)}
        self._headers |= {name: value.get_secret_value() for name, value in endpoint.headers.items()}
        self._opener = build_opener(_NoRedirects, HTTPSHandler(context=_tls(endpoint)))

    def request(self, url: str, body: bytes | None, headers: dict[str, str], most: int = 0) -> bytes:
        """POST a body, or with none GET. Return up to `most` bytes of the answer."""
        try:
            request = Request(url, body, self._headers | headers)
            with self._opener.open(request, timeout=self._timeout) as response:
                return bytes(response.read(most))
        except HTTPError as error:
            wait, said = _retry_after(error.headers.get("Retry-After", "")), _body_of(error)
            raise RequestError(f"HTTP {error.code}", error.code, self._without_secret(said), wait) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            text = explain_certificate(cause) or getattr(cause, "strerror", None)
            raise RequestError(text or type(cause).__name__) from None

    def _without_secret(self, body: bytes) -> bytes:
        """Some servers quote the address that they refuse, whose longer parts may be a webhook's secret."""
        address = urlsplit(self.url)
        for part in re.findall(r"[^/&=]{16,}", f"{address.path}/{address.query}"):
            body = body.replace(part.encode(), b"...")
        return body


def explain_certificate(error: object) -> str | None:
    """Return why a certificate was refused, if that is what this error says."""
    reason: str | None = getattr(error, "verify_message", None)
    if reason and re.search("key usage extension|Key Identifier|not marked critical", reason):
        advice = "make the authority's certificate with keyUsage=critical,keyCertSign and key identifiers"
        return f"{reason}, which Python refuses from version 3.13 on: {advice}"
    return reason


def _retry_after(header: str) -> float:
    """It is a count of seconds, or a date."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return min(seconds, LONGEST_WAIT) if seconds > 0 else 0.0


def _body_of(error: HTTPError) -> bytes:
    try:
        with error:
            return bytes(error.read(REFUSAL_BYTES))
    except (OSError, HTTPException):
        return b""


def _authorization(endpoint: Endpoint) -> dict[str, str]:
    if token := read_secret(endpoint.token, endpoint.token_file, f"{endpoint.whose} token"):
        if not (token.isascii() and token.isprintable()):
            raise UserError(f"{endpoint.whose} token_file must hold one line of printable ASCII")
        return {"Authorization": f"Bearer {token}"}
    if endpoint.username:
        password = read_secret(endpoint.password, endpoint.password_file, f"{endpoint.whose} password") or ""
        return {"Authorization": f"Basic {b64encode(f'{endpoint.username}:{password}'.encode()).decode()}"}
    return {}


def _tls(endpoint: Endpoint) -> ssl.SSLContext | None:
    if not (endpoint.ca_file or endpoint.cert_file):
        return None
    key = "ca_file"
    try:
        context, key = ssl.create_default_context(cafile=endpoint.ca_file), "cert_file or key_file"
        if endpoint.cert_file:
            context.load_cert_chain(endpoint.cert_file, endpoint.key_file, password="")
    except OSError as error:
        raise UserError(f"cannot use {endpoint.whose} {key}: {error.strerror}") from None
    return context
