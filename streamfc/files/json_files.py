"""JSON Lines, or one JSON document."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from streamfc.errors import UserError
from streamfc.files.dates import Dates, is_date
from streamfc.files.numbers import is_missing
from streamfc.files.options import BATCH, FileOptions
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import parse_json, read_element
from streamfc.wire.json_paths import JsonPaths


def read_json(
    first: str, lines: Iterator[str | None], number: int, name: str, options: FileOptions
) -> Iterator[Collector]:
    """`first` is the first line of JSON, and `number` its number."""
    if first.rstrip().endswith((",", "[", "{")):  # One document spans the lines.
        first = "".join([first, *filter(None, lines)])
        parse_json(first)
    paths, dates, waiting = _paths(options), Dates(options.day_first, "auto"), list[tuple[int, object]]()
    for line in chain([first], lines):
        if line and line.strip():
            waiting += ((number, record) for record in _records(line))
        number += line is not None
        if len(waiting) >= (1 if line is None else BATCH):
            yield from _collect(waiting, dates, paths, name)
            waiting = []
    yield from _collect(waiting, dates, paths, name)


def _records(line: str) -> list[object]:
    try:
        document = parse_json(line)
    except UserError as error:
        return [error]
    return document if isinstance(document, list) else [document]


def _collect(
    waiting: list[tuple[int, object]], dates: Dates, paths: JsonPaths | None, name: str
) -> Iterator[Collector]:
    """Dates and missing values may be spelled as in a table."""
    key = paths.time if paths else "time"
    for _, record in waiting:
        if isinstance(record, dict) and isinstance(record.get(key), str):
            dates.learn(record[key])
    dates.settle()
    for start in range(0, len(waiting), BATCH):
        into = Collector()
        for number, record in waiting[start : start + BATCH]:
            if isinstance(record, dict):
                if isinstance(time := record.get(key), str) and is_date(time):
                    with suppress(UserError):  # It is refused below.
                        record[key] = dates.read(time)
                if isinstance(value := record.get("value"), str) and is_missing(value):
                    record["value"] = None
            if isinstance(record, UserError):
                into.refuse(number, str(record))
            elif paths:
                paths.read(record, into, name, number)
            else:
                read_element(record, number, into, name)
        yield into


def _paths(options: FileOptions) -> JsonPaths | None:
    """The flags that name columns name paths too."""
    flags = {
        "series": list(options.series_columns),
        "time": options.time_column,
        "value": list(options.value_columns),
    }
    stated = {key: given for key, given in flags.items() if given}
    stated |= {"time_unit": options.time_unit} if options.time_unit != "auto" else {}
    return JsonPaths.parse((options.paths or JsonPaths()).model_dump() | stated) if stated else options.paths
