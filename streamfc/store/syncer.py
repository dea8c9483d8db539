"""Waiting for the disk, on a thread of its own."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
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
        folder = os.open(path.parent, os.O_RDONLY)
        for descriptor in (self._log, folder):
            os.fsync(descriptor)
        os.close(folder)
        for thread in self._threads:
            thread.start()

    def wrote(self, position: int) -> None:
        self.written = position
        if not self._busy.is_set():
            self._busy.set()

    def hurry(self) -> None:
        self._urgent.set()

    def close(self) -> None:
        for event in (self._stopped, self._urgent, self._busy):
            event.set()
        for thread in self._threads:
            thread.join()
        os.close(self._log)

    def _sync(self) -> None:
        while not self._stopped.is_set():
            self._urgent.wait(INTERVAL)
            self._urgent.clear()
            position = self.written
            if position > self.durable:
                try:
                    os.fsync(self._log)
                    self.durable, self.error = position, ""
                except OSError as error:
                    self.error = f"cannot sync: {error.strerror}"
                    time.sleep(0.1)
                self._wake()

    def _checkpoint(self) -> None:
        with closing(sqlite3.connect(self._path, isolation_level=None)) as db:
            while self._busy.wait() and not self._stopped.wait(CHECKPOINT_INTERVAL):
                self._busy.clear()
                with suppress(sqlite3.Error):  # A full disk: the loop's own writes report it.
                    db.execute("PRAGMA wal_checkpoint(PASSIVE)")
                if self._stopped.is_set():
                    return
