"""From a store to the engine as it was."""

import math
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamfc.engine import Engine
from streamfc.errors import UserError
from streamfc.rules import Rule
from streamfc.store import records, schema
from streamfc.store.changes import KINDS, Observed, RulesSet
from streamfc.store.schema import DamageError
from streamfc.store.sizing import SizeEstimate


class Recovered(NamedTuple):
    engine: Engine
    position: int
    work: int  # what replaying the journal cost


class AlreadyStored:
    """The series that were stored at or after the entry being replayed."""

    def __init__(self, positions: dict[str, int]) -> None:
        self._positions, self.position = positions, 0

    def __contains__(self, name: object) -> bool:
        return self._positions.get(str(name), 0) >= self.position


def version_of(db: sqlite3.Connection, path: Path) -> int:
    """Return the format's version, or 0 for a database with nothing in it yet."""
    application, version = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if not application and not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return 0
    if application != schema.APPLICATION_ID:
        raise UserError(f"{path} is another program's database; it was left untouched")
    if version > schema.VERSION:
        raise UserError(
            f"{path} has format {version}, from a newer streamfc; this one reads up to {schema.VERSION}, "
            "and left it untouched"
        )
    if (result := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamageError(result.splitlines()[-1])
    return int(version)


def recover(db: sqlite3.Connection, rules: Sequence[Rule], most_bytes: float = math.inf) -> Recovered:
    """Load the series and replay the journal, under the rules of the time (or else these)."""
    meta = dict(db.execute("SELECT * FROM meta"))
    engine = Engine(RulesSet.decode(meta["book"]).rules if "book" in meta else rules)
    # What has run within a limit is never refused under it, whatever the estimate says.
    tally = SizeEstimate(db, engine, most_bytes) if most_bytes < float(meta.get("room", math.inf)) else None
    positions = {} if tally and tally.is_over else records.load(db, engine)
    done, work, names = AlreadyStored(positions), 0, list[str]()
    done.position = meta["trimmed"]
    for position, kind, body, crc in db.execute("SELECT * FROM journal WHERE position > ?", [done.position]):
        done.position += 1
        if position != done.position or schema.checksum(position + kind, body) != crc:
            raise DamageError(f"journal entry {done.position} is missing or fails its checksum")
        change = Observed.decode(body, names) if KINDS[kind] is Observed else KINDS[kind].decode(body)
        names = change.batch.names if isinstance(change, Observed) else names
        if tally:
            tally.add(change, engine)
        if not (tally and tally.is_over) or isinstance(change, RulesSet):
            change.apply(engine, done)
        work += change.cost
    if tally:
        tally.check()
    if max(positions.values(), default=0) > done.position:
        raise DamageError("the end of the journal is missing")
    engine.jobs.resume()
    return Recovered(engine, done.position, work)
