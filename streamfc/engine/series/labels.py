"""The labels that a series came with, where its name cannot tell them. To the engine they are only text."""

from collections.abc import Iterable

import numpy as np

from streamfc.engine.series.rows import SeriesTable


class Labels:
    def __init__(self, table: SeriesTable) -> None:
        self._table = table

    def keep(self, name: str, text: bytes) -> None:
        row = self._table.row(self._table.index[name])
        self._table.set_block(row.labels, np.frombuffer(text + bytes(-len(text) % 8)))
        row.changed = True

    def kept(self, names: Iterable[str]) -> dict[str, bytes]:
        """Return the text of those of these series that exist, and have one."""
        heap = self._table.heap.array
        return {
            name: heap[at : at + size].tobytes().rstrip(b"\0")
            for name, at, size in self._blocks(names)
            if size
        }

    def lacking(self, names: Iterable[str]) -> list[str]:
        """Return those of these series that exist, and have none."""
        return [name for name, _, size in self._blocks(names) if not size]

    def _blocks(self, names: Iterable[str]) -> Iterable[tuple[str, int, int]]:
        index, columns = self._table.index, self._table.columns
        known = [name for name in names if name in index]
        rows = np.array([index[name] for name in known], np.int64)
        return zip(
            known, columns["labels.at"][rows].tolist(), columns["labels.size"][rows].tolist(), strict=True
        )
