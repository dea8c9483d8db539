"""What the store keeps beside the series: alerts, problems, what receivers were told, and silences."""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import orjson

from streamfc._types import Floats
from streamfc.engine import Alert, Trace

# The log keeps this many of the last alerts, and so many traces, of 768 bytes each.
MOST_ALERTS, MOST_TRACES = 20_000, 140_000
# An alert is shown with at most this many steps, which take no more than so many traces.
MOST_STEPS, TRACES_AN_ALERT = 112, 32
MOST_WAITING = 2000
COLUMNS = ("steps", "times", "values", "forecast", "lower", "upper")
_OF_SERIES = "SELECT id, alert FROM alert_log WHERE series = ?"
_TABLE = """
CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS alert_log (id INTEGER PRIMARY KEY, series TEXT, alert BLOB, trace INTEGER);
CREATE INDEX IF NOT EXISTS alert_log_by_series ON alert_log (series, id);
CREATE TABLE IF NOT EXISTS told (place BLOB PRIMARY KEY, alert BLOB) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS problems (key TEXT PRIMARY KEY, record BLOB);
CREATE TABLE IF NOT EXISTS traces (id INTEGER PRIMARY KEY, series TEXT, steps BLOB);
CREATE INDEX IF NOT EXISTS traces_by_series ON traces (series, id);
"""


