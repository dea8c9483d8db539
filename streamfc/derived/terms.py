"""An expression as a tree, and the ways by which a member's value goes up through it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from streamfc.labels import METRIC, UP_TO

# The kinds of node. They are stored, so a new one goes at the end.
(
    ROOT,
    MEMBER,
    RATE,  # a member that is a counter, whatever its rule says
    SUM,
    COUNT,
    PLAIN_SUM,  # in a ratio of sums or a quantile, whose parts must all treat a silent member alike
    AVG,
    MIN,
    MAX,
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    MODULO,
    POWER,
    BUCKET,
    QUANTILE,
) = range(17)
SERIES = "series"
Labels = tuple[tuple[str, str], ...]  # in order of their keys


class Member(NamedTuple):
    name: str
    metric: str  # for a name without labels, that name
    labels: dict[str, str]


class Link(NamedTuple):
    """A node on a member's way up. Within a derived series, its place and its labels tell it from others."""

    kind: int
    place: str  # in the expression
    labels: Labels = ()
    number: float = math.inf  # a constant operand, a quantile, or a bucket's bound
    side: int = 0  # 1 for a right operand, or an exponential bucket


Way = tuple[Link, ...]


class Matcher(NamedTuple):
    key: str
    wanted: str | re.Pattern[str]
    is_negated: bool

    def takes(self, value: str) -> bool:
        found = value == self.wanted if isinstance(self.wanted, str) else bool(self.wanted.fullmatch(value))
        return found != self.is_negated


class Term:
    is_of_sums = False

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        """Yield a way from each selector that takes the member, up to this term.

        `within` is DIVIDE in a ratio of sums, QUANTILE in a quantile, and otherwise 0.
        """
        raise NotImplementedError


@dataclass
class Selector(Term):
    matchers: list[Matcher]
    is_rate: bool = False

    def named(self, key: str) -> str | None:
        """Return the one value that it takes for a key, if it takes only one."""
        exact = (x.wanted for x in self.matchers if x.key == key and not x.is_negated)
        return next((wanted for wanted in exact if isinstance(wanted, str)), None)

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        name, metric, labels = member
        if UP_TO not in labels:
            kind, is_taken = RATE if self.is_rate else MEMBER, self._takes(name, metric, labels)
        else:  # Prometheus selects a native histogram by its own name.
            metrics = metric, metric.removesuffix("_bucket")
            kind, is_taken = (
                RATE,
                within == QUANTILE and any(self._takes(name, x, labels) for x in metrics),
            )
        if is_taken:
            is_told_apart = not (labels or self.named(SERIES) or self.named(METRIC))
            yield (Link(kind, place, ((SERIES, name),) if is_told_apart else tuple(sorted(labels.items()))),)

    def _takes(self, name: str, metric: str, labels: dict[str, str]) -> bool:
        for each in self.matchers:
            value = metric if each.key == METRIC else labels.get(each.key, name if each.key == SERIES else "")
            if not each.takes(value):
                return False
        return True


@dataclass
class Filter(Term):
    """A selector of another derived series, whose expression stands in its place."""

    operand: Term
    matchers: list[Matcher]

    def __post_init__(self) -> None:
        self.is_of_sums = self.operand.is_of_sums

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        for way in self.operand.ways(member, place, within):
            if all(each.takes(dict(way[-1].labels).get(each.key, "")) for each in self.matchers):
                yield way


@dataclass
class Aggregate(Term):
    kind: int
    operand: Term
    keys: frozenset[str]
    is_without: bool

    def __post_init__(self) -> None:
        self.is_of_sums = self.kind == SUM

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        kind, keys = PLAIN_SUM if within and self.kind == SUM else self.kind, self.keys
        for way in self.operand.ways(member, place + "0", within):
            kept = [x for x in way[-1].labels if (x[0] in keys) != self.is_without or x[0] == UP_TO]
            yield *way, Link(kind, place, tuple(kept))


@dataclass
class Arithmetic(Term):
    kind: int
    left: Term | float
    right: Term | float

    def __post_init__(self) -> None:
        sides = [side for side in (self.left, self.right) if isinstance(side, Term)]
        self.is_of_sums = all(side.is_of_sums for side in sides)
        self._is_ratio = self.is_of_sums and self.kind == DIVIDE and len(sides) == 2

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        within = within or DIVIDE * self._is_ratio
        for side, (own, other) in enumerate([(self.left, self.right), (self.right, self.left)]):
            number = math.inf if isinstance(other, Term) else other
            for *way, last in own.ways(member, f"{place}{side}", within) if isinstance(own, Term) else ():
                yield *way, last._replace(side=side), Link(self.kind, place, last.labels, number)


@dataclass
class Quantile(Term):
    share: float
    operand: Term

    def ways(self, member: Member, place: str, within: int) -> Iterator[Way]:
        for way in self.operand.ways(member, place + "00", QUANTILE):
            labels = dict(way[-1].labels)
            is_exponential, text = UP_TO in labels, labels.pop(UP_TO, None) or labels.pop("le", "")
            try:
                bound = float(text.partition("/")[0] if is_exponential else text)  # See `Cumulative`.
            except ValueError:
                continue
            if not math.isnan(bound):
                bucket = Link(BUCKET, place + "0", way[-1].labels, bound, is_exponential)
                yield *way, bucket, Link(QUANTILE, place, tuple(labels.items()), self.share)
