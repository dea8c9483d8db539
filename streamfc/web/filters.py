"""What the routes that list things have in common: a search, filters by label, and pages."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Annotated, Self

from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from streamfc._globs import matcher
from streamfc._schema import Schema
from streamfc.errors import UserError
from streamfc.web.loop_proxy import LoopProxy
from streamfc.wire.labels import labels_of, valid_key

# The loop looks up the labels of this many series in one call.
NAMES_A_CALL = 5000


class ListFilter(Schema):
    q: str = Field("", max_length=1024)
    label: list[Annotated[str, Field(max_length=1024)]] = Field([], max_length=16)
    offset: int = Field(0, ge=0, lt=1 << 31)
    limit: int = Field(100, ge=1, le=1000)

    @classmethod
    def of(cls, request: Request) -> Self:
        query = request.query_params
        return cls.parse({**query, "label": [text for text in query.getlist("label") if text]})

    @property
    def page(self) -> slice:
        return slice(self.offset, self.offset + self.limit)

    @property
    def picks_names(self) -> bool:
        return bool(self.q or self.label)

    async def admits(self, proxy: LoopProxy, names: Sequence[str]) -> list[int]:
        """Return the places of the names that pass the search, and have every label."""
        places = await run_in_threadpool(self._search, names)
        if not self.label:
            return places
        tests, found = [*map(_label_test, self.label)], []
        for start in range(0, len(places), NAMES_A_CALL):
            some = {k: names[k] for k in places[start : start + NAMES_A_CALL]}
            kept = await proxy.call(partial(proxy.event_loop.kept_labels, some.values()))
            found += await run_in_threadpool(_passing, tests, some, kept)
        return found

    def _search(self, names: Sequence[str]) -> list[int]:
        text = self.q.lower()
        if any(mark in text for mark in "*?"):
            matches = matcher([text])
            return [k for k, name in enumerate(names) if matches(name.lower())]
        return [k for k, name in enumerate(names) if text in name.lower()]


LabelTest = Callable[[str, bytes | None], bool]


def _passing(tests: list[LabelTest], names: dict[int, str], kept: dict[str, bytes]) -> list[int]:
    for test in tests:
        names = {k: name for k, name in names.items() if test(name, kept.get(name))}
    return list(names)


def _label_test(text: str) -> LabelTest:
    """`job=node`, with or without quotes; `job=no*`; or `job` alone, for any value."""
    if re.match(r"[^=]*(!=|=~|!~)", text):
        raise UserError("a filter by label is key=value, in which * stands for any text")
    key, has_value, value = (part.strip() for part in text.partition("="))
    key, value = valid_key(key), value.removeprefix('"').removesuffix('"') if has_value else "*"
    is_glob = any(mark in value for mark in "*?")
    # Parsing is slow, and most names can be ruled out without.
    sign = value if value.isascii() and value.replace("-", "").replace(".", "").isalnum() else ""

    def test(name: str, kept: bytes | None) -> bool:
        if key != "metric" and not (sign.encode() in kept if kept else sign in name):
            return False
        metric, labels = labels_of(name, kept)
        own = labels.get(key, metric if key == "metric" else "")
        return bool(own) and (own == value or (is_glob and fnmatchcase(own, value)))

    return test
