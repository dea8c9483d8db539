"""Asking Kafka each second whether it is there, since its client would wait for minutes before saying not."""

import threading
import time

from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics

EVERY, PATIENCE = 1.0, 5.0  # in seconds


class BrokerMonitor:
    def __init__(self, topics: Topics) -> None:
        self._topics, self._answered, self._failure = topics, time.monotonic(), ""
        self.topic_id, self._partitions = "", topics.partitions
        deadline = time.monotonic() + TIMEOUT
        while not self._ask(PATIENCE) and time.monotonic() < deadline:
            time.sleep(0.1)  # A topic that was only just made is not yet known to every broker.
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str:
        topics, quiet = self._topics, time.monotonic() - self._answered
        if quiet > PATIENCE:
            return f"Kafka has not answered for {quiet:.0f} s{self._failure and ': '}{self._failure}"
        if not self._partitions:
            return f"the topic {topics.observations} does not exist"
        if self._partitions != topics.partitions:
            return f"{topics.observations} has {self._partitions} partitions; it needs {topics.partitions}"
        return ""

    def close(self) -> None:
        self._stopped.set()
        self._thread.join(PATIENCE)

    def _run(self) -> None:
        while not self._stopped.wait(EVERY):
            self._ask(PATIENCE / 2)

    def _note_answer(self) -> None:
        self._answered, self._failure = time.monotonic(), ""

    def _ask(self, seconds: float) -> bool:
        try:
            self._partitions, self.topic_id = self._topics.describe(seconds, self._note_answer)
        except DeliveryError as error:
            self._failure = str(error)
        self._topics.admin.poll(0)
        return bool(self.topic_id)
