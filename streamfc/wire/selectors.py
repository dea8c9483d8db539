"""Picking series by a search and by labels, in one way for the dashboard's lists and for silences."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Annotated

from pydantic import AfterValidator, Field

from streamfc._globs import matcher
from streamfc.errors import UserError
from streamfc.labels import labels_of, legacy_keys, valid_key
from streamfc.wire.fields import shown

# It takes a name, and the labels that the engine keeps beside that, if any.
Test = Callable[[str, bytes | None], bool]

_CONDITION = re.compile(
    r"""
    (?P<key>[^=!~,"]*+)
    (?: (?P<sign>!?=)(?!~) \s*+
        (?: "(?P<quoted>(?:[^"\\]|\\.)*+)" \s*+
          | (?P<bare>(?: [^,] | ,(?![^=,]*+=|\s*+\Z) )*+) )  # A comma ends it only before another condition.
    )?
    (?: ,(?=[^=,]*+=|\s*+\Z) | \Z )
    """,
    re.VERBOSE,
)
# After `!=`, a slip such as a missing comma would choose every series, so such a value needs its quotes.
_PLAIN = re.compile(r"[^\s,|='\"]+")
_SELECTOR = re.compile(r"([^{}]*)\{([^{}]*=.*?)\}?")
_PART_START, _PART_END = re.compile(r'(?<=[/="])'), re.compile(r'(?=[/",{])')
# A glob is tried against the parts that lie among this many of a name's separators.
MOST_PARTS = 40


class Selector:
    """A series is chosen if it passes the search, and has every label.

    >>> name = 'cpu{dc="eu",host="web-1",role="db"}'
    >>> [Selector(text)(name) for text in ("WEB ", "web-*", "eb-*", "role=db,dc=eu", 'cpu{role!="db"}')]
    [True, True, False, True, False]
    """

    def __init__(self, search: str = "", labels: Sequence[str] = ()) -> None:
        self._tests = [test for text in labels for test in _label_tests(text)]
        self.reads_labels = bool(self._tests) or "=" in search
        if search := search.strip():
            self._tests.insert(0, _search_test(search))

    def __call__(self, name: str, kept: bytes | None = None) -> bool:
        for test in self._tests:  # noqa: SIM110, since `all` takes twice as long, for each of many series
            if not test(name, kept):
                return False
        return True


def _checked(text: str) -> str:
    _label_tests(text)
    return text


SearchText = Annotated[str, Field(max_length=1024)]
LabelTexts = Annotated[list[Annotated[SearchText, AfterValidator(_checked)]], Field(max_length=16)]


def _search_test(search: str) -> Test:
    """Part of a name, in any case; a glob; or labels, which may follow part of a name as in PromQL."""
    in_name = _name_test(search)
    if "=" in search:
        start, labels = found.groups() if (found := _SELECTOR.fullmatch(search)) else ("", search)
        with suppress(UserError):
            has_start, has_labels = _name_test(start.strip()), Selector(labels=[labels])
            return lambda name, kept: in_name(name) or (has_start(name) and has_labels(name, kept))
    return lambda name, _: in_name(name)


def _name_test(search: str) -> Callable[[str], bool]:
    """A glob may match the whole name, or whole parts of it: labels' values, or what lies between slashes."""
    text = search.lower()
    if not re.search("[*?]", text):
        return lambda name: text in name.lower()
    matches, might_match = matcher([text]), matcher([f"*{text}*"])

    def test(name: str) -> bool:
        if matches(name := name.lower()):
            return True
        if not might_match(name):
            return False
        starts = [0, *(found.start() for found in _PART_START.finditer(name))][:MOST_PARTS]
        ends = [len(name), *(found.start() for found in _PART_END.finditer(name))][:MOST_PARTS]
        return any(matches(name[start:end]) for start in starts for end in ends if start < end)

    return test


def _label_tests(text: str) -> list[Test]:
    """Read `job=node`, `job!=node`, `job=no*` or `job`; with or without quotes; and several with commas."""
    tests, rest = list[Test](), text.strip()
    rest = rest[1:].removesuffix("}") if rest.startswith("{") else rest
    while rest.strip() or not tests:
        if not (found := _CONDITION.match(rest)) or not (key := found["key"].strip()):
            raise UserError(f"{shown(text)} is not key=value or key!=value, in which * stands for any text")
        is_wanted, value = found["sign"] != "!=", (found["bare"] or "").strip() if found["sign"] else "*"
        if found["quoted"] is not None:
            tests.append(_label_test(key, re.sub(r'\\(["\\])', r"\1", found["quoted"]), is_wanted))
        elif not (is_wanted or _PLAIN.fullmatch(value)):
            advice = "put a comma between conditions, and an unusual value in double quotes"
            raise UserError(f"{shown(text)} is not key=value or key!=value: {advice}")
        else:  # One that is still being typed chooses nothing.
            tests.append(_label_test(key, value, is_wanted) if value else lambda name, kept: False)
        rest = rest[found.end() :]
    return tests


def _label_test(key: str, value: str, is_wanted: bool) -> Test:
    """A series without the label has the empty value, as in PromQL, but no glob matches that."""
    is_glob = any(mark in value for mark in "*?")
    # Parsing is slow, and most names can be ruled out without.
    sign = value if value.isascii() and value.replace("-", "").replace(".", "").isalnum() else ""

    def test(name: str, kept: bytes | None) -> bool:
        if key != "metric" and not (sign.encode() in kept if kept else sign in name):
            return not is_wanted
        metric, labels = labels_of(name, kept)
        own = labels.get(key) or legacy_keys(labels).get(valid_key(key), metric if key == "metric" else "")
        return (own == value or bool(own and is_glob and fnmatchcase(own, value))) == is_wanted

    return test
