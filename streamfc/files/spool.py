"""Holding what has been read of a file until all of it is known."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import Generic, TypeVar

T = TypeVar("T")
# This many bytes stay in memory, and more go to a nameless temporary file of our own.
IN_MEMORY = 32 << 20


class Spool(Generic[T]):
    def __init__(self) -> None:
        self._file, self._count = tempfile.SpooledTemporaryFile(IN_MEMORY), 0  # noqa: SIM115

    def add(self, item: T) -> None:
        pickle.dump(item, self._file)
        self._count += 1

    def drain(self) -> Iterator[T]:
        with self._file:
            self._file.seek(0)
            for _ in range(self._count):
                yield pickle.load(self._file)
