"""What a user can say about a file, where it cannot speak for itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamfc.wire.json_paths import JsonPaths

BATCH = 2000


@dataclass(frozen=True)
class FileOptions:
    series_columns: Sequence[str] = ()
    time_column: str | None = None
    value_columns: Sequence[str] = ()
    name: str | None = None  # of the series in a file that names none
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    time_unit: str = "auto"
    paths: JsonPaths | None = None
    note: Callable[[str], None] = lambda _: None  # is told of each assumption worth knowing
