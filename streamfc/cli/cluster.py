"""The commands that need the kafka extra."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from streamfc.cli.options import ConfigFile, prepare_engine
from streamfc.cli.run import attach_mqtt, require_mqtt, serve, with_http
from streamfc.errors import require

if TYPE_CHECKING:
    from streamfc.config import Config
    from streamfc.daemon.event_loop import EventLoop
    from streamfc.web.server import HttpServer


def worker(config: ConfigFile = None) -> None:
    """Forecast a share of a Kafka topic's series. Start as many as there are partitions."""
    with _kafka():
        serve(config, _worker, "connecting to Kafka", may_move=True)


def _worker(settings: "Config", server: "HttpServer | None") -> "EventLoop":
    from streamfc.cluster.answering import answering
    from streamfc.cluster.worker import Worker

    made = Worker(settings)
    made.attach(answering)
    return with_http(made, server)


def bridge(config: ConfigFile = None) -> None:
    """Join feeds, consumers, commands and the dashboard to the workers, on the daemon's own addresses."""
    with _kafka():
        serve(config, _bridge, "connecting to Kafka", may_move=True)


def _bridge(settings: "Config", server: "HttpServer | None") -> "EventLoop":
    from streamfc.cluster.bridge import Bridge
    from streamfc.cluster.routes import ROUTES
    from streamfc.web.server import serving

    require_mqtt(settings)
    made = Bridge(settings)
    attach_mqtt(made)
    if settings.http.bind:
        made.attach(lambda event_loop: serving(event_loop, ROUTES, server))
    return made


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
