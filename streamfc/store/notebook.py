"""What the store keeps beside the series: the log of alerts, and small documents such as the silences."""

import sqlite3
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import orjson

from streamfc._types import Floats
from streamfc.engine import Alert, Trace

# The log keeps this many of the last alerts. Each has at most so many steps around it, of 48 bytes.
MOST_ALERTS, MOST_STEPS = 20_000, 112
# Later traces are added to the last firing alert of at most this many series.
MOST_OPEN = 10_000
COLUMNS = ("steps", "times", "values", "forecast", "lower", "upper")
_TABLE = """
CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS alert_log (id INTEGER PRIMARY KEY, series TEXT, alert BLOB, around BLOB);
CREATE INDEX IF NOT EXISTS alert_log_by_series ON alert_log (series, id);
"""


class Notebook:
    """None of it is journalled, since no series' state depends on it."""

    def __init__(self, db: sqlite3.Connection, writing: Callable[[], AbstractContextManager[None]]) -> None:
        self._db, self._writing = db, writing
        self._open: dict[str, list[int]] = {}  # by series, its alerts that later traces may add to
        db.executescript(_TABLE)

    @classmethod
    def in_memory(cls) -> Self:
        return cls(sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False), nullcontext)

    def keep(self, key: str, document: object) -> None:
        with self._writing():
            self._db.execute("REPLACE INTO meta VALUES (?, ?)", [key, orjson.dumps(document)])

    def kept(self, key: str) -> Any:
        found = self._db.execute("SELECT value FROM meta WHERE key = ?", [key]).fetchone()
        return found and orjson.loads(found[0])

    def log(self, alerts: Sequence[Alert], traces: Sequence[Trace]) -> None:
        """Add alerts, each with its series' trace. A trace also goes on from any that fired just before."""
        steps, last = dict(traces), 0
        with self._writing():
            for series in steps.keys() & self._open.keys():
                self._open[series] = [
                    each for each in self._open[series] if self._extend(each, steps[series])
                ]
                if not self._open[series]:
                    del self._open[series]
            for alert in alerts:
                series = alert["series"]
                entry = series, orjson.dumps(alert), steps[series].tobytes() if series in steps else b""
                last = self._db.execute("INSERT INTO alert_log VALUES (NULL, ?, ?, ?)", entry).lastrowid or 0
                if alert["state"] == "firing" and alert["kind"] != "stale":
                    self._open[series] = [*self._open.get(series, ())[-7:], last]
            self._db.execute("DELETE FROM alert_log WHERE id <= ?", [last - MOST_ALERTS])
        while len(self._open) > MOST_OPEN:
            del self._open[next(iter(self._open))]

    def _extend(self, number: int, later: Floats) -> bool:
        """Return whether the entry has room for more."""
        found = self._db.execute("SELECT around FROM alert_log WHERE id = ?", [number]).fetchone()
        if not found or not found[0]:
            return False
        steps = _table(found[0])
        new = (later[:, 0] > steps[-1, 0]) & (later[:, 0] < steps[0, 0] + MOST_STEPS)
        self._db.execute(
            "UPDATE alert_log SET around = ? WHERE id = ?", [found[0] + later[new].tobytes(), number]
        )
        return bool(np.all(later[:, 0] < steps[0, 0] + MOST_STEPS - 1))

    def alerts(self, series: str | None, before: int, limit: int) -> list[Alert]:
        """Return those with an `id` under `before`, newest first."""
        chosen = "" if series is None else "series = :series AND"
        query = f"SELECT id, alert FROM alert_log WHERE {chosen} id < :before ORDER BY id DESC LIMIT :limit"
        found = self._db.execute(query, {"series": series, "before": before, "limit": limit})
        return [orjson.loads(alert) | {"id": number} for number, alert in found]

    def alert(self, number: int) -> Alert | None:
        """Return one, with the steps `around` it."""
        found = self._db.execute("SELECT alert, around FROM alert_log WHERE id = ?", [number]).fetchone()
        if not found:
            return None
        around: dict[str, Any] = dict(zip(COLUMNS, _table(found[1]).T.tolist(), strict=True))
        around["steps"] = [*map(int, around["steps"])]
        return dict(orjson.loads(found[0]), id=number, around=around)


def _table(around: bytes) -> Floats:
    return np.frombuffer(around).reshape(-1, len(COLUMNS))
