"""Compiled kernels on disk, named by the content of all the source that they draw on.

numba's own cache looks only at the file that holds an entry, so after an upgrade it would go on running
the old code of a kernel in another file. Here other source gives another file name, and so code that is
out of date cannot be found, wherever the cache is kept.
"""

import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from streamfc._compiled.checks import CHECKED

_ROOT = Path(__file__).parents[2]
# ruff allows no relative import, so these two forms are all that there are.
_IMPORT = re.compile(
    r"^ *(?:from (streamfc[\w.]*) import (\([^)]*\)|.*)|import (streamfc[\w.]*))", re.MULTILINE
)
_CHECKSUM_BYTES = sha256().digest_size


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature of an entry. Saving it removes those that other source gave."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}{'.checked' * CHECKED}"
        # Read now, as the module is imported: an upgrade may replace the files under a running process.
        sources = sorted(sources_of(Path(function.__code__.co_filename)))
        texts = [_read(source) for source in sources]
        self._is_known = bool(texts)
        self._version = _digest(numba.__version__, np.__version__, sys.version, *texts)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All else that numba's own cache sets up here is needed only to compile.
        for folder in folders() if self._is_known else ():
            with suppress(OSError):
                content = (folder / self._file(signature, context.codegen())).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == sha256(payload).digest():
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Use the first folder that takes it. With none, the kernel is compiled again at the next start."""
        if not self._is_known or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        for folder in folders():
            with suppress(OSError):
                _write(folder / self._file(signature, result.codegen), sha256(payload).digest() + payload)
                for other in folder.glob(f"{self._name}-*"):
                    if self._version not in other.name:
                        other.unlink(missing_ok=True)
                return

    def _file(self, signature: Any, codegen: Any) -> str:
        return f"{self._name}-{self._version}-{_digest(str(signature), str(codegen.magic_tuple()))}.kernel"


def folders() -> list[Path]:
    """Return where kernels are kept, in order of preference. Each installation has folders of its own."""
    own = f"streamfc-{_digest(str(_ROOT))}"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    return [*chosen, Path(__file__).with_name("__pycache__"), *[users / own] * users.is_absolute()]


def can_cache() -> bool:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return True
    return False


def sources_of(source: Path) -> set[Path]:
    """Return a file, and each of the package's that it imports, however indirectly."""
    found: set[Path] = set()
    waiting = [source] if source.is_file() else []
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return found


@cache
def _read(source: Path) -> str:
    return source.read_text(encoding="utf-8")


@cache
def _imports(source: Path) -> list[Path]:
    """A package from which only modules are imported lends nothing of its own."""
    modules: list[str] = []
    for parent, names, whole in _IMPORT.findall(_read(source)):
        inner = [f"{parent}.{name}" for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names))]
        modules += inner if inner and all(map(_source_of, inner)) else [parent or whole, *inner]
    return [path for path in map(_source_of, modules) if path]


@cache
def _source_of(module: str) -> Path | None:
    place = _ROOT.joinpath(*module.split("."))
    return next((path for path in (place / "__init__.py", place.with_suffix(".py")) if path.is_file()), None)


def _digest(*texts: str) -> str:
    return sha256("\0".join(texts).encode(errors="surrogateescape")).hexdigest()[:20]


def _write(path: Path, content: bytes) -> None:
    """Another process may be reading or writing the same kernel, so the file appears whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
