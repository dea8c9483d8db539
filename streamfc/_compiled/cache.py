"""Compiled kernels on disk, named by all the source that they draw on, and by the level of processor.

numba's own cache looks only at the file that holds an entry, so after an upgrade it would go on running
the old code of a kernel in another file. Here other source gives another file name, and so code that is
out of date cannot be found, wherever the cache is kept.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from streamfc._compiled import linking
from streamfc._compiled.checks import CHECKED
from streamfc._compiled.folders import folders, locked, write_to_first
from streamfc._compiled.processors import target
from streamfc._compiled.sources import digest, digest_of_sources

_CHECKSUM_BYTES = sha256().digest_size
_on_first_miss: list[Callable[[], None]] = []


def on_first_miss(prepare: Callable[[], None]) -> None:
    """Call `prepare` once, if a kernel turns out not to be in the cache. It is then looked for again."""
    _on_first_miss[:] = [prepare]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature of an entry. Saving it removes those that other source gave."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}{'.checked' * CHECKED}"
        # Read now, as the module is imported: an upgrade may replace the files under a running process.
        self._sources = digest_of_sources(Path(function.__code__.co_filename))
        versions = (numba.__version__, llvmlite.__version__, np.__version__, sys.version)
        self._version = digest(*versions, self._sources)

    @contextmanager
    def compiling(self, signature: Any) -> Iterator[None]:
        """See that no two processes compile the same kernel: the second waits, and then loads it."""
        if self._read(signature):
            yield
            return
        while _on_first_miss:
            _on_first_miss.pop()()
        with locked(self._name):
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All else that numba's own cache sets up here is needed only to compile.
        if not (payload := self._read(signature)):
            return None
        shared, result = pickle.loads(payload)
        linking.load(shared)
        return compiler.CompileResult._rebuild(context, *result)

    def save_overload(self, signature: Any, result: Any) -> None:
        """Use the first folder that takes it. With none, the kernel is compiled again at the next start."""
        if not self._sources or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps((result.library.shared, result._reduce()))
        if folder := write_to_first(self._file(signature), sha256(payload).digest() + payload):
            with suppress(OSError):
                for other in folder.glob(f"{self._name}-*"):
                    if self._version not in other.name:
                        other.unlink(missing_ok=True)

    def _read(self, signature: Any) -> bytes:
        for folder in folders() if self._sources else ():
            with suppress(OSError):
                content = (folder / self._file(signature)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == sha256(payload).digest():
                    return payload
        return b""

    def _file(self, signature: Any) -> str:
        return f"{self._name}-{self._version}-{digest(*map(str, signature), target())}.kernel"
