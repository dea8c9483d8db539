"""Finding the table in a JSON document, in the shapes that tools and web services write.

Records, arrays by column, rows under `columns`, and objects keyed by time are each a piece of table. The
text beside a piece, and above it, goes into columns of its own, since it may name the series.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from streamfc.errors import UserError
from streamfc.files.dates import NUMERIC, is_date
from streamfc.files.options import FileOptions
from streamfc.files.rows import TextRow, TextTable, word_of
from streamfc.files.words import HINTS_AT_TIME, SERIES, TIME
from streamfc.labels import name_of

DEEPEST = 8
_NAMES = ("label", "name", "target", "metric", "symbol", "ticker", "entityid", "id")
_EPOCH = re.compile(r"-?\d{9,19}(\.\d+)?|(1[6-9]|2[01])\d\d")
Record = dict[str, Any]


class _Piece(NamedTuple):
    path: str
    labels: Record
    records: list[Record]


def cell_of(value: object) -> str:
    return "" if value is None or value != value else value.strip() if isinstance(value, str) else repr(value)


def flat(record: object, prefix: str = "") -> Record:
    """Return a record's scalars, with the keys of nested objects joined by dots."""
    if not isinstance(record, dict | list):
        return {prefix.removesuffix(".") or "value": record}
    found: Record = {}
    for key, value in record.items() if isinstance(record, dict) else enumerate(record, 1):
        if isinstance(value, dict) and prefix.count(".") < DEEPEST:
            found |= flat(value, f"{prefix}{key}.")
        elif not isinstance(value, dict | list):
            found[f"{prefix}{key}" if isinstance(record, dict) else f"column{key}"] = value
    return found


def table_of(
    numbered: Iterable[tuple[int, Record | UserError] | None], titles: list[str], suggesting: int
) -> TextTable:
    def row_of(line: int, record: Record | UserError) -> TextRow:
        if isinstance(record, UserError):
            return TextRow(line, [], str(record))
        return TextRow(line, [cell_of(record.get(title)) for title in titles])

    return TextTable(titles, (pair and row_of(*pair) for pair in numbered), suggesting=suggesting)


def complaint_in(document: object) -> str:
    """A service's refusal is often saved in place of its answer."""
    said = (
        text
        for key, text in flat(document).items()
        if re.search("(?i)error$|message$", key) and isinstance(text, str)
    )
    return next((f": it says {text[:200]!r}" for text in said if text), "")


def find_table(document: object, options: FileOptions) -> TextTable:
    """Pieces with the same columns are one table. The largest that has times is read."""
    alike = defaultdict[frozenset[str], list[_Piece]](list)
    for piece in _pieces(document, "", {}, 0):
        alike[frozenset(chain.from_iterable(piece.records[:20]))].append(piece)
    if not alike:
        raise UserError(f"this JSON holds no array of values, nor any keyed by time{complaint_in(document)}")
    timed = {
        keys: pieces for keys, pieces in alike.items() if any(map(_is_time, pieces[0].records[0].items()))
    }
    largest = max(
        (timed or alike).items(), key=lambda pair: len(pair[0]) * sum(len(p.records) for p in pair[1])
    )[0]
    joined = [keys for keys in timed if 2 * len(keys & largest) > len(keys | largest)] or [largest]
    if others := sorted({piece.path for keys in timed.keys() - joined for piece in timed[keys]}):
        options.note(f"not used: what is under {', '.join(map(repr, others[:5]))}")
    pieces = [piece for keys in joined for piece in alike[keys]]
    labels = _labels(pieces)
    records = [own | record for piece, own in zip(pieces, labels, strict=True) for record in piece.records]
    titles = list(dict.fromkeys(chain(*(piece.records[0] for piece in pieces), chain.from_iterable(records))))
    table = table_of(enumerate(records, 1), titles, suggesting=len(records))
    zones = [str(zone) for key, zone in pieces[0].labels.items() if word_of(key).endswith("timezone")]
    return table._replace(
        titles=[re.sub(r"^column\d+$", "", title) for title in titles],
        header=[[zone] * len(titles) for zone in zones[:1]],
    )


def _is_time(item: tuple[str, Any]) -> bool:
    word, cell = word_of(item[0]), cell_of(item[1])
    return (
        word in TIME
        or is_date(cell)
        or bool(_EPOCH.fullmatch(cell) and (HINTS_AT_TIME.search(word) or "column" in word))
    )


