"""The cluster's topics, and the clients that reach them."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicCollection
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from streamfc.config import Config
from streamfc.errors import PassingError, UserError
from streamfc.logs import LimitedLog, log

# The topic of each kind of message.
OUTPUTS = {
    "forecast": "forecasts",
    "alert": "alerts",
    "reject": "rejections",
    "model": "models",
    "deleted": "models",
    "clock": "models",
}
TIMEOUT = 30.0
LARGEST_RECORD, USUAL_RECORD = 32 << 20, 1_000_000
# A record's key, headers and framing take no more than this of a topic's limit.
FRAMING, LEAST_RECORD = 1024, 10_000
# Only a segment that has been closed is compacted, so those of the state are closed this often.
SEGMENTS = {"segment.ms": 600_000, "segment.bytes": 64 << 20}
_KEPT = {
    "cleanup.policy": "delete",
    "retention.ms": 7 * 86_400_000,
    "retention.bytes": -1,
    "max.message.bytes": LARGEST_RECORD,
}
_COMPACTED = _KEPT | {"cleanup.policy": "compact", "retention.ms": -1}
_FLEETING = _KEPT | {"retention.ms": 600_000} | SEGMENTS
# A broker's errors are refusals, but for the first of these. The client's own are not, but for the second.
# UNKNOWN is a refusal too, or a worker could never start on brokers that always answer a request so.
_PASSING = {KafkaError.REQUEST_TIMED_OUT, KafkaError.NOT_CONTROLLER, KafkaError.THROTTLING_QUOTA_EXCEEDED}
_PASSING |= {KafkaError.BROKER_NOT_AVAILABLE, KafkaError.LEADER_NOT_AVAILABLE, KafkaError.NETWORK_EXCEPTION}
_LASTING = {KafkaError._UNSUPPORTED_FEATURE, KafkaError._INVALID_ARG}  # noqa: SLF001 - they are public
_OUR_PROPERTIES = {
    *("acks", "enable.idempotence", "partitioner", "transactional.id"),
    *("auto.offset.reset", "enable.auto.commit", "isolation.level", "partition.assignment.strategy"),
}


class Topics:
    """Makes the topics that are missing, and checks the others."""

    def __init__(self, config: Config) -> None:
        if config.kafka is None:
            raise UserError("the configuration has no [kafka] section; config/kafka.toml shows one")
        self.config = config
        self.settings, warn = config.kafka, LimitedLog("kafka")
        self._common: dict[str, Any] = {"bootstrap.servers": self.settings.brokers, "log_level": 0}
        self._common["allow.auto.create.topics"] = False
        self._common["error_cb"] = lambda error: warn(problem=error.str())
        given = self.settings.client_properties()
        if ignored := sorted(given.keys() & _OUR_PROPERTIES):
            log.warning("these kafka.properties are ignored, since the guarantees rest on them", keys=ignored)
        self.group = str(given.pop("group.id", self.settings.prefix))
        self._common |= {key: value for key, value in given.items() if key not in _OUR_PROPERTIES}
        self.observations, self.state = self.name("observations"), self.name("state")
        self.calls, self.silences = self.name("calls"), self.name("silences")
        self.record, self._record_bytes = self.name("record"), config.quotas.record
        self.admin = self._client(AdminClient, {})
        known = self._known()
        self.partitions = known.get(self.observations, self.settings.partitions)
        self.record_partitions = known.get(self.record, self.partitions)  # 0 if it cannot be made
        self.has_calls = self._create(known)
        if known.get(self.state, self.partitions) != self.partitions:
            raise UserError(
                f"{self.state} must have {self.partitions} partitions, as {self.observations} has"
            )
        for source in self.settings.sources:
            if source not in known or source.startswith(self.name("")):
                why = "is one of streamfc's own" if source in known else "does not exist, or may not be read"
                raise UserError(f"kafka.sources: the topic {source} {why}")
        self._largest = dict.fromkeys(self._wanted(), LARGEST_RECORD)
        for name in known.keys() & self._largest.keys():
            self._check(name)

    def name(self, topic: str) -> str:
        return f"{self.settings.prefix}.{topic}"

    def largest(self, topic: str) -> int:
        """Return the most bytes that a value may have."""
        return self._largest[topic] - FRAMING

    def producer(self, **own: Any) -> Any:
        """Keys are placed as Java's clients place them."""
        smallest = min(self._largest.values())
        shared = {"partitioner": "murmur2_random", "enable.idempotence": True, "compression.type": "lz4"}
        shared |= {"message.max.bytes": LARGEST_RECORD, "batch.size": min(smallest - FRAMING, USUAL_RECORD)}
        return self._client(Producer, shared | {"queue.buffering.max.kbytes": 256 << 10} | _dotted(own))

    def consumer(self, **own: Any) -> Any:
        """One that is assigned its partitions never joins the group, but needs the right to that name."""
        shared = {
            "group.id": self.group,
            "group.protocol": "classic",  # librdkafka's default is to change, and `member` relies on this.
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
        }
        return self._client(Consumer, shared | {"fetch.wait.max.ms": 50} | _dotted(own))

    def member(self, group: str) -> Any:
        """Under the newer protocol, the broker sets the strategy and the timeout."""
        classic = {"partition_assignment_strategy": "cooperative-sticky", "session_timeout_ms": 15_000}
        classic["heartbeat_interval_ms"] = 1000  # A member hears of a rebalance only at a heartbeat.
        is_classic = self._common.get("group.protocol", "classic") == "classic"
        return self.consumer(group_id=group, auto_offset_reset="error", **(classic if is_classic else {}))

    def ends(self, consumer: Any, place: Any) -> tuple[int, int]:
        """Return a partition's first offset and its end. One that was only just made has no leader yet."""
        deadline = time.monotonic() + TIMEOUT
        while True:
            try:
                consumer.list_topics(place.topic, TIMEOUT / 6)  # An idle client keeps asking a dead leader.
                low, high = consumer.get_watermark_offsets(place, TIMEOUT / 6)
                return low, high
            except (KafkaException, TypeError) as error:
                if time.monotonic() > deadline:
                    raise DeliveryError(f"cannot read {place.topic}: {error}") from None
                time.sleep(0.1)

    def _count_partitions(self, seconds: float) -> int:
        """Return how many the topic of observations has now: none if it is gone."""
        try:
            found = self.admin.list_topics(self.observations, seconds).topics[self.observations]
        except KafkaException as error:
            raise DeliveryError(error.args[0].str()) from None
        if found.error and found.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise DeliveryError(f"{self.observations}: {found.error.str()}")
        return len(found.partitions)

    def describe(self, seconds: float, on_listed: Callable[[], None] = lambda: None) -> tuple[int, str]:
        """Return the topic of observations' count of partitions, and its id, which is new if the topic is.

        Asking for the id goes to one broker, and the client picks another only when it lists topics. So that
        comes first. A topic that is gone has no partitions, and no id.
        """
        count = self._count_partitions(seconds)
        on_listed()
        if not count:
            return 0, ""
        try:
            names = TopicCollection([self.observations])
            found = self.admin.describe_topics(names, request_timeout=seconds)[self.observations].result()
        except KafkaException as error:
            raise DeliveryError(f"{self.observations}: {error.args[0].str()}") from None
        return count, str(found.topic_id)

    def _client(self, kind: Any, own: dict[str, Any]) -> Any:
        try:
            return kind(own | self._common)
        except KafkaException as error:
            raise UserError(f"kafka.properties: {error.args[0].str()}") from None

    def _known(self) -> dict[str, int]:
        """Another thread waits for the answer, so that this one can be stopped by a signal."""
        try:
            with ThreadPoolExecutor(1, "list topics") as thread:
                listing = thread.submit(self.admin.list_topics, timeout=TIMEOUT)
                while not wait([listing], 0.2).done:
                    self.admin.poll(0)  # This logs any trouble, such as a wrong password.
            topics = listing.result().topics
        except KafkaException as error:
            raise PassingError(
                f"no answer from Kafka at {self.settings.brokers}: {error.args[0].str()}"
            ) from None
        return {name: len(topic.partitions) for name, topic in topics.items()}

    def _wanted(self) -> dict[str, tuple[int, dict[str, Any]]]:
        wanted = dict.fromkeys(
            [self.observations, *map(self.name, OUTPUTS.values())], (self.partitions, _KEPT)
        )
        wanted[self.state] = self.partitions, _COMPACTED | SEGMENTS | {"delete.retention.ms": 3_600_000}
        share = self._record_bytes // self.partitions  # Kafka deletes whole segments.
        segment = min(max(share // 8, 1 << 20), 1 << 30)
        sizes = {"retention.ms": -1, "retention.bytes": max(share - segment, 1), "segment.bytes": segment}
        wanted[self.record] = self.partitions, _KEPT | sizes
        return wanted | {self.calls: (2, _FLEETING), self.silences: (1, _COMPACTED)}

    def _create(self, known: dict[str, int]) -> bool:
        """Return whether the two topics are there that a cluster can do without."""
        missing = [
            NewTopic(name, count, self.settings.replicas, config={k: str(v) for k, v in config.items()})
            for name, (count, config) in self._wanted().items()
            if name not in known
        ]
        has_calls = known.get(self.calls, 2) >= 2
        for name, future in self.admin.create_topics(missing).items() if missing else ():
            try:
                _answer(future, f"create the topic {name}")
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS:
                    continue
                if name == self.record:
                    self.record_partitions = 0
                    log.warning("no series keeps a record, since its topic cannot be made", topic=name)
                    continue
                if name not in (self.calls, self.silences):
                    raise UserError(f"cannot create the topic {name}: {error.args[0].str()}") from None
                has_calls = False
        if not has_calls:
            needs = f"{self.calls}, with 2 partitions, and {self.silences}"
            log.warning("the bridge cannot reach the workers, and silences are not shared", needs=needs)
        return has_calls

    def _check(self, name: str) -> None:
        """Refuse settings under which data would be lost."""
        resource = ConfigResource("topic", name)
        try:
            entries = _answer(self.admin.describe_configs([resource])[resource], f"check the topic {name}")
            found = {key: entry.value for key, entry in entries.items()}
        except KafkaException as error:
            log.warning("a topic's settings cannot be checked", topic=name, reason=error.args[0].str())
            found = {}
        self._largest[name] = min(int(found.get("max.message.bytes") or USUAL_RECORD), LARGEST_RECORD)
        policy = found.get("cleanup.policy") or ""
        is_kept = found.get("retention.ms") == found.get("retention.bytes", "-1") == "-1"
        if self._largest[name] < LEAST_RECORD:
            raise UserError(f"{name} needs a max.message.bytes of {LEAST_RECORD:,} or more")
        if name in (self.state, self.silences) and "delete" in policy and not is_kept:
            raise UserError(
                f"{name} has cleanup.policy={policy}, and would lose what is old: set it to compact"
            )
        if name == self.observations and "compact" in policy:
            raise UserError(
                f"{name} has cleanup.policy={policy}, and would lose observations: set it to delete"
            )
        if name == self.state:
            self._shorten_segments(
                {key: most for key, most in SEGMENTS.items() if int(found.get(key) or 0) > most}
            )

    def _shorten_segments(self, settings: dict[str, int]) -> None:
        entries = [
            ConfigEntry(k, str(v), incremental_operation=AlterConfigOpType.SET) for k, v in settings.items()
        ]
        if entries:
            resource = ConfigResource("topic", self.state, incremental_configs=entries)
            with suppress(KafkaException):
                _answer(self.admin.incremental_alter_configs([resource])[resource], f"alter {self.state}")
                log.info("the state topic's segments were shortened, so that it is compacted", **settings)
                return
            log.warning("the state topic is hardly compacted until it has these settings", **settings)


def _answer(request: Future[Any], purpose: str) -> Any:
    """Only a refusal raises `KafkaException`. After a failure, nobody must go on as if it had been one."""
    try:
        return request.result(TIMEOUT)
    except TimeoutError:
        reason = "no answer"
    except KafkaException as error:
        code, reason = error.args[0].code(), error.args[0].str()
        is_from_a_broker = code >= KafkaError.UNKNOWN  # The client's own codes are lower.
        if code in _LASTING or (is_from_a_broker and code not in _PASSING):
            raise
    raise PassingError(f"cannot {purpose} just now: {reason}")


def _dotted(properties: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "."): value for key, value in properties.items()}


class DeliveryError(Exception):
    """Kafka did not take a message, or did not answer."""
