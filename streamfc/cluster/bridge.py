"""A daemon's sockets and sources in front of the cluster's topics, for unchanged feeds and consumers."""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from typing import Any

import orjson
import zmq
from confluent_kafka import TopicPartition

from streamfc._times import TRIAL_PATIENCE
from streamfc.cluster import calls, combining
from streamfc.cluster.broker_monitor import BrokerMonitor
from streamfc.cluster.calls import Answer, WorkerAnswers, WorkerCaller
from streamfc.cluster.envelopes import envelopes
from streamfc.cluster.keys import Keys, partition_of
from streamfc.cluster.members import MemberSender
from streamfc.cluster.relay import KINDS, Relay
from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import TIMEOUT, Topics
from streamfc.config import Config
from streamfc.daemon import operations
from streamfc.daemon.control import ControlServer
from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.ingest import IngestReader
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.ranking import rank_of
from streamfc.daemon.rejected_feeds import UNAUTHORISED, RejectedFeeds
from streamfc.daemon.socket_publisher import SocketPublisher
from streamfc.daemon.sockets import Sockets
from streamfc.derived.routing import Routing
from streamfc.engine import Rejection
from streamfc.errors import NotFoundError, UserError
from streamfc.logs import log
from streamfc.notify.problem_records import PROBLEM
from streamfc.rules import RuleBook
from streamfc.store import receipts, schema
from streamfc.store.alert_log import AlertLog
from streamfc.store.receipts import Receipt
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.dropped_labels import LabelDropper
from streamfc.wire.fields import shown
from streamfc.wire.messages import encode

WAIT_MS = 2
# With this many messages, or replies, waiting for Kafka, no more observations are taken.
MOST_QUEUED, MOST_UNACKNOWLEDGED = 50_000, 2000
_Merge = Callable[[WorkerAnswers], combining.Reply]
NO_HISTORY = "a bridge takes no history: load it into a daemon, and move that into the cluster"


