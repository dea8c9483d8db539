"""A real Prometheus on loopback, and small servers to stand around it."""

import json
import signal
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from tests.daemons import free_ports, wait_for
from tests.senders import remote_write


class Prometheus:
    def __init__(self, servers, folder, settings=None, flags=()):
        (self.port,), self._file = free_ports(1), folder / "prometheus.yml"
        self.url = f"http://127.0.0.1:{self.port}"
        self._file.write_text(json.dumps(settings or {}))
        flags = [f"--web.listen-address=127.0.0.1:{self.port}", "--web.enable-remote-write-receiver", *flags]
        # Debian's build would otherwise take the machine's own configuration and data.
        own = f"--config.file={self._file}", f"--storage.tsdb.path={folder}/data"
        self._process = servers(self.port, "prometheus", *own, *flags)
        wait_for(self._is_ready)

    def _is_ready(self):
        try:
            return urlopen(f"{self.url}/-/ready").status == 200
        except URLError:
            return False

    def reconfigure(self, settings):
        self._file.write_text(json.dumps(settings))
        self._process.send_signal(signal.SIGHUP)

    def seed(self, *series):
        """Each is labels, times and values. Prometheus takes the past only while it holds nothing later."""
        listed = [
            (
                dict(sorted(labels.items())),
                *((round(1000 * t), v) for t, v in zip(times, values, strict=True)),
            )
            for labels, times, values in series
        ]
        urlopen(Request(f"{self.url}/api/v1/write", remote_write(*listed))).close()

    def ask(self, route, **fields):
        with urlopen(f"{self.url}/api/v1/{route}?{urlencode(fields)}") as response:
            return json.load(response)["data"]

    def query(self, query, **fields):
        """Return the labels and the value of each result."""
        return [
            (each["metric"], float(each["value"][1]))
            for each in self.ask("query", query=query, **fields)["result"]
        ]


@contextmanager
def serving(answer):
    """Yield the address of a server whose `answer(request, body)` gives a status, bytes, and any headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, *headers = answer(self, self.rfile.read(int(self.headers["content-length"] or 0)))
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
