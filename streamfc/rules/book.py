"""Which rule a name falls under."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from glob import escape
from graphlib import CycleError, TopologicalSorter

from streamfc.errors import UserError
from streamfc.rules.links import Group
from streamfc.rules.rule import Rule


class RuleBook:
    """Rules in order; the first whose glob matches a name wins, and the last takes all the rest."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = tuple(rules)
        numbered = list(enumerate(rule.match for rule in rules[:-1]))
        self._by_name = {match: index for index, match in reversed(numbered)}
        self._globs = [
            (k, re.compile(fnmatch.translate(glob)).match) for k, glob in numbered if escape(glob) != glob
        ]

    def index_of(self, name: str) -> int:
        named = self._by_name.get(name, len(self.rules) - 1)
        return next((index for index, matches in self._globs if index < named and matches(name)), named)

    def rule_for(self, name: str) -> Rule:
        return self.rules[self.index_of(name)]

    def with_groups(self, groups: Sequence[Group]) -> list[Rule]:
        """Return the rules, after one for each member of a group: its own, with the group added."""
        members = [(name, group) for group in groups for name in group.series]
        for name, count in Counter(name for name, _ in members).items():
            if count > 1:
                raise UserError(f"{name!r} is in two groups")
        own = (self.rule_for(name).to_dict() | {"match": escape(name), "group": g} for name, g in members)
        return [*map(Rule.parse, own), *self.rules]

    def refuse_cycles(self) -> None:
        graph = {link.series: self.rule_for(link.series) for rule in self.rules for link in rule.inputs}
        try:
            TopologicalSorter(
                {name: [link.series for link in r.inputs] for name, r in graph.items()}
            ).prepare()
        except CycleError as error:
            raise UserError(f"the inputs form a cycle: {' → '.join(error.args[1])}") from None
