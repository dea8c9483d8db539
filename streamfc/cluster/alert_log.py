"""A worker's log of alerts, whose ids are in order of time across all workers, so that logs can be merged."""

import random
import time
from collections import deque
from functools import cached_property
from typing import Any

from streamfc.store.alert_log import MOST_ALERTS, AlertLog

# An id is the milliseconds since 2026, and then the worker's tag. JavaScript counts exactly up to 2⁵³.
EPOCH_MS, TAGS = 1_767_225_600_000, 4096


class WorkerAlertLog(AlertLog):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._began = (time.time_ns() // 1_000_000 - EPOCH_MS) * TAGS

    @cached_property
    def _kept(self) -> deque[int]:
        """It starts with a made-up id, from which the first real one takes the worker's tag."""
        return deque([random.randrange(TAGS)], maxlen=MOST_ALERTS)

    def _number(self, count: int) -> tuple[range, int]:
        last, now = self._kept[-1], time.time_ns() // 1_000_000 - EPOCH_MS
        first = max(now * TAGS + last % TAGS, last + TAGS)
        self._kept.extend(numbers := range(first, first + count * TAGS, TAGS))
        return numbers, self._kept[0]

    def _has_lost(self, number: int, oldest: int, newest: int, count: int) -> bool:
        """A worker's log began when it did, so it knows nothing of an alert from before."""
        return 0 < number < (oldest if count >= MOST_ALERTS else self._began)
