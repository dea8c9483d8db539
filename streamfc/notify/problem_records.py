"""Problems and their members, as they are kept: in the store, or in a topic that all workers read."""

from collections import defaultdict
from collections.abc import Callable

import orjson

from streamfc.grouping import Record
from streamfc.quotas import MOST_PROBLEMS
from streamfc.wire.messages import encode

Changes = dict[str, bytes | None]
# A problem's key is the first of these and its id. A member's starts with the second.
PROBLEM, MEMBER = "problem ", "member "
# So many resolved problems are kept, within half of the bytes that open ones may take.
MOST_RESOLVED = 1000


def key_of(record: Record) -> str:
    if "members" in record:
        return f"{PROBLEM}{record['id']}"
    return f"{MEMBER}{record['onset'] if record['kind'] else ''} {record['kind'] or ''} {record['series']}"


class ProblemRecords:
    """`save` is given the changes, with None for one that is gone. It must raise if it cannot keep them.

    With `most_bytes` of JSON in members and open problems, no member is added.
    """

    def __init__(
        self, kept: Changes, save: Callable[[Changes], None], most_bytes: int = MOST_PROBLEMS
    ) -> None:
        self._most = most_bytes
        self.save, self._changes, self._sizes = save, Changes(), dict[str, int]()
        self._all, self._bytes, self._resolved_bytes = dict[str, Record](), 0, 0
        self.open, self.resolved = dict[int, Record](), dict[int, Record]()
        self.members = defaultdict[str, dict[str, Record]](dict)  # by group and key
        self._open_by_group = defaultdict[str, dict[str, Record]](dict)
        self.firing = dict[tuple[str, str], Record]()  # members, by series and kind
        self.changed_groups, self.last_id = dict[str, None](), 0
        for key, text in kept.items():
            if key.startswith((PROBLEM, MEMBER)):
                self.adopt(key, text)

    @property
    def has_room(self) -> bool:
        return self._bytes < self._most

    def get(self, key: str) -> Record | None:
        return self._all.get(key)

    def put(self, record: Record) -> None:
        self.adopt(key := key_of(record), text := encode(record))
        self._changes[key] = text
        while len(self.resolved) > MOST_RESOLVED or self._resolved_bytes > self._most // 2:
            self.remove(next(iter(self.resolved.values())))

    def remove(self, record: Record) -> None:
        self.adopt(key := key_of(record), None)
        self._changes[key] = None

    def flush(self) -> None:
        if self._changes:
            self.save(self._changes)
            self._changes = {}

    def adopt(self, key: str, text: bytes | None) -> None:
        """Take what has been kept already, by this process or by another."""
        self._changes.pop(key, None)
        if old := self._all.pop(key, None):
            self._forget(key, old, self._sizes.pop(key))
        if text:
            self._all[key], self._sizes[key] = orjson.loads(text), len(text)
            self._index(key, self._all[key], len(text))

    def _index(self, key: str, record: Record, size: int) -> None:
        if "members" in record:
            self.last_id = max(self.last_id, record["id"])
            (self.open if record["state"] == "firing" else self.resolved)[record["id"]] = record
            if record["state"] != "firing":
                self._resolved_bytes += size
                return
        else:
            self.changed_groups[record["group"]] = None
            if record["state"] == "firing":
                self.firing[record["series"], record["kind"]] = record
        self._by_group(record)[record["group"]][key] = record
        self._bytes += size

    def _forget(self, key: str, record: Record, size: int) -> None:
        if "members" in record and record["state"] != "firing":
            del self.resolved[record["id"]]
            self._resolved_bytes -= size
            return
        if "members" in record:
            del self.open[record["id"]]
        elif self.firing.get(place := (record["series"], record["kind"])) is record:
            del self.firing[place]
        by_group = self._by_group(record)
        del by_group[record["group"]][key]
        self._bytes -= size
        if not by_group[record["group"]]:
            del by_group[record["group"]]
            if record["group"] not in self.members and record["group"] not in self._open_by_group:
                self.changed_groups.pop(record["group"], None)

    def _by_group(self, record: Record) -> dict[str, dict[str, Record]]:
        return self._open_by_group if "members" in record else self.members

    @property
    def groups(self) -> list[str]:
        return [*self.members, *self._open_by_group]

    def open_in(self, group: str) -> list[Record]:
        return sorted(self._open_by_group.get(group, {}).values(), key=lambda problem: problem["id"])

    def listed(self, state: str | None = None) -> list[Record]:
        """Return the problems, those that are firing first, and then the newest."""
        wanted = (
            own for name, own in (("firing", self.open), ("resolved", self.resolved)) if state in (None, name)
        )
        return [own[number] for own in wanted for number in sorted(own, reverse=True)]
