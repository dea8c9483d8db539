"""Which rule a name falls under."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from glob import escape
from graphlib import CycleError, TopologicalSorter

from streamfc._globs import may_overlap
from streamfc.errors import UserError
from streamfc.rules.links import Group
from streamfc.rules.rule import Rule


class RuleBook:
    """Rules in order; the first whose glob matches a name wins, and the last takes all the rest.

    One with `continue` takes the keys that it lacks from the next that matches. Each chain of those that a
    name has called for is kept, as one more rule in `combined`.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = tuple(rules)
        self.combined, self._chains = list(rules), dict[tuple[int, ...], int]()
        numbered = list(enumerate(rule.match for rule in rules[:-1]))
        self._by_name: dict[str, list[int]] = {}
        for index, match in numbered:
            self._by_name.setdefault(match, []).append(index)
        self._globs = [
            (k, re.compile(fnmatch.translate(glob)).match) for k, glob in numbered if escape(glob) != glob
        ]

    def index_of(self, name: str) -> int:
        """Return the place of a name's rule in `combined`."""
        if not self.rules[first := self._next_match(name, -1)].continues:
            return first
        found = [first]
        while self.rules[found[-1]].continues and found[-1] < len(self.rules) - 1:
            found.append(self._next_match(name, found[-1]))
        if (chain := tuple(found)) not in self._chains:
            self._chains[chain] = len(self.combined)
            self.combined.append(reduce(_with_keys_of, (self.rules[index] for index in chain)))
        return self._chains[chain]

    def _next_match(self, name: str, after: int) -> int:
        named = next((index for index in self._by_name.get(name, ()) if index > after), len(self.rules) - 1)
        return next((k for k, matches in self._globs if after < k < named and matches(name)), named)

    def rule_for(self, name: str) -> Rule:
        return self.combined[self.index_of(name)]

    def overlapping(self, index: int) -> list[Rule]:
        """Return the later rules that may match a name that this one does."""
        return [rule for rule in self.rules[index + 1 :] if may_overlap(self.rules[index].match, rule.match)]

    def refuse_conflicts(self) -> None:
        for index, rule in enumerate(self.rules):
            for later in self.overlapping(index) if rule.continues else ():
                try:
                    rule.over(later)
                except UserError as error:
                    raise UserError(f"{rule.match!r} cannot continue to {later.match!r}: {error}") from None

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


def _with_keys_of(rule: Rule, later: Rule) -> Rule:
    """Any two rules have been checked, but three might still conflict. The last then gives no keys."""
    try:
        return rule.over(later)
    except UserError:
        return rule.over(Rule())
