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
    part: str | None = None  # a workbook's sheet, or a zip file's member
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()  # further spellings of a missing value
    day_first: bool | None = None
    date: str | None = None  # or a month or a year, for times that lack it
    year_first: bool = False
    time_unit: str = "auto"
    keep_order: bool = False
    is_interleaved: bool = False  # its series must keep pace with each other, as members of derived ones do
    paths: JsonPaths | None = None
    note: Callable[[str], None] = lambda _: None  # is told what was understood, and of each assumption


@dataclass
class Understood:
    """What the stages of reading one file find out, for the later ones."""

    time: str = "'time'"  # the columns that give it
    zone: str = ""  # if the header names one
    is_live: bool = False  # a pipe has paused, so its end is not waited for
