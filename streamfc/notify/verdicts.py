"""Users' verdicts on alerts, as they are kept: in the store, or in a topic that all workers read."""

from collections import Counter, defaultdict
from collections.abc import Callable

import orjson

from streamfc.grouping import Record
from streamfc.notify.problem_records import Changes

# A verdict's key is this and its alert's id.
VERDICT = "verdict "
# The last so many are kept. Each takes under 200 bytes, besides its series' name and its rule's match.
MOST_VERDICTS = 10_000


class Verdicts:
    """Each has its alert's `id`, `series`, `kind`, `since` and `highest` score, the `verdict` and the `rule`.

    `save` is given the changes, with None for one that is gone. It must raise if it cannot keep them.
    """

    def __init__(self, kept: Changes, save: Callable[[Changes], None]) -> None:
        self.save, self._all, self._counts = save, dict[str, Record](), Counter[tuple[str, str]]()
        for key, text in kept.items():
            if key.startswith(VERDICT):
                self.adopt(key, text)

    def on(self, alert: int) -> Record | None:
        return self._all.get(f"{VERDICT}{alert}")

    def false_anomalies(self, series: str) -> list[Record]:
        wanted = series, "anomaly", "false"
        return [x for x in self._all.values() if (x["series"], x["kind"], x["verdict"]) == wanted]

    def put(self, alert: int, verdict: Record | None) -> None:
        changes: Changes = {f"{VERDICT}{alert}": orjson.dumps(verdict) if verdict else None}
        if verdict and not self.on(alert) and len(self._all) >= MOST_VERDICTS:
            changes[next(iter(self._all))] = None
        self.save(changes)
        for key, text in changes.items():
            self.adopt(key, text)

    def adopt(self, key: str, text: bytes | None) -> None:
        """Take what has been kept already, by this process or by another."""
        if old := self._all.pop(key, None):
            self._counts -= Counter([(old["rule"], old["verdict"])])
        if text:
            new = orjson.loads(text)
            self._counts[new["rule"], new["verdict"]] += 1
            self._all[key] = new

    def counts(self) -> dict[str, dict[str, int]]:
        """Return how many of each verdict stand, by the `match` of the series' rule."""
        by_rule = defaultdict[str, dict[str, int]](lambda: {"true": 0, "false": 0, "intended": 0})
        for (rule, verdict), count in self._counts.items():
            by_rule[rule][verdict] = count
        return dict(by_rule)