class Bridge(EventLoop):
    """The bridge is its own `ObservationSink`: it sends observations on to Kafka."""

    shares_its_configuration = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.quotas, self._topics = config.quotas, Topics(config)
        self._follow_rules(config)
        self._sockets, self._watch = Sockets(config), BrokerMonitor(self._topics)
        self._stack.callback(self._sockets.close)
        self._stack.callback(self._watch.close)
        self.addresses |= self._sockets.addresses | {"kafka": [self._topics.settings.brokers]}
        self._publisher, self._sender = SocketPublisher(self._sockets), Sender(self._topics.producer())
        self._drop_labels = LabelDropper(config.ingest.drop_labels)
        self.publisher, self.sink, self.alert_log = self._publisher, self, AlertLog.in_memory()
        self._relay, self._caller = (
            Relay(self._publisher, self.quotas),
            WorkerCaller(self._topics, Sender(self._topics.producer())),
        )
        self.has_calls, self.rejected_feeds, self._counts = (
            self._topics.has_calls,
            RejectedFeeds(),
            Counter(accepted=0, rejected=0),
        )
        self._receipts, self._started = sqlite3.connect(":memory:", isolation_level=None), time.time()
        self._receipts.executescript(schema.TABLES)
        # The batches that Kafka has yet to take, each with why it did not, once that is known.
        self._unconfirmed: dict[Receipt, list[str]] = {}
        self._last_outcome = list[str]()

    def run(self) -> None:
        sockets, ingest, next_tick = self._sockets, IngestReader(self._sockets, self, self.config), 0.0
        readers: dict[object, Callable[[], object]] = {
            self._bell.fileno(): partial(self._bell.recv, 4096),
            sockets.access.socket: sockets.access.answer,
            sockets.monitor: ingest.watch_connections,
            sockets.publish: self._publisher.read_subscriptions,
            sockets.ingest: ingest.read,
            sockets.control: ControlServer(sockets, self, self.operate).read,
        }
        for source in readers:
            self._poller.register(source, zmq.POLLIN)
        with self._stack, closing(self._follow()) as consumer:
            log.info("running", **self.addresses)
            while not self._stopping:
                records = [record for record in consumer.consume(1000, 0) if not record.error()]
                for record in records:
                    self._take(record)
                for source, _ in self._poller.poll(0 if records else WAIT_MS):
                    readers[source]()
                self.mailbox.serve()
                self._sender.poll()
                self._caller.poll()
                ingest.retry()
                self._poller.register(sockets.ingest, 0 if ingest.is_blocked else zmq.POLLIN)
                self._note_progress()
                if time.monotonic() >= next_tick:
                    next_tick, self.links["kafka"] = time.monotonic() + 1, not self.unreadiness
                    self._publisher.beat(self.unreadiness or "ok", 0.0)
                    ingest.reconnect()
                    receipts.forget_oldest(self._receipts)
                    if self._reloads:
                        with suppress(UserError):
                            self._reload(self._reloads.pop())
            self._sender.flush(TIMEOUT)
        log.info("stopped")

    def _take(self, record: Any) -> None:
        if record.topic() != self._topics.silences:
            (self._caller if record.topic() == self._topics.calls else self._relay).take(record)
        elif (key := (record.key() or b"").decode(errors="replace")).startswith(PROBLEM) and record.value():
            self._publisher.deliver("problem", key.removeprefix(PROBLEM), record.value())

    def _reload(self, load: Callable[[], Config]) -> list[str]:
        """Return the sections that need a restart."""
        try:
            config = load()
            self._sockets.access.allow(config.security)
        except UserError as error:
            log.error("the configuration was not reloaded", reason=str(error))
            raise UserError(f"nothing was reloaded: {error}") from None
        self._follow_rules(config)
        fixed = self.config.fixed_sections_changed(config)
        log.info("configuration reloaded", need_a_restart=fixed)
        return fixed

    def _follow_rules(self, config: Config) -> None:
        topics, routing, self._key_of = self._topics, Routing(RuleBook(config.rules)), Keys(config.rules)
        self._members = MemberSender(
            routing, topics, lambda x: partition_of(self._key_of(x), topics.partitions)
        )
        self.derives = routing.derives

    @property
    def unreadiness(self) -> str:
        return self._watch.trouble

    def latest(self, name: str) -> bytes | None:
        return self._relay.latest(name)

    def latest_page(self, cursor: int, count: int) -> tuple[list[tuple[str, bytes]], int | None]:
        return self._relay.page("*", cursor, count)

    def remember(self, forecast: dict[str, Any]) -> None:
        if not self._relay.latest(forecast["series"]):
            self._relay.remember(forecast["series"], forecast["seq"], encode(forecast))

    @property
    def unacknowledged(self) -> int:
        return len(self._sender)

    def submit(
        self, collected: Collector, receipt: Receipt | None = None, history: bool = False
    ) -> dict[str, Any]:
        """What only a worker can reject, a late value say, appears later on `reject/`."""
        if history:
            raise UserError(NO_HISTORY)
        self._last_outcome = []
        if self._sender.queued > MOST_QUEUED or len(self._sender) > MOST_UNACKNOWLEDGED:
            raise UnwritableError(self.unreadiness or "Kafka is behind")
        if receipt and (earlier := receipts.find(self._receipts, receipt)):
            self._last_outcome = self._unconfirmed.get(receipt, [])
            return earlier
        self._drop_labels(collected)
        for_derived = list(self._members.messages(collected))
        accepted = self._members.keep_forecast(collected) + len(collected.positions)
        for message in chain(envelopes(collected, self._topics, self._key_of), for_derived):
            self._sender.send(message)
        for fault in collected.faults:
            self.reject(fault)
        self._counts.update(accepted=accepted)
        rejected = [{"index": fault.position, "reason": fault.reason} for fault in collected.faults]
        reply = {"accepted": accepted, "rejected": rejected}
        if receipt:
            receipts.write(self._receipts, receipt, self._counts["accepted"], reply)
            self._last_outcome = self._unconfirmed[receipt] = []
            self._sender.when_delivered(partial(self._confirm, receipt))
        return reply

    def reject(self, rejection: Rejection) -> None:
        self._counts.update(rejected=1)
        self.rejected_feeds.note(rejection, time.time())
        if rejection.kind != UNAUTHORISED and self._sender.queued <= 2 * MOST_QUEUED:
            self._sender.send(Message(self._topics.name("rejections"), None, encode(rejection.message())))

    def _confirm(self, receipt: Receipt, failure: str) -> None:
        """A batch that Kafka did not take loses its receipt, so that its retry is applied."""
        outcome = self._unconfirmed.pop(receipt)
        if failure:
            outcome.append(failure)
            receipts.forget(self._receipts, receipt)

    def when_durable(self, then: Callable[[str], None]) -> None:
        """A retry that comes while its batch is being sent succeeds or fails with that batch."""
        outcome, self._last_outcome = self._last_outcome, []
        self._sender.when_delivered(lambda failure: then(failure or "".join(outcome)))

    def note_backlog(self, more_waiting: bool) -> None:
        pass

    def _follow(self) -> Any:
        """Read every output, and the workers' answers, from its present end."""
        consumer, topics = self._topics.consumer(), self._topics
        places = [
            TopicPartition(topics.calls, calls.ANSWERS),
            TopicPartition(topics.silences, 0),
        ] * self.has_calls
        for name in map(topics.name, KINDS):
            places += (
                TopicPartition(name, number)
                for number in consumer.list_topics(name, TIMEOUT).topics[name].partitions
            )
        for place in places:
            place.offset = topics.ends(consumer, place)[1]
        consumer.assign(places)
        return consumer

    def ask(
        self, question: dict[str, Any], is_enough: Callable[[Answer], bool], patience: float
    ) -> Future[WorkerAnswers]:
        if not self.has_calls:
            raise UserError(
                "the bridge cannot ask the workers without the topics"
                f" {self._topics.calls} and {self._topics.silences}"
            )
        return self._caller.ask(question, is_enough, patience)

    def figures(self) -> dict[str, int]:
        return {f"bridge_{key}_total": count for key, count in self._counts.items()} | {
            "bridge_queued": self._sender.queued
        }

    def stats(self, heard: WorkerAnswers | None) -> dict[str, Any]:
        """`accepted` and `rejected` count what came through this bridge; the workers' are under `kafka`."""
        replies = [answer.content for answer in heard.answers if answer.status == 200] if heard else []
        whole = combining.summed(replies) or {
            "series": len(self._relay),
            "alerts": {"anomaly": 0},
            "fit_queue": 0,
            "kafka": {},
        }
        whole["kafka"] |= {key: whole.get(key, 0) for key in self._counts}
        trouble = self.unreadiness or (str(heard.shortfall()) if heard and heard.missing else "")
        own = {
            "health": "ok",
            "trouble": trouble or None,
            **self._counts,
            "uptime": round(time.time() - self._started, 1),
        }
        return dict(whole, **own, bridge=self._topics.settings.prefix)

    def operate(self, operation: operations.Operation) -> combining.Reply | Future[combining.Reply]:
        if not self.has_calls:
            return self._answer_alone(operation)
        merge, once = self._merge_for(operation), isinstance(operation, _FOR_ONE_WORKER)
        question = {"request": operation.model_dump(exclude_unset=True, mode="json"), "once": once}
        is_slow = operation.role != "read" or isinstance(operation, _SLOW)
        heard = self.ask(
            question,
            lambda a: merge is combining.owners and combining.has_it(a),
            TRIAL_PATIENCE
            if isinstance(operation, operations.TryOperation)
            else TIMEOUT
            if is_slow
            else calls.PATIENCE,
        )
        reply = Future[combining.Reply]()

        def finish(_: object) -> None:
            try:
                reply.set_result(merge(heard.result()))
            except (UserError, BusyError) as error:
                reply.set_exception(error)

        heard.add_done_callback(finish)
        return reply

    def _merge_for(self, operation: operations.Operation) -> _Merge:
        match operation:
            case operations.MergeOperation():
                raise UserError(NO_HISTORY)
            case operations.StatsOperation():
                return self.stats
            case operations.ReloadOperation():
                return partial(combining.reloads, self._reload(self.read_config))
            case operations.TryOperation():
                return lambda heard: combining.trials(combining.everyones(heard))
            case operations.AccuracyOperation():
                return partial(combining.accuracies, operation)
            case operations.AlertsSinceOperation():
                return combining.alerts_since
            case operations.SilencesOperation():
                return combining.silences
            case operations.PageOperation(limit=limit):
                return lambda heard: combining.page(combining.everyones(heard), limit)
            case operations.WorstOperation(limit=limit):
                return lambda heard: combining.ranked(
                    combining.everyones(heard, True), "series", rank_of, slice(limit)
                )
            case operations.LogOperation(limit=limit):
                return lambda heard: combining.ranked(
                    combining.everyones(heard), "alerts", combining.last_logged_first, slice(limit)
                )
            case operations.CommandOperation(series=names) | operations.LoadedOperation(series=names):
                return lambda heard: combining.counts(combining.everyones(heard), names)
        return combining.owners

    def _answer_alone(self, operation: operations.Operation) -> combining.Reply:
        """Answer without the workers, from the forecasts that have passed through this bridge."""
        if isinstance(operation, operations.StatsOperation):
            return self.stats(None)
        if isinstance(operation, operations.GetOperation):
            if not (body := self._relay.latest(operation.series)):
                raise NotFoundError(f"no forecast of {shown(operation.series)} has passed this bridge")
            return {"forecast": orjson.Fragment(body)}
        if isinstance(operation, operations.ForecastsOperation):
            found, cursor = self._relay.page(operation.match, operation.cursor, operation.limit)
            return {"forecasts": [orjson.Fragment(body) for _, body in found], "cursor": cursor}
        raise UserError(f"a bridge serves {operation.op} only with the topic {self._topics.calls}")


_FOR_ONE_WORKER = operations.SilenceOperation, operations.UnsilenceOperation, operations.ProblemsOperation
_SLOW = operations.OutlookOperation, operations.AccuracyOperation, operations.RecordOperation
