"""What the routes that list things have in common: a search, filters by label, and pages."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from streamfc._globs import matcher
from streamfc._schema import Schema
from streamfc.labels import labels_of
from streamfc.web.loop_proxy import LoopProxy
from streamfc.wire.selectors import LabelTexts, SearchText, Selector

# The loop looks up the labels of this many series in one call.
NAMES_A_CALL = 5000


class ListFilter(Schema):
    match: SearchText = ""
    q: SearchText = ""
    label: LabelTexts = []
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
        return bool(self.match or self.q or self.label)

    @cached_property
    def selector(self) -> Selector:
        return Selector(self.q, self.label)

    async def admits(self, proxy: LoopProxy, names: Sequence[str]) -> list[int]:
        """Return the places of the names that match, pass the search, and have every label."""
        if not self.picks_names:
            return list(range(len(names)))
        kept: dict[str, bytes] = {}
        for start in range(0, len(names), NAMES_A_CALL) if self.selector.reads_labels else ():
            kept |= await proxy.call(
                partial(proxy.event_loop.kept_labels, names[start : start + NAMES_A_CALL])
            )
        return await run_in_threadpool(self._passing, names, kept)

    def _passing(self, names: Sequence[str], kept: dict[str, bytes]) -> list[int]:
        selects = self.selector
        places = [k for k, name in enumerate(names) if selects(name, kept.get(name))]
        matches = matcher([self.match])
        return [k for k in places if matches(names[k])] if self.match else places


async def with_labels(proxy: LoopProxy, items: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add the `labels` of each item's series, which its name may not show."""
    names = [item["series"] for item in items if item["series"]]
    kept = await proxy.call(partial(proxy.event_loop.kept_labels, names)) if names else {}
    return [
        item | {"labels": labels_of(item["series"] or "", kept.get(item["series"])).labels} for item in items
    ]
