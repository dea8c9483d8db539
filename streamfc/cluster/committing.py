"""Handing Kafka all that some input has led to, in one transaction, from a thread of its own.

The offsets go into the transaction under the worker's membership of the group. So Kafka refuses all of it
from a worker that the group has dropped.
"""

import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaException

from streamfc.cluster.sending import Message, Sender, produce
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.daemon.mailbox import settle
from streamfc.errors import PassingError
from streamfc.logs import log

# A dead worker's open transaction holds up readers for this long. It must outlast a broker's failover.
TRANSACTION_MS = 20_000
# A transaction is given up after this many times its timeout. That is safe whatever becomes of it, since a
# restore waits for open transactions to end.
PATIENCE = 1.5
# Messages that were published without a transaction have this header.
MAY_REPEAT = "streamfc-may-repeat"


class Progress(NamedTuple):
    """How far a member of a group has read."""

    consumer: Any
    offsets: list[Any]


@dataclass
class Transaction:
    outputs: list[Message] = field(default_factory=list)
    journals: list[Message] = field(default_factory=list)
    state: list[Message] = field(default_factory=list)
    progress: list[Progress] = field(default_factory=list)
    waiting: list[Callable[[str], None]] = field(default_factory=list)  # to hear how it went
    size: int = 0  # in bytes, roughly

    def add(self, part: list[Message], message: Message) -> None:
        part.append(message)
        self.size += 200 + len(message.value or b"")


class AbortedError(DeliveryError):
    """Kafka aborted the transaction, so it may be sent again.

    After any other error, its outcome is unknown.
    """


def _in_background(work: Callable[[], None]) -> Future[None]:
    """An executor's thread that never returned would keep the process from exiting."""
    future = Future[None]()
    threading.Thread(target=settle, args=(future, work, Exception), name="commit", daemon=True).start()
    return future


class Committer:
    def __init__(self, topics: Topics, wanted: bool | None) -> None:
        """With `wanted` None, transactions are used if the brokers have them and allow them."""
        self.has_transactions, self._is_closed, self._deadline = wanted is not False, False, math.inf
        self._timeout_ms = topics.settings.client_properties().get("transaction.timeout.ms", TRANSACTION_MS)
        if self.has_transactions:
            identity = f"{topics.settings.prefix}.{uuid.uuid4().hex}"
            self._producer = topics.producer(transactional_id=identity, transaction_timeout_ms=TRANSACTION_MS)
            try:
                self._producer.init_transactions(TIMEOUT)
            except KafkaException as error:
                if wanted:
                    raise PassingError(f"Kafka gives no transactions: {error.args[0].str()}") from None
                log.warning("Kafka gives no transactions", reason=error.args[0].str())
                self.has_transactions = False
        if not self.has_transactions:
            log.warning("working without transactions: after a failure, forecasts and alerts may be repeated")
            self._producer = topics.producer(enable_idempotence=False, acks="all", max_in_flight=1)

    @property
    def is_overdue(self) -> bool:
        """Whether the last transaction should have ended by now.

        If the group's coordinator dies, librdkafka may wait for that broker for ever, whatever timeout it was
        given. Only a new producer then helps.
        """
        return time.monotonic() > self._deadline

    def send(self, transaction: Transaction) -> Future[None]:
        """The one before must have ended."""
        if not self.has_transactions:
            return _in_background(partial(self._send_in_turn, transaction))
        # Kafka checks nothing if it is given no member's id, and the client forgets that on being dropped.
        group_metadata = [each.consumer.consumer_group_metadata() for each in transaction.progress]
        if all(each.consumer.memberid() for each in transaction.progress):
            self._deadline = time.monotonic() + PATIENCE * float(self._timeout_ms) / 1000
            return _in_background(partial(self._transact, transaction, group_metadata))
        refused = Future[None]()
        refused.set_exception(AbortedError("the worker is not in the group just now"))
        return refused

    def close(self) -> None:
        self._is_closed = True
        self._producer.purge(blocking=False)

    def _transact(self, transaction: Transaction, group_metadata: list[bytes]) -> None:
        producer = self._producer
        try:
            producer.begin_transaction()
            for message in (*transaction.outputs, *transaction.journals, *transaction.state):
                produce(producer, message)
            for each, metadata in zip(transaction.progress, group_metadata, strict=True):
                self._insist(partial(producer.send_offsets_to_transaction, each.offsets, metadata))
            self._insist(producer.commit_transaction)
        except KafkaException as error:
            if error.args[0].fatal():
                raise DeliveryError(error.args[0].str()) from None
            try:
                self._insist(producer.abort_transaction)
            except KafkaException as other:
                raise DeliveryError(other.args[0].str()) from None
            raise AbortedError(error.args[0].str()) from None

    def _insist(self, call: Callable[[float], None]) -> None:
        """Retry a call. Calling librdkafka again resumes the same request, and does not start another."""
        while not self._is_closed:
            try:
                return call(1.0)
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise
                time.sleep(0.01)
        raise DeliveryError("the worker has given up this transaction")

    def _send_in_turn(self, transaction: Transaction) -> None:
        """Send without a transaction.

        The offsets are committed before the state is written, since that commit fails for a worker that the
        group has dropped.
        """
        sender = Sender(self._producer)
        for message in transaction.outputs:
            sender.send(message._replace(headers=(message.headers or {}) | {MAY_REPEAT: b""}))
        sender.flush()
        transaction.outputs.clear()
        try:
            for each in transaction.progress:
                each.consumer.commit(offsets=each.offsets, asynchronous=False)
        except (KafkaException, RuntimeError) as error:
            raise AbortedError(str(error)) from None
        for message in (*transaction.journals, *transaction.state):
            sender.send(message)
        sender.flush()
