"""A broker that fails while a topic is being made has not refused it."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from streamfc.cluster.topics import Topics
from streamfc.config import Config
from streamfc.errors import PassingError, UserError

FAILURES = [
    KafkaException(KafkaError(KafkaError._TRANSPORT)),
    KafkaException(KafkaError(KafkaError._TIMED_OUT)),
    KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT)),
    TimeoutError(),
]
REFUSAL = KafkaException(KafkaError(KafkaError.TOPIC_AUTHORIZATION_FAILED))


@pytest.fixture
def make_topics(monkeypatch):
    """Makes them all on an empty cluster, but for one, which meets an error."""

    def make(failing, error):
        def create_topics(wanted):
            futures = {each.topic: Future() for each in wanted}
            for name, future in futures.items():
                future.set_exception(error) if name == f"p.{failing}" else future.set_result(None)
            return futures

        admin = SimpleNamespace(
            list_topics=lambda timeout: SimpleNamespace(topics={}),
            poll=lambda _: 0,
            create_topics=create_topics,
        )
        monkeypatch.setattr("streamfc.cluster.topics.AdminClient", lambda _: admin)
        return Topics(Config.parse({"kafka": {"brokers": "127.0.0.1:1", "prefix": "p"}}))

    return make


@pytest.mark.parametrize("error", FAILURES)
@pytest.mark.parametrize("topic", ["observations", "record", "calls", "silences"])
def test_after_a_failure_it_is_worth_starting_again(make_topics, topic, error):
    with pytest.raises(PassingError, match=f"cannot create the topic p.{topic} just now"):
        make_topics(topic, error)


def test_a_refusal_is_final_and_only_some_topics_can_be_done_without(make_topics):
    with pytest.raises(UserError, match=r"cannot create the topic p\.state: ") as raised:
        make_topics("state", REFUSAL)
    assert not isinstance(raised.value, PassingError)
    assert make_topics("record", REFUSAL).record_partitions == 0
    assert not make_topics("calls", REFUSAL).has_calls
