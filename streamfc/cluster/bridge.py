"""The daemon's three sockets in front of the cluster's topics, for unchanged feeds and consumers."""

import fnmatch
import sqlite3
import time
import uuid
from collections import Counter, defaultdict
from contextlib import closing
from typing import Any

import orjson
import zmq
from confluent_kafka import OFFSET_END, TopicPartition

from streamfc.cluster.keys import Keys
from streamfc.cluster.topics import OUTPUTS, TIMEOUT, DeliveryError, Topics
from streamfc.config import Config
from streamfc.daemon import operations
from streamfc.daemon.control import Control
from streamfc.daemon.ingest import Ingest
from streamfc.daemon.socket_publisher import SocketPublisher
from streamfc.daemon.sockets import Sockets
from streamfc.errors import NotFoundError, UserError
from streamfc.logs import log
from streamfc.store import receipts, schema
from streamfc.store.receipts import Receipt
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import shown
from streamfc.wire.messages import encode, observation

# Observations of one key in one Kafka message, which keeps it well under a broker's usual 1 MB.
A_MESSAGE = 1000
WAIT_MS = 2
_KINDS = {name: kind for kind, name in OUTPUTS.items() if kind not in ("deleted", "clock")}


class Bridge:
    """To `Ingest` and `Control` it stands where the daemon's `Service` does."""

    unacknowledged = 0

    def __init__(self, config: Config) -> None:
        self.limits, self._topics, self._key_of = config.limits, Topics(config), Keys(config.rules)
        self._sender, self._sockets = self._topics.producer(), Sockets(config)
        self._publisher, self._ingest = (
            SocketPublisher(self._sockets),
            Ingest(self._sockets, self, config),
        )
        self._latest: dict[str, tuple[int, bytes]] = {}  # at most limits.series of them
        self._latest_bytes = 0  # Beyond limits.memory, a series keeps only its `seq`.
        self._names: list[str] = []
        self._counts: Counter[str] = Counter(accepted=0, rejected=0)
        self._receipts = sqlite3.connect(":memory:", isolation_level=None)
        self._receipts.executescript(schema.TABLES)
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        sockets, poller, next_tick = self._sockets, zmq.Poller(), 0.0
        readers = {
            sockets.access.socket: sockets.access.answer,
            sockets.monitor: self._ingest.watch_connections,
            sockets.publish: self._publisher.read_subscriptions,
            sockets.ingest: self._ingest.read,
            sockets.control: Control(sockets, self, self._answer).read,
        }
        for source in readers:
            poller.register(source, zmq.POLLIN)
        with closing(sockets), closing(self._follow()) as consumer:
            log.info("running", **sockets.addresses, kafka=self._topics.settings.brokers)
            while not self._stopping:
                messages = consumer.consume(1000, 0)
                for message in messages:
                    if not message.error():
                        self._relay(_KINDS[message.topic().rpartition(".")[2]], message.value())
                for source, _ in poller.poll(0 if messages else WAIT_MS):
                    readers[source]()
                self._sender.poll()
                if time.monotonic() >= next_tick:
                    next_tick = time.monotonic() + 1
                    self._publisher.beat("ok", 0.0)
                    self._ingest.reconnect()
                    receipts.forget_oldest(self._receipts)
            self._sender.flush()
        log.info("stopped")

    def submit(
        self, collected: Collector, receipt: Receipt | None = None, history: bool = False
    ) -> dict[str, Any]:
        """What only a worker can reject, a late value say, appears later on `reject/`."""
        if history:
            raise UserError(
                "a bridge takes no history: load it into a daemon, and move that into the cluster"
            )
        if receipt and (earlier := receipts.find(self._receipts, receipt)):
            return earlier
        (names, observations), by_key = collected.batch(), defaultdict(list)
        for when, value, series, local in observations.tolist():
            by_key[self._key_of(names[series])].append(observation(names[series], when, local, value))
        for key, listed in by_key.items():
            for start in range(0, len(listed), A_MESSAGE):
                some = listed[start : start + A_MESSAGE]
                self._sender.send(
                    self._topics.observations, key, orjson.dumps(some if len(some) > 1 else some[0])
                )
        for fault in collected.faults:
            self._sender.send(self._topics.name("rejections"), None, encode(fault.message()))
        self._counts.update(accepted=len(observations), rejected=len(collected.faults))
        reply = {
            "accepted": len(observations),
            "rejected": [{"index": f.position, "reason": f.reason} for f in collected.faults],
        }
        if receipt:
            self._flush()
            receipts.write(self._receipts, receipt, self._counts["accepted"], reply)
        return reply

    def when_durable(self, then: Any) -> None:
        try:
            self._flush()
        except UnwritableError as error:
            then(str(error))
        else:
            then("")

    def note_backlog(self, more_waiting: bool) -> None:
        pass

    def _flush(self) -> None:
        """Wait as long as librdkafka keeps trying: a retry meanwhile would double the batch."""
        try:
            self._sender.flush(-1)
        except DeliveryError as error:
            raise UnwritableError(str(error)) from None

    def _follow(self) -> Any:
        """Read every output from its present end."""
        consumer, places = (
            self._topics.consumer(group_id=f"{self._topics.settings.prefix}.{uuid.uuid4().hex}"),
            [],
        )
        for name in map(self._topics.name, _KINDS):
            for number in consumer.list_topics(name, TIMEOUT).topics[name].partitions:
                ends = consumer.get_watermark_offsets(TopicPartition(name, number), TIMEOUT)
                places.append(TopicPartition(name, number, ends[1] if ends else OFFSET_END))
        consumer.assign(places)
        return consumer

    def _relay(self, kind: str, body: bytes | None) -> None:
        """A worker that takes over repeats the forecasts since the last checkpoint; those are dropped."""
        try:
            message = orjson.loads(body or b"")
            series = None if kind == "reject" else str(message["series"])
            seq = int(message["seq"]) if kind == "forecast" else 0
        except (ValueError, LookupError, TypeError):
            return
        if kind == "model" and "reset" in message:
            kind = "deleted"
            if series in self._latest:
                self._remember(series, 0, b"")
        elif kind == "model" and "event" in message:
            kind = "clock"
        elif kind == "forecast" and series is not None:
            if seq <= self._latest.get(series, (0, b""))[0]:
                return
            if series in self._latest or len(self._names) < self.limits.series:
                self._names += [series] * (series not in self._latest)
                self._remember(series, seq, body or b"")
            self._publisher.published += 1
        self._publisher.deliver(kind, series, body or b"")

    def _remember(self, series: str, seq: int, body: bytes) -> None:
        self._latest_bytes -= len(self._latest.get(series, (0, b""))[1])
        body = body if self._latest_bytes + len(body) <= self.limits.series_bytes else b""
        self._latest[series], self._latest_bytes = (seq, body), self._latest_bytes + len(body)

    def _answer(self, operation: operations.Operation) -> dict[str, Any]:
        if isinstance(operation, operations.Stats):
            return {
                "health": "ok",
                "series": len(self._latest),
                **self._counts,
                "bridge": self._topics.settings.prefix,
            }
        if isinstance(operation, operations.Get):
            if not (body := self._latest.get(operation.series, (0, b""))[1]):
                raise NotFoundError(f"no forecast of {shown(operation.series)} has passed this bridge")
            return {"forecast": orjson.Fragment(body)}
        if isinstance(operation, operations.Forecasts):
            end, match = operation.cursor + operation.limit, operation.match
            names = [
                n for n in self._names[operation.cursor : end] if n == match or fnmatch.fnmatchcase(n, match)
            ]
            bodies = [orjson.Fragment(self._latest[name][1]) for name in names if self._latest[name][1]]
            return {"forecasts": bodies, "cursor": end if end < len(self._names) else None}
        raise UserError(f"a bridge does not serve {operation.op}: each worker's HTTP API has its own series")
