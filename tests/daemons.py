"""Real daemons in processes of their own, on loopback."""

import atexit
import json
import os
import secrets
import shutil
import signal
import socket
import time
from collections import deque
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
import zmq

from streamfc import Client
from tests.processes import launch

AR1 = "[defaults]\nmodel = { ar = [0.6], mean = 9.0, variance = 0.1 }\n"


# The system gives ports from 32768 up to whoever connects, so one might be taken while its daemon is down.
PORTS = range(12_000, 32_000)
_claims = deque(maxlen=256)


def free_ports(count):
    """Tests in other processes keep off a port while this one holds the UDP port of its number."""
    ports = []
    while len(ports) < count:
        address, claim = ("127.0.0.1", secrets.choice(PORTS)), socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            socket.create_server(address).close()
        except OSError:
            claim.close()
            continue
        if len(_claims) == _claims.maxlen:
            _claims.popleft().close()
        _claims.append(claim)
        ports.append(address[1])
    return ports


atexit.register(lambda: [claim.close() for claim in _claims])


def wait_for(condition, seconds=60):
    """Return the first true result; the bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


class Daemon:
    def __init__(self, folder, rules="", **sections):
        self.folder, self.config, self.log = folder, folder / "config.toml", folder / "log"
        *ports, self.http_port = free_ports(4)
        self.ingest, self.publish, self.control = (f"tcp://127.0.0.1:{port}" for port in ports)
        self.context = zmq.Context()
        self.context.linger = 0
        self.process, self._sockets = None, []
        self.configure(rules, **sections)

    def configure(self, rules="", **sections):
        """Write the configuration; each keyword adds lines to its section."""
        base = {name: f'bind = ["{getattr(self, name)}"]' for name in ("ingest", "publish", "control")}
        base |= {"http": f'bind = "127.0.0.1:{self.http_port}"', "store": f'path = "{self.folder}/state.db"'}
        tables = (f"[{name}]\n{base.get(name, '')}\n{sections.get(name, '')}\n" for name in base | sections)
        self.config.write_text("".join(tables) + rules)

    def start(self, command="run", patience=300, **options):
        started = self.log.read_text().count('"running"') if self.log.exists() else 0
        self.process = launch([command, "-c", self.config], self.log, **options)

        def running():
            assert self.process.poll() is None, self.log.read_text()
            return self.log.read_text().count('"running"') > started

        wait_for(running, patience)
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0

    def reload(self):
        """Send SIGHUP, and return what the daemon logs of it."""

        def reloads():
            return [event for event in self.events() if "reloaded" in event["event"]]

        before = len(reloads())
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: reloads()[before:])[0]

    def observe(self, observations, **fields):
        """Send (series, time, value) triples, and return the reply."""
        listed = [{"series": series, "time": time, "value": value} for series, time, value in observations]
        return self.ask({"op": "observe", "observations": listed, **fields})

    def http(self, path, body=None, headers=None, **query):
        """Return the status and the body, parsed if it is JSON."""
        with closing(HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as connection:
            connection.request(
                "GET" if body is None else "POST",
                f"{path}{'?' * ('?' not in path)}{urlencode(query)}",
                body,
                headers or {},
            )
            response = connection.getresponse()
            content, is_json = response.read(), response.getheader("content-type") == "application/json"
            return response.status, json.loads(content) if is_json else content.decode(errors="replace")

    def get(self, series):
        return self.ask({"op": "get", "series": series}).get("forecast")

    def stats(self):
        return self.ask({"op": "stats"})

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        if self.process:
            self.kill()
        self.context.destroy()

    def events(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]

    def client(self, **options):
        return Client(self.control, self.publish, **options)

    def socket(self, kind, address, **options):
        made = self.context.socket(kind)
        for option, value in ({"rcvtimeo": 60_000} | options).items():
            setattr(made, option, value)
        made.connect(address)
        self._sockets.append(made)
        return made

    def ask(self, request):
        with self.socket(zmq.REQ, self.control) as control:
            control.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            return control.recv_json()

    def feed(self):
        """Return a publisher to which the daemon has subscribed."""
        feed = self.socket(zmq.XPUB, self.ingest, sndhwm=0)
        feed.recv()
        return feed

    def consumer(self, *topics, **options):
        """Return a subscriber that has joined."""
        consumer = self.socket(zmq.SUB, self.publish, **{"rcvhwm": 0} | options)
        for topic in topics:
            consumer.subscribe(topic)
        for word in ("connected", "subscribed"):
            consumer.subscribe(f"hello/{word}{id(consumer)}")
            while not consumer.recv_multipart()[0].startswith(f"hello/{word}".encode()):
                pass
        return consumer


def receive(consumer, count=1):
    return [json.loads(consumer.recv_multipart()[1]) for _ in range(count)]


def only_in_full(needed):
    if "PYTEST_CURRENT_TEST" in os.environ and not os.environ.get("STREAMFC_TEST_ALL"):
        pytest.skip(f"it needs {needed}: run scripts/test --all")


def program(*names):
    """Return the path of another party's program. Only `scripts/test --all` runs the tests that need one."""
    only_in_full(names[0])
    path = next(
        filter(None, (shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in names)), None
    )
    if path is None:
        pytest.fail(f"{names[0]} is not installed")
    return path
