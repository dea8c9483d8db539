"""Other people's JSON, by paths to its name, time and value."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Literal

from pydantic import Field

from streamfc._schema import Schema, Texts
from streamfc.labels import shortened
from streamfc.wire.collector import Collector
from streamfc.wire.fields import PER_SECOND, shown

_ABSENT = object()
# Numbers are looked for no more than this many keys down.
DEEPEST = 8
MOST_NESTED = 10_000
# Some devices send the time of day, or nothing, as `time`. That places no observation.
_CLOCK = re.compile(r"(\d\d?:\d\d(:\d\d)?)?")


class JsonPaths(Schema):
    """A path is keys and array indices joined by dots, such as data.ticks.0.price."""

    records: str = ""  # where the observations are, if not at the top
    series: Texts = ["series"]  # several are joined by slashes
    time: str = "time"
    value: Texts = ["value"]  # several, or *, make a series each
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"

    def for_topic(self, topic: str | None) -> "JsonPaths | None":
        return self

    def read(self, document: object, into: Collector, topic: str | None, position: int | None = None) -> None:
        """A name or time that a record lacks is looked for at the top, and a name then in the topic."""
        found = _follow(document, self.records) if self.records else _ABSENT
        records = document if found is _ABSENT else found
        listed = records if isinstance(records, list) else [records]
        if refusal := into.explain_length(len(listed)):
            into.refuse(len(into) if position is None else position, refusal, "limit")
            return
        first = len(into)
        for record in listed:
            if refusal := into.explain_length(len(into) - first + 1):
                into.refuse(
                    len(into) if position is None else position, f"the rest was dropped: {refusal}", "limit"
                )
                return
            self._read_record(record, document, into, topic, len(into) if position is None else position)

    def _read_record(
        self, record: object, top: object, into: Collector, topic: str | None, position: int
    ) -> None:
        def find(path: str) -> object:
            found = _follow(record, path)
            found = _follow(top, path) if found is _ABSENT and isinstance(top, dict) else found
            return None if found is _ABSENT else found

        parts = [str(part) if type(part) is int else part for part in map(find, self.series)]
        name = "/".join(map(str, parts)) if all(isinstance(p, str) for p in parts) and parts else topic
        values, time = self._values(record), find(self.time)
        if self.value == ["*"] and isinstance(time, str) and _CLOCK.fullmatch(time):
            time = None
        if values is None:
            into.refuse(position, f"a record has at most {MOST_NESTED:,} nested numbers", "limit", name)
        elif not values and isinstance(record, dict) and "value" in record:  # Our own form always works.
            into.add(position, record.get("series", topic), record.get("time"), record["value"])
        elif not values:
            into.refuse(position, f"{shown(record)} has no value at {' or '.join(self.value)}", series=name)
        elif refusal := into.explain_length(len(values)):
            into.refuse(position, refusal, "limit", name)
        else:
            for suffix, value in values:
                full = shortened(f"{name}/{suffix}") if suffix and name else suffix or name
                into.add(position, full, time, value, PER_SECOND[self.time_unit])

    def _values(self, record: object) -> list[tuple[str, object]] | None:
        """Return None if there are too many."""
        if not isinstance(record, dict | list):
            return [("", record)]
        if self.value == ["*"] and isinstance(record, dict) and "value" not in record:
            others = (self.time, *self.series)
            leaves = list(islice(_leaves(record, ()), len(record) + MOST_NESTED + 1))
            if sum(len(keys) > 1 for keys, _ in leaves) > MOST_NESTED:
                return None
            return [("/".join(keys), v) for keys, v in leaves if ".".join(keys) not in others]
        found = ((path, _follow(record, "value" if path == "*" else path)) for path in self.value)
        return [(path * (len(self.value) > 1), value) for path, value in found if value is not _ABSENT]


class TopicPaths(JsonPaths):
    topic: str = Field(min_length=1)  # an MQTT filter or a glob

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        wildcards = {"+": "[^/]*", "/#": "(/.*)?", "#": ".*", "*": ".*", "?": "."}
        parts = re.split(r"(/#$|^#$|[+*?])", self.topic)
        return re.compile("".join(wildcards.get(part, re.escape(part)) for part in parts), re.DOTALL)


class AllPaths(JsonPaths):
    """The `[json_paths]` section."""

    by_topic: list[TopicPaths] = []

    def for_topic(self, topic: str | None) -> JsonPaths | None:
        """Return None for a topic of which the section says nothing."""
        for each in self.by_topic if topic is not None else ():
            if each.pattern.fullmatch(topic or ""):
                return each
        return None if self.model_fields_set == {"by_topic"} else self


def _leaves(node: object, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], object]]:
    """Yield each number, with the keys and indices that lead to it."""
    if type(node) in (int, float):
        yield keys, node
    elif isinstance(node, dict | list) and len(keys) < DEEPEST:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            # A long key is cut here, since every name below it would hold it.
            own = shortened(str(key)) if isinstance(child, dict | list) else str(key)
            yield from _leaves(child, (*keys, own))


def _follow(document: object, path: str) -> object:
    if isinstance(document, dict) and path in document:
        return document[path]
    for key in path.split("."):
        if isinstance(document, dict):
            document = document.get(key, _ABSENT)
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return _ABSENT
    return document
