"""Picking series by glob."""

import fnmatch
import re
from collections.abc import Callable, Sequence


def matcher(globs: Sequence[str]) -> Callable[[str], bool]:
    """A glob also matches the name that is spelled just as it is, since a name may hold brackets.

    >>> matches = matcher(["db/*", "a[1]"])
    >>> matches("db/x"), matches("a[1]"), matches("web/x")
    (True, True, False)
    """
    exact, match = frozenset(globs), re.compile("|".join(map(fnmatch.translate, globs)) or "(?!)").match
    return lambda name: name in exact or match(name) is not None


def may_overlap(one: str, other: str) -> bool:
    """Whether some name could match both. A set in brackets is taken to match any character.

    >>> may_overlap("db/*", "*/disk"), may_overlap("db/*", "web/*"), may_overlap("a?c", "*b")
    (True, False, False)
    """
    a, b = (re.sub(r"\[!?\]?[^\]]*\]", "?", glob) for glob in (one, other))
    reached, waiting = set[tuple[int, int]](), [(0, 0)]
    while waiting:
        i, j = place = waiting.pop()
        if place not in reached and i <= len(a) and j <= len(b):
            reached.add(place)
            x, y = a[i : i + 1], b[j : j + 1]
            if "*" in (x, y):
                waiting += [(i + 1, j), (i, j + 1)]
            elif x and y and (x == y or "?" in (x, y)):
                waiting.append((i + 1, j + 1))
    return one == other or (len(a), len(b)) in reached
