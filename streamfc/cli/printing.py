"""Rows on standard output, in the format asked for."""

import sys
from collections.abc import Sequence

from streamfc.cli.flags import Format
from streamfc.wire.messages import encode
from streamfc.wire.tabular import Row, columns, write_csv


def print_rows(rows: Sequence[Row], form: Format) -> None:
    if form == Format.CSV:
        write_csv(rows, dict.fromkeys(title for row in rows for title in row), sys.stdout)
    else:
        lines = columns(rows) if form == Format.TABLE else [encode(row).decode() for row in rows]
        sys.stdout.writelines(f"{line}\n" for line in lines)
