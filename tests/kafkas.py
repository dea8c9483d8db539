"""A cluster of real worker processes, under a prefix of its own, and the clients that feed and read it."""

import json
import uuid
from contextlib import closing
from urllib.error import HTTPError
from urllib.request import urlopen

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition, admin
from confluent_kafka.admin import AdminClient, NewTopic

from tests import apache_kafka
from tests.daemons import free_ports, wait_for
from tests.processes import launch

PARTITIONS = 4
QUICK_FAILOVER = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 500, "transaction.timeout.ms": 10_000}


class Worker:
    """Each runs in a new, empty folder."""

    def __init__(self, folder, config, cwd=None, afresh=False):
        folder.mkdir()
        (self.port,), self.log = free_ports(1), folder / "log"
        (folder / "c.toml").write_text(f'[http]\nbind = "127.0.0.1:{self.port}"\n{config}')
        self.process = launch(["worker", "-c", folder / "c.toml"], self.log, afresh, cwd=cwd or folder)

    def wait_to_log(self, text, times=1):
        def has_logged():
            has_ended, said = self.process.poll() is not None, self.log.read_text()
            assert text in said or not has_ended, said
            return said.count(text) >= times

        wait_for(has_logged, 300)
        return self

    def get(self, path):
        with urlopen(f"http://127.0.0.1:{self.port}{path}") as response:
            return json.load(response)

    def status(self, path):
        try:
            with urlopen(f"http://127.0.0.1:{self.port}{path}") as response:
                return response.status
        except HTTPError as error:
            with error:
                return error.code

    def stats(self):
        return self.get("/api/stats")

    def wait_for_checkpoint(self):
        """Return once one has begun and ended since the call."""
        before = self.stats()["store"]["snapshots"]
        wait_for(lambda: self.stats()["store"]["snapshots"] > before + 1)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0, self.log.read_text()


class Cluster:
    def __init__(self, folder, address):
        self.folder, self.address, self.prefix = folder, address, f"test-{uuid.uuid4().hex[:8]}"
        self._settings = {"bootstrap.servers": address, "log_level": 0}
        self.admin, self.workers, self._failures = AdminClient(self._settings), [], []
        self.connect()
        self._readers, self._read = {}, {}
        self.keys = {"brokers": address, "prefix": self.prefix, "partitions": PARTITIONS, "checkpoint": "1s"}
        self.properties = dict(QUICK_FAILOVER)

    @property
    def section(self):
        properties = ", ".join(f'"{key}" = {json.dumps(value)}' for key, value in self.properties.items())
        lines = [f"{key} = {json.dumps(value)}" for key, value in self.keys.items()]
        return "\n".join([*lines, f"properties = {{ {properties} }}\n"])

    def connect(self):
        """The producer is idempotent, so that a broker's death repeats none of the test's own messages."""
        self._producer = self.producer()

    def producer(self, **more):
        return Producer(self._settings | {"partitioner": "murmur2_random", "enable.idempotence": True} | more)

    def secure(self, brokers, **rights):
        """Have the workers use TLS and SASL, as a user who has only these rights to the prefix."""
        who, allow = (
            (admin.ResourcePatternType.PREFIXED, f"User:{apache_kafka.USER}", "*"),
            admin.AclPermissionType.ALLOW,
        )
        bindings = [
            admin.AclBinding(admin.ResourceType[kind], self.prefix, *who, admin.AclOperation[name], allow)
            for kind, names in rights.items()
            for name in names.split()
        ]
        for done in self.admin.create_acls(bindings).values():
            done.result()
        self.keys["brokers"] = brokers.secure_address
        self.properties |= {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(brokers.certificate),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": apache_kafka.USER,
            "sasl.password": apache_kafka.PASSWORD,
        }

    def name(self, topic):
        return f"{self.prefix}.{topic}"

    def create_topic(self, name, partitions=PARTITIONS, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        self.admin.create_topics([NewTopic(name, partitions, config=config)])[name].result()
        wait_for(lambda: name in self.admin.list_topics().topics)

    def configure_topic(self, topic, **config):
        how = {"incremental_operation": admin.AlterConfigOpType.SET}
        entries = [admin.ConfigEntry(k.replace("_", "."), str(v), **how) for k, v in config.items()]
        resource = admin.ConfigResource("topic", self.name(topic), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def delete_observations_before(self, offset):
        """In the first partition, as retention would."""
        for done in self.admin.delete_records(
            [TopicPartition(self.name("observations"), 0, offset)]
        ).values():
            done.result()

    def launch(self, rules="", **options):
        self.workers.append(
            Worker(self.folder / uuid.uuid4().hex, f"[kafka]\n{self.section}{rules}", **options)
        )
        return self.workers[-1]

    def start_worker(self, rules="", **options):
        return self.launch(rules, **options).wait_to_log("partitions taken")

    def send(self, observations, place=lambda count: {}):
        """Return once Kafka has acknowledged them all. `place` gives each message's own options."""
        for count, (series, time, value) in enumerate(observations):
            body = json.dumps({"series": series, "time": time, "value": value})
            options = {"topic": self.name("observations"), "key": series} | place(count)
            self._producer.produce(value=body, on_delivery=self._note_delivery, **options)
            if count % 5000 == 4999:
                self._producer.flush()
        assert (self._producer.flush(120), self._failures) == (0, [])

    def _note_delivery(self, error, _):
        self._failures += [error] if error else []

    def reader(self, topic, **more):
        """Return a reader of committed messages, at the topic's start."""
        own = {"group.id": uuid.uuid4().hex, "isolation.level": "read_committed", "fetch.wait.max.ms": 20}
        reader = Consumer(self._settings | own | more)
        reader.assign([TopicPartition(self.name(topic), p, OFFSET_BEGINNING) for p in range(PARTITIONS)])
        return reader

    def records(self, topic):
        """Return all that is committed in a topic now."""
        found, ended = [], set()
        with closing(self.reader(topic, **{"enable.partition.eof": True})) as reader:
            while len(ended) < PARTITIONS:
                for message in reader.consume(10_000, 0.1):
                    ended.add(message.partition()) if message.error() else found.append(message)
        return found

    def messages(self, topic):
        """Return everything on a topic so far."""
        if topic not in self._readers:
            self._readers[topic], self._read[topic] = self.reader(topic), []
        found = self._readers[topic].consume(10_000, 0.1)
        self._read[topic] += [json.loads(m.value()) for m in found if not m.error()]
        return self._read[topic]

    def forecasts(self, count):
        """Wait for so many, and return them by series and `seq`. None may come twice."""
        wait_for(lambda: len(self.messages("forecasts")) >= count, 120)
        found = by_seq(self.messages("forecasts"))
        assert len(found) == len(self._read["forecasts"])
        return found

    def close(self):
        for reader in self._readers.values():
            reader.close()
        for worker in self.workers:
            worker.kill()

    def show_logs(self):
        for worker in self.workers:
            said = [line for line in worker.log.read_text().splitlines() if "Connect" not in line]
            print(*said[-30:], "", sep="\n")


def by_seq(messages):
    return {(message["series"], message["seq"]): message for message in messages}
