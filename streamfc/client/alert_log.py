"""A subscription's alerts, which come from the daemon's log so that none is dropped in silence."""

import time
from typing import Any

from streamfc.client.link import Link
from streamfc.wire.messages import LOST_ALERTS

# The log is read when an alert is published, and also this often, in case that message was dropped.
SECONDS_BETWEEN = 5.0
# The ids of so many of the last alerts are remembered.
REMEMBERED = 20_000


class AlertFollower:
    def __init__(self, link: Link, glob: str) -> None:
        self._link, self._glob, self._given = link, glob, dict[int, None]()
        self._after = link.request({"op": "alerts_since"})["after"]
        self._due = time.monotonic() + SECONDS_BETWEEN

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def read(self, published: dict[str, Any] | None = None) -> list[dict[str, Any]]:
        """Return what the log has that is new, and then the published alert if the log lacks it."""
        found, after, has_more = list[dict[str, Any]](), self._after, True
        if published and published.get("id") in self._given:
            return found
        while has_more:
            page = self._link.request({"op": "alerts_since", "after": after, "match": self._glob})
            if page["lost"]:
                found.append(dict(LOST_ALERTS))
                self._given = {} if page["after"] < after else self._given  # The log is another's.
            found += page["alerts"]
            after, has_more = page["after"], page["more"]
        self._after, self._due = after, time.monotonic() + SECONDS_BETWEEN
        return [alert for alert in (*found, *filter(None, [published])) if self._is_new(alert.get("id"))]

    def _is_new(self, number: int | None) -> bool:
        if number is None or number in self._given:
            return number is None
        self._given[number] = None
        if len(self._given) > 2 * REMEMBERED:
            self._given = dict.fromkeys(list(self._given)[-REMEMBERED:])
        return True
