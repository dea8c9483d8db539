"""Posting alerts to one receiver, from a thread of its own."""

import json
import ssl
import threading
from base64 import b64encode
from collections import deque
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from streamfc.config import Receiver, read_secret
from streamfc.engine import Alert
from streamfc.errors import UserError
from streamfc.logs import LimitedLog
from streamfc.notify.floods import key_of
from streamfc.notify.formats import for_alertmanager, for_chat

# When the queue is full, the oldest alert is dropped. One takes about 2 KB at most.
QUEUE, BATCH = 10_000, 200
TIMEOUT = 10.0
RETRY_DELAYS = (0.5, 1, 2, 4, 8, 16)


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and might hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


def credentials(receiver: Receiver) -> tuple[dict[str, str], ssl.SSLContext | None]:
    """Return the headers and the TLS settings, or say which file cannot be used."""
    headers = {"Content-Type": "application/json", "User-Agent": "streamfc"}
    if receiver.token:
        headers["Authorization"] = f"Bearer {receiver.token.get_secret_value()}"
    if receiver.username:
        password = read_secret(receiver.password, receiver.password_file, "a receiver's password") or ""
        headers["Authorization"] = f"Basic {b64encode(f'{receiver.username}:{password}'.encode()).decode()}"
    if not (receiver.ca_file or receiver.cert_file):
        return headers, None
    key = "ca_file"
    try:
        context, key = ssl.create_default_context(cafile=receiver.ca_file), "cert_file or key_file"
        if receiver.cert_file:
            context.load_cert_chain(receiver.cert_file, receiver.key_file, password="")
    except OSError as error:
        raise UserError(f"cannot use a receiver's {key}: {error.strerror}") from None
    return headers, context


class Poster:
    def __init__(self, receiver: Receiver) -> None:
        self._kind, self._url = receiver.kind, receiver.url.get_secret_value()
        if self._kind == "alertmanager" and not self._url.endswith("/alerts"):
            self._url = self._url.rstrip("/") + "/api/v2/alerts"
        self._host = urlsplit(self._url).hostname  # The rest of a webhook's address is often its secret.
        self._headers, context = credentials(receiver)
        self._opener = build_opener(_NoRedirects, HTTPSHandler(context=context))
        self.sent = self.dropped = 0
        self._queue: deque[Alert] = deque(maxlen=QUEUE)
        self._waiting, self._stopped = threading.Event(), threading.Event()
        self._log_failure = LimitedLog("alerts were not delivered")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def has_room(self) -> bool:
        return len(self._queue) < QUEUE // 2

    def put(self, alert: Alert) -> None:
        self.dropped += len(self._queue) == QUEUE
        self._queue.append(alert)
        self._waiting.set()

    def close(self) -> None:
        self._stopped.set()
        self._waiting.set()
        self._thread.join(2)

    def _run(self) -> None:
        most = BATCH if self._kind == "alertmanager" else 1
        while self._queue or not self._stopped.is_set():
            self._waiting.clear()
            if self._queue:
                self._deliver([self._queue.popleft() for _ in range(min(len(self._queue), most))])
            elif not self._stopped.is_set():
                self._waiting.wait()

    def _body(self, alerts: list[Alert]) -> object:
        if self._kind == "alertmanager":
            return [
                for_alertmanager(alert)
                for alert in {(key_of(each), each["severity"]): each for each in alerts}.values()
            ]
        return for_chat(alerts[0]) if self._kind == "slack" else alerts[0]

    def _deliver(self, alerts: list[Alert]) -> None:
        request = Request(self._url, json.dumps(self._body(alerts)).encode(), self._headers)
        for delay in (*RETRY_DELAYS, None):
            try:
                with self._opener.open(request, timeout=TIMEOUT):
                    self.sent += len(alerts)
                    return
            except HTTPError as error:
                reason, final = f"HTTP {error.code}", error.code < 500 and error.code not in (408, 429)
            except (OSError, HTTPException, ValueError) as error:
                reason, final = type(getattr(error, "reason", error)).__name__, False
            if final or delay is None or self._stopped.wait(delay):
                break
        self.dropped += len(alerts)
        self._log_failure(host=self._host, reason=reason, count=len(alerts))
