"""A receiver of alerts on loopback."""

import json
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def hook():
    """Yield its address, and the bodies that it has been sent by path."""
    posts = {}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            posts.setdefault(self.path, []).append(body)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", posts
        server.shutdown()


def still_open(posts):
    """Return the series whose last alert, of those that a webhook has had, is firing."""
    last = {post["series"]: post["state"] for post in posts}
    return {series for series, state in last.items() if state == "firing"}


def told(daemon):
    """Return, for each alert in the store's record, whether it is known to have been delivered."""
    with closing(sqlite3.connect(f"file:{daemon.folder}/state.db?mode=ro", uri=True)) as store:
        alerts = [json.loads(text) for (text,) in store.execute("SELECT alert FROM told")]
    return [alert["delivered"] for alert in alerts if "delivered" in alert]
