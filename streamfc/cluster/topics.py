"""The cluster's topics, and the clients that reach them."""

from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from streamfc.config import Config
from streamfc.errors import PassingError, UserError
from streamfc.logs import LimitedLog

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
LARGEST_RECORD = 32 << 20
_WEEK_MS = str(7 * 86_400_000)


class Topics:
    """Makes the topics that are missing."""

    def __init__(self, config: Config) -> None:
        if config.kafka is None:
            raise UserError("the configuration has no [kafka] section; config/kafka.toml shows one")
        self.settings = config.kafka
        warn = LimitedLog("kafka")
        self._common = {
            "bootstrap.servers": self.settings.brokers,
            "error_cb": lambda error: warn(problem=error.str()),
        }
        self._common |= {"log_level": 0} | self.settings.client_properties()
        self.observations, self.state = self.name("observations"), self.name("state")
        self.partitions = self._create()

    def name(self, topic: str) -> str:
        return f"{self.settings.prefix}.{topic}"

    def producer(self) -> "Sender":
        # Keys are placed as Java's clients place them. One request in flight keeps order through retries.
        own = {
            "partitioner": "murmur2_random",
            "max.in.flight": 1,
            "acks": "all",
            "message.max.bytes": LARGEST_RECORD,
        }
        return Sender(self._client(Producer, own | {"queue.buffering.max.kbytes": 256 << 10}))

    def consumer(self, **own: Any) -> Any:
        shared = {
            "group.id": self.settings.prefix,
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
        }
        return self._client(
            Consumer, shared | {"fetch.wait.max.ms": 50} | {k.replace("_", "."): v for k, v in own.items()}
        )

    def _client(self, kind: Any, own: dict[str, Any]) -> Any:
        try:
            return kind(own | self._common)
        except KafkaException as error:
            raise UserError(f"kafka.properties: {error.args[0].str()}") from None

    def _create(self) -> int:
        admin = self._client(AdminClient, {})
        try:
            known = {
                name: len(topic.partitions)
                for name, topic in admin.list_topics(timeout=TIMEOUT).topics.items()
            }
        except KafkaException as error:
            raise PassingError(
                f"no answer from Kafka at {self.settings.brokers}: {error.args[0].str()}"
            ) from None
        count = known.get(self.observations, self.settings.partitions)
        kept = {
            "cleanup.policy": "delete",
            "retention.ms": _WEEK_MS,
            "retention.bytes": "-1",
            "max.message.bytes": str(LARGEST_RECORD),
        }
        configs = dict.fromkeys([self.observations, *map(self.name, OUTPUTS.values())], kept)
        configs[self.state] = kept | {"cleanup.policy": "compact", "retention.ms": "-1"}
        missing = [
            NewTopic(n, count, self.settings.replicas, config=c) for n, c in configs.items() if n not in known
        ]
        for name, future in admin.create_topics(missing).items() if missing else ():
            try:
                future.result(TIMEOUT)
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise UserError(f"cannot create the topic {name}: {error.args[0].str()}") from None
        if known.get(self.state, count) != count:
            raise UserError(f"{self.state} must have {count} partitions, as {self.observations} has")
        return int(count)


class DeliveryError(Exception):
    """Kafka did not take a message."""


class Sender:
    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self._failure = ""

    def send(self, topic: str, key: str | bytes | None, value: bytes | None, partition: int = -1) -> None:
        """Waits while the producer's queue is full."""
        while True:
            try:
                self._producer.produce(topic, value, key, partition, self._delivered)
                return
            except BufferError:
                self._producer.poll(0.05)
            except KafkaException as error:
                self._delivered(error.args[0], None)
                return

    def poll(self) -> None:
        self._producer.poll(0)

    def flush(self, seconds: float = 4 * TIMEOUT) -> None:
        """Return once the broker has all that was sent since the last call."""
        left = self._producer.flush(seconds)
        failure, self._failure = self._failure, ""
        if left or failure:
            raise DeliveryError(f"Kafka did not take the messages: {failure or 'it does not answer'}")

    def _delivered(self, error: Any, _: object) -> None:
        if error:
            self._failure = error.str()
