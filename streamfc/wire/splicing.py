"""Making many messages of one form, from columns that have each been written as one text."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from streamfc._compiled import copy_bytes, direct, find_byte, kernel_entry, span
from streamfc._types import Ints
from streamfc.wire.joined import Joined


class Column(NamedTuple):
    items: bytes
    end: bytes  # the byte that follows each item; the last needs none
    gap: int = 0  # how many further bytes lie before the next


def spliced(count: int, texts: Sequence[bytes], columns: Sequence[Column]) -> Joined:
    """Each message is the first text, the next item of the first column, the second text, and so on.

    One and the same column may stand several times, and then gives its items in turn.

    >>> numbers = Column(b"1;2;3;4", b";")
    >>> list(spliced(2, [b"", b"=", b"+", b"."], [Column(b"a, b", b",", 1), numbers, numbers]))
    [b'a=1+2.', b'b=3+4.']
    """
    distinct = {id(column): column.items for column in columns}
    parts, numbers = [*texts, *distinct.values()], {key: k for k, key in enumerate(distinct, len(texts))}
    source, edges = bytearray().join(parts), np.array([0, *accumulate(map(len, parts))])
    forms = np.array([(numbers[id(column)], ord(column.end), column.gap) for column in columns])
    out, ends = np.empty(len(source) + count * sum(map(len, texts)), np.uint8), np.zeros(count + 1, np.int64)
    _splice(np.frombuffer(source, np.uint8), edges, edges.copy(), forms, out, ends)
    return Joined(out[: ends[-1]], np.diff(ends))


@direct
@kernel_entry
def _splice(parts: Any, edges: Ints, cursors: Ints, forms: Ints, messages: Any, ends: Ints) -> None:
    source, out, at = span(parts), span(messages), 0
    for message in range(1, len(ends)):
        for k in range(len(forms) + 1):
            at += copy_bytes(source[edges[k] : edges[k + 1]], out[at:])
            if k < len(forms):
                column = forms[k, 0]
                rest = source[min(cursors[column], edges[column + 1]) : edges[column + 1]]
                length = copy_bytes(rest[: find_byte(rest, forms[k, 1])], out[at:])
                at, cursors[column] = at + length, cursors[column] + length + 1 + forms[k, 2]
        ends[message] = at
