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
