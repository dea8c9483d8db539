"""A series' Kafka key: its name, or for linked series the first of their names, so they share a partition."""

import struct
from collections.abc import Sequence

from streamfc.rules import Rule, RuleBook


class Keys:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._book = RuleBook(rules)
        clans: dict[str, frozenset[str]] = {}
        for names in (rule.linked_names for rule in rules):
            wider = [*names, *(other for name in names for other in self._book.rule_for(name).linked_names)]
            clan = frozenset(wider).union(*(clans.get(name, ()) for name in wider))
            clans |= dict.fromkeys(clan, clan)
        self._links = [(rule.match, rule.linked_names) for rule in rules] if clans else []
        self._keys = {name: min(clan) for name, clan in clans.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keys) and self._links == other._links

    def __call__(self, name: str) -> str:
        if not self._keys or name in self._keys:
            return self._keys.get(name, name)
        linked = self._book.rule_for(name).linked_names
        return self._keys[linked[0]] if linked else name


def partition_of(key: str, count: int) -> int:
    """Return where Java's clients put a key. The hash is Austin Appleby's MurmurHash2, with Kafka's seed."""
    data, multiplier, mask = key.encode(errors="replace"), 0x5BD1E995, 0xFFFFFFFF
    whole, code = len(data) - len(data) % 4, 0x9747B28C ^ len(data)
    for (word,) in struct.iter_unpack("<I", data[:whole]):
        word = word * multiplier & mask
        code = (code * multiplier ^ (word ^ word >> 24) * multiplier) & mask
    if data[whole:]:
        code = (code ^ int.from_bytes(data[whole:], "little")) * multiplier & mask
    code = (code ^ code >> 13) * multiplier & mask
    return ((code ^ code >> 15) & 0x7FFFFFFF) % count
