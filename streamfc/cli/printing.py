"""Rows on standard output, in the format asked for."""

import csv
import sys
from collections.abc import Iterable, Sequence

from streamfc.cli.flags import Format
from streamfc.wire.messages import encode
from streamfc.wire.tabular import Row, cell, columns, inert


def print_rows(rows: Sequence[Row], form: Format) -> None:
    if form == Format.TABLE:
        sys.stdout.writelines(f"{line}\n" for line in columns(rows))
    else:
        StreamPrinter(form, list(dict.fromkeys(title for row in rows for title in row))).print(rows)


class StreamPrinter:
    """For rows that come a few at a time, so that a table's widths cannot be known."""

    def __init__(self, form: Format, titles: list[str]) -> None:
        self._form, self._titles = form, titles
        self._csv = csv.writer(sys.stdout, lineterminator="\n")
        if form != Format.JSON:
            self.print([{title: title for title in titles}])

    def print(self, rows: Iterable[Row]) -> None:
        if self._form == Format.JSON:
            sys.stdout.buffer.writelines(encode(row) + b"\n" for row in rows)
        elif self._form == Format.CSV:
            self._csv.writerows([inert(row.get(title)) for title in self._titles] for row in rows)
        else:
            for row in rows:
                print(*(cell(row.get(k)).rjust(20 if k in ("series", "time") else 10) for k in self._titles))
