"""From a path to batches of observations."""

import csv
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

from streamfc.errors import UserError, require
from streamfc.files.delimited import Row, split
from streamfc.files.json_files import read_json
from streamfc.files.options import BATCH, FileOptions
from streamfc.files.ordering import oldest_first
from streamfc.files.tables import read_table
from streamfc.files.text import read_lines
from streamfc.wire.collector import Collector


def read_file(path: Path, options: FileOptions | None = None) -> Iterator[Collector]:
    """Yield the file's observations, oldest first, a bounded number at a time; positions are line numbers."""
    options, piped = options or FileOptions(), str(path) == "-"
    name = options.name or ("stdin" if piped else Path(path.name.removesuffix(".gz")).stem)
    try:
        with nullcontext(sys.stdin.buffer) if piped else path.open("rb") as source:
            yield from oldest_first(_read(source, name, options), options.note)
    except UnicodeError as error:
        raise UserError(f"cannot read {path}: {error}; --encoding names its encoding") from None
    except (OSError, EOFError, zlib.error, csv.Error, UserError) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _read(source: Any, name: str, options: FileOptions) -> Iterator[Collector]:
    start = source.peek(4)[:4]
    if start == b"PAR1":
        return read_table(_parquet_rows(source), name, replace(options, decimal="."), ".")
    zipped = start.startswith(b"\x1f\x8b")
    lines = read_lines(
        gzip.GzipFile(fileobj=source) if zipped else source, options, live=not (zipped or source.seekable())
    )
    leading = []
    for line in filter(None, lines):
        leading.append(line)
        if line.strip() and not line.startswith(("#", "//", "```")):
            break
    if leading and re.match(r'\s*(\{|\[\s*([-\d{\["]|\]|$))', leading[-1]):
        return read_json(leading[-1], lines, len(leading), name, options)
    rows, delimiter = split(chain(leading, lines), options)
    return read_table(rows, name, options, None if delimiter == ";" else ".")


def _parquet_rows(source: IO[bytes]) -> Iterator[Row | None]:
    require("pyarrow", "arrow")
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file, number = parquet.ParquetFile(source if source.seekable() else io.BytesIO(source.read())), 0
        yield Row(number, file.schema_arrow.names)
        for batch in file.iter_batches(BATCH):
            for cells in zip(
                *(column.cast(pa.string()).to_pylist() for column in batch.columns), strict=True
            ):
                number += 1
                yield Row(number, [cell or "" for cell in cells])
    except pa.ArrowException as error:
        raise UserError(str(error)) from None
