import os
from contextlib import closing

import pytest

from tests import apache_kafka
from tests.daemons import only_in_full
from tests.kafkas import Cluster


@pytest.fixture(scope="session")
def kafka():
    """The brokers' address, and the brokers themselves unless they are someone else's."""
    only_in_full("Apache Kafka")
    if address := os.environ.get("STREAMFC_TEST_KAFKA"):
        folder = os.environ.get("STREAMFC_TEST_KAFKA_FOLDER")
        yield address, folder and apache_kafka.Brokers(folder)
    elif missing := apache_kafka.missing_tools():
        pytest.fail(f"Apache Kafka needs {' and '.join(missing)}")
    else:
        with apache_kafka.running() as brokers:
            yield brokers.address, brokers


@pytest.fixture
def brokers(kafka):
    return kafka[1] or pytest.skip("this test needs brokers of its own: run it under scripts/kafka")


@pytest.fixture
def cluster(kafka, tmp_path):
    with closing(Cluster(tmp_path, kafka[0])) as made:
        yield made
        made.show_logs()  # pytest passes them on if the test has failed.
