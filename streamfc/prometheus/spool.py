"""Holding pages of history in a temporary file, until each series' samples can be sent together."""

import sqlite3

import numpy as np
import orjson

from streamfc.errors import UserError
from streamfc.labels import name_of
from streamfc.prometheus.ranges import Samples
from streamfc.wire.fields import MAX_VALUE


class SampleSpool:
    """It takes 16 bytes a sample, where SQLite keeps temporary files. Memory holds one series at a time."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")
        self._db.execute("CREATE TABLE pieces (name TEXT, labels BLOB, samples BLOB)")
        self._db.execute("CREATE INDEX by_name ON pieces (name)")

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(DISTINCT name) FROM pieces").fetchone()[0])

    def close(self) -> None:
        self._db.close()

    def add(self, labels: dict[str, str], samples: Samples) -> None:
        """Leave out the infinite samples, as remote write's are."""
        pairs = np.column_stack(samples)[~(np.abs(samples.values) > MAX_VALUE)]
        try:
            if len(pairs):
                row = name_of(labels), orjson.dumps(labels), pairs.tobytes()
                self._db.execute("INSERT INTO pieces VALUES (?, ?, ?)", row)
        except sqlite3.OperationalError as error:
            raise UserError(
                f"cannot hold the history in a temporary file ({error}); TMPDIR says where"
            ) from None

    def labels(self) -> list[tuple[str, dict[str, str]]]:
        """Return each series' name and labels."""
        found = self._db.execute("SELECT name, labels FROM pieces GROUP BY name ORDER BY name")
        return [(name, orjson.loads(labels)) for name, labels in found]

    def read(self, name: str) -> tuple[str, dict[str, str], Samples]:
        """Return a series' name, labels and samples. These are in order of time, and none is repeated."""
        pieces = self._db.execute("SELECT labels, samples FROM pieces WHERE name = ?", [name]).fetchall()
        pairs = np.frombuffer(b"".join(samples for _, samples in pieces)).reshape(-1, 2)
        times, firsts = np.unique(pairs[:, 0], return_index=True)
        return name, orjson.loads(pieces[0][0]), Samples(times, pairs[firsts, 1])
