"""A worker's side of `calls`: a thread that answers the bridge as the worker's own sockets would."""

import asyncio
import threading
import time
from collections.abc import Iterator, MutableMapping
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import orjson
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, TopicPartition

from streamfc.cluster import silencing
from streamfc.cluster.calls import QUESTIONS, Answer, answer_messages
from streamfc.cluster.sending import Sender
from streamfc.cluster.shared_records import MARKS, SharedRecords
from streamfc.cluster.topics import TIMEOUT, DeliveryError
from streamfc.cluster.worker import Worker
from streamfc.daemon import operations
from streamfc.daemon.mailbox import BusyError
from streamfc.errors import NotFoundError, UserError
from streamfc.store.store import UnwritableError
from streamfc.web.loop_proxy import LoopProxy, until_durable
from streamfc.web.server import ROUTES, application

# A question that is older than this many seconds has been given up, and must not be acted on.
OLDEST = 2 * TIMEOUT
MOST_AT_ONCE = 64


@contextmanager
def answering(worker: Worker) -> Iterator[None]:
    """The silences, and what receivers have been told, have been read by the time this returns."""
    if not worker.topics.has_calls:
        yield
        return
    answerer = _Answerer(worker)
    thread = threading.Thread(target=asyncio.run, args=(answerer.run(),), name="answer", daemon=True)
    thread.start()
    try:
        yield
    finally:
        answerer.bridge.closing = True
        thread.join(3)
        worker.receivers.close()
        with suppress(DeliveryError):
            answerer.told_sender.flush(2.0)


class _Answerer:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._topics, self.bridge = worker, worker.topics, LoopProxy(worker)
        self._application, self._sender = application(self.bridge, ROUTES), Sender(worker.topics.producer())
        self._take_silence = silencing.share(worker.service.silences, worker.topics)
        self.told_sender = Sender(worker.topics.producer())
        self._shared = SharedRecords(worker.receivers, worker.topics, self.told_sender)
        self._consumer = self._topics.consumer(fetch_wait_max_ms=500)
        silences = TopicPartition(self._topics.silences, 0, OFFSET_BEGINNING)
        self._consumer.assign([silences])
        low, high = self._topics.ends(self._consumer, silences)
        while low < high and (record := self._consumer.poll(TIMEOUT)) is not None and not record.error():
            self._take_shared(record)
            low = record.offset() + 1
        self._consumer.incremental_assign([TopicPartition(self._topics.calls, QUESTIONS, OFFSET_END)])

    def _take_shared(self, record: Any) -> None:
        (self._shared.take if (record.key() or b"").startswith(MARKS) else self._take_silence)(record)

    async def run(self) -> None:
        tasks = set[asyncio.Task[None]]()
        with closing(self._consumer):
            while not self.bridge.closing:
                record = await asyncio.to_thread(self._consumer.poll, 0.2)
                self._sender.poll()
                if record is None or record.error():
                    continue
                if record.topic() == self._topics.silences:
                    self._worker.mailbox.call(partial(self._take_shared, record), always=True)
                elif time.time() - record.timestamp()[1] / 1000 < OLDEST and len(tasks) < MOST_AT_ONCE:
                    tasks.add(task := asyncio.create_task(self._reply(record)))
                    task.add_done_callback(tasks.discard)

    async def _reply(self, record: Any) -> None:
        ready, coming = list[int](), list[int]()
        try:
            question, (ready, coming) = (
                orjson.loads(record.value()),
                await self.bridge.call(lambda: self._worker.partitions),
            )
            is_for_all = question.get("request", {}).get("op") == "reload"
            if not (ready or is_for_all) or (question["once"] and 0 not in ready):
                status, content = 404, {"error": "this worker does not have it"}
            else:
                status, content = await (
                    self._http(question) if "path" in question else self._operate(question["request"])
                )
        except (UnwritableError, BusyError, TimeoutError) as error:
            status, content = 503, {"error": str(error) or "a worker did not answer in time"}
        except (ValueError, LookupError, TypeError) as error:
            status, content = 404 if isinstance(error, NotFoundError) else 400, {"error": str(error)}
        key = (record.key() or b"").decode(errors="replace")
        for message in answer_messages(self._topics, key, Answer(status, content, ready, coming)):
            self._sender.send(message)

    async def _http(self, question: dict[str, Any]) -> tuple[int, Any]:
        async def receive() -> dict[str, Any]:
            return {"type": "http.request", "body": question["body"].encode()}

        async def send(message: MutableMapping[str, Any]) -> None:
            sent.append(message)

        sent: list[MutableMapping[str, Any]] = []
        scope = {"type": "http", "method": question["method"], "path": question["path"], "headers": []}
        await self._application(scope | {"query_string": question["query"].encode()}, receive, send)
        return sent[0]["status"], orjson.loads(b"".join(message.get("body", b"") for message in sent))

    async def _operate(self, request: dict[str, Any]) -> tuple[int, Any]:
        operation = operations.OPERATIONS[request["op"]].parse(request)
        if operation.role == "read" or isinstance(
            operation, operations.ReloadOperation | operations.TryOperation
        ):
            reply = await self.bridge.call(partial(self._run, operation))
        else:
            reply, receipt = await self.bridge.change(partial(self._run, operation), self._worker.service)
            await until_durable(receipt)
        return 200, await asyncio.wrap_future(reply) if isinstance(reply, Future) else reply

    def _run(self, operation: operations.Operation) -> operations.Reply | Future[dict[str, Any]]:
        """Run an operation on the series that this worker holds.

        A page also gives each item's row, by which the bridge merges the workers' pages.
        """
        worker, engine = self._worker, self._worker.service.engine
        if isinstance(operation, operations.ObserveOperation | operations.MergeOperation):
            raise UserError("observations reach a worker through their topic")
        context = worker.context
        if isinstance(operation, operations.CommandOperation | operations.LoadedOperation):
            names = [name for name in operation.series if name in engine.names]
            reply = operation.model_copy(update={"series": names}).run(context)
            return reply | {"found": names}
        answer = operation.run(context)
        if isinstance(operation, operations.PageOperation) and isinstance(answer, dict):
            (items,) = (value for value in answer.values() if isinstance(value, list))
            return answer | {"places": [engine.series(item["series"]).place for item in items]}
        return answer
