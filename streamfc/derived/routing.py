"""What becomes of a name's observations: whether it is forecast, and which derived series it feeds."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from streamfc.derived.terms import SERIES, Labels, Member, Term, Way
from streamfc.labels import METRIC, UP_TO, is_cut_short, labels_of, name_of
from streamfc.rules import RuleBook

# The names of this many derived series are remembered, in under 1 KB each.
MOST_NAMES = 10_000
IS_DERIVED = "it is a derived series, whose values come from its members"


class Route(NamedTuple):
    rule: int  # its place in `RuleBook.combined`
    is_forecast: bool
    is_derived: bool
    ways: dict[str, list[Way]]  # by the name of each derived series that it feeds


class Routing:
    def __init__(self, book: RuleBook) -> None:
        self.book, self._name_of = book, lru_cache(MOST_NAMES)(_name_of)
        entries = {r.derived.name: r.derived for r in book.rules if r.derived and r.continues and r.forecast}
        self.derives = bool(entries)
        self.is_needed = self.derives or not all(rule.forecast for rule in book.rules)
        # By the metric or the name that one of its selectors needs, or by None if that takes any.
        self._terms = defaultdict[str | None, dict[str, Term]](dict)
        for name, entry in entries.items():
            from streamfc.derived.parsing import Expression

            expression = Expression(name, entry.builds_on | {name: entry.expr})
            for selector in expression.selectors:
                self._terms[selector.named(METRIC) or selector.named(SERIES)][name] = expression.term

    def route(self, name: str, labels: Mapping[str, str] | None = None) -> Route:
        """`labels` are those that it came with, if its name cannot tell them."""
        rule = self.book.combined[index := self.book.index_of(name)]
        if rule.derived or not self.derives or (is_cut_short(name) and not labels):
            return Route(index, rule.forecast, bool(rule.derived and self.derives), {})
        metric, own = (labels.get(METRIC, ""), _without_metric(labels)) if labels else labels_of(name)
        member, ways = Member(name, metric or name, own), dict[str, list[Way]]()
        needed = member.metric, name, None, *[metric.removesuffix("_bucket")] * (UP_TO in own)
        terms = {entry: term for key in needed for entry, term in self._terms.get(key, {}).items()}
        for entry, term in terms.items():
            for way in term.ways(member, "", 0):
                ways.setdefault(self._name_of(entry, way[-1].labels), []).append(way)
        return Route(index, rule.forecast and UP_TO not in own, False, ways)


def _without_metric(labels: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in labels.items() if value and key != METRIC}


def _name_of(entry: str, labels: Labels) -> str:
    return name_of({METRIC: entry, **dict(labels)})
