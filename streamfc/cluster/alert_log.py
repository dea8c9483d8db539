"""A worker's log of alerts, whose ids are in order of time across all workers, so that logs can be merged."""

import random
import time
from collections import deque
from functools import cached_property

from streamfc.store.alert_log import MOST_ALERTS, AlertLog

# An id is the milliseconds since 2026, and then the worker's tag. JavaScript counts exactly up to 2⁵³.
EPOCH_MS, TAGS = 1_767_225_600_000, 4096


class WorkerAlertLog(AlertLog):
    _inherited = 0  # an id for the moment at which it last took series over

    @cached_property
    def _kept(self) -> deque[int]:
        """It starts with a made-up id, from which the first real one takes the worker's tag."""
        return deque([random.randrange(TAGS)], maxlen=MOST_ALERTS)

    def _number(self, count: int) -> tuple[range, int]:
        last, now = self._kept[-1], _now()
        first = max(now + last % TAGS, last + TAGS)
        self._kept.extend(numbers := range(first, first + count * TAGS, TAGS))
        return numbers, self._kept[0]

    def note_new_series(self) -> None:
        """Their last worker may have died, and its log with it."""
        self._inherited = _now() - 1

    def _whole_after(self, oldest: int) -> int:
        return max(self._inherited, oldest - 1 if len(self._kept) == MOST_ALERTS else 0)

    def _is_foreign(self, number: int, end: int) -> bool:
        return False


def _now() -> int:
    """Return the least id of this millisecond."""
    return (time.time_ns() // 1_000_000 - EPOCH_MS) * TAGS
