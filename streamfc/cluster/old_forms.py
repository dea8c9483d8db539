"""The state topic's first two forms, which are still read.

A record held all the series of one key, whole, and the offset of the first observation that they did not yet
show. A partition's marker held the offset from which every series could be brought up to date.
"""

import orjson

from streamfc.cluster.state import HEAD, rule_of
from streamfc.engine import Exported


def decode(record: bytes) -> list[Exported]:
    at = HEAD.size + HEAD.unpack_from(record)[2]
    header, found = orjson.loads(record[HEAD.size : at]), []
    for name, key, label, slots, sizes in header["series"]:
        plan, row, block, history = (record[at + sum(sizes[:k]) : at + sum(sizes[: k + 1])] for k in range(4))
        at += sum(sizes)
        size = len(history) // max(len(slots), 1)
        pages = [(slot, history[k * size : (k + 1) * size]) for k, slot in enumerate(slots)]
        found.append(Exported(name, rule_of(key), label, header["shape"], plan, row, block, pages))
    return found
