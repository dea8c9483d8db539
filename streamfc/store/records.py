"""Series as the store's records, and back."""

import sqlite3
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import orjson

from streamfc._types import Ints, Records
from streamfc.engine import history
from streamfc.engine.history import PAGE
from streamfc.engine.layout import ROW
from streamfc.engine.plan import Plan
from streamfc.engine.rules import Rule
from streamfc.engine.table import SeriesTable
from streamfc.store.schema import LAYOUT, SLOTS, DamageError, checksum

# How a row and a block are laid out, stored beside them so that a later release can read them.
SHAPE = orjson.dumps(
    {
        "layout": LAYOUT,
        "names": ROW.names,
        "formats": [[ROW[name].base.str, ROW[name].shape] for name in ROW.names or ()],
        "offsets": [field[1] for field in (ROW.fields or {}).values()],
        "itemsize": ROW.itemsize,
    }
).decode()
CHUNK = 4096


class Packed(NamedTuple):
    """One series, whole or with only the pages that have changed."""

    name: str
    rule: int
    label: str
    plan: bytes
    row: bytes
    block: bytes
    pages: list[tuple[int, bytes | None]]  # by slot in the ring; None for a page with no value


def pack(table: SeriesTable, indices: Ints, whole: bool = False) -> Iterator[Packed]:
    rows, heap, pool = table.rows[indices], table.heap.array, table.arrays.pages
    raw, fields = rows.tobytes(), ["rule", "block", "block_size", "table", "table_size", "n", "unsaved"]
    for k, (index, scalars) in enumerate(zip(indices.tolist(), rows[fields].tolist(), strict=True)):
        rule, block, size, ring, slots, n, unsaved = scalars
        first = max(0 if whole else unsaved // PAGE, n // PAGE - slots + 1)
        pages: list[tuple[int, bytes | None]] = []
        for slot in (number % slots for number in range(first, n // PAGE + 1)):
            start = int(heap[ring + slot]) * PAGE
            pages.append((slot, pool[start : start + PAGE].tobytes() if start else None))
        row, numbers = raw[k * ROW.itemsize : (k + 1) * ROW.itemsize], heap[block : block + size].tobytes()
        yield Packed(table.names[index], rule, table.labels[index], table.plans[index], row, numbers, pages)


def unpack(table: SeriesTable, packed: list[Packed], shape: str) -> Ints:
    """Add series that share a shape, with empty histories, and return their rows' numbers."""
    indices = np.array([table.claim(p.name) for p in packed], np.int64)
    rows = _read_rows(b"".join(p.row for p in packed), shape)
    rows["rule"], rows["changed"] = [p.rule for p in packed], False
    rows["block"] = blocks = [table.heap.allocate(len(p.block) // 8) for p in packed]
    rows["table"] = rings = [table.heap.allocate(size) for size in rows["table_size"].tolist()]
    heap = table.heap.array.data.cast("B")
    for p, index, block, ring, slots in zip(
        packed, indices.tolist(), blocks, rings, rows["table_size"].tolist(), strict=True
    ):
        heap[8 * block : 8 * block + len(p.block)] = p.block
        heap[8 * ring : 8 * (ring + slots)] = bytes(8 * slots)
        table.labels[index], table.plans[index] = sys.intern(p.label), p.plan
    table.arrays.rows[indices] = rows
    table.reserved += int((rows["table_size"] - 1).sum()) * PAGE
    table.reserve_work(int(table.arrays.rules["horizon"].max()), int(rows["state_size"].max()))
    return indices


def put_pages(table: SeriesTable, indices: Ints, slots: Ints, data: bytes) -> None:
    """Give each of these rows a page at that slot."""
    history.add_pages(table.arrays, len(indices))
    spare = table.arrays.spare
    spare[0] -= len(indices)
    numbers = spare[spare[0] + 1 : spare[0] + 1 + len(indices)]
    table.arrays.pages.reshape(-1, PAGE)[numbers] = np.frombuffer(data).reshape(-1, PAGE)
    table.heap.array[table.rows["table"][indices] + slots] = numbers


def rebuild_if_outdated(table: SeriesTable, indices: Iterable[int], shape: str) -> None:
    """Make the state again where the stored block has another release's layout."""
    for index in indices if orjson.loads(shape)["layout"] != LAYOUT else ():
        stored = table.plans[index]
        plan = Plan.from_data(orjson.loads(stored)) if stored else Plan.first(table.rule_of(index))
        table.install(index, plan, keep_limits=False)


def _read_rows(raw: bytes, shape: str) -> Records:
    """Fields are matched by name; one that the stored rows lack starts at zero."""
    if shape == SHAPE:
        return np.frombuffer(bytearray(raw), ROW)
    fields: Any = {key: value for key, value in orjson.loads(shape).items() if key != "layout"}
    fields["formats"] = [(kind, tuple(size)) for kind, size in fields["formats"]]
    stored = np.frombuffer(raw, np.dtype(fields))
    rows = np.zeros(len(stored), ROW)
    for name in set(fields["names"]) & set(ROW.names or ()):
        rows[name] = stored[name]
    return rows


def series_checksum(position: int, p: Packed) -> int:
    return checksum(position, p.name.encode(), p.plan, p.row, p.block)


def load(db: sqlite3.Connection, table: SeriesTable) -> dict[str, int]:
    """Add every stored series; return the journal position at which each was stored."""
    stored = dict(db.execute("SELECT * FROM rules WHERE number IN (SELECT DISTINCT rule FROM series)"))
    rules = dict(
        zip(stored, table.register([Rule.parse(orjson.loads(r)) for r in stored.values()]), strict=True)
    )
    positions: dict[str, int] = {}
    by_shape: dict[str, list[int]] = {}
    for shape_number, shape in db.execute("SELECT * FROM shapes").fetchall():
        query = "SELECT name, rule, label, plan, row, block, position, crc FROM series WHERE shape = ?"
        cursor = db.execute(query, [shape_number])
        while chunk := cursor.fetchmany(CHUNK):
            packed = []
            for name, rule, label, plan, row, block, position, crc in chunk:
                packed.append(Packed(name, rules[rule], label, plan, row, block, []))
                if series_checksum(position, packed[-1]) != crc:
                    raise DamageError(f"series {name!r} fails its checksum")
                positions[name] = position
            by_shape.setdefault(shape, []).extend(unpack(table, packed, shape).tolist())
    _load_pages(db, table)
    for shape, indices in by_shape.items():
        rebuild_if_outdated(table, indices, shape)
    return positions


def _load_pages(db: sqlite3.Connection, table: SeriesTable) -> None:
    numbers = table.rows["stored"].copy()
    order = np.argsort(numbers)
    cursor = db.execute("SELECT * FROM pages")
    while chunk := cursor.fetchmany(4 * CHUNK):
        keys, pages, crcs = zip(*chunk, strict=True)
        owners, slots = np.divmod(np.array(keys), SLOTS)
        indices = order[np.searchsorted(numbers, owners, sorter=order)]
        belong = (numbers[indices] == owners) & (slots < table.rows["table_size"][indices])
        if tuple(map(crc32, pages)) != crcs or not belong.all():
            raise DamageError("a page of history fails its checksum")
        put_pages(table, indices, slots, b"".join(pages))
