"""JSON Lines, or one JSON document: as streamfc's own observations, by stated paths, or else as a table."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from streamfc.errors import UserError
from streamfc.files import json_tables
from streamfc.files.date_reader import Dates
from streamfc.files.dates import is_date
from streamfc.files.names import Spellings
from streamfc.files.numbers import is_gap
from streamfc.files.options import BATCH, FileOptions, Understood
from streamfc.files.rows import SUGGESTING, take_sample
from streamfc.files.tables import read_table
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import parse_json, read_element
from streamfc.wire.json_paths import JsonPaths

# A line's number, and its document or why it has none; or None where a pipe paused.
Parsed = tuple[int, object] | None
_OWN_KEYS = {"series", "time", "value"}


def read_json(
    first: str,
    lines: Iterator[str | None],
    number: int,
    name: str,
    options: FileOptions,
    understood: Understood,
) -> Iterator[Collector]:
    """`first` is the first line of JSON, and `number` its number."""
    parsed = _documents(first, lines, number)
    sample = take_sample(parsed, 1)
    records = [record for _, record in filter(None, _records(sample))]
    records = [record for record in records if not isinstance(record, UserError)]
    paths, everything = _paths(options), chain(sample, parsed)
    if options.paths or all(map(_is_own, records[: 10 * BATCH])) or (paths and _has_values(paths, records)):
        understood.time = repr(paths.time if paths else "time")
        return _by_paths(_records(everything), Dates(options, "auto"), paths, name, options, understood)
    if not all(isinstance(record, dict) and not json_tables.holds_tables(record) for record in records[:20]):
        documents = [each[1] for each in everything if each]
        if failure := next((each for each in documents if isinstance(each, UserError)), None):
            raise failure
        table = json_tables.find_table(documents if len(documents) > 1 else documents[0], options)
        return read_table(table, name, options, understood, ".")
    flat = (each and (each[0], _flat(each[1])) for each in _records(everything))
    if len(records) == 1 and (said := json_tables.complaint_in(records[0])):
        raise UserError(f"this JSON holds no values{said}")
    titles = list(dict.fromkeys(chain.from_iterable(map(json_tables.flat, records))))
    # Records with a `value` have always been one series, unless their times show otherwise.
    table = json_tables.table_of(
        flat, titles, 0 if "value" in titles and "series" not in titles else SUGGESTING
    )
    return read_table(table, name, options, understood, ".")


def _flat(record: object) -> dict[str, object] | UserError:
    return record if isinstance(record, UserError) else json_tables.flat(record)


def _documents(first: str, lines: Iterator[str | None], number: int) -> Iterator[Parsed]:
    try:
        parse_json(first)
    except UserError:
        is_open = first.count("{") + first.count("[") > first.count("}") + first.count("]")
        if first.rstrip().endswith((",", "[", "{")):  # One document spans the lines.
            yield number, parse_json("".join([first, *filter(None, lines)]))
            return
        if is_open and (second := next(filter(None, lines), "")):
            lines = chain([second], lines)
            if second.lstrip().startswith((",", '"', "]", "}")):
                yield number, parse_json("".join([first, *filter(None, lines)]))
                return
    for line in chain([first], lines):
        if line is None:
            yield None
            continue
        if line.strip():
            try:
                yield number, parse_json(line)
            except UserError as error:
                yield number, error
        number += 1


def _records(parsed: Iterable[Parsed]) -> Iterator[Parsed]:
    for each in parsed:
        if each and isinstance(each[1], list):
            yield from ((each[0], record) for record in each[1])
        else:
            yield each


def _is_own(record: object) -> bool:
    """Whether a record is an observation as the protocol has it, good or bad."""
    if not isinstance(record, dict):
        return not isinstance(record, list)
    is_scalar = not any(isinstance(record.get(key), list) and len(record[key]) > 1 for key in _OWN_KEYS)
    return (
        is_scalar
        and (record.keys() <= _OWN_KEYS or record.keys() >= _OWN_KEYS)
        and not isinstance(record.get("time"), dict)
    )


def _has_values(paths: JsonPaths, records: list[object]) -> bool:
    into = Collector()
    for record in records[:100]:
        paths.model_copy(update={"time": "\0"}).read(record, into, "any", 0)
    return bool(into.positions)


def _by_paths(
    records: Iterator[Parsed],
    dates: Dates,
    paths: JsonPaths | None,
    name: str,
    options: FileOptions,
    understood: Understood,
) -> Iterator[Collector]:
    waiting, spellings = list[tuple[int, object]](), Spellings()

    def collect() -> Collector:
        _unify_names(waiting, spellings)
        return _collect(waiting, dates, paths, name, options)

    for each in records:
        waiting += [each] if each else []
        understood.is_live |= each is None
        if len(waiting) >= (50 * BATCH if each and not understood.is_live else BATCH if each else 1):
            yield collect()
            waiting.clear()
    yield collect()


def _unify_names(waiting: list[tuple[int, object]], spellings: Spellings) -> None:
    named = [each for _, each in waiting if isinstance(each, dict) and isinstance(each.get("series"), str)]
    codes = [spellings.code(record["series"]) for record in named]
    for record, code in zip(named, codes, strict=True):
        record["series"] = spellings.texts[code]


def _collect(
    waiting: list[tuple[int, object]], dates: Dates, paths: JsonPaths | None, name: str, options: FileOptions
) -> Collector:
    """Dates and missing values may be spelled as in a table."""
    key, into = paths.time if paths else "time", Collector()
    for _, record in waiting:
        if isinstance(record, dict) and isinstance(record.get(key), str):
            dates.learn(record[key])
    dates.settle()
    for number, record in waiting:
        if isinstance(record, dict):
            if isinstance(time := record.get(key), str) and is_date(time):
                with suppress(UserError):  # It is refused below.
                    record[key] = dates.read(time)
            value = record.get("value")
            if (isinstance(value, str) and is_gap(value)) or (
                options.missing and str(value).removesuffix(".0") in options.missing
            ):
                record["value"] = None
        if isinstance(record, UserError):
            into.refuse(number, str(record))
        elif paths:
            paths.read(record, into, name, number)
        else:
            read_element(record, number, into, name)
    return into


def _paths(options: FileOptions) -> JsonPaths | None:
    """The flags that name columns name paths too."""
    flags = {
        "series": list(options.series_columns),
        "time": options.time_column,
        "value": list(options.value_columns),
    }
    stated = {key: given for key, given in flags.items() if given}
    stated |= {"time_unit": options.time_unit} if options.time_unit not in ("auto", "year", "excel") else {}
    base = (options.paths or JsonPaths()).model_dump(include=set(JsonPaths.model_fields))
    return JsonPaths.parse(base | stated) if stated else options.paths
