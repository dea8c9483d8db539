"""The commands that need the kafka extra."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from streamfc.cli.options import ConfigFile, prepare_engine
from streamfc.cli.run import serve
from streamfc.errors import require


def worker(config: ConfigFile = None) -> None:
    """Forecast a share of a Kafka topic's series. Start as many as there are partitions."""
    with _kafka():
        from streamfc.cluster.worker import Worker

        serve(config, Worker)


def bridge(config: ConfigFile = None) -> None:
    """Join ZeroMQ feeds and consumers to the workers' topics, on the daemon's own addresses."""
    with _kafka():
        from streamfc.cluster.bridge import Bridge
        from streamfc.config import load_config

        prepare_engine()
        made = Bridge(load_config(config))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: made.stop())
        made.run()


def move(config: ConfigFile = None) -> None:
    """Copy a stopped daemon's store into a new cluster, before its workers start."""
    with _kafka():
        from streamfc.cluster.moving import move_store
        from streamfc.config import load_config

        prepare_engine()
        print(f"{move_store(load_config(config)):,} series copied", file=sys.stderr)


@contextmanager
def _kafka() -> Iterator[None]:
    require("confluent_kafka", "kafka")
    from confluent_kafka import KafkaException

    from streamfc.cluster.topics import DeliveryError

    try:
        yield
    except (DeliveryError, KafkaException) as error:
        sys.exit(f"streamfc: {error}")
