"""Making requests of another party's HTTP server: a receiver of alerts, or a Prometheus."""

import ssl
from base64 import b64encode
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from streamfc.config import Endpoint, read_secret
from streamfc.errors import UserError

# Of a refusal's body, this many bytes are read.
REFUSAL_BYTES = 2000


class RequestError(Exception):
    """Its text names no address, since the path of a webhook is often its secret."""

    def __init__(self, reason: str, status: int = 0, body: bytes = b"") -> None:
        super().__init__(reason)
        self.status, self.body = status, body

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
            raise RequestError(f"HTTP {error.code}", error.code, _body_of(error)) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            text = getattr(cause, "verify_message", None) or getattr(cause, "strerror", None)
            raise RequestError(text or type(cause).__name__) from None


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
