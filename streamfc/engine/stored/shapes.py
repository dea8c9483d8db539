"""A shape says how stored rows and blocks are laid out. It comes from the declarations, and is stored too.

Rows are read by field name, so a field may be added or removed freely: a new one starts at its first
value. A forecasting block is read as it stands only if all the pieces that it uses lie as they do today.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from streamfc._types import Records
from streamfc.engine.forecast import block
from streamfc.engine.memory.state import Block
from streamfc.engine.memory.structs import flattened, record_type
from streamfc.engine.memory.table import RING
from streamfc.engine.series.rows import Row
from streamfc.engine.stored import first_release

# The blocks that are stored, one after another. A ring is not, since its pages get new numbers.
BLOCKS = [path for path in Row.paths_to(Block) if path != RING]
FLAT_ROW = record_type(flattened(Row.dtype), Row.dtype.itemsize)
SHAPE = orjson.dumps(
    {
        "fields": flattened(Row.dtype),
        "itemsize": Row.dtype.itemsize,
        "blocks": BLOCKS,
        "forecast": block.description(),
    }
).decode()

# The present names of the fields, and groups of fields, that a release stored under others.
RENAMED = {"copies.": "rollups.", "clock.silent.": "clock.imputed."}


def _present(name: str) -> str:
    for old, new in RENAMED.items():
        if f"{name}.".startswith(old):
            return f"{new}{name[len(old) :]}".rstrip(".")
    return name


class StoredShape:
    def __init__(self, text: str) -> None:
        plain = orjson.loads(text)
        self._is_first = "layout" in plain
        plain = first_release.shape(plain) if self._is_first else plain
        self._row = record_type(
            {_present(name): own for name, own in plain["fields"].items()}, plain["itemsize"]
        )
        self.blocks = list(map(_present, plain["blocks"]))
        self.forecast: dict[str, Any] = plain["forecast"]

    def read(self, raw: bytes) -> tuple[Records, Records]:
        """Return rows as they were stored, and as today's, both with dotted names."""
        stored = np.frombuffer(bytearray(raw), self._row)
        if self._is_first:
            first_release.upgrade(stored)
        if self._row == FLAT_ROW:
            return stored, stored
        rows = np.frombuffer(bytearray(Row.new().record.tobytes() * len(stored)), FLAT_ROW)
        for name in set(self._row.names or ()) & set(FLAT_ROW.names or ()):
            common = (slice(None), *map(slice, map(min, self._row[name].shape, FLAT_ROW[name].shape)))
            rows[name][common] = stored[name][common]
        return stored, rows


shape_of = lru_cache(maxsize=16)(StoredShape)
