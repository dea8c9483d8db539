"""Series as the store's records, and back."""

import sqlite3
from collections.abc import Iterable, Iterator
from zlib import crc32

import numpy as np

from streamfc.engine import Engine, Exported, Pages
from streamfc.rules import Rule
from streamfc.store.schema import SLOTS, DamageError, checksum

# About this many bytes of series are out of the engine at once, and so many pages.
CHUNK_BYTES, CHUNK_PAGES = 4 << 20, 8192


def write(db: sqlite3.Connection, exported: Iterable[Exported], position: int) -> None:
    """Store series as they are after the journal entry at `position`."""
    for chunk in _in_chunks(exported):
        _write_chunk(db, chunk, position)


def _in_chunks(exported: Iterable[Exported]) -> Iterator[list[Exported]]:
    chunk, size = [], 0
    for each in exported:
        chunk.append(each)
        size += len(each.row) + len(each.block) + sum(len(page) for _, page in each.pages if page)
        if size >= CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    yield chunk


def _write_chunk(db: sqlite3.Connection, exported: list[Exported], position: int) -> None:
    shapes = {shape: _number_of(db, "shape", shape) for shape in {each.shape for each in exported}}
    rules = {key: _number_of(db, "rule", key) for key in {each.rule.key for each in exported}}
    series, pages, cleared = [], [], []
    for each in exported:
        number, crc = each.number, _checksum(position, each)
        series.append(
            (
                number,
                each.name,
                position,
                rules[each.rule.key],
                shapes[each.shape],
                each.label,
                each.plan,
                each.row,
                each.block,
                crc,
            )
        )
        if each.is_whole:
            _delete_pages(db, number)
        for slot, page in each.pages:
            if page:
                pages.append((number * SLOTS + slot, page, crc32(page)))
            elif not each.is_whole:
                cleared.append([number * SLOTS + slot])
    db.executemany("REPLACE INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", series)
    db.executemany("REPLACE INTO pages VALUES (?, ?, ?)", pages)
    db.executemany("DELETE FROM pages WHERE key = ?", cleared)


def delete(db: sqlite3.Connection, number: int) -> None:
    db.execute("DELETE FROM series WHERE number = ?", [number])
    _delete_pages(db, number)


def load(db: sqlite3.Connection, engine: Engine) -> dict[str, int]:
    """Add every stored series; return the journal position at which each was stored."""
    positions: dict[str, int] = {}
    engine.archive.restore(_in_chunks(_series(db, positions)), _pages(db), numbered=True)
    return positions


def _series(db: sqlite3.Connection, positions: dict[str, int]) -> Iterator[Exported]:
    used = db.execute("SELECT * FROM rules WHERE number IN (SELECT DISTINCT rule FROM series)")
    rules = {number: Rule.from_key(text) for number, text in used}
    for shape_number, shape in db.execute("SELECT * FROM shapes").fetchall():
        query = "SELECT name, rule, label, plan, row, block, position, crc FROM series WHERE shape = ?"
        for name, rule, label, plan, row, block, position, crc in db.execute(query, [shape_number]):
            series = Exported(name, rules[rule], label, shape, plan, row, block)
            if _checksum(position, series) != crc:
                raise DamageError(f"series {name!r} fails its checksum")
            positions[name] = position
            yield series


def _pages(db: sqlite3.Connection) -> Iterator[Pages]:
    cursor = db.execute("SELECT * FROM pages")
    while chunk := cursor.fetchmany(CHUNK_PAGES):
        keys, pages, crcs = zip(*chunk, strict=True)
        if tuple(map(crc32, pages)) != crcs:
            raise DamageError("a page of history fails its checksum")
        numbers, slots = np.divmod(np.array(keys), SLOTS)
        yield Pages(numbers, slots, b"".join(pages))


def _checksum(position: int, series: Exported) -> int:
    return checksum(position, series.name.encode(), series.plan, series.row, series.block)


def _delete_pages(db: sqlite3.Connection, number: int) -> None:
    db.execute("DELETE FROM pages WHERE key >= ? AND key < ?", [number * SLOTS, (number + 1) * SLOTS])


def _number_of(db: sqlite3.Connection, kind: str, text: str) -> int:
    db.execute(f"INSERT OR IGNORE INTO {kind}s ({kind}) VALUES (?)", [text])
    return int(db.execute(f"SELECT number FROM {kind}s WHERE {kind} = ?", [text]).fetchone()[0])