def _labels(pieces: list[_Piece]) -> list[Record]:
    """Return, for each piece, a `series` made of the text that names it and that tells it from the others."""
    labels = [piece.labels | {"path": piece.path.rpartition(".")[2]} for piece in pieces]
    keys = list(dict.fromkeys(chain.from_iterable(labels)))
    chosen = [key for name in _NAMES for key in reversed(keys) if word_of(key.rpartition(".")[2]) == name][:1]

    def count(some: list[str]) -> int:
        return len({tuple(own.get(key) for key in some) for own in labels})

    for key in keys:
        chosen += [key] * (count([*chosen, key]) > count(chosen))
    has_own = len(pieces) == 1 and any(word_of(key) in SERIES for key in pieces[0].records[0])
    if not chosen or has_own or any("series" in piece.records[0] for piece in pieces):
        return [{} for _ in pieces]
    return [{"series": "/".join(filter(None, (cell_of(own.get(key)) for key in chosen)))} for own in labels]


def _pieces(node: object, path: str, labels: Record, depth: int) -> Iterator[_Piece]:
    if depth > DEEPEST or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, list):
        if _are_moments(node):
            yield from _piece(path, labels, [record for item in node for record in _unfolded(item)])
        elif all(holds_tables(item) for item in node[:20]) or any(map(_are_objects, node[:3])):
            for item in node:
                yield from _pieces(item, path, labels, depth + 1)
        elif (
            isinstance(node[0], list)
            and node[0]
            and all(isinstance(cell, str) and not _is_datum(cell) for cell in node[0])
        ):
            yield from _piece(path, labels, [_row(node[0], row) for row in node[1:]])
        else:
            yield _Piece(path, labels, [flat(item) for item in node])
        return
    if isinstance(node.get("metric"), dict) and (
        samples := node.get("values") or node.get("value")
    ):  # Prometheus'
        name = name_of({key: str(value) for key, value in node["metric"].items()}) or "result"
        samples = samples if isinstance(samples, list) and isinstance(samples[0], list) else [samples]
        yield _Piece(path, {"name": name}, [_row(["time", "value"], sample) for sample in samples])
        return
    beside = {key: value for key, value in node.items() if not holds_tables([value])}
    labels = labels | {
        key: value
        for key, value in flat(beside).items()
        if isinstance(value, str | int) and not _is_datum(str(value))
    }
    if records := _under_columns(node) or _by_key(node) or _by_column(node):
        yield _Piece(path, labels, records)
    else:
        for key, child in node.items():
            yield from _pieces(child, f"{path}.{key}".lstrip("."), labels, depth + 1)


def _are_objects(node: object) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, dict) for item in node[:20])


def _has_times(node: object) -> bool:
    """Whether this is an array of objects whose times differ."""
    if not isinstance(node, list) or not _are_objects(node):
        return False
    return len({tuple(filter(_is_time, flat(item).items())) for item in node[:200]}) > 1


def _are_moments(items: list[Any]) -> bool:
    """Whether each element is of one time, so that an array in it gives details, and is no series."""
    return _has_times(items) and not any(
        (holds_tables([value]) or _is_table(value)) and (not _are_objects(value) or _has_times(value))
        for item in items[:20]
        for value in item.values()
    )


def _unfolded(item: object) -> list[Record]:
    """An element with a time and no numbers gives a record for each object in its array."""
    own = flat(item)
    inner: list[object] = next(filter(_are_objects, item.values()), []) if isinstance(item, dict) else []
    if not inner or any(NUMERIC.fullmatch(cell_of(pair[1])) for pair in own.items() if not _is_time(pair)):
        return [own]
    return [own | flat(_with_names_joined(each)) for each in inner]


def _with_names_joined(node: object) -> object:
    if not isinstance(node, dict):
        return node
    return {key: "/".join(map(str, value)) if _is_column(value) else value for key, value in node.items()}


def _piece(path: str, labels: Record, records: list[Record]) -> list[_Piece]:
    return [_Piece(path, labels, records)] if records else []


def _is_datum(text: str) -> bool:
    return is_date(text) or bool(re.fullmatch(r"-?\d+\.\d+|\d{10,}", text))


def holds_tables(item: object, depth: int = 0) -> bool:
    """Whether an array's element is more than one record: it has an array in it, and no time of its own."""
    if isinstance(item, list):
        return any(
            isinstance(each, dict | list) and (depth or _is_table(each) or len(item) > 1) for each in item[:5]
        )
    if not isinstance(item, dict) or depth > DEEPEST:
        return False
    if any(map(_has_times, item.values())):
        return True
    if any(word_of(key) in TIME[:6] and not isinstance(value, dict | list) for key, value in item.items()):
        return False
    return _is_keyed(item) or any(
        _is_table(value) or holds_tables(value, depth + 1) for value in item.values()
    )


