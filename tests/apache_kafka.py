"""Three small Apache Kafka brokers on loopback, in KRaft mode. This needs only Python, Java and Maven.

As a script it is `scripts/kafka`. The command that it runs finds the brokers in STREAMFC_TEST_KAFKA, and in
STREAMFC_TEST_KAFKA_FOLDER the folder from which `Brokers` can kill and start them.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

VERSION, COUNT = "4.2.1", 3
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamfc" / f"kafka-{VERSION}"
USER, PASSWORD = "streamfc", "made-up-password"
POM = f"""<project><modelVersion>4.0.0</modelVersion>
<groupId>test</groupId><artifactId>brokers</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
</dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
</dependency></dependencies></project>"""
JAVA = "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
# Failures are noticed, and logs are compacted, within a second or two.
SETTINGS = """
process.roles=broker,controller
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SECURE:SASL_SSL
sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.secure.scram-sha-512.sasl.jaas.config=\\
  org.apache.kafka.common.security.scram.ScramLoginModule required;
ssl.keystore.type=PEM
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
auto.create.topics.enable=false
default.replication.factor=3
min.insync.replicas=2
offsets.topic.num.partitions=3
transaction.state.log.num.partitions=3
transaction.abort.timed.out.transaction.cleanup.interval.ms=500
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
group.consumer.min.heartbeat.interval.ms=500
group.consumer.heartbeat.interval.ms=500
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=4000
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=8000000
log.index.size.max.bytes=100000
num.network.threads=1
num.io.threads=2
background.threads=2
"""


def missing_tools():
    return [name for name in ("java", "mvn", "openssl") if not shutil.which(name)]


def fetch():
    """Have Maven put Kafka and what it needs in the cache, once."""
    if not CACHE.exists():
        CACHE.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE.parent) as folder:
            Path(folder, "pom.xml").write_text(POM)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            subprocess.run(["mvn", "-q", "-B", goal, "-DoutputDirectory=jars"], cwd=folder, check=True)
            with suppress(OSError):  # Another process got there first.
                Path(folder, "jars").rename(CACHE)


class Brokers:
    """Each broker's process id is in a file, so that any process can kill it and start it again."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self._ports = json.loads((self.folder / "ports").read_text())
        self.address, self.secure_address = (
            ",".join(f"127.0.0.1:{ports[listener]}" for ports in self._ports) for listener in (0, 2)
        )
        self.certificate = self.folder / "certificate.pem"

    def java(self, number, *arguments):
        with (self.folder / f"{number}.log").open("a") as log:
            command = ["java", *JAVA.split(), "-cp", f"{CACHE}/*", *map(str, arguments)]
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def start(self, *numbers):
        started = {k: self.java(k, "kafka.Kafka", self.folder / f"{k}.properties") for k in numbers}
        for number, process in started.items():
            (self.folder / f"{number}.pid").write_text(str(process.pid))
        deadline = time.monotonic() + 300
        for number, process in started.items():
            while not _is_listening(self._ports[number][0]):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError((self.folder / f"{number}.log").read_text()[-3000:])
                time.sleep(0.1)

    def send_signal(self, number):
        """To all that are running."""
        for pid_file in self.folder.glob("*.pid"):
            os.kill(int(pid_file.read_text()), number)

    def kill(self, *numbers):
        for pid_file in (self.folder / f"{number}.pid" for number in numbers):
            with suppress(FileNotFoundError, ProcessLookupError):
                os.kill(int(pid_file.read_text()), signal.SIGKILL)
            pid_file.unlink(missing_ok=True)


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _prepare(folder):
    """Write each broker's settings, with three ports: for plain clients, for the quorum, and for TLS."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3 * COUNT)]
        ports = [[server.getsockname()[1] for server in held[3 * k :][:3]] for k in range(COUNT)]
    (folder / "ports").write_text(json.dumps(ports))
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    files = "-keyout", "key.pem", "-out", "certificate.pem"
    subprocess.run(["openssl", *request.split(), *files], cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text("".join((folder / name).read_text() for name in files[1::2]))
    voters = ",".join(f"{k}@127.0.0.1:{own[1]}" for k, own in enumerate(ports))
    for k, own in enumerate(ports):
        names = "PLAINTEXT", "CONTROLLER", "SECURE"
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in zip(names, own, strict=True))
        lines = f"node.id={k}", f"listeners={listeners}", f"controller.quorum.voters={voters}"
        lines += f"log.dirs={folder}/data-{k}", f"ssl.keystore.location={folder}/both.pem"
        (folder / f"{k}.properties").write_text(SETTINGS + "\n".join(lines))


@contextmanager
def running():
    fetch()
    with tempfile.TemporaryDirectory(prefix="streamfc-kafka-", ignore_cleanup_errors=True) as folder:
        _prepare(Path(folder))
        brokers, user = Brokers(folder), f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        formatting = "kafka.tools.StorageTool", "format", "-t", "streamfc-test-cluster0", "--add-scram", user
        tools = [brokers.java(k, *formatting, "-c", f"{folder}/{k}.properties") for k in range(COUNT)]
        if any([tool.wait() for tool in tools]):  # noqa: C419 - all must end
            raise RuntimeError(Path(folder, "0.log").read_text()[-3000:])
        try:
            brokers.start(*range(COUNT))
            yield brokers
        finally:
            brokers.kill(*range(COUNT))


def main(arguments):
    if arguments[:1] != ["--"] or len(arguments) < 2:
        sys.exit("usage: scripts/kafka -- COMMAND")
    if missing := missing_tools():
        sys.exit(f"Apache Kafka cannot run here: {' and '.join(missing)} must be on the PATH")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    with running() as brokers:
        found = {"STREAMFC_TEST_KAFKA": brokers.address, "STREAMFC_TEST_KAFKA_FOLDER": str(brokers.folder)}
        return subprocess.run(arguments[1:], env=os.environ | found).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
