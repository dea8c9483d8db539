"""A worker: the engine for whichever partitions Kafka's consumer group gives it."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Thread
from typing import Any

from streamfc.cluster.alert_log import WorkerAlertLog
from streamfc.cluster.assignment import AssignedPartitions, JournalledService
from streamfc.cluster.broker_monitor import BrokerMonitor
from streamfc.cluster.committing import Committer
from streamfc.cluster.keys import Keys
from streamfc.cluster.membership import Membership
from streamfc.cluster.reading import PartitionReader
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.config import Config
from streamfc.daemon.engine_process import EngineProcess
from streamfc.daemon.service import Service
from streamfc.engine import Engine
from streamfc.errors import PassingError
from streamfc.logs import LimitedLog, log

# Kafka's client cannot be woken, so calls from HTTP and finished fits wait up to this long when it is idle.
WAIT = 0.02
# A worker is not ready once a transaction has taken this many seconds. It exits if Kafka is there, and has
# refused one for so many.
SLOW_COMMIT, REFUSED_COMMIT = 5.0, 4 * TIMEOUT
# It also exits if Kafka is there, and this many transactions in a row have had no answer.
MOST_HANGS = 4
# A worker that is stopping waits this many seconds for a group to note that it has left.
GOODBYE = 10.0


class Worker(EngineProcess):
    shares_its_configuration = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._member: Membership | None = None
        self._hangs = 0
        self._next_checkpoint = time.monotonic() + self.topics.settings.checkpoint
        first = Committer(self.topics, self.topics.settings.wants_transactions)
        self._has_transactions, self._opener = first.has_transactions, ThreadPoolExecutor(1, "open")
        self._committer: Future[Committer] | None = self._opener.submit(lambda: first)
        self._log_wait = LimitedLog("cannot join the group yet")
        self.health.more = self._figures

    def _open(self) -> Service:
        self.topics, engine = Topics(self.config), Engine(self.config.rules)
        self._assignment, self._watch = AssignedPartitions(engine, self.topics), BrokerMonitor(self.topics)
        self._stack.callback(self._watch.close)
        self.addresses["kafka"] = [self.topics.settings.brokers]
        service = JournalledService(
            engine, self._assignment, self.topics, self.config.quotas, WorkerAlertLog.in_memory()
        )
        self._reading = PartitionReader(self.config, self.topics, service, self._assignment)
        return service

    @property
    def partitions(self) -> tuple[list[int], list[int]]:
        """Those that it serves, and those that it is restoring."""
        return (self._member.ready, sorted(self._member.coming)) if self._member else ([], [])

    @property
    def unreadiness(self) -> str:
        member = self._member
        if trouble := self._watch.trouble or ("it is joining the group" if member is None else ""):
            return trouble
        if member and (since := member.uncommitted_since) and time.monotonic() - since > SLOW_COMMIT:
            return f"Kafka has not taken a transaction for {time.monotonic() - since:.0f} s"
        return (
            f"{len(member.coming)} partitions are being restored"
            if member and member.coming
            else super().unreadiness
        )

    def _owns(self, name: str) -> bool:
        return self._reading.home_of(name) in self.partitions[0]

    @property
    def _leads(self) -> bool:
        """Without the topic of silences, each worker has problems of its own."""
        return 0 in self.partitions[0] or not self.topics.has_calls

    def _storage(self) -> dict[str, int]:
        return {"bytes": 0, "position": 0, "snapshots": self._assignment.checkpoints}

    def _figures(self) -> dict[str, Any]:
        ready, coming = self.partitions
        own = {
            "partitions": len(ready),
            "restoring": len(coming),
            "without_transactions": int(not self._has_transactions),
        }
        return {"kafka": {"workers": 1, **own, **self._reading.counts}}

    @property
    def _is_busy(self) -> bool:
        member = self._member
        own = member and not member.is_crowded and (member.is_busy or self._assignment.is_checkpointing)
        return super()._is_busy or bool(own)

    def _turn(self) -> None:
        if self._member and self._member.broken:
            self._drop_out(self._member)
        if self._member or self._join():
            assert self._member
            self._member.turn(0 if self._is_busy else WAIT)
        self._between_batches(dict(self._poller.poll(0 if self._member else round(1000 * WAIT))))

    def _drop_out(self, member: Membership) -> None:
        self._hangs += member.has_hung and not self._watch.trouble
        self._leave(commit=False)
        if self._hangs >= MOST_HANGS:
            raise DeliveryError(f"Kafka is there, but has not answered {MOST_HANGS} transactions in a row")
        log.warning("joining the group again", reason=member.broken)

    def _join(self) -> bool:
        """Each membership has a producer of its own. Kafka may take a while to set that up."""
        if self._watch.trouble:
            return False
        self._committer = self._committer or self._opener.submit(
            Committer, self.topics, self._has_transactions
        )
        if not self._committer.done():
            return False
        opened, self._committer = self._committer, None
        try:
            committer = opened.result()
        except PassingError as error:
            self._log_wait(reason=str(error))
            return False
        parts = self.topics, self.service, self._assignment, self._reading
        self._member = Membership(*parts, committer, self._watch.topic_id)
        self._member.on_taken = self._note_taken
        return True

    def _note_taken(self) -> None:
        self._idle_check.start_listening()
        self._eraser.start_again()

    def _leave(self, commit: bool) -> list[Thread]:
        member, self._member = self._member, None
        return member.leave(commit) if member else []

    def _background(self) -> None:
        super()._background()
        if self._member and not self._member.is_crowded and self._assignment.is_checkpointing:
            self._assignment.checkpoint_some()

    def _tick(self) -> None:
        member, is_there = self._member, not self._watch.trouble
        self.health.links["kafka"] = is_there
        if not is_there or (member and member.uncommitted_since and self.unreadiness):
            self._idle_check.start_listening()
        super()._tick()
        if member is None:
            return
        if member.has_committed:
            self._hangs = 0
        if not is_there and member.uncommitted_since:
            member.uncommitted_since = max(member.uncommitted_since, time.monotonic() - SLOW_COMMIT)
        if member.uncommitted_since and time.monotonic() - member.uncommitted_since > REFUSED_COMMIT:
            self._leave(commit=False)
            raise DeliveryError(
                f"Kafka has refused a transaction for {REFUSED_COMMIT:.0f} s; the log says why"
            )
        if member.topic_id != self._watch.topic_id:
            self._leave(commit=True)
        elif time.monotonic() >= self._next_checkpoint and not self._assignment.is_checkpointing:
            self._next_checkpoint = time.monotonic() + self.topics.settings.checkpoint
            self._assignment.start_checkpoint(member.ready)

    def _adopt(self, config: Config) -> None:
        """Series move as their partitions are restored, so a change of keys needs a restore."""
        super()._adopt(config)
        old, new = self._reading.key_of, Keys(config.rules)
        self._reading.key_of = new
        self._reading.note_former(old)
        if any(old(name) != new(name) for name in self.service.engine.names):
            self._leave(commit=True)

    def _finish(self) -> None:
        for goodbye in self._leave(commit=True):
            goodbye.join(GOODBYE)
