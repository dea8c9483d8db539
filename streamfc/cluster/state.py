"""The records of the compacted state topic. Each partition of it is a small store, like the daemon's.

- `\\0journal\\0<position>`: the changes of one transaction, from that position on, and the next offset.
- `\\0series\\0<name>`: a series without its history, as it was after the journal entry at some position.
- `\\0page\\0<name>\\0<slot>`: one page of its history.
- `\\0text\\0<hash>`: a rule or a shape, which many series share.
- `\\0marker`: the position up to which all the series show the journal, with the rules and the offset then.

A value that is too large for one record goes on under the same key with `\\1` and its number after it.
No series' name holds a control character.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from hashlib import blake2s
from typing import Any, NamedTuple

import orjson

from streamfc.engine import Exported
from streamfc.errors import UserError
from streamfc.rules import Rule

VERSION = 4
# Records have had the keys above since this form. Later ones only add to what a journal entry can say.
JOURNALLED = 3
JOURNAL, SERIES, PAGE, TEXT, MARKER = (b"\0journal\0", b"\0series\0", b"\0page\0", b"\0text\0", b"\0marker")
MORE = b"\1"
# Every record starts with the version, a number, and the length of the JSON that follows. In the first two
# forms the number is an offset, and from then on it is how many records the value takes.
HEAD = struct.Struct("<IqI")
_ENTRY = struct.Struct("<BI")  # a change's kind and length
Record = tuple[bytes, bytes | None]


class Value(NamedTuple):
    fields: Any
    body: bytes = b""


def records_of(key: bytes, value: Value, largest: int) -> list[Record]:
    """Split a value into records. Part 0 is sent last, so a reader who has it has them all."""
    fields = orjson.dumps(value.fields)
    whole, size = fields + value.body, largest - HEAD.size - len(key)
    starts = range(0, len(whole), size)
    head = HEAD.pack(VERSION, len(starts), len(fields))
    return [(part_key(key, k), head + whole[k * size : (k + 1) * size]) for k in reversed(range(len(starts)))]


def part_key(key: bytes, number: int) -> bytes:
    return b"%b%b%d" % (key, MORE, number) if number else key


def head_of(record: bytes) -> tuple[int, int, int]:
    version, number, length = HEAD.unpack_from(record)
    if version > VERSION:
        raise UserError(
            f"the state topic has format {version}, from a newer streamfc; this one reads up to {VERSION}"
        )
    return version, number, length


def value_at(key: bytes, records: dict[bytes, bytes]) -> Value:
    _, count, length = head_of(records[key])
    whole = b"".join(records[part_key(key, k)][HEAD.size :] for k in range(count))
    return Value(orjson.loads(whole[:length]), whole[length:])


@lru_cache(maxsize=1024)
def hash_of(text: str) -> str:
    return blake2s(text.encode(), digest_size=12).hexdigest()


@lru_cache(maxsize=1024)
def rule_of(key: str) -> Rule:
    return Rule.from_key(key)


def series_value(series: Exported, position: int) -> Value:
    blobs = series.plan, series.row, series.block
    texts = hash_of(series.rule.key), hash_of(series.shape)
    return Value([position, *texts, series.label, [*map(len, blobs)]], b"".join(blobs))


def series_from(name: str, value: Value, texts: dict[str, str], pages: list[tuple[int, bytes]]) -> Exported:
    _, rule, shape, label, (plan, row, _) = value.fields
    blobs = value.body[:plan], value.body[plan : plan + row], value.body[plan + row :]
    return Exported(name, rule_of(texts[rule]), label, texts[shape], *blobs, pages)


def packed(series: Exported) -> bytes:
    """Return a series with all that is needed to read it, for sending to another partition."""
    pages, value = {slot: page for slot, page in series.pages if page}, series_value(series, 0)
    fields = orjson.dumps([value.fields, series.rule.key, series.shape, list(pages)])
    return b"".join([HEAD.pack(VERSION, len(value.body), len(fields)), fields, value.body, *pages.values()])


def unpacked(name: str, content: bytes) -> Exported:
    _, size, length = head_of(content)
    fields, *texts, slots = orjson.loads(content[HEAD.size :][:length])
    body, history = content[HEAD.size + length :][:size], content[HEAD.size + length + size :]
    page = len(history) // max(len(slots), 1)
    pages = [(slot, history[k * page :][:page]) for k, slot in enumerate(slots)]
    return series_from(name, Value(fields, body), {hash_of(text): text for text in texts}, pages)


def joined_entries(entries: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(_ENTRY.pack(kind, len(body)) + body for kind, body in entries)


def entries_in(body: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(body):
        kind, length = _ENTRY.unpack_from(body, at)
        at += _ENTRY.size + length
        yield kind, body[at - length : at]
