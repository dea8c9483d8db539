"""The folders in which compiled kernels are kept."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import numba

ROOT = Path(__file__).parents[2]


def folders() -> list[Path]:
    """Return them in order of preference. Each installation has folders of its own."""
    own = f"streamfc-{sha256(os.fsencode(ROOT)).hexdigest()[:20]}"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    return [*chosen, Path(__file__).with_name("__pycache__"), *[users / own] * users.is_absolute()]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def write_to_first(name: str, content: bytes) -> Path | None:
    """Return the folder that took it. Another process may be reading the file, so it appears whole."""
    for folder in folders():
        partial = folder / f"{name}.{os.getpid()}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(content)
                partial.replace(folder / name)
                return folder
            finally:
                partial.unlink(missing_ok=True)
    return None


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Wait until no other process holds this name. Where there can be no lock, go on without."""
    with ExitStack() as stack:
        with suppress(OSError):
            if folder := writable_folder():
                fcntl.flock(stack.enter_context((folder / f"{name}.lock").open("a")), fcntl.LOCK_EX)
        yield
