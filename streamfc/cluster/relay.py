"""What the workers have committed, passed to the bridge's consumers; and the last forecast of each series."""

from typing import Any

import orjson

from streamfc._globs import matcher
from streamfc.cluster.committing import MAY_REPEAT
from streamfc.cluster.topics import OUTPUTS
from streamfc.daemon.socket_publisher import SocketPublisher
from streamfc.quotas import Quotas

KINDS = {name: kind for kind, name in OUTPUTS.items() if kind not in ("deleted", "clock")}


class Relay:
    """It holds at most `limits.series` forecasts. Beyond `limits.memory`, a series keeps only its `seq`."""

    def __init__(self, publisher: SocketPublisher, quotas: Quotas) -> None:
        self._publisher, self._quotas = publisher, quotas
        self._latest, self._names, self._bytes = dict[str, tuple[int, bytes]](), list[str](), 0

    def __len__(self) -> int:
        return len(self._latest)

    def take(self, record: Any) -> None:
        """Without transactions, a worker that takes over repeats some forecasts; those are dropped."""
        kind, body = KINDS[record.topic().rpartition(".")[2]], record.value() or b""
        try:
            message = orjson.loads(body)
            series = None if kind == "reject" else str(message["series"])
            seq = int(message["seq"]) if kind == "forecast" else 0
        except (ValueError, LookupError, TypeError):
            return
        if kind == "model" and "reset" in message:
            kind = "deleted"
            if series in self._latest:
                self.remember(series, 0, b"")
        elif kind == "model" and "event" in message:
            kind = "clock"
        elif kind == "forecast" and series is not None:
            if seq <= self._latest.get(series, (0, b""))[0] and MAY_REPEAT in dict(record.headers() or ()):
                return
            self.remember(series, seq, body)
            self._publisher.published += 1
        self._publisher.pass_on(kind, series, body)

    def remember(self, series: str, seq: int, body: bytes) -> None:
        if series in self._latest or len(self._names) < self._quotas.series:
            self._names += [series] * (series not in self._latest)
            self._bytes -= len(self._latest.get(series, (0, b""))[1])
            body = body if self._bytes + len(body) <= self._quotas.series_bytes else b""
            self._latest[series], self._bytes = (seq, body), self._bytes + len(body)

    def latest(self, series: str) -> bytes | None:
        return self._latest.get(series, (0, b""))[1] or None

    def page(self, glob: str, cursor: int, count: int) -> tuple[list[tuple[str, bytes]], int | None]:
        names, end = filter(matcher([glob]), self._names[cursor : cursor + count]), cursor + count
        return [(name, body) for name in names if (body := self.latest(name))], end if end < len(
            self._names
        ) else None
