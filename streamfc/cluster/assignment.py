"""The partitions that a worker holds: their journals and checkpoints, and what waits to be committed."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import NamedTuple

from streamfc.cluster import record_topic
from streamfc.cluster.committing import Transaction
from streamfc.cluster.partitions import Partition
from streamfc.cluster.sending import Message
from streamfc.cluster.state import Record
from streamfc.cluster.topics import OUTPUTS, Topics
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.engine import Engine, Rejection
from streamfc.errors import UserError
from streamfc.quotas import Quotas
from streamfc.store.alert_log import AlertLog
from streamfc.store.changes import Change, Commanded, Erased, Fitted, OutlookMade, RulesSet
from streamfc.store.published import Entry, Reader
from streamfc.wire.messages import encode

SERIES_A_STEP = 32


class _Cut(NamedTuple):
    """Where a partition stood when a checkpoint began."""

    partition: Partition
    position: int
    offset: int
    gone: set[str]  # series that had a record but had been deleted. Any later life is all in the journal.


class AssignedPartitions:
    def __init__(self, engine: Engine, topics: Topics) -> None:
        self._engine, self._topics, self.transaction = engine, topics, Transaction()
        self.held: dict[int, Partition] = {}
        self.homes: dict[str, Partition] = {}  # by series
        self.current: Partition | None = None  # the one whose input is being applied
        self.checkpoints = 0
        self._cuts: list[_Cut] = []  # of the checkpoint under way
        self._book, self._unsaved = b"", list[str]()

    def note(self, change: Change) -> None:
        """Journal a change in the partitions that it bears on."""
        if isinstance(change, RulesSet):
            for partition in self.held.values():
                partition.note(change)
        elif self.current:
            self.current.note(change)
        elif isinstance(change, Commanded | Erased):
            by_partition = defaultdict(list)
            for name in change.names:
                by_partition[self.homes[name].number].append(name)
            for number, names in by_partition.items():
                self.held[number].note(change._replace(names=names))
        else:
            assert isinstance(change, Fitted | OutlookMade)
            self.homes[change[0].series].note(change)

    def send(self, message: Message) -> None:
        self.transaction.add(self.transaction.outputs, message)

    def seal(self) -> Transaction:
        """Return all that has happened since the last call."""
        transaction, self.transaction = self.transaction, Transaction()
        for partition in self.held.values():
            for key, value in partition.seal():
                transaction.add(
                    transaction.journals, Message(self._topics.state, key, value, partition.number)
                )
        return transaction

    def give_up(self, numbers: Iterable[int]) -> None:
        """Whatever of these partitions has not been committed must be dropped too."""
        gone = {number for number in numbers if self.held.pop(number, None)}
        for name in [name for name, partition in self.homes.items() if partition.number in gone]:
            del self.homes[name]
            if name in self._engine.names:
                self._engine.commands.delete(name)

    @property
    def is_checkpointing(self) -> bool:
        return bool(self._cuts)

    def start_checkpoint(self, numbers: Iterable[int]) -> None:
        partitions = [p for p in map(self.held.__getitem__, numbers) if p.journals and not p.is_in_flux()]
        self._cuts = [_Cut(p, p.position, p.offset, self._gone_from(p)) for p in partitions]
        self._book = RulesSet(list(self._engine.book.rules)).encode()
        self._unsaved = list({*self._engine.archive.changed(), *chain(*(p.unwritten for p in partitions))})
        self.checkpoints += not self._cuts

    def checkpoint_some(self) -> None:
        """Write a few of the series that have changed; and after the last, trim the journals."""
        self._cuts = [cut for cut in self._cuts if self.held.get(cut.partition.number) is cut.partition]
        if self._unsaved:
            names, self._unsaved[-SERIES_A_STEP:] = self._unsaved[-SERIES_A_STEP:], []
            self._write_series([name for name in names if name in self._engine.names])
            return
        known = self._engine.names
        self.homes = {name: partition for name, partition in self.homes.items() if name in known}
        for partition, position, offset, gone in self._cuts:
            for name in gone | self._gone_from(partition):
                self._write(partition, partition.forget(name))
            partition.unwritten = {n for n in partition.unwritten | gone if self.homes.get(n) is partition}
            self._write(partition, partition.trim(position, offset, self._book))
        self._cuts, self.checkpoints = [], self.checkpoints + 1

    def _gone_from(self, partition: Partition) -> set[str]:
        known, homes = self._engine.names, self.homes
        return {name for name in partition.slots if name not in known or homes[name] is not partition}

    def _write_series(self, names: list[str]) -> None:
        archive, homes, due = self._engine.archive, self.homes, {cut.partition.number for cut in self._cuts}
        names = [*archive.still_changed(names), *(name for name in names if name in homes[name].unwritten)]
        names = [name for name in dict.fromkeys(archive.with_linked(names)) if homes[name].number in due]
        lots = {whole: [n for n in names if (n in homes[n].unwritten) == whole] for whole in (False, True)}
        for whole, some in lots.items():
            for series in archive.export(some, whole):
                self._write(homes[series.name], homes[series.name].write(series))
        archive.mark_kept(names)

    def _write(self, partition: Partition, records: Iterable[Record]) -> None:
        for key, value in records:
            self.transaction.add(
                self.transaction.state, Message(self._topics.state, key, value, partition.number)
            )


class TopicPublisher(Publisher):
    def __init__(self, topics: Topics, assignment: AssignedPartitions) -> None:
        super().__init__()
        self._topics = {
            kind: (topics.name(name), topics.largest(topics.name(name))) for kind, name in OUTPUTS.items()
        }
        self._assignment = assignment

    def deliver(self, kind: str, series: str | None, body: bytes) -> None:
        """A message that its topic would refuse must not cost the others of its transaction."""
        topic, largest = self._topics[kind]
        if len(body) > largest:
            reason = f"a message of {len(body):,} bytes was left out: raise max.message.bytes of {topic}"
            topic, body = self._topics["reject"][0], encode(Rejection(-1, reason, series, "limit").message())
        self._assignment.send(Message(topic, series, body))


class JournalledService(Service):
    def __init__(
        self,
        engine: Engine,
        assignment: AssignedPartitions,
        topics: Topics,
        quotas: Quotas,
        alert_log: AlertLog,
    ) -> None:
        super().__init__(engine, TopicPublisher(topics, assignment), quotas, alert_log)
        self._assignment, self._topics = assignment, topics

    def _add_to_record(self, entries: list[Entry]) -> None:
        for entry in entries if self._topics.record_partitions else ():
            self._assignment.send(record_topic.message_for(self._topics, entry.series, entry))

    def _drop_from_record(self, names: list[str]) -> None:
        for name in names if self._topics.record_partitions else ():
            self._assignment.send(record_topic.message_for(self._topics, name, None))

    def record_reader(self) -> Reader:
        if not self._topics.record_partitions:
            raise UserError(f"a record needs the topic {self._topics.record}")
        return partial(record_topic.read, self._topics.config)

    def _record(self, change: Change) -> None:
        self._assignment.note(change)

    def when_durable(self, then: Callable[[str], None]) -> None:
        self._assignment.transaction.waiting.append(then)
