"""Which numbered batches have been applied, so that a retry is applied once."""

import sqlite3
from typing import Any, NamedTuple

import orjson

from streamfc.errors import UserError

# The last batches of each producer that are remembered, and the most receipts in all.
WINDOW, MOST = 256, 250_000
# A receipt keeps this many of its reply's rejections.
REJECTIONS = 100


class Receipt(NamedTuple):
    producer: str
    batch: int
    digest: int


def find(db: sqlite3.Connection, receipt: Receipt) -> dict[str, Any] | None:
    """Return the reply that this batch had, if it has been applied."""
    query = "SELECT digest, reply FROM receipts WHERE producer = ? AND batch = ?"
    name = f"batch {receipt.batch} of producer {receipt.producer!r}"
    if found := db.execute(query, receipt[:2]).fetchone():
        if found[0] != receipt.digest:
            raise UserError(f"{name} was sent before with other observations; a retry must be the same")
        return dict(orjson.loads(found[1]), duplicate=True)
    (newest,) = db.execute("SELECT max(batch) FROM receipts WHERE producer = ?", receipt[:1]).fetchone()
    if newest is not None and receipt.batch <= newest - WINDOW:
        raise UserError(f"{name} is too far behind batch {newest} to tell whether it was applied")
    return None


def write(db: sqlite3.Connection, receipt: Receipt, position: int, reply: dict[str, Any]) -> None:
    kept = orjson.dumps(reply | {"rejected": reply["rejected"][:REJECTIONS]})
    db.execute("REPLACE INTO receipts VALUES (?, ?, ?, ?, ?)", [*receipt[:2], position, receipt.digest, kept])
    db.execute(
        "DELETE FROM receipts WHERE producer = ? AND batch <= ?", [receipt.producer, receipt.batch - WINDOW]
    )


def forget_oldest(db: sqlite3.Connection) -> None:
    query = "SELECT position FROM receipts ORDER BY position DESC LIMIT 1 OFFSET ?"
    if db.execute("SELECT count(*) FROM receipts").fetchone()[0] > MOST:
        db.execute("DELETE FROM receipts WHERE position <= ?", db.execute(query, [MOST // 2]).fetchone())


def forget(db: sqlite3.Connection, receipt: Receipt) -> None:
    db.execute("DELETE FROM receipts WHERE producer = ? AND batch = ?", receipt[:2])
