"""The one reader of files, for every command."""

import csv
import io
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import parse_json, read_element

BATCH = 2000
TIME_HEADERS = ("time", "timestamp", "date", "datetime")


def read_file(path: Path) -> Iterator[Collector]:
    """Yield the file's observations in order, a bounded number at a time; positions are line numbers."""
    piped = str(path) == "-"
    name = "stdin" if piped else path.stem
    try:
        with nullcontext(sys.stdin.buffer) if piped else path.open("rb") as source:
            lines = io.TextIOWrapper(source, "utf-8-sig", newline="")
            first = lines.readline()
            read = _read_json_lines if first.lstrip().startswith(("{", "[")) else _read_csv
            yield from read(chain([first], lines), name)
    except (OSError, UnicodeError, csv.Error) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _read_json_lines(lines: Iterator[str], name: str) -> Iterator[Collector]:
    into = Collector()
    for number, line in enumerate(lines, 1):
        try:
            document = parse_json(line) if line.strip() else []
        except UserError as error:
            into.refuse(number, str(error))
            continue
        for element in document if isinstance(document, list) else (document,):
            read_element(element, number, into, name)
        if len(into) >= BATCH:
            yield into
            into = Collector()
    yield into


def _read_csv(lines: Iterator[str], name: str) -> Iterator[Collector]:
    rows, into = csv.reader(lines), Collector()
    header = [cell.strip() for cell in next(rows, [])]
    lower = [cell.lower() for cell in header]
    time = next((lower.index(word) for word in TIME_HEADERS if word in lower), None)
    series = lower.index("series") if "series" in lower else None
    columns = {lower.index("value"): name} if "value" in lower else dict(enumerate(header))
    for row in filter(None, rows):
        if len(row) != len(header):
            into.refuse(rows.line_num, f"{len(row)} cells under a header of {len(header)}")
            continue
        for column in columns.keys() - {time, series}:
            label = columns[column] if series is None else row[series]
            into.add(rows.line_num, label, None if time is None else row[time], row[column] or None)
        if len(into) >= BATCH:
            yield into
            into = Collector()
    yield into
