"""Logs on standard error: readable on a terminal, JSON lines otherwise."""

import sys
import time
from contextlib import suppress
from typing import Any

import structlog

log: Any = structlog.get_logger()


class _Writer:
    """A log that cannot be written, on a full disk say, must not stop the daemon."""

    def info(self, line: str) -> None:
        with suppress(OSError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = warning = error = critical = info


def configure_logs(level: str = "info") -> None:
    terminal = sys.stderr.isatty()
    shape: list[Any] = (
        # Values are shown by repr, so that a user's text cannot forge a line or drive the terminal.
        [
            structlog.dev.ConsoleRenderer(
                repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
            )
        ]
        if terminal
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    stamp = structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal)
    structlog.configure(
        [structlog.processors.add_log_level, stamp, *shape],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Writer(),
    )


class LimitedLog:
    """Warns a few times in a burst and then once a second, saying how many it held back."""

    BURST = 10

    def __init__(self, event: str) -> None:
        self._event, self._held_back = event, 0
        self._allowance, self._checked = float(self.BURST), time.monotonic()

    def __call__(self, **fields: object) -> None:
        now = time.monotonic()
        self._allowance, self._checked = min(self.BURST, self._allowance + now - self._checked), now
        if self._allowance < 1:
            self._held_back += 1
            return
        log.warning(self._event, **fields, **({"not_logged": self._held_back} if self._held_back else {}))
        self._allowance, self._held_back = self._allowance - 1, 0