def _is_table(node: object) -> bool:
    return (isinstance(node, list) and bool(node)) or _is_keyed(node)


def _is_keyed(node: object) -> bool:
    """Whether an object's keys are times, or the numbers of rows."""
    keys = list(islice(node, 20)) if isinstance(node, dict) else []
    return bool(keys) and all(is_date(key) or key.lstrip("-").replace(".", "", 1).isdecimal() for key in keys)


def _row(titles: list[Any], row: object) -> Record:
    names = ("/".join(map(str, title)) if isinstance(title, list) else str(title) for title in titles)
    return dict(zip(names, row if isinstance(row, list) else [row], strict=False))


def _under_columns(node: Record) -> list[Record]:
    """pandas' `split`, and what databases answer."""
    titles = node.get("columns") or node.get("column_names") or (["value"] if "index" in node else None)
    rows = node.get("data") or node.get("values") or node.get("rows")
    if not (isinstance(titles, list) and isinstance(rows, list)) or isinstance(rows[0], dict):
        return []
    titles = [
        title.get("name") or title.get("text") if isinstance(title, dict) else title for title in titles
    ]
    index = node["index"] if isinstance(node.get("index"), list) else [None] * len(rows)
    return [_indexed(key) | _row(titles, row) for key, row in zip(index, rows, strict=False)]


def _indexed(key: object) -> Record:
    if isinstance(key, list):
        return {f"level_{k}" if not _indexed(part) else "time": part for k, part in enumerate(key)}
    return {"time": key} if is_date(text := cell_of(key)) or _EPOCH.fullmatch(text) or text == "0.0" else {}


def _by_key(node: Record) -> list[Record]:
    """Rows keyed by their times or numbers; or columns, each of which is so keyed."""

    def time_of(key: str, keys: Record) -> Record:
        return {} if next(iter(keys)) == "0" and "1" in keys else {"time": key}

    if _is_keyed(node):
        return [time_of(key, node) | flat(value) for key, value in node.items()]
    if not all(
        _is_keyed(column) and not isinstance(next(iter(column.values())), dict | list)
        for column in node.values()
    ):
        return []
    keys = dict.fromkeys(chain.from_iterable(node.values()))
    return [time_of(key, keys) | {title: column.get(key) for title, column in node.items()} for key in keys]


def _by_column(node: Record) -> list[Record]:
    """Arrays of one length, which may lie deeper if the first is here."""
    own = {key: value for key, value in node.items() if _is_column(value)}
    if any(_is_time((key, column[0])) for key, column in own.items()):
        node = _with_named_columns(node)
    if not own or any(
        isinstance(value, list) and len(value) > 1 and not _is_column(value) for value in node.values()
    ):
        return []
    count = max(map(len, own.values()))
    columns = {title: column for title, column in _columns_in(node, 0) if len(column) == count}
    if not any(
        isinstance(cell, int | float) or re.match(r"-?\d", str(cell))
        for c in columns.values()
        for cell in c[:20]
    ):
        return []
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _with_named_columns(node: Record) -> Record:
    """Beside an array of times, an array of objects may have a name and an array of values in each."""
    found = dict(node)
    for key, items in node.items():
        parts = [
            ([v for v in item.values() if isinstance(v, str)], [*filter(_is_column, item.values())])
            for item in (items if _are_objects(items) and len(items) > 1 else ())
            if isinstance(item, dict)
        ]
        named = {names[0]: columns[0] for names, columns in parts if names and len(columns) == 1}
        if parts and len(named) == len(parts):
            del found[key]
            found |= named
    return found


def _is_column(node: object) -> bool:
    return (
        isinstance(node, list) and bool(node) and not any(isinstance(cell, dict | list) for cell in node[:20])
    )


def _columns_in(node: object, depth: int, path: str = "") -> Iterator[tuple[str, list[Any]]]:
    if isinstance(node, dict) and depth < DEEPEST:
        for key, child in node.items():
            yield from _columns_in(child, depth + 1, f"{path}.{key}".lstrip("."))
    elif isinstance(node, list) and _is_column(node):
        yield path, node
    elif isinstance(node, list) and len(node) == 1:
        yield from _columns_in(node[0], depth + 1, path)
