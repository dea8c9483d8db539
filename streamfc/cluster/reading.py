"""Applying a partition's messages, and passing on the observations that belong to another."""

import time
from collections import Counter, defaultdict
from itertools import groupby
from typing import Any

from streamfc.cluster import members, migration
from streamfc.cluster.assignment import AssignedPartitions
from streamfc.cluster.envelopes import PLACED, envelopes, open_envelope
from streamfc.cluster.keys import Keys, partition_of
from streamfc.cluster.members import MemberSender
from streamfc.cluster.partitions import Partition
from streamfc.cluster.topics import Topics
from streamfc.config import Config
from streamfc.daemon.service import Service
from streamfc.engine import EVERYTHING, OWN_SERIES, Engine, Exported, Rejection, Scope
from streamfc.logs import LimitedLog, log
from streamfc.store.changes import Commanded
from streamfc.wire.collector import Collector
from streamfc.wire.fields import check_name
from streamfc.wire.frames import read_frame

# Who has sent a message. A worker sends to where a series belongs, or first to where it used to.
# Only a producer of the user's own has not sent members' observations on to their derived series.
BY_A_BRIDGE, PLACED_HERE, ON_A_DETOUR, A_SERIES, OF_MEMBERS, BY_ANYONE = range(6)
# For this many seconds after a change of keys, a series that is not here may be on its way.
MOVING = 600.0


