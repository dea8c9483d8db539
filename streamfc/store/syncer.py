"""Waiting for the disk, on a thread of its own.

A sync that fails is never tried again. Linux may have dropped the pages, and would then report success.
"""

import os
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

# What nobody waits for still reaches the disk this often.
INTERVAL = 1.0
# The write-ahead log is copied into the file this often, so the loop finds little left to copy.
CHECKPOINT_INTERVAL = 0.25


class Syncer:
    def __init__(self, path: Path, position: int, wake: Callable[[], None]) -> None:
        self.written = self.durable = position
        self.error = ""
        self._path, self._wake = path, wake
        self._log = os.open(f"{path}-wal", os.O_RDONLY)
        self._urgent, self._busy, self._stopped = threading.Event(), threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=work, daemon=True) for work in (self._sync, self._checkpoint)
        ]
        os.fsync(self._log)
        sync_folder(path.parent)
        for thread in self._threads:
            thread.start()

    def wrote(self, position: int) -> None:
        self.written = position
        if not self._busy.is_set():
            self._busy.set()

    def hurry(self) -> None:
        self._urgent.set()

    def fail(self, reason: str) -> None:
        self.error = f"cannot sync the store: {reason}"
        self._wake()

    def close(self) -> None:
        for event in (self._stopped, self._urgent, self._busy):
            event.set()
        for thread in self._threads:
            thread.join()
        os.close(self._log)

    def _sync(self) -> None:
        while not self._stopped.is_set() and not self.error:
            self._urgent.wait(INTERVAL)
            self._urgent.clear()
            position = self.written
            if position > self.durable:
                try:
                    os.fsync(self._log)
                except OSError as error:
                    self.fail(error.strerror or "no reason was given")
                self.durable = self.durable if self.error else position
                self._wake()

    def _checkpoint(self) -> None:
        with closing(sqlite3.connect(self._path, isolation_level=None)) as db:
            while self._busy.wait() and not self._stopped.wait(CHECKPOINT_INTERVAL) and not self.error:
                self._busy.clear()
                try:
                    db.execute("PRAGMA wal_checkpoint(PASSIVE)")
                except sqlite3.Error as error:  # The loop's own writes report a full disk.
                    if error.sqlite_errorname == "SQLITE_IOERR_FSYNC":
                        self.fail(str(error))
                if self._stopped.is_set():
                    return


def sync_folder(folder: Path) -> None:
    """A new file's name is safe only after this."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
