"""A broker that fails while a topic is being made or checked has not refused it."""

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
    KafkaException(KafkaError(KafkaError.BROKER_NOT_AVAILABLE)),
    TimeoutError(),
]
REFUSAL = KafkaException(KafkaError(KafkaError.TOPIC_AUTHORIZATION_FAILED))


@pytest.fixture
def make_topics(monkeypatch):
    """Sets them up on a cluster that has none, or only one whose segments are long. One request fails."""

    def make(failing, error, request="create"):
        def answer(is_failing, result=None):
            future = Future()
            future.set_exception(error) if is_failing else future.set_result(result)
            return future

        name, settings = f"p.{failing}", {"segment.ms": SimpleNamespace(value="604800000")}
        known = {} if request == "create" else {name: SimpleNamespace(partitions=range(4))}
        admin = SimpleNamespace(
            list_topics=lambda timeout: SimpleNamespace(topics=known),
            poll=lambda _: 0,
            create_topics=lambda wanted: {each.topic: answer(each.topic == name) for each in wanted},
            describe_configs=lambda asked: {asked[0]: answer(request == "check", settings)},
            incremental_alter_configs=lambda asked: {asked[0]: answer(request == "alter")},
        )
        monkeypatch.setattr("streamfc.cluster.topics.AdminClient", lambda _: admin)
        return Topics(Config.parse({"kafka": {"brokers": "127.0.0.1:1", "prefix": "p", "partitions": 4}}))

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


@pytest.mark.parametrize("error", FAILURES)
@pytest.mark.parametrize("request_", ["check", "alter"])
def test_a_failure_over_a_topic_that_is_there_is_worth_a_restart_too(make_topics, request_, error):
    with pytest.raises(PassingError, match=rf"cannot {request_} .*p\.state just now: ."):
        make_topics("state", error, request_)


@pytest.mark.parametrize(
    "code", [KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._UNSUPPORTED_FEATURE, KafkaError.UNKNOWN]
)
@pytest.mark.parametrize("request_", ["check", "alter"])
def test_a_worker_does_without_the_settings_that_it_is_refused(make_topics, request_, code):
    assert make_topics("state", KafkaException(KafkaError(code)), request_).has_calls