class PartitionReader:
    def __init__(
        self, config: Config, topics: Topics, service: Service, assignment: AssignedPartitions
    ) -> None:
        self._config, self._topics, self._service, self._assignment = config, topics, service, assignment
        self.key_of, self.counts = Keys(config.rules), Counter(passed_on=0, moved=0, lost=0)
        self._sender = MemberSender(service.engine.derived.routing, topics, self.home_of)
        self._log_stray = LimitedLog("observations on the wrong partition are passed on: key them by series")
        self._former: tuple[Keys, float] | None = None  # the keys before a change, and until when they matter

    def note_former(self, keys: Keys) -> None:
        if keys != self.key_of:
            self._former = keys, time.monotonic() + MOVING

    def home_of(self, name: str) -> int:
        return partition_of(self.key_of(name), self._topics.partitions)

    def take(self, partition: Partition, messages: list[Any]) -> None:
        """Apply messages as batches.

        One goes alone if it needs its own timestamp, or if some restored series already include it.
        """
        self._assignment.current = partition
        alone = self._is_stamped or bool(partition.ahead)
        fresh = (message for message in messages if message.offset() >= partition.offset)
        for (kind, _), run in groupby(fresh, lambda message: (_kind_of(message), alone and message.offset())):
            listed = list(run)
            if kind == A_SERIES:
                for message in listed:
                    self._receive(partition, message)
            elif kind == OF_MEMBERS:
                self._feed_derived(partition, listed)
            else:
                self._observe(partition, listed, kind)
            partition.offset = listed[-1].offset() + 1
        if partition.ahead and partition.offset >= max(partition.ahead.values()):
            partition.ahead.clear()
        self._assignment.current = None

    def repartition(self, messages: list[Any]) -> None:
        """Pass on all the observations of one of the user's own topics."""
        for listed in ([message] for message in messages) if self._is_stamped else [messages]:
            collected = self._collect(listed, listed[0].topic())
            self._send_members(collected, is_first=True)
            for fault in collected.faults:
                self._service.reject(fault._replace(reason=f"topic {listed[0].topic()}: {fault.reason}"))
            self._service.skipped.update(collected.skipped)
            self._pass_on(
                collected, {name: self.home_of(name) for name in collected.batch().names}, listed[0]
            )

    def report(self, loss: str, deleted: int = 0) -> None:
        if loss:
            log.error("observations may have been lost", reason=loss)
            self._service.reject(Rejection(-1, loss, None, "lost"))
            self.counts["lost"] += deleted

    def send_away(self, partition: Partition, series: Exported) -> None:
        partition.note(Commanded("delete", [series.name]))
        for message in migration.departure(series, self._topics, self.home_of(series.name)):
            self._assignment.send(message)
        self.counts["moved"] += 1

    @property
    def _is_stamped(self) -> bool:
        return any(rule.stamp for rule in self._service.engine.book.rules)

    def _collect(self, messages: list[Any], source: str | None = None) -> Collector:
        quotas, paths = self._config.quotas, self._config.json_paths
        collected, own = Collector(quotas.batch), paths.for_topic(source) if paths and source else paths
        for message in messages:
            value, headers = message.value() or b"", dict(message.headers() or ())
            first = len(collected.faults)
            if len(value) > quotas.frame_bytes:
                collected.refuse(len(collected), quotas.explain_frame(len(value)), "limit")
            elif PLACED in headers:
                open_envelope(value, headers, collected)
            elif value or not source:  # In a user's topic, a message without a value deletes its key.
                key = (message.key() or b"").decode(errors="replace") if own else None
                read_frame(value, collected, own, key or source)
            if len(collected.faults) > first:
                keyed = {"key": message.key().decode(errors="replace")} if message.key() else {}
                collected.note_source(first, {"topic": message.topic(), **keyed})
        self._service.drop_labels(collected)
        return collected

    def _observe(self, partition: Partition, messages: list[Any], kind: int) -> None:
        collected, homes, known = self._collect(messages), self._assignment.homes, self._service.engine.names
        self._send_members(collected, is_first=kind == BY_ANYONE)
        names = dict.fromkeys([*collected.batch().names, *collected.ended])
        strangers = [name for name in names if homes.get(name) is not partition]
        strays: dict[str, int] = {}
        for sending, targets in self._sort_out(partition.number, strangers, kind).items():
            self._log_stray(series=next(iter(targets)), partition=partition.number)
            self._pass_on(collected, targets, messages[0], sending)
            strays |= targets
        shown = (
            [name for name in names if partition.ahead.get(name, 0) > messages[0].offset()]
            if partition.ahead
            else []
        )
        if strays or shown:
            collected.leave_out({*strays, *shown})
        sent = messages[0].timestamp()[1] / 1000  # A backlog must not all be stamped with one time.
        if len(collected) or collected.ended or collected.skipped:
            self._service.observe(collected, sent if self._is_stamped and sent > 0 else None)
        homes.update((name, partition) for name in strangers if name in known and name not in strays)

    @property
    def _members(self) -> MemberSender:
        if self._sender.routing is not (routing := self._service.engine.derived.routing):
            self._sender = MemberSender(routing, self._topics, self.home_of)
        return self._sender

    def _send_members(self, collected: Collector, is_first: bool) -> None:
        """Leave only what is for the series themselves."""
        for message in self._members.messages(collected) if is_first else ():
            self._assignment.send(message)
        self._members.keep_forecast(collected)
        collected.scope = OWN_SERIES if self._members.routing.is_needed else EVERYTHING

    def _feed_derived(self, partition: Partition, messages: list[Any]) -> None:
        collected, homes, known = Collector(), self._assignment.homes, self._service.engine.names
        for message in messages:
            members.open_members(message.value() or b"", collected)
        outputs = frozenset(
            name
            for name in self._members.outputs_of(collected)
            if (homes[name].number if name in known else self.home_of(name)) == partition.number
        )
        if not outputs:  # The sender had other rules.
            collected.leave_out(set(collected.batch().names))
        collected.scope = Scope(outputs=outputs, partition=partition.number)
        self._service.observe(collected)
        homes.update((name, partition) for name in outputs if name in known)

    def _sort_out(self, here: int, strangers: list[str], kind: int) -> dict[int, dict[str, int]]:
        """Return where the observations of those that belong elsewhere go, by how they are sent.

        What a worker has placed stays, so that two with different rules cannot pass it to and fro. After a
        change of keys, observations go by way of a series' former partition, and so arrive after the series.
        """
        found, former = defaultdict[int, dict[str, int]](dict), self._former
        is_moving = former and kind in (BY_ANYONE, BY_A_BRIDGE) and time.monotonic() < former[1]
        for name in strangers:
            sending, target = PLACED_HERE, here if kind == PLACED_HERE else self.home_of(name)
            if name in self._service.engine.names:
                target = self._assignment.homes[name].number
            elif former and is_moving and target == here:
                sending, target = ON_A_DETOUR, partition_of(former[0](name), self._topics.partitions)
            if target != here:
                found[sending][name] = target
        return found

    def _pass_on(
        self, collected: Collector, targets: dict[str, int], first: Any, kind: int = PLACED_HERE
    ) -> None:
        timestamp = max(first.timestamp()[1], 0) * self._is_stamped
        for message in envelopes(collected, self._topics, self.key_of, targets):
            headers = (message.headers or {}) | {PLACED: b"%d" % kind}
            self._assignment.send(message._replace(headers=headers, timestamp=timestamp))
            self.counts["passed_on"] += 1

    def _receive(self, partition: Partition, message: Any) -> None:
        engine, homes = self._service.engine, self._assignment.homes
        try:
            piece = migration.SeriesPiece.decode(
                dict(message.headers())[migration.HEADER] + b"\0" + message.value()
            )
            if series := partition.arriving.add(piece):
                check_name(series.name)
                Engine(engine.book.rules).archive.restore([[series]])
        except Exception as error:  # Anyone may have written these bytes.
            self._service.reject(Rejection(-1, f"a series from another partition cannot be read: {error}"))
            return
        partition.note(piece)
        if series:
            if series.name in engine.names and homes[series.name] is not partition:
                self.send_away(homes[series.name], next(engine.archive.export([series.name])))
                engine.commands.delete(series.name)
            migration.settle(engine, series)
            homes[series.name] = partition
            partition.unwritten.add(series.name)
            self._service.welcome([series.name])


def _kind_of(message: Any) -> int:
    if not (headers := message.headers()):
        return BY_ANYONE
    found = dict(headers)
    if migration.HEADER in found or members.HEADER in found:
        return A_SERIES if migration.HEADER in found else OF_MEMBERS
    senders = {b"%d" % kind: kind for kind in (PLACED_HERE, ON_A_DETOUR)}
    return senders.get(found[PLACED], BY_A_BRIDGE) if PLACED in found else BY_ANYONE
