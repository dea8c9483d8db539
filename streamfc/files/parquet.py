"""Parquet files."""

from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from streamfc.errors import UserError
from streamfc.files.options import BATCH, FileOptions
from streamfc.files.rows import TextRow, TextTable


def read_parquet(source: IO[bytes], options: FileOptions) -> TextTable:
    """A column that cannot be read as text, such as a list or an image, is left out."""
    try:
        file = parquet.ParquetFile(source)
        titles = [name for name in file.schema_arrow.names if _is_readable(file, name)]
    except pa.ArrowException as error:
        raise UserError(str(error)) from None
    if others := [name for name in file.schema_arrow.names if name not in titles]:
        options.note(
            f"not used, being neither numbers, times nor text: column {', '.join(map(repr, others))}"
        )
    return TextTable([title.strip() for title in titles], _rows(file, titles))


def _is_readable(file: Any, name: str) -> bool:
    try:
        for batch in file.iter_batches(BATCH, columns=[name]):
            batch.column(0).cast(pa.string())
            break
    except (pa.ArrowException, OSError):
        return False
    return True


def _rows(file: Any, titles: list[str]) -> Iterator[TextRow | None]:
    number = 0
    try:
        for batch in file.iter_batches(BATCH, columns=titles):
            for cells in zip(*map(_texts, batch.columns), strict=True):
                number += 1
                yield TextRow(number, list(cells))
    except pa.ArrowException as error:
        raise UserError(str(error)) from None


def _texts(column: Any) -> list[str]:
    try:
        return [(cell or "").strip() for cell in column.cast(pa.string()).to_pylist()]
    except pa.ArrowInvalid:  # Bytes that were text in the first rows are not in these.
        return [(cell or b"").decode(errors="replace") for cell in column.to_pylist()]