class AlertLog:
    """None of it is journalled, since no series' state depends on it."""

    def __init__(self, db: sqlite3.Connection, writing: Callable[[], AbstractContextManager[None]]) -> None:
        self._db, self._writing = db, writing
        self._traces: list[tuple[int, str, bytes]] = []  # these wait for `flush`
        db.executescript(_TABLE)
        (self._last_trace,) = db.execute("SELECT coalesce(max(id), 0) FROM traces").fetchone()

    @classmethod
    def in_memory(cls) -> Self:
        return cls(sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False), nullcontext)

    def keep(self, key: str, document: object) -> None:
        with self._writing():
            self._db.execute("REPLACE INTO meta VALUES (?, ?)", [key, orjson.dumps(document)])

    def kept(self, key: str) -> Any:
        found = self._db.execute("SELECT value FROM meta WHERE key = ?", [key]).fetchone()
        return found and orjson.loads(found[0])

    def told(self) -> dict[Any, Any]:
        """Return what receivers have been told, by the keys that `keep_told` was given."""
        rows = self._db.execute("SELECT place, alert FROM told")
        return {tuple(orjson.loads(place)): orjson.loads(alert) for place, alert in rows}

    def keep_told(self, changes: Mapping[Any, Alert | None]) -> None:
        # Each text keeps a buffer of some KB, so they are made one at a time.
        kept = ((orjson.dumps(place), orjson.dumps(alert)) for place, alert in changes.items() if alert)
        gone = ((orjson.dumps(place),) for place, alert in changes.items() if not alert)
        with self._writing():
            self._db.executemany("REPLACE INTO told VALUES (?, ?)", kept)
            self._db.executemany("DELETE FROM told WHERE place = ?", gone)

    def problems(self) -> dict[str, bytes | None]:
        """Return the records of problems, their members and verdicts, oldest first."""
        return dict(self._db.execute("SELECT key, record FROM problems ORDER BY rowid"))

    def keep_problems(self, changes: Mapping[str, bytes | None]) -> None:
        with self._writing():
            self._db.executemany("DELETE FROM problems WHERE key = ?", [(key,) for key in changes])
            self._db.executemany("INSERT INTO problems VALUES (?, ?)", [x for x in changes.items() if x[1]])

    def note_verdict(self, number: int, verdict: str | None) -> None:
        """Give an alert its `verdict`, or take that away, if the log has the alert."""
        if found := self._db.execute("SELECT alert FROM alert_log WHERE id = ?", [number]).fetchone():
            alert = {key: value for key, value in orjson.loads(found[0]).items() if key != "verdict"}
            text = orjson.dumps(alert | ({"verdict": verdict} if verdict else {}))
            with self._writing():
                self._db.execute("UPDATE alert_log SET alert = ? WHERE id = ?", [text, number])

    def add(self, alerts: Sequence[Alert], traces: Sequence[Trace]) -> Sequence[int]:
        """Log alerts, each with its series' last trace here, and return their ids.

        Traces that come alone wait for `flush`, unless they are many.
        """
        numbers = {}
        for series, steps in traces:
            numbers[series] = self._last_trace = self._last_trace + 1
            self._traces.append((self._last_trace, series, steps.tobytes()))
        rows = [(each["series"], orjson.dumps(each), numbers.get(each["series"])) for each in alerts]
        return self._write(rows) if rows or len(self._traces) >= MOST_WAITING else ()

    def since(self, number: int | None, matches: Callable[[str], bool], limit: int) -> dict[str, Any]:
        """Return those of the next `limit` that match, oldest first, and the id from which to go on.

        Some are `lost` if the log does not reach back so far, or never got so far. None stands for now.
        """
        query = "SELECT (SELECT min(id) FROM alert_log), (SELECT max(id) FROM alert_log)"
        oldest, newest = self._db.execute(query).fetchone()
        whole_after = self._whole_after(oldest or 1)
        end = max(newest or 0, whole_after)
        number = end if number is None else number
        start = 0 if self._is_foreign(number, end) else number
        rows = self.after(start, limit)
        return {
            "alerts": [orjson.loads(text) | {"id": own} for own, series, text in rows if matches(series)],
            "after": rows[-1][0] if len(rows) == limit else max(start, end),
            "more": len(rows) == limit,
            "lost": start != number or number < whole_after,
        }

    def _whole_after(self, oldest: int) -> int:
        """Return the id after which the log lacks no alert."""
        return oldest - 1

    def _is_foreign(self, number: int, end: int) -> bool:
        """Whether an id must be from another log, as after a store has been replaced."""
        return number > end

    def note_new_series(self) -> None:
        """Series have come from another engine, without their past alerts."""

    def flush(self) -> None:
        if self._traces:
            self._write([])

    def _write(self, alerts: list[tuple[str, bytes, int | None]]) -> range:
        traces, self._traces = self._traces, []
        with self._writing():
            numbers, oldest = self._number(len(alerts))
            rows = ((number, *alert) for number, alert in zip(numbers, alerts, strict=True))
            self._db.executemany("INSERT INTO alert_log VALUES (?, ?, ?, ?)", rows)
            self._db.executemany("INSERT INTO traces VALUES (?, ?, ?)", traces)
            self._db.execute("DELETE FROM alert_log WHERE id < ?", [oldest])
            self._db.execute("DELETE FROM traces WHERE id <= ?", [self._last_trace - MOST_TRACES])
        return numbers

    def _number(self, count: int) -> tuple[range, int]:
        """Return the ids of this many more alerts, and the least that is then kept."""
        (first,) = self._db.execute("SELECT coalesce(max(id), 0) + 1 FROM alert_log").fetchone()
        return range(first, first + count), first + count - MOST_ALERTS

    def alerts(self, series: str | None, before: int, limit: int) -> list[Alert]:
        """Return those with an `id` under `before`, newest first."""
        chosen = "" if series is None else "series = :series AND"
        query = f"SELECT id, alert FROM alert_log WHERE {chosen} id < :before ORDER BY id DESC LIMIT :limit"
        found = self._db.execute(query, {"series": series, "before": before, "limit": limit})
        return [orjson.loads(alert) | {"id": number} for number, alert in found]

    def after(self, number: int, limit: int) -> list[tuple[int, str, bytes]]:
        """Return the `id`, the series and the JSON of those that follow one, oldest first."""
        query = "SELECT id, series, alert FROM alert_log WHERE id > ? ORDER BY id LIMIT ?"
        return self._db.execute(query, [number, limit]).fetchall()

    def find(self, series: str, kind: str, since: float) -> int | None:
        """Return the `id` with which an alert fired, or failing that, the one with which it was resolved."""
        found = None
        for number, text in self._db.execute(f"{_OF_SERIES} ORDER BY id DESC", [series]):
            alert = orjson.loads(text)
            if alert["kind"] == kind and abs((alert["since"] or 0) - since) < 1e-3:
                found = number
                if alert["state"] == "firing":
                    break
        return found

    def as_fired(self, alert: Alert) -> Alert | None:
        """Return a firing alert as it first was, if the log has that."""
        number = self.find(alert["series"], alert["kind"], alert["since"] or 0.0)
        return self.alerts(alert["series"], number + 1, 1)[0] if number else None

    def _ending(self, number: int, alert: Alert) -> Alert | None:
        """Return the alert that resolved one, if that has come."""
        for later, text in self._db.execute(
            f"{_OF_SERIES} AND id > ? ORDER BY id", [alert["series"], number]
        ):
            if (other := orjson.loads(text))["kind"] == alert["kind"]:
                return dict(other, id=later) if other["state"] == "resolved" else None
        return None

    def alert(self, number: int, latest: Callable[[str], Trace | None]) -> Alert | None:
        """Return one, with the steps `around` it. `latest` gives a series' steps that are not yet logged."""
        query = "SELECT alert, series, trace FROM alert_log WHERE id = ?"
        if not (found := self._db.execute(query, [number]).fetchone()):
            return None
        alert, series, first = orjson.loads(found[0]), found[1], found[2]
        steps = before = self._steps(series, first, 1, None)
        if alert["state"] == "firing" and alert["kind"] != "stale":
            steps = self._steps(series, first, TRACES_AN_ALERT, latest(series))
        around: dict[str, Any] = dict(zip(COLUMNS, steps.T.tolist(), strict=True))
        around["steps"] = [*map(int, around["steps"])]
        ending = self._ending(number, alert) if alert["state"] == "firing" else None
        return dict(
            alert, id=number, n=int(before[-1, 0]) if len(before) else None, around=around, ending=ending
        )

    def _steps(self, series: str, first: int | None, count: int, latest: Trace | None) -> Floats:
        """Join a trace to the series' later ones."""
        query = "SELECT id, steps FROM traces WHERE series = ? AND id >= ? ORDER BY id LIMIT ?"
        found = self._db.execute(query, [series, first, count]).fetchall()
        joined = b"".join(steps for _, steps in found) if found and found[0][0] == first else b""
        joined += latest.steps.tobytes() if latest and joined else b""
        steps = np.frombuffer(joined).reshape(-1, len(COLUMNS))
        steps = steps[~np.isnan(steps[:, 0])]
        is_new = steps[:, 0] > np.maximum.accumulate(np.append(0, steps[:-1, 0]))[: len(steps)]
        return np.asarray(steps[is_new & (steps[:, 0] < steps[:1, 0] + MOST_STEPS)])
