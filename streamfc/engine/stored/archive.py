"""Exporting and importing series, and keeping track of which have changed since they were last kept."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamfc._types import Ints
from streamfc.engine.alerts.state import keep_windows
from streamfc.engine.clock.settings import make_room_for_gaps
from streamfc.engine.derived import packing
from streamfc.engine.forecast import input_blocks
from streamfc.engine.forecast.block import is_readable
from streamfc.engine.memory import history
from streamfc.engine.memory.history import PAGE
from streamfc.engine.rollups import access as rollups
from streamfc.engine.rollups.state import SLOTS as COPY_SLOTS
from streamfc.engine.scorecard.state import keep_scorecard
from streamfc.engine.series.registry import Registry
from streamfc.engine.stored.shapes import BLOCKS, FLAT_ROW, SHAPE, StoredShape, shape_of
from streamfc.rules import Rule

ROWS_AT_ONCE = 1024


class Exported(NamedTuple):
    """One series. Only the engine can read `plan`, `row` and `block`."""

    name: str
    rule: Rule
    label: str
    shape: str  # says how `row` and `block` are laid out; it is the same for all that one release exports
    plan: bytes
    row: bytes
    block: bytes
    # By slot: its history's pages, then its rollups'. None is an empty one.
    pages: Sequence[tuple[int, bytes | None]] = ()
    is_whole: bool = True  # if not, `pages` has only those that have changed since `mark_kept`
    number: int = 0  # see `Archive.give_numbers`


class Pages(NamedTuple):
    """Pages that were kept apart from their series."""

    numbers: Ints  # of the series
    slots: Ints
    content: bytes


class Archive:
    def __init__(self, registry: Registry) -> None:
        self._registry, self._table = registry, registry.table
        self._last_number = 0

    def changed(self) -> list[str]:
        """Return the series that have changed since `mark_kept`."""
        return [self._table.names[index] for index in np.flatnonzero(self._table.columns["changed"]).tolist()]

    def still_changed(self, names: Iterable[str]) -> list[str]:
        known, changed = self._table.index, self._table.columns["changed"]
        return [name for name in names if name in known and changed[known[name]]]

    @property
    def removed(self) -> Sequence[int]:
        """The numbers of the series that have been deleted since `mark_kept`."""
        return self._registry.removed

    def with_linked(self, names: list[str]) -> list[str]:
        """Add every series that links or is linked to, if one may have changed: they are kept together."""
        table, dependencies = self._table, self._registry.inputs.dependencies
        if dependencies.users and (
            self.removed or any(dependencies.involves(table.index[name]) for name in names)
        ):
            return [
                table.names[index]
                for index in sorted(dependencies.rows().union(self._indices(names).tolist()))
            ]
        return names

    def give_numbers(self, names: Sequence[str]) -> None:
        """Give each series that has none a number, which it keeps until it is deleted."""
        numbers, indices = self._table.columns["stored"], self._indices(names)
        fresh = indices[numbers[indices] == 0]
        numbers[fresh] = self._last_number + 1 + np.arange(len(fresh))
        self._last_number += len(fresh)

    def mark_kept(self, names: Sequence[str]) -> None:
        """Note that these series, and all deletions so far, are safe elsewhere."""
        columns, indices = self._table.columns, self._indices(names)
        self._registry.removed.clear()
        columns["changed"][indices], columns["rollups.unsaved"][indices] = False, 0
        columns["history.unsaved"][indices] = columns["history.n"][indices] + 1

    def sizes(self, names: Sequence[str]) -> Ints:
        """Return the most bytes that each series' block and pages can take."""
        columns, indices = self._table.columns, self._indices(names)
        blocks = sum(columns[f"{path}.size"][indices] for path in BLOCKS)
        pages = columns["history.ring.size"][indices] + COPY_SLOTS * (columns["rollups.pages"][indices] > 0)
        return np.asarray(8 * (blocks + PAGE * pages))

    def export(self, names: Sequence[str], whole: bool = True) -> Iterator[Exported]:
        """The engine must not be changed until the last has been taken."""
        for first in range(0, len(names), ROWS_AT_ONCE):
            yield from self._export(names[first : first + ROWS_AT_ONCE], whole)

    def _export(self, names: Sequence[str], whole: bool) -> Iterator[Exported]:
        table, models, heap, pool = (
            self._table,
            self._registry.models,
            self._table.heap.array,
            self._table.arrays.pages,
        )
        indices, forest = self._indices(names), self._registry.forest
        rows = table.arrays.rows[indices].view(FLAT_ROW)
        raw, size = rows.tobytes(), rows.itemsize
        scalars = rows[
            ["rule", "stored", "history.n", "history.unsaved", "history.ring.at", "history.ring.size"]
        ].tolist()
        rolled_up = rows[["rollups.pages", "rollups.unsaved"]].tolist()
        blocks = zip(*(rows[[f"{path}.at", f"{path}.size"]].tolist() for path in BLOCKS), strict=True)
        for k, (index, places) in enumerate(zip(indices.tolist(), blocks, strict=True)):
            rule, number, n, unsaved, ring, slots = scalars[k]
            pages: list[tuple[int, bytes | None]] = []
            for page in range(max(0 if whole else unsaved // PAGE, n // PAGE - slots + 1), n // PAGE + 1):
                start = int(heap[ring + page % slots]) * PAGE
                pages.append((page % slots, pool[start : start + PAGE].tobytes() if start else None))
            listing, changed = rolled_up[k]
            if wanted := -bool(listing) if whole or not unsaved else changed:
                pages += ((slots + slot, page) for slot, page in rollups.exported(table, listing, wanted))
            block = b"".join([heap[at : at + length].tobytes() for at, length in places if length])
            if index in forest.by_row:  # It follows the blocks that the shape lists.
                block += packing.pack(forest, index)
            row, plan = raw[k * size : (k + 1) * size], models.texts[index]
            yield Exported(
                names[k],
                table.rules[rule],
                models.labels[index],
                SHAPE,
                plan,
                row,
                block,
                pages,
                whole or not unsaved,
                number,
            )

    def restore(
        self, chunks: Iterable[Sequence[Exported]], pages: Iterable[Pages] = (), numbered: bool = False
    ) -> None:
        """Add series that the engine does not hold, and then any pages that were kept apart from them.

        They keep their numbers only if `numbered`. State that another release laid out is made again from the
        plan and the history.
        """
        outdated: list[tuple[int, StoredShape]] = []
        for chunk in chunks:
            for text, alike in groupby(chunk, lambda series: series.shape):
                indices = self._add(list(alike), shape := shape_of(text), numbered)
                self._registry.note_restored(indices)
                outdated += (
                    [(index, shape) for index in self._outdated(indices, shape)] if text != SHAPE else []
                )
        self._add_pages(pages)
        self._rebuild(outdated)

    def _outdated(self, indices: list[int], shape: StoredShape) -> list[int]:
        rules = self._table.columns["rule"][indices].tolist()
        examples = dict(zip(rules, indices, strict=True))
        readable = {
            rule: is_readable(shape.forecast, self._table.settings_of(k)) for rule, k in examples.items()
        }
        return [index for index, rule in zip(indices, rules, strict=True) if not readable[rule]]

    def _rebuild(self, outdated: list[tuple[int, StoredShape]]) -> None:
        """A linked series reads others, so it is run only once every block has today's layout."""
        registry, linked = self._registry, []
        for index, _ in outdated:
            input_blocks.drop(self._table, index, with_offer=True)
        for index, shape in outdated:
            plan, calibration = registry.models.salvage(index, shape.forecast)
            if self._table.rule_of(index).linked_names:
                registry.models.lay_out(index, plan)
                linked.append((index, plan, calibration))
            else:
                registry.install(index, plan, calibration)
        for index, plan, calibration in sorted(linked, key=lambda each: self._depth(each[0])):
            registry.install(index, plan, calibration)

    def _depth(self, index: int) -> int:
        """Return how long the longest chain of inputs to a series is."""
        rows = (self._table.index.get(link.series) for link in self._table.rule_of(index).inputs)
        return max((1 + self._depth(row) for row in rows if row is not None), default=0)

    def _add(self, series: list[Exported], shape: StoredShape, numbered: bool) -> list[int]:
        table, models = self._table, self._registry.models
        stored, rows = shape.read(b"".join(each.row for each in series))
        rules = {each.rule.key: each.rule for each in series}
        numbers = dict(zip(rules, self._registry.register(list(rules.values())), strict=True))
        rows["rule"], rows["changed"] = [numbers[each.rule.key] for each in series], False
        rows["stored"] *= numbered
        rows["rollups.pages"] = rows["rollups.unsaved"] = rows["forecast.stashed.step"] = 0
        self._last_number = max(self._last_number, int(rows["stored"].max()))
        start = np.zeros(len(series), np.int64)
        for path in shape.blocks:
            end = start + 8 * stored[f"{path}.size"]
            if path in BLOCKS:
                pieces = zip(series, start.tolist(), end.tolist(), strict=True)
                rows[f"{path}.at"] = table.allocate_all([each.block[a:b] for each, a, b in pieces])
            start = end
        rows["history.ring.at"] = table.allocate_all(
            [bytes(8 * size) for size in rows["history.ring.size"].tolist()]
        )
        indices = table.add_rows([each.name for each in series], rows)
        for number, count in Counter(rows["rule"].tolist()).items():
            self._registry.count_followers(number, count)
        for index, each, end in zip(indices, series, start.tolist(), strict=True):
            models.note(index, each.label, each.plan)
            if each.rule.derived and len(each.block) > end:
                packing.unpack(self._registry.forest, index, each.rule, each.block[end:])
            if filled := {slot: page for slot, page in each.pages if page}:
                self._put_pages(
                    np.full(len(filled), index), np.array(list(filled)), b"".join(filled.values())
                )
        for index in np.array(indices)[
            table.arrays.rules["by_rise"][rows["rule"]] & (rows["counter.gaps.size"] == 0)
        ]:
            make_room_for_gaps(table, int(index))  # The first release kept none.
        lacking = table.arrays.rules["has_windows"][rows["rule"]] & (rows["alerts.windows.size"] == 0)
        for index in np.array(indices)[lacking].tolist():  # An earlier release kept none.
            keep_windows(table, index)
        for index in np.array(indices)[rows["scorecard.size"] == 0].tolist():
            keep_scorecard(table, index)
        models.reserve_work(int(rows["forecast.state_size"].max()))
        return indices

    def _add_pages(self, pages: Iterable[Pages]) -> None:
        columns, order = self._table.columns, None
        for owners, slots, content in pages:
            if order is None:
                order = np.argsort(numbers := columns["stored"].copy())
            indices = order[np.searchsorted(numbers, owners, sorter=order)]
            is_beyond = slots >= columns["history.ring.size"][indices] + COPY_SLOTS
            if np.any((numbers[indices] != owners) | is_beyond):
                raise LookupError("a page of history belongs to no series")
            self._put_pages(indices, slots, content)

    def _put_pages(self, indices: Ints, slots: Ints, content: bytes) -> None:
        table, values = self._table, np.frombuffer(content).reshape(-1, PAGE)
        ring, size = table.columns["history.ring.at"][indices], table.columns["history.ring.size"][indices]
        if (copied := slots >= size).any():
            rollups.restore(table, indices[copied], (slots - size)[copied], values[copied].ravel())
            ring, slots, values = ring[~copied], slots[~copied], values[~copied]
        history.put_pages(table.arrays, ring + slots, values.ravel())

    def _indices(self, names: Sequence[str]) -> Ints:
        return np.fromiter(map(self._table.index.__getitem__, names), np.int64, len(names))
