"""The file's format, its version, and the way from older versions to this one."""

import sqlite3
import zlib
from collections.abc import Callable
from pathlib import Path

APPLICATION_ID = 0x53464331  # "SFC1"
VERSION = 3
# MIGRATIONS[v] takes a store from version v to v + 1, inside a transaction. None is for a version that this
# release reads as it stands, but whose own release could not read what this one writes. A change to the
# engine's rows or blocks needs no migration, because each series is stored with its shape.
MIGRATIONS: dict[int, Callable[[sqlite3.Connection], None] | None] = {1: None, 2: None}
# A page's key is its series' number times this, plus its slot in the ring.
SLOTS = 1 << 24

TABLES = f"""
CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE journal (position INTEGER PRIMARY KEY, kind INTEGER, body BLOB, crc INTEGER);
CREATE TABLE rules (number INTEGER PRIMARY KEY, rule TEXT UNIQUE);
CREATE TABLE shapes (number INTEGER PRIMARY KEY, shape TEXT UNIQUE);
CREATE TABLE series (
    number INTEGER PRIMARY KEY, name TEXT, position INTEGER, rule INTEGER, shape INTEGER,
    label TEXT, plan BLOB, row BLOB, block BLOB, crc INTEGER
);
CREATE TABLE pages (key INTEGER PRIMARY KEY, page BLOB, crc INTEGER);
CREATE TABLE receipts (
    producer TEXT, batch INTEGER, position INTEGER, digest INTEGER, reply BLOB, PRIMARY KEY (producer, batch)
) WITHOUT ROWID;
INSERT INTO meta VALUES ('trimmed', 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""


class DamageError(Exception):
    """The file does not hold what was written to it."""


def checksum(seed: int, *parts: bytes) -> int:
    """SQLite checks its own structure, and not what is in it."""
    crc = seed & 0xFFFFFFFF
    for part in parts:
        crc = zlib.crc32(part, crc)
    return crc


def starts_a_store(head: bytes) -> bool:
    """Return whether a file that begins so has this program's id where SQLite's header keeps it."""
    return head[68:72] == APPLICATION_ID.to_bytes(4, "big")


def read_only(path: Path) -> sqlite3.Connection:
    """Open a store without changing it. Without a write-ahead log, not even a file beside it appears."""
    has_log = Path(f"{path}-wal").exists()
    return sqlite3.connect(
        f"{path.as_uri()}?{'mode=ro' if has_log else 'immutable=1'}", uri=True, isolation_level=None
    )


def is_readable(version: int) -> bool:
    """Whether a store can be read without first being migrated."""
    return version > 0 and not any(MIGRATIONS[old] for old in range(version, VERSION))


def migrate(db: sqlite3.Connection, version: int) -> None:
    db.execute("BEGIN")
    for old in range(version, VERSION):
        if step := MIGRATIONS[old]:
            step(db)
    db.execute(f"PRAGMA user_version = {VERSION}")
    db.execute("COMMIT")
