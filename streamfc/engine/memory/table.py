"""The series as rows: their names and their memory, with no regard to what the memory means."""

import math
import struct
from collections.abc import Sequence
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.memory import history
from streamfc.engine.memory.heap import Heap, grow
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.state import BaseRow, Block, Tables
from streamfc.engine.memory.structs import Struct, flattened, record_type
from streamfc.rules import Rule

R = TypeVar("R", bound=BaseRow, covariant=True)
S = TypeVar("S", bound=Struct, covariant=True)
RING = "history.ring"
RINGS_AT_ONCE = 1024
_PLACE = struct.Struct("q")  # `Block.at`


class Template(NamedTuple):
    """A series with no history, from which others can be copied."""

    row: bytes
    blocks: dict[str, Floats]  # by the name of the field that holds each


class Table(Generic[R, S]):
    """A series keeps its row for life. A free row has an empty name, and is all zeros."""

    def __init__(self, row: type[R], settings: type[S]) -> None:
        self._row, self._settings = row, settings
        self._flat, self._places = _survey(row)
        self.names: list[str] = []
        self.index: dict[str, int] = {}
        self.rules: list[Rule] = []  # those in force, and earlier ones that series may still follow
        self.heap = Heap()
        self.reserved = 0  # steps of history that all the series together may hold
        self.removals = 0
        self._free: list[int] = []
        self.arrays = Tables(
            rows=np.zeros(1, row.dtype),
            rules=np.zeros(0, settings.dtype),
            heap=self.heap.array,
            pages=np.full(PAGE, np.nan),
            spare=np.zeros(1, np.int64),
            calendars=np.zeros(0),
            work=np.zeros(64),
            network=np.zeros(0),
            stash=np.zeros(64),
            group_buffer=np.zeros(64),
            links=np.zeros(64, np.int64),
        )

    def row(self, index: int) -> R:
        """A window on a row, which must not be kept while a series is added."""
        return self._row(self.arrays.rows[index])

    @property
    def columns(self) -> Records:
        """All the rows, with fields by their dotted names. Nor must this be kept while a series is added."""
        return self.arrays.rows[: len(self.names)].view(self._flat)

    def rule_of(self, index: int) -> Rule:
        number: int = self.arrays.rows["rule"].item(index)
        return self.rules[number]

    def settings_of(self, index: int) -> S:
        return self._settings(self.arrays.rules[self.arrays.rows["rule"][index]])

    def set_rules(self, rules: Sequence[Rule], settings: Records, calendars: Floats) -> None:
        self.rules[:] = rules
        self.arrays = self.arrays._replace(rules=settings, calendars=calendars)

    def set_network(self, weights: Floats) -> None:
        self.arrays = self.arrays._replace(network=weights)

    def claim(self, name: str) -> int:
        """Give a name a row, which the caller must fill."""
        if not self._free:
            self._free.append(len(self.names))
            self.names.append("")
            grow(self.arrays.rows, len(self.names))
        self.index[name] = index = self._free.pop()
        self.names[index] = name
        return index

    def add_rows(self, names: Sequence[str], columns: Records) -> list[int]:
        """Add rows that were filled elsewhere, and whose blocks are in the heap."""
        indices = [self.claim(name) for name in names]
        self.arrays.rows[indices] = columns.view(self._row.dtype)
        self.reserved += int((columns[f"{RING}.size"] - 1).sum()) * PAGE
        return indices

    def allocate_all(self, contents: Sequence[bytes]) -> list[int]:
        """Make a block of each, and return where they lie."""
        places = [self.heap.allocate(len(content) // 8) if content else 0 for content in contents]
        with self.heap.array.data.cast("B") as heap:
            for at, content in zip(places, contents, strict=True):
                heap[8 * at : 8 * at + len(content)] = content
        return places

    def remove(self, index: int) -> None:
        self.reserved -= self.capacity(index)
        record = self.columns[index]
        blocks = [(int(record[f"{path}.at"]), int(record[f"{path}.size"])) for path in self._places]
        history.move(self.arrays, index, 0, 0)
        for at, size in blocks:
            self.heap.release(at, size)
        self._set_bytes(index, bytes(self._flat.itemsize))
        del self.index[self.names[index]]
        self.names[index] = ""
        self._free.append(index)
        self.removals += 1
        self._compact_heap()

    def start(self, index: int, rule: int) -> None:
        """Give each field of a claimed row its first value."""
        self._set_bytes(index, self._row.new(rule=rule).record.tobytes())

    def template(self, index: int) -> Template:
        record, heap = self.columns[index], self.heap.array
        blocks = {
            path: heap[record[f"{path}.at"] :][: record[f"{path}.size"]].copy() for path in self._places
        }
        return Template(record.tobytes(), {path: numbers for path, numbers in blocks.items() if len(numbers)})

    def start_from(self, index: int, template: Template) -> None:
        row = bytearray(template.row)
        for path, numbers in template.blocks.items():
            _PLACE.pack_into(row, self._places[path], self._allocate(numbers))
        self._set_bytes(index, row)
        self.reserved += (len(template.blocks[RING]) - 1) * PAGE

    def numbers_of(self, block: Block) -> Floats:
        """A view, which must not be kept while any block is set or removed: blocks may then move."""
        return self.heap.array[block.at :][: block.size]

    def set_block(self, block: Block, numbers: Floats) -> None:
        self.heap.release(block.at, block.size)
        block.at, block.size = self._allocate(numbers), len(numbers)
        self._compact_heap()

    def _compact_heap(self) -> None:
        if self.heap.needs_compacting:
            offsets, sizes = ([self.columns[f"{path}.{x}"] for path in self._places] for x in ("at", "size"))
            moved, new = self.heap.compact(np.concatenate(offsets), np.concatenate(sizes))
            fields, rows = np.divmod(moved, len(self.names))
            for number, field in enumerate(offsets):
                field[rows[fields == number]] = new[fields == number]

    def compact_pages(self) -> Ints:
        """Give back the spare pages, and return each old page's new number. The rings follow."""
        numbers, rings = history.drop_spare_pages(self.arrays), self.columns[[f"{RING}.at", f"{RING}.size"]]
        for first in range(0, len(rings), RINGS_AT_ONCE):
            at, size = (rings[first : first + RINGS_AT_ONCE][name] for name in rings.dtype.names or ())
            slots = np.repeat(at - np.cumsum(size) + size, size) + np.arange(size.sum())
            self.heap.array[slots] = numbers[self.heap.array[slots].astype(np.int64)]
        return numbers

    def reserve_work(self, size: int) -> None:
        grow(self.arrays.work, size)

    def capacity(self, index: int) -> int:
        """Return how many steps a series' history can hold."""
        return (self._ring_size(index) - 1) * PAGE

    def set_capacity(self, index: int, steps: int) -> None:
        size, old_size = history.ring_size(steps), self._ring_size(index)
        if size != old_size:
            at = self.row(index).history.ring.at
            history.move(self.arrays, index, self.heap.allocate(size), size)
            self.heap.release(at, old_size)
            self.reserved += (size - max(old_size, 1)) * PAGE

    def steps_held(self, index: int) -> int:
        held = self.row(index).history
        return min(held.n - held.first + 1, self.capacity(index))

    def values(self, index: int, most: float = math.inf) -> Floats:
        """Return the history, oldest first, with NaN for missing steps."""
        count = int(min(self.steps_held(index), most))
        return self.values_at(index, np.arange(1 - count, 1) + self.row(index).history.n)

    def values_at(self, index: int, steps: Ints) -> Floats:
        out = np.empty(len(steps))
        history.gather(self.arrays, index, steps, out)
        return out

    def erase(self, index: int, steps: Ints) -> None:
        """Make these steps missing. Each must have a value."""
        held = self.row(index).history
        pages = self.numbers_of(held.ring)[steps // PAGE % held.ring.size].astype(np.int64)
        self.arrays.pages[pages * PAGE + steps % PAGE] = np.nan
        held.unsaved, held.unseen = (min(first, int(steps.min())) for first in (held.unsaved, held.unseen))

    def replace_values(self, index: int, values: Floats, capacity: int) -> None:
        """Make these a series' whole history. They end at its origin, which moves on only if they need it."""
        held = self.row(index).history
        self.reserved -= self.capacity(index)
        at, size = held.ring.at, held.ring.size
        history.move(self.arrays, index, 0, 0)
        self.heap.release(at, size)
        held.n = max(held.n, len(values))
        held.first = held.n - len(values) + 1
        self.set_capacity(index, capacity)
        history.add_pages(self.arrays, len(values) // PAGE + 2)
        history.copy_in(self.arrays, index, np.ascontiguousarray(values[-self.capacity(index) :]))

    def _ring_size(self, index: int) -> int:
        return int(self.arrays.rows["history"]["ring"]["size"][index])

    def _allocate(self, numbers: Floats) -> int:
        at = self.heap.allocate(len(numbers)) if len(numbers) else 0
        self.heap.array[at : at + len(numbers)] = numbers
        return at

    def _set_bytes(self, index: int, row: bytes | bytearray) -> None:
        self.arrays.rows[index : index + 1].view(np.uint8).data[:] = row


@cache
def _survey(row: type[BaseRow]) -> tuple[np.dtype[np.void], dict[str, int]]:
    """Return a row as a record with dotted names, and the offset in it of each block's `at`."""
    fields = flattened(row.dtype)
    return record_type(fields, row.dtype.itemsize), {
        path: fields[f"{path}.at"][-1] for path in row.paths_to(Block)
    }
