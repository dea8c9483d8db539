"""Telling the user which lines of a file were not used, and why."""

import sys
from collections.abc import Iterable
from pathlib import Path

from streamfc.engine import Rejection
from streamfc.errors import UserError


class FaultReport:
    def __init__(self, file: Path) -> None:
        self._file = file
        self.seen = self.rejected = 0

    def add(self, seen: int, faults: Iterable[Rejection]) -> None:
        self.seen += seen
        for fault in sorted(faults):
            self.rejected += 1
            place = f"line {fault.position}" if fault.position >= 0 else f"series {fault.series}"
            print(f"{self._file}, {place}: {fault.reason}", file=sys.stderr)

    def require_some(self) -> None:
        if self.rejected == self.seen:
            raise UserError(f"{self._file} holds no usable observation")

    def finish(self) -> None:
        self.require_some()
        if self.rejected:
            print(f"{self.rejected:,} of {self.seen:,} observations were not used", file=sys.stderr)
